import pytest

from rsugis import Study
from rsugis.errors import InputError
from tests.city.towns import blocks, town
from tests.traffic.town import SUNDAY, assess, make_roads, street


def daily(highway, overrides=None, **tags):
    roads = make_roads(street("", highway, [(0, 0), (100, 0)], **tags))
    return assess(roads=roads, daily_traffic=overrides).daily_traffic[0]


@pytest.mark.parametrize(
    ("highway", "tags", "expected"),
    [
        ("primary", {}, 21_742),
        ("motorway", {"oneway": True}, 85_948 / 2),
        ("motorway", {"oneway": True, "lanes": 2}, 85_948 / 3),
        ("secondary", {"lanes": 4}, 2 * 10_758),
        ("secondary", {"lanes": 14}, 2 * 10_758),
        ("motorway_link", {"oneway": True}, 85_948 / 8),
        ("primary", {"public": False}, 1_034),
        ("cart track", {}, 1_034),
    ],
)
def test_class_direction_and_lanes_give_the_daily_figure(highway, tags, expected):
    assert daily(highway, **tags) == pytest.approx(expected)


def test_a_class_can_be_overridden_and_its_links_follow():
    assert daily("primary", {"Primary": 8000}) == 8000
    assert daily("primary_link", {"primary": 8000}) == 2000


def town_and_country(highway):
    """A town of 3 km by 3 with a street every 150 m, and three long roads, of which one runs through it."""
    steps = range(0, 3001, 150)
    grid = [
        street("", "residential", ends) for n in steps for ends in ([(n, 0), (n, 3000)], [(0, n), (3000, n)])
    ]
    out = [
        street("", highway, [(x, y) for x in (0, 1000, 2000, 9000, 10_000, 15_000)])
        for y in (-4000, 1575, 7000)
    ]
    return make_roads([road for roads in (out[1], out[0], out[2], *grid) for road in roads])


def test_a_road_carries_less_in_the_country_and_the_towns_edge_is_still_town():
    traffic = assess(roads=town_and_country("primary")).daily_traffic
    # A lone road, averaged with a Gaussian of 500 m, is 0.8 km a km². That is a tenth of a suburb's.
    assert traffic[[0, 1, 3]] == pytest.approx([21_742, 21_742, 21_742 * 0.1**0.5], rel=0.06)


def test_a_motorway_and_the_planners_own_figure_are_the_same_in_the_country():
    assert assess(roads=town_and_country("motorway")).daily_traffic[3] == 85_948
    assert assess(roads=town_and_country("primary"), daily_traffic={"primary": 9000}).daily_traffic[3] == 9000


def test_a_town_that_is_cut_out_of_a_larger_one_is_urban_to_its_corners():
    steps = range(0, 3001, 150)
    lines = [
        street("", "residential", points)
        for n in steps
        for points in ([(n, m) for m in steps], [(m, n) for m in steps])
    ]
    assert (
        assess(roads=make_roads([road for roads in lines for road in roads])).daily_traffic.min()
        > 0.95 * 1_034
    )


def test_the_date_chooses_the_profile():
    assert assess().hourly_shares[0, 7] == pytest.approx(0.0696, abs=1e-4)
    assert assess(date=SUNDAY).hourly_shares[0, 7] == pytest.approx(0.0268, abs=1e-4)
    assert assess(hourly_profile=[5] * 20 + [0] * 4).hourly_shares[0, 7] == pytest.approx(0.05)
    assert set(assess().basis) == {"estimated"}


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"daily_traffic": {"primry": 1}}, "not a road class"),
        ({"daily_traffic": {"primary": -1}}, "negative"),
        ({"daily_traffic": 5000}, "not a table"),
        ({"hourly_profile": [1] * 23}, "23 values"),
        ({"hourly_profile": [0] * 24}, "every hour is zero"),
        ({"hourly_profile": ["x"] * 24}, "not a number"),
    ],
)
def test_bad_settings_are_refused(setting, message):
    with pytest.raises(InputError, match=message):
        Study(town(blocks(1, 200)), **setting)
