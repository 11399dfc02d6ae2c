"""What a planner is told of the traffic figures: the check of sense, how a file was read, and the error."""

import pytest

from tests.traffic.town import assess, at, make_roads, street

HERE = at(100, 0)  # on a primary road, which usually carries 21,742 vehicles a day on 4 lanes


@pytest.mark.parametrize(
    ("volume", "cause"),
    [(15, "thousands"), (110, "a few minutes"), (700, "an hour"), (190_000, "a week"), (590_000, "a month")],
)
def test_volumes_far_from_those_of_their_roads_are_doubted_first_with_the_likely_cause(volume, cause):
    traffic = assess([HERE | {"aadt": volume}, HERE | {"aadt": None}])
    assert cause in traffic.doubts[0]
    assert traffic.warnings[0] == traffic.doubts[0]


@pytest.mark.parametrize("volume", [3_000, 21_742, 90_000])
def test_a_quiet_or_busy_street_is_not_doubted(volume):
    assert assess([HERE | {"aadt": volume}]).doubts == ()


def test_more_than_the_lanes_can_carry_is_doubted():
    roads = make_roads(street("", "trunk", [(0, 0), (200, 0)], lanes=2))
    assert "lanes can carry (A1)" in assess([HERE | {"site": "A1", "aadt": 90_000}], roads=roads).doubts[0]
    rush = [HERE | {"hour": hour, "count": 6000 if hour == 8 else 500} for hour in range(24)]
    assert "lanes can carry" in assess(rush, roads=roads).doubts[0]


def test_the_account_gives_the_roles_the_unused_columns_the_bin_and_one_stations_sum():
    rows = [
        HERE | {"site": "A1", "dir": way, "date": date, "hour": hour, "count": count, "speed": 50}
        for way, count in (("E", 300), ("W", 200))
        for date in ("2023-09-12", "2023-09-13")
        for hour in range(24)
    ]
    columns, unused, length, worked = assess(rows).accounts[0]
    assert set(columns.removeprefix("columns: ").split("; ")) == {
        *("position = lon, lat", "count = count", "station = site"),
        *("direction = dir", "date = date", "time = hour"),
    }
    assert (unused, length) == ("not used: speed", "bin: 60 minutes")
    assert worked == (
        "one sum: at A1, 7,200 (E: 48 counts add to 14,400 over 2 dates) + "
        "4,800 (W: 48 counts add to 9,600 over 2 dates) = 12,000 vehicles a day in all"
    )


def separate_streets(volumes):
    """Streets that do not meet, so that each is predicted from its class alone."""
    lines = [street("", "motorway", [(0, 300 * n), (200, 300 * n)]) for n in range(len(volumes))]
    counts = [at(100, 300 * n) | {"aadt": volume} for n, volume in enumerate(volumes)]
    return assess(counts, roads=make_roads([road for (road,) in lines]), daily_traffic={"motorway": 20_000})


def test_the_error_is_that_of_each_count_predicted_without_it():
    assert separate_streets([20_000] * 16).error == pytest.approx(0, abs=1e-6)
    # The others' geometric mean is near 20,000: off by 10,000 and 20,000, of 50,000.
    assert 0.6 < separate_streets([10_000, 40_000] * 8).error < 0.65


def test_too_few_counts_state_no_error():
    assert separate_streets([20_000] * 14).error is None
    assert assess().error is None
