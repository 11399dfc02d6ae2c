"""Buses as operators run them: on other days, and in rotation."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from rsugis import Costs, InputError, Plan, Study
from tests.city.towns import lonlat
from tests.planning.cases import DATE, EVEN, QUICK, grid_town
from tests.transit.feeds import make_feed, trip, write_zip

BUSES = Costs(static=1000, transit=1)
WEDNESDAY = "2024-03-06"


@pytest.fixture(scope="module")
def lines(tmp_path_factory):
    """On Tuesday North runs two duties on route 1 and one on 2, and South one on its own route 1.

    On Wednesday North runs one short duty.
    """
    ends = {
        "A": (0, 400),
        "B": (2400, 400),
        "C": (400, 0),
        "D": (400, 2400),
        "E": (0, 2000),
        "F": (2400, 2000),
    }
    tables = make_feed(
        trip("n1", "A 08:00, B 08:58", route="r1", service="tue", block="n1"),
        trip("n2", "B 08:00, A 08:30", route="r1", service="tue", block="n2"),
        trip("n3", "C 08:00, D 08:20", route="r2", service="tue", block="n3"),
        trip("s1", "E 08:00, F 08:40", route="r3", service="tue", block="s1"),
        trip("w1", "C 08:00, D 08:10", route="r2", service="wed", block="w1"),
        agency=[
            "agency_id,agency_name,agency_timezone",
            'N,"North, Ltd",Europe/Lisbon',
            "S,South,Europe/Lisbon",
        ],
        stops=["stop_id,stop_name,stop_lon,stop_lat"]
        + ["{0},Stop {0},{1},{2}".format(stop, *lonlat(*xy)) for stop, xy in ends.items()],
        routes=["route_id,agency_id,route_short_name,route_type", "r1,N,1,3", "r2,N,2,3", "r3,S,1,3"],
    )
    feed = write_zip(tmp_path_factory.mktemp("lines") / "lines.zip", tables)
    return Study(grid_town(), gtfs=feed, date=DATE, hours="08:00-09:00", objective="visits", **EVEN)


@pytest.fixture(scope="module")
def every_bus(lines):
    return lines.solve(4, costs=BUSES, **QUICK)


def share_of(study, every_bus, blocks):
    """Score the pinned buses of these blocks."""
    some = Plan(**vars(every_bus))
    some.transit = some.transit[some.transit["vehicle_id"].str[-2:].isin(blocks)]
    return study.score(some, compare=False).summary["share"]


def test_a_count_is_worth_the_mean_of_every_roster(lines, every_bus):
    # North's three duties and a third more make four vehicles.
    study = lines.replace(rotation="fleet", operators="north, ltd", spares="33%")

    plan = study.solve(2, costs=BUSES, **QUICK)

    days = [share_of(lines, every_bus, fitted) for fitted in combinations(["n1", "n2", "n3", "spare"], 2)]
    assert plan.summary["share"] == pytest.approx(np.mean(days))
    assert plan.fleets.iloc[:, 1:].to_numpy().tolist() == [["North, Ltd", 4, 3, 2, 2, True, "1, 2"]]
    rotation = plan.summary["rotation"]
    assert (rotation["mode"], rotation["shares"]) == ("fleet", {"fleet": plan.summary["share"]})
    assert rotation["bad_day"] == pytest.approx(min(days))
    assert study.score(plan).summary["share"] == pytest.approx(plan.summary["share"])
    assert study.replace(existing=plan).solve(0).summary["share"] == pytest.approx(plan.summary["share"])
    assert study.sweep([2], costs=BUSES).loc[0, ["share", "transit"]].tolist() == pytest.approx(
        [np.mean(days), 2]
    )
    assert study.least_budget(np.mean(days) - 1e-6, costs=BUSES).cost == 2


def test_a_pinned_plan_says_what_rotation_would_cost_it(lines, every_bus):
    plan = lines.replace(operators=["N"], spares=0).solve(1, costs=BUSES, **QUICK)

    alone = {block: share_of(lines, every_bus, [block]) for block in ("n1", "n2", "n3")}
    best = max(alone, key=alone.get)
    by_route = alone["n3"] if best == "n3" else (alone["n1"] + alone["n2"]) / 2
    expected = {"none": alone[best], "route": by_route, "fleet": np.mean(list(alone.values()))}
    assert plan.summary["rotation"]["shares"] == pytest.approx(expected)
    assert lines.solve(0).summary["rotation"] is None


def test_each_duty_says_whose_it_is_and_where_it_goes(every_bus):
    south = every_bus.duties.query("operator == 'South'").iloc[0]
    assert south[["route", "first_stop", "last_stop"]].tolist() == ["1", "Stop E", "Stop F"]
    assert every_bus.transit["duty"].is_unique and every_bus.transit["duty"].str.len().max() < 20
    assert every_bus.fleets.set_index("operator")["fitted"].to_dict() == {"North, Ltd": 3, "South": 1}


@pytest.mark.parametrize("rotation", ["none", "route", "fleet"])
def test_on_another_day_buses_run_that_days_trips_or_none(lines, rotation):
    plan = lines.replace(rotation=rotation).solve(4, costs=BUSES, **QUICK)
    all_of_wednesday = lines.replace(date=WEDNESDAY).solve(4, costs=BUSES, **QUICK).covered
    wednesday = lines.replace(date=WEDNESDAY, rotation=rotation)

    scored, built_on = wednesday.score(plan), wednesday.replace(existing=plan).solve(0)

    assert scored.covered == pytest.approx(all_of_wednesday) == built_on.covered
    assert scored.covered < plan.covered / 3
    assert set(scored.duties["trip_id"]) == set(built_on.duties["trip_id"]) == {"w1"}
    assert (scored.cost, sorted(scored.transit["unit_id"])) == (4, sorted(plan.transit["unit_id"]))
    assert any("cover nothing" in warning for warning in scored.warnings)
    assert lines.replace(rotation=rotation).score(scored).covered == pytest.approx(plan.covered)


def test_a_fleet_is_no_smaller_on_a_day_with_fewer_duties(lines):
    study = lines.replace(rotation="fleet", operators="N")
    whole = lines.replace(date=WEDNESDAY).solve(1, costs=BUSES, **QUICK).covered
    scored = study.replace(date=WEDNESDAY).score(study.solve(1, costs=BUSES, **QUICK), compare=False)
    assert scored.covered == pytest.approx(whole / 3)
    assert study.replace(date=WEDNESDAY).score(scored).covered == pytest.approx(whole / 3)


def test_counts_can_be_edited_in_the_table_of_fleets(lines):
    study = lines.replace(rotation="fleet", operators="N")
    plan = study.solve(1, costs=BUSES, **QUICK)
    plan.fleets.loc[0, "fitted"] = 2
    assert study.score(plan).covered == pytest.approx(study.solve(2, costs=BUSES, **QUICK).covered)


def test_the_planners_fleets_rotate_and_have_their_own_prices(lines, every_bus):
    fleets = pd.DataFrame({"fleet": ["Hill"], "route": ["2"], "vehicles": [2], "cost": [5]})

    plan = lines.replace(fleets=fleets).solve(9, costs=BUSES, **QUICK)

    assert (plan.summary["rotation"]["mode"], plan.cost) == ("fleet", 5)
    assert plan.summary["share"] == pytest.approx(share_of(lines, every_bus, ["n3"]) / 2)


def test_the_papers_method_and_an_unknown_operator_are_refused(lines):
    with pytest.raises(InputError, match="none"):
        lines.replace(rotation="route", objective="traffic").solve(2, method="paper")
    with pytest.raises(InputError, match="Did you mean 'South'"):
        lines.replace(operators="North, Ltd,Soth")


def depots(*names):
    """The first has North's route 1, the second its route 2, and the third South's route."""
    return pd.DataFrame({"fleet": names, "route": ["r1", "r2", "r3"]})


@pytest.mark.parametrize("rotation", ["route", "fleet"])
@pytest.mark.parametrize("names", [("Hill", "Vale", "Bay"), ("B", "C", "A")])
def test_a_bus_keeps_its_routes_whatever_its_fleet_is_called(lines, rotation, names):
    study = lines.replace(rotation=rotation, spares=1, fleets=depots("A", "B", "C"))
    plan = study.solve(5, costs=BUSES, **QUICK)
    renamed = study.replace(fleets=depots(*names))
    assert renamed.score(plan, compare=False).covered == pytest.approx(plan.covered)
    built_on = renamed.replace(existing=plan).solve(0)
    assert built_on.covered == pytest.approx(plan.covered)
    assert study.replace(existing=built_on).solve(0).covered == pytest.approx(plan.covered)


def test_a_bus_keeps_its_route_when_a_fleets_file_is_given_or_dropped(lines):
    plain = lines.replace(rotation="route", spares=1)
    with_file = plain.replace(fleets=depots("A", "A", "B"))
    for planned, scored in ((plain, with_file), (with_file, plain)):
        plan = planned.solve(5, costs=BUSES, **QUICK)
        assert scored.score(plan, compare=False).covered == pytest.approx(plan.covered)
    assert with_file.describe()["Fleets, rows"] == "3 rows, each some of a fleet's routes, make 2 fleets"


def test_a_plan_that_leans_on_a_tiny_estimated_fleet_says_so(lines):
    def alerts(**settings):
        return " ".join(lines.replace(**settings).solve(10, costs=BUSES, **QUICK).summary["alerts"])

    said = alerts(rotation="fleet")
    assert "relies on North, Ltd having only 3 buses" in said and "--fleets" in said
    assert alerts(rotation="none") == ""
    assert (
        alerts(
            rotation="fleet",
            fleets=pd.DataFrame({"operator": ["N", "S"], "fleet": ["N", "S"], "vehicles": 3}),
        )
        == ""
    )
