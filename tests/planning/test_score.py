"""Any layout can be scored: a plan as it is, an edited one, or bare points."""

from copy import deepcopy

import geopandas as gpd
import pandas as pd
import pytest
import shapely

from rsugis import City, Costs, InputError, Plan, Study, sample_folder
from tests.city.towns import at, blocks, box, road, town
from tests.planning.cases import (
    EVEN,
    FLAT,
    MIXED,
    QUICK,
    grid_town,
    layer,
    metres,
    points,
    vehicle_km_in_range,
)

HOUR = {"hours": "08:00-09:00", **EVEN}


def degrees(x, y):
    return points((x, y)).to_crs(4326).geometry[0]


@pytest.fixture
def edited(plan):
    return deepcopy(plan)


@pytest.mark.parametrize("objective", ["traffic", "trips", "visits", "points"])
def test_an_unedited_plan_scores_as_it_was_solved(study, objective):
    study = study.replace(
        objective=objective,
        points=points((800, 400), (400, 1500), (0, 0), (2400, 900), (1700, 2400), (1300, 1200)),
    )
    plan = study.solve(38, costs=Costs(static=10, transit=1, controlled=6), controlled=1)
    assert all(plan.summary["units"].values())

    scored = study.score(plan)

    assert (scored.summary["method"], scored.cost) == ("given", plan.cost)
    for key in ("share", "measures", "measures_unweighted", "units", "signals"):
        assert scored.summary[key] == pytest.approx(plan.summary[key]), key
    for name in ("positions", "duties", "itineraries", "hourly", "fleets"):
        pd.testing.assert_frame_equal(getattr(scored, name), getattr(plan, name))
    for name in ("static", "transit", "controlled"):
        columns = getattr(plan, name).columns.drop("geometry")
        pd.testing.assert_frame_equal(getattr(scored, name)[columns], getattr(plan, name)[columns])
    assert not any(
        scored.summary["changes"][key] for key in ("added", "dropped", "moved", "reassigned", "settings")
    )
    assert scored.covered <= scored.upper_bound


def test_poles_that_are_moved_dropped_and_added_cover_the_road_within_range_of_them():
    study = Study(
        City.from_file(sample_folder() / "roads.geojson.gz"), hours="08:00-08:15", hourly_profile=FLAT
    )
    plan = study.solve(200, costs=MIXED, **QUICK)
    plan.static.loc[0, "geometry"] = plan.static.translate(0.004, 0.002)[0]
    added = gpd.GeoDataFrame(geometry=plan.static.translate(-0.003, 0.003)[1:2])
    plan.static = pd.concat([plan.static.drop(index=2), added])

    scored = study.score(plan, compare=False)

    roads = study.roads.to_crs(study.city.crs)
    assert scored.covered == pytest.approx(
        vehicle_km_in_range(roads, plan.static.to_crs(roads.crs).geometry, 300) / 96, rel=0.025
    )
    changes = scored.summary["changes"]
    assert (changes["moved"], changes["dropped"], changes["added"]) == (
        ["static-001"],
        ["static-003"],
        ["static-021"],
    )
    assert (changes["share_before"], changes["cost_before"], scored.cost) == (plan.summary["share"], 200, 200)
    assert (scored.upper_bound, scored.gap, scored.summary["best_share"]) == (None, None, None)
    assert "proven" not in str(scored.describe()) and "gap" not in repr(scored)


def test_a_moved_pole_keeps_its_id_and_a_note_and_takes_the_rest_from_its_new_place():
    sites = points(
        (800, 800),
        (2400, 0),
        site_id=["007", "008"],
        name=["Mill", "Quay"],
        cost=[7, 25],
        mounting=["mast", "wall"],
    )
    study = Study(grid_town(), sites=sites, **HOUR)
    plan = study.solve(10, **QUICK)
    plan.static["note"] = "agreed on Monday"
    plan.static.loc[0, "geometry"] = degrees(2396, 3)
    at_a_site = study.score(plan, compare=False).static.iloc[0]
    plan.static.loc[0, "geometry"] = degrees(1500, 400)
    elsewhere = study.score(plan, costs=MIXED, compare=False).static.iloc[0]

    columns = ["unit_id", "site_id", "name", "cost", "mounting", "note"]
    assert at_a_site[columns].tolist() == ["static-001", "008", "Quay", 25, "wall", "agreed on Monday"]
    assert (elsewhere["unit_id"], elsewhere["cost"]) == ("static-001", 10) and pd.isna(elsewhere["mounting"])
    assert elsewhere["name"] != "Mill" and elsewhere["site_id"] != "007"


def test_a_moved_pole_that_is_required_or_existing_is_named_after_its_new_street():
    streets = town([road((0, 0), (3000, 0), name="Mill Lane"), road((0, 1500), (500, 1500), name="Ash Road")])
    plan = Study(streets, **HOUR).solve(10, costs=MIXED, **QUICK)
    assert "Mill Lane" in plan.static["name"][0]
    plan.static.loc[0, "geometry"] = degrees(0, 1500)

    required = Study(streets, require=plan.static, **HOUR).solve(10, costs=MIXED, **QUICK)
    later = Study(streets, existing=plan, **HOUR).solve(10, costs=MIXED, **QUICK)

    assert "Ash Road" in required.static["name"][0] and "Ash Road" in later.existing["name"][0]
    assert list(required.static) == list(plan.static)
    assert later.summary["covered_before"] == pytest.approx(0.3 * 60, rel=0.1)
    assert (later.existing["unit_id"][0], later.static["unit_id"][0]) == ("static-001", "static-002")


def test_a_layout_is_held_against_the_best_plan_for_the_same_money():
    study = Study(grid_town(), **HOUR)

    corner = study.score(points((0, 0), (0, 0.1 + 2400)), costs=MIXED)

    # A corner has two arms of 300 m in range. Amid a block, four chords of 447 m are; no site is there.
    assert corner.covered == pytest.approx(2 * 0.6 * 60, rel=0.05)
    best = study.solve(20, costs=MIXED)
    assert corner.summary["best_share"] == pytest.approx(best.summary["share"], rel=0.01)
    assert corner.gap == pytest.approx(1 - corner.covered / best.covered, abs=0.02)
    amid = study.score(points((600, 600)), costs=MIXED)
    assert amid.covered == pytest.approx(1.79 * 60, rel=0.06) and amid.gap == pytest.approx(0, abs=0.01)
    assert amid.summary["best_share"] == pytest.approx(amid.summary["share"])


def test_bare_points_keep_their_own_names_prices_and_columns():
    quote = points((400, 400), (1200, 800), name=["Mill", "Quay"], cost=[7, None], rank=["A", "007"])

    scored = Study(grid_town(), **HOUR).score(quote, costs=MIXED, compare=False)

    rows = scored.static.sort_values("name")[["name", "cost", "own_rank"]]
    assert rows.to_numpy().tolist() == [["Mill", 7, "A"], ["Quay", 10, "007"]]
    assert (scored.cost, scored.summary["budget"], scored.summary["changes"]) == (17, 17, None)


def test_a_bus_can_be_dropped_and_added_by_its_short_name(study, plan, edited):
    tram = plan.transit.query("mode == 'tram'").iloc[0]
    edited.transit = edited.transit.query("mode != 'tram'")
    without = study.score(edited, compare=False)
    edited.transit = pd.concat([edited.transit, pd.DataFrame({"duty": [tram["duty"]]})])
    again = study.score(edited, compare=False)

    assert without.covered == pytest.approx(plan.covered - tram["gain"]) and without.cost == plan.cost - 3
    assert again.covered == pytest.approx(plan.covered)
    assert again.summary["changes"]["added"] == ["transit-003"]


@pytest.mark.parametrize(
    ("layer_name", "column", "value", "message"),
    [
        (
            "static",
            "geometry",
            None,
            "1 of its poles, such as 'static-001', have no position.*delete its row",
        ),
        (
            "static",
            "unit_id",
            "static-002",
            "more than one unit has the unit_id 'static-002'.*clear its unit_id",
        ),
        (
            "transit",
            "vehicle_id",
            "lines/block-bux",
            "no vehicle 'lines/block-bux'.*Did you mean 'lines/block-bus'",
        ),
        ("static", "cost", -5, "-5.*in the column cost of its poles, is not a number from 0 up"),
        ("transit", "duty", "99-1", "no vehicle '99-1'"),
        ("controlled", "unit_id", "controlled-9", "no itinerary for the controlled vehicle 'controlled-9'"),
    ],
)
def test_an_edit_that_cannot_be_meant_is_refused(study, edited, layer_name, column, value, message):
    getattr(edited, layer_name).loc[0, column] = value
    with pytest.raises(InputError, match=message):
        study.score(edited)


def test_two_units_on_one_vehicle_are_refused(study, edited):
    edited.transit.loc[0, "vehicle_id"] = edited.transit["vehicle_id"][1]
    with pytest.raises(InputError, match="has two units"):
        study.score(edited)


def test_a_pole_far_from_every_road_is_paid_for_and_warned_of(study, plan, edited):
    edited.static.loc[0, "geometry"] = degrees(9000, 9000)

    scored = study.score(edited, compare=False)

    assert scored.cost == plan.cost and scored.static.set_index("unit_id")["gain"]["static-001"] == 0
    assert any(
        "1 of 3 poles, such as static-001, are over 300 m" in text for text in scored.summary["alerts"]
    )


def test_poles_in_excluded_areas_and_required_sites_without_one_are_warned_of():
    study = Study(grid_town(), exclude=layer([box(0, 0, 500, 500)]), require=points((800, 800)), **HOUR)
    alerts = " ".join(study.score(points((400, 400)), costs=MIXED).summary["alerts"])
    assert (
        "1 of the poles, such as static-001, stand in an excluded" in alerts and "1 of the required" in alerts
    )


def test_a_plan_of_another_city_is_refused(plan):
    shifted = [road(*((x + 50_000, y) for x, y in street["points"])) for street in blocks(1, 400)]
    with pytest.raises(InputError, match="Give a plan of this city"):
        Study(town(shifted)).compare([plan])


def test_an_edit_that_is_saved_unscored_claims_no_proof(edited, tmp_path):
    edited.static.loc[0, "geometry"] = degrees(0, 0)
    assert "not yet scored" in repr(edited)
    saved = Plan.load(edited.save(tmp_path / "edited"))
    assert saved.gap is None and "were edited after" in saved.summary["alerts"][0]


def test_a_plan_with_rows_dropped_and_added_can_be_saved_and_built_on(study, edited, tmp_path):
    edited.static = pd.concat([edited.static[1:], points((0, 0), type=["mast"]).to_crs(4326)])
    edited.transit = edited.transit[1:]
    scored = study.score(edited, compare=False)

    assert "mast" in scored.static["own_type"].tolist()
    assert study.score(edited.save(tmp_path / "edited"), compare=False).covered == pytest.approx(
        scored.covered
    )
    assert study.replace(existing=edited).solve(0).covered == pytest.approx(scored.covered)


def test_prices_that_are_edited_in_a_folders_scenario_are_the_ones_paid(study, plan, tmp_path):
    scenario = plan.save(tmp_path / "plan") / "scenario.toml"
    scenario.write_text(scenario.read_text("utf-8").replace("static = 10.0", "static = 20.0"), "utf-8")
    assert study.score(scenario.parent, compare=False).cost == plan.cost + 30


def test_plain_figures_are_those_of_a_study_without_zones(study, plan):
    plain = study.replace(priority=None).score(plan).summary
    assert plan.summary["measures_unweighted"] == pytest.approx(plain["measures"])
    assert plan.summary["share_unweighted"] == pytest.approx(plain["share"]) != plan.summary["share"]
    assert plain["changes"]["settings"] == ["priority"]


def move_first_pole(path, x, y, **options):
    poles = gpd.read_file(path, **options)
    poles.loc[0, "geometry"] = degrees(x, y)
    poles.to_file(path, **options)


@pytest.mark.parametrize(("file", "options"), [("static.geojson", {}), ("plan.gpkg", {"layer": "static"})])
def test_a_folder_is_scored_by_whichever_file_was_edited(study, plan, tmp_path, file, options):
    folder = plan.save(tmp_path / "plan")
    move_first_pole(folder / file, 1200, 1200, **options)

    scored = study.score(folder, compare=False)

    assert metres(scored.static.query("unit_id == 'static-001'")).round().tolist() == [[1200, 1200]]
    assert scored.summary["units"] == plan.summary["units"]
    with pytest.raises(InputError, match="rsugis score"):
        Plan.load(folder)


def test_two_files_that_were_edited_differently_are_asked_about(study, plan, tmp_path):
    folder = plan.save(tmp_path / "plan")
    move_first_pole(folder / "static.geojson", 1200, 1200)
    move_first_pole(folder / "plan.gpkg", 1200, 1200, layer="static")
    assert study.score(folder, compare=False).summary["changes"]["moved"] == ["static-001"]
    move_first_pole(folder / "plan.gpkg", 800, 1200, layer="static")
    with pytest.raises(InputError, match=r"both static.geojson and .* differ.*--units"):
        study.score(folder)


def test_plans_are_compared_on_one_basis(study, plan, folder, tmp_path):
    line = layer([shapely.Point(*at((400, 400))[0])])

    table = study.compare([folder, line])

    assert table["plan"].tolist() == ["plan", "Plan B"]
    assert table[["cost", "static", "transit", "controlled"]].to_numpy().tolist() == [
        [48, 3, 2, 1],
        [10, 1, 0, 0],
    ]
    assert table["share"].tolist() == pytest.approx(
        [plan.summary["share"], study.score(line).summary["share"]]
    )
    assert table["visits"][0] == pytest.approx(plan.summary["measures"]["visits"])
    saved = study.compare({"=Ours": plan, "Theirs": line}).save(table.save(tmp_path / "both"))
    assert pd.read_csv(saved / "comparison.csv")["plan"].tolist() == ["'=Ours", "Theirs"]
    assert "Theirs" in (saved / "comparison.html").read_text(encoding="utf-8")
