"""A study that will take minutes says so first."""

import pytest

from rsugis.planning.slots import Size, Slots, warn_if_long
from rsugis.settings.parsers import Hours

DAY = Slots(Hours(0, 86_400), 60)
PORTO_ROADS = 100_000


@pytest.mark.parametrize(
    ("cells", "controlled", "remedy"),
    [(7_000_000, 0, "longer --range"), (160_000, 200, "fewer --controlled")],
)
def test_a_long_study_is_announced_with_what_would_shorten_it(capsys, cells, controlled, remedy):
    warn_if_long(Size(cells, 20_000_000, 0), PORTO_ROADS, DAY, controlled, 1)
    said = capsys.readouterr().err
    assert "minutes" in said and remedy in said


def test_porto_with_three_vehicles_is_not_a_long_study(capsys):
    warn_if_long(Size(160_000, 20_000_000, 0), PORTO_ROADS, DAY, 3, 1)
    assert capsys.readouterr().err == ""
