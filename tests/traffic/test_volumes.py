"""Daily volumes and a model's links: the right road, and how far the correction reaches."""

import json

import numpy as np
import pytest
import shapely

from rsugis.errors import InputError
from tests.traffic.town import (
    FLAT,
    ORIGIN,
    ROADS,
    URBAN,
    assess,
    at,
    by_hour,
    layer,
    line,
    make_roads,
    measured,
    road_at,
    street,
    warned,
)

MAIN, EAST, WEST = road_at(100, 0), road_at(300, 1000), road_at(300, 1024)


@pytest.mark.parametrize(
    ("place", "record", "road"),
    [
        ((402, 12), {"aadt": 30_000}, (500, 0)),
        ((402, 12), {"aadt": 900}, (400, 100)),
        ((1100, 18), {"aadt": 25_000}, (1100, 0)),
        ((1100, 10), {"aadt": 4_000, "street": "BACK LN"}, (1100, 25)),
        ((1100, 10), {"aadt": 4_000, "katu": "Back Lane"}, (1100, 25)),
        ((701, 6), {"aadt": 20_000, "name": "Main St"}, (650, 0)),
        ((701, 6), {"aadt": 20_000, "location": "Main St west of High Bridge"}, (650, 0)),
        ((706, 1), {"aadt": 20_000, "route": "014"}, (700, 100)),
        ((701, 6), {"aadt": 20_000, "level": 0}, (650, 0)),
        ((701, 6), {"aadt": 20_000, "bearing": 270}, (650, 0)),
    ],
)
def test_a_point_goes_to_its_road_and_not_the_one_next_to_it(place, record, road):
    assert measured(assess([at(*place) | record])) == {road_at(*road): record["aadt"]}


def test_a_line_takes_the_roads_along_it_and_none_that_it_crosses_or_overshoots():
    traffic = assess(layer({"AADT": 9000, "geometry": line((190, 14), (1230, 14))}))
    assert measured(traffic) == {road_at(x, 0): 9000 for x in (300, 500, 650, 900, 1100)}


@pytest.mark.parametrize(
    "shapes",
    [
        [shapely.Point(ORIGIN + np.array([300, 1000]))],
        [shapely.MultiPoint(ORIGIN + np.array([[300, 1000], [300, 1024]]))],
        [line((200, 1012), (400, 1012))],
        [line((200, 1000), (400, 1000)), line((400, 1024), (200, 1024))],
    ],
)
def test_a_two_way_total_is_shared_between_carriageways(shapes):
    traffic = assess(layer(*({"aadt": 30_000, "geometry": shape} for shape in shapes)))
    assert measured(traffic) == {EAST: 15_000, WEST: 15_000}


def test_carriageways_keep_figures_of_their_own():
    apart = [at(300, 1000) | {"aadt": 9000}, at(310, 1024) | {"aadt": 7000}]
    by_compass = [at(300, 1001) | {"aadt": 9000, "dir": "EB"}, at(300, 1001) | {"aadt": 7000, "dir": "West"}]
    assert measured(assess(apart)) == measured(assess(by_compass)) == {EAST: 9000, WEST: 7000}


def test_a_one_way_street_shares_nothing_with_the_next_street():
    assert measured(assess([at(100, 2000) | {"aadt": 8000}])) == {road_at(100, 2000): 8000}


def test_one_direction_of_a_two_way_road_is_doubled_with_a_warning():
    traffic = assess([at(100, 0) | {"aadt": 8000, "direction": "E"}])
    assert measured(traffic) == {MAIN: 16_000}
    assert warned(traffic, "doubled 1 of")


def test_the_correction_fades_along_the_street_into_a_scaled_estimate():
    traffic = assess([at(100, 0) | {"aadt": 2 * 21_742}], daily_traffic=URBAN)
    along = traffic.daily_traffic[:40]
    assert along[1] > 0.95 * along[0]
    assert (np.diff(along) <= 1e-6).all()
    assert 1.1 * 21_742 < along[-1] < 1.5 * 21_742
    assert along[-1] == pytest.approx(traffic.daily_traffic[road_at(700, 100)])
    assert list(traffic.basis[[0, 1, 39, road_at(400, 100)]]) == ["measured", "inferred", *["estimated"] * 2]


def test_a_road_between_two_measurements_lies_between_them():
    traffic = assess([at(100, 0) | {"aadt": 10_000}, at(500, 0) | {"aadt": 20_000}])
    assert traffic.daily_traffic[1] == pytest.approx(15_000, rel=0.01)


def test_many_measurements_scale_their_class_almost_fully():
    traffic = assess([at(x, 0) | {"aadt": 21_742 / 2} for x in range(900, 8000, 200)], daily_traffic=URBAN)
    assert traffic.daily_traffic[EAST] == pytest.approx(21_742 / 4, rel=0.05)


def test_back_and_ahead_are_averaged_and_blanks_counted():
    pairs = {100: (10_000, 14_000), 2100: (None, 9000), 4100: (None, None), 6100: (-1, -1)}
    rows = [
        at(x, 0) | {"PM": 1.5, "BACK_AADT": b, "AHEAD_AADT": a, "BACK_PEAK_HOUR": 9}
        for x, (b, a) in pairs.items()
    ]
    traffic = assess([*rows, at(100, 500) | {"BACK_AADT": 5}, {"BACK_AADT": 5}])
    assert measured(traffic) == {MAIN: 12_000, road_at(2100, 0): 9000}
    assert traffic.sources == (
        {
            "file": "the traffic table",
            "kind": "aadt",
            "records": 6,
            "matched": 2,
            "unmatched": 1,
            "dropped": 3,
        },
    )


def test_years_are_averaged_or_filtered():
    rows = [at(100, 0) | {"year": year, "aadt": aadt} for year, aadt in ((2021, 8000), (2022, 10_000))]
    assert measured(assess(rows)) == {MAIN: 9000}
    assert measured(assess(rows, where={"year": 2022})) == {MAIN: 10_000}


@pytest.mark.parametrize(
    "links",
    [
        [{"AM_VOL": 3000, "MD_VOL": 3000, "PM_VOL": 4000, "NT_VOL": 1100, "AM_SPEED": 40, "DAILY": 11_100}],
        [
            {"AB_FLOW_AM": 1000, "AB_FLOW_MD": 1000, "AB_FLOW_PM": 3000, "AB_FLOW_NT": 100}
            | {"BA_FLOW_AM": 2000, "BA_FLOW_MD": 2000, "BA_FLOW_PM": 1000, "BA_FLOW_NT": 1000}
        ],
        [
            {"am": 1000, "md": 1000, "pm": 3000, "nt": 100},
            {"am": 2000, "md": 2000, "pm": 1000, "nt": 1000, "geometry": line((200, 0), (0, 0))},
        ],
        [{"period": p, "volume": v} for p, v in (("AM", 3000), ("MD", 3000), ("PM", 4000), ("NT", 1100))],
    ],
)
def test_a_models_periods_give_the_level_and_the_hours(links):
    traffic = assess(
        layer(*({"geometry": line((0, 0), (200, 0))} | link for link in links)), hourly_profile=FLAT
    )
    assert traffic.sources[0]["kind"] == "model"
    assert by_hour(traffic)[MAIN] == pytest.approx(
        [100] * 6 + [1000] * 3 + [500] * 6 + [1000] * 4 + [100] * 5
    )
    assert warned(traffic, "AM 06:00-09:00")


def test_a_models_periods_can_be_named():
    link = layer({"geometry": line((0, 0), (200, 0)), "rush": 2000, "rest": 2200})
    traffic = assess(link, columns={"07:00-09:00": "rush", "09:00-07:00": "rest"}, hourly_profile=FLAT)
    assert by_hour(traffic)[MAIN] == pytest.approx([100] * 7 + [1000] * 2 + [100] * 15)
    assert not traffic.warnings


def test_a_models_link_lands_on_the_carriageway_that_runs_its_way():
    link = layer({"geometry": line((400, 1005), (200, 1005)), "AB_VOL": 5000, "BA_VOL": 7000})
    assert measured(assess(link, kind="model")) == {WEST: 5000, EAST: 7000}


def test_a_count_overrules_a_model_but_keeps_its_hours():
    model = layer({"geometry": line((0, 0), (400, 0)), "am": 500, "md": 100, "pm": 200, "nt": 200})
    traffic = assess(model, [at(100, 0) | {"aadt": 6000}])
    assert measured(traffic) == {MAIN: 6000, road_at(300, 0): 1000}
    assert by_hour(traffic)[MAIN, 6:9].sum() == pytest.approx(3000)


def test_the_roads_of_a_plan_read_back_as_they_were():
    volumes = 1000.0 + 100 * np.arange(len(ROADS))
    traffic = assess(ROADS[["name", "oneway", "geometry"]].assign(daily_traffic=volumes))
    assert traffic.daily_traffic == pytest.approx(volumes)


@pytest.mark.parametrize(
    ("record", "said", "message"),
    [
        ({"aadt": 1, "volume": 2}, {}, "aadt and volume could each be the count"),
        ({"AADT_2019": 1, "AADT_2020": 2}, {}, "could each be the count"),
        ({"cars": 1}, {}, "known as a count"),
        ({"aadt": None}, {}, "no record with a position has a count"),
        ({"aadt": 0}, {}, "above zero"),
        ({"aadt": 7_300_000}, {}, "no road carries"),
        ({"aadt": 1}, {"kind": "adt"}, "not a kind"),
        ({"aadt": 1}, {"columns": {"cuont": "aadt"}}, "Did you mean .count"),
        ({"aadt": 1}, {"columns": {"count": "cars"}}, "no column"),
        ({"aadt": 1, "lon": -3.7, "lat": 40.4}, {}, "40.4°N, 3.7°W"),
        ({"aadt": 1} | at(3000, 500), {}, "none of its records is on the city's roads"),
        ({"aadt": 90_000} | at(440, 300), {}, "none of its records is on the city's roads"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(record, said, message):
    with pytest.raises(InputError, match=message):
        assess([at(100, 0) | record], **said)


def test_areas_are_refused():
    with pytest.raises(InputError, match="points or lines"):
        assess(layer({"aadt": 1, "geometry": line((0, 0), (9, 0)).buffer(9)}))


def test_californias_file_reads_and_its_nulls_are_counted(cities):
    path = cities / "california" / "aadt.geojson"
    features = json.loads(path.read_text())["features"]
    nulls = [[f["properties"][k] for k in ("BACK_AADT", "AHEAD_AADT")].count(None) for f in features]
    roads = make_roads(street("Pacific Coast Highway", "trunk", [(0, 0), (200, 0)], ref="CA 1"))
    through_second = shapely.LineString([(-117.6799, 33.46413), (-117.6779, 33.46413)])
    roads = roads.set_geometry([through_second], crs=4326).to_crs(32611)

    traffic = assess(path, roads=roads)
    assert measured(traffic) == {0: 38_900}
    assert warned(traffic, f"dropped {nulls.count(2)} of")
    assert warned(traffic, f"in {nulls.count(1):,} of")
    with pytest.raises(InputError, match=r"aadt.geojson.*they lie around 3\d\.\d°N, 1[12]\d\.\d°W"):
        assess(path)
