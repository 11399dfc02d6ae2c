import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.city.read.tags import TAGS, interpret_tags
from rsugis.constants import ROAD_CLASSES


@pytest.mark.parametrize(
    ("tags", "column", "expected"),
    [
        ({"lanes": "2;3"}, "lanes", 2.5),
        ({"lanes": ["2", "4"]}, "lanes", 3),
        ({"lanes": "['2', '4']"}, "lanes", 3),
        ({"lanes": 2.0}, "lanes", 2),
        ({"lanes": "many"}, "lanes", math.nan),
        ({"lanes": 0}, "lanes", math.nan),
        ({"lanes:forward": "2", "lanes:backward": "1"}, "lanes", 3),
        ({"lanes:forward": "2"}, "lanes", math.nan),
        ({"lanes:forward": "2", "oneway": "yes"}, "lanes", 2),
        ({"maxspeed": "30 mph"}, "maxspeed_kmh", 48.28032),
        ({"maxspeed": "50 km/h"}, "maxspeed_kmh", 50),
        ({"maxspeed": "PT:urban"}, "maxspeed_kmh", math.nan),
        ({"oneway": "-1"}, "direction", -1),
        ({"oneway": -1.0}, "direction", -1),
        ({"oneway": True}, "direction", 1),
        ({"oneway": " Yes "}, "direction", 1),
        ({"oneway": "reversible"}, "direction", 0),
        ({"junction": "roundabout"}, "direction", 1),
        ({"highway": "motorway"}, "direction", 1),
        ({"highway": "motorway", "oneway": "no"}, "direction", 0),
        ({"highway": ["residential", "secondary"]}, "highway", "secondary"),
        ({"highway": "Living Street"}, "highway", "living_street"),
        ({"highway": "service"}, "highway", ""),
        ({"area": "yes"}, "highway", ""),
        ({"area": "North"}, "highway", "primary"),
        ({"name": ["B", "A"]}, "name", "A / B"),
        ({"name": "[Old] Road"}, "name", "[Old] Road"),
        ({"name": " Sa\u0303o\u00a0Bento\n"}, "name", "São Bento"),
        ({"name": "NA"}, "name", "NA"),
        ({"ref": 12.0}, "ref", "12"),
        ({"bridge": "viaduct", "layer": "2"}, "level", 2),
        ({"bridge": "no"}, "level", 0),
        ({"tunnel": "yes"}, "level", -1),
        ({"tunnel": "building_passage"}, "level", 0),
        ({"tunnel": "yes"}, "tunnel", True),
        ({"tunnel": "T"}, "tunnel", True),
        ({"tunnel": "F"}, "tunnel", False),
        ({"tunnel": "building_passage", "layer": "-1"}, "tunnel", False),
        ({"layer": "-1"}, "tunnel", False),
        ({"location": "underground"}, "tunnel", True),
        ({"location": "underwater"}, "level", -1),
        ({"location": "overground"}, "tunnel", False),
        ({"location": "By the Underground station"}, "tunnel", False),
        ({"motor_vehicle": "no"}, "public", False),
        ({"access": "private"}, "public", False),
        ({"access": "destination"}, "public", True),
        ({"access": "no", "motorcar": "yes"}, "public", True),
    ],
)
def test_tags_are_understood_or_left_unknown(tags, column, expected):
    value = interpret_tags(pd.DataFrame([{"highway": "primary"} | tags]))[column].tolist()
    assert value == pytest.approx([expected], nan_ok=True)


values = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.text("[]',;1-. mph"))


@settings(max_examples=40)
@given(st.dictionaries(st.sampled_from(TAGS), values | st.lists(values, max_size=3)))
def test_any_tags_give_a_sane_road(tags):
    road = interpret_tags(pd.DataFrame([tags], dtype=object)).iloc[0]
    assert road["highway"] in ("", *ROAD_CLASSES)
    assert road["direction"] in (-1, 0, 1)
    assert math.isnan(road["lanes"]) or 0 < road["lanes"] <= 60
    assert math.isnan(road["maxspeed_kmh"]) or 0 < road["maxspeed_kmh"] <= 200
