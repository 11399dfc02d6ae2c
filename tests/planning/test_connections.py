"""A pole's price holds its trench, wherever it stands. Metres are worked out by hand, or by networkx."""

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis import Costs, InputError, LimitError, Plan, Study
from rsugis.city import connections as module
from rsugis.city.connections import read_connections
from rsugis.reading.source import as_source
from tests.city.towns import CRS, at, blocks, box, road, town
from tests.planning.cases import EVEN, QUICK, grid_town, layer, metres, points

COSTS = Costs(static=1_000, per_m=2)
HOUR = {"hours": "08:00-08:10", **EVEN}
ISLAND = road((3000, 0), (3600, 0))


def connect(city, table):
    return read_connections(as_source(table, "connections"), city, np.zeros(len(city.roads), bool))


@pytest.fixture(scope="module")
def study():
    """One signal, in the corner of a grid of 400 m; and a street that is joined to nothing."""
    return Study(town([*blocks(6, 400), ISLAND], signals=[(0, 0)]), connections="signals", **HOUR)


@pytest.fixture(scope="module")
def plan(study):
    return study.solve(12_000, costs=COSTS, **QUICK)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_metres_are_those_of_networkx_on_bent_one_way_streets_with_motorways(seed):
    random, roads, graphs = np.random.default_rng(seed), [], (nx.MultiGraph(), nx.MultiGraph())
    for street in blocks(4, 400):
        start, end = street["points"]
        for _ in range(random.choice([0, 1, 1, 1, 2])):
            bend, is_motorway = np.add(start, end) / 2 + random.uniform(-90, 90, 2), random.random() < 0.25
            highway = "motorway" if is_motorway else "residential"
            roads.append(road(start, tuple(bend), end, highway=highway, oneway=random.random() < 0.5))
            for graph in graphs[is_motorway:]:
                for corner in (start, end):
                    graph.add_edge(corner, tuple(bend), weight=np.hypot(*(bend - corner)))
    streets, every_road = graphs
    places = list(every_road)
    cabinets = [places[place] for place in random.choice(len(places), 2)]
    by_street, by_any = (
        nx.multi_source_dijkstra_path_length(graph, own) if (own := {*cabinets} & {*graph}) else {}
        for graph in graphs
    )
    expected = [(by_street if place in streets else by_any).get(place, np.nan) for place in places]
    found = connect(town(roads), points(*cabinets)).metres(at(*places))
    assert found == pytest.approx(expected, abs=0.51, nan_ok=True)


@pytest.mark.parametrize(
    ("shape", "pole", "expected"),
    [
        (shapely.Point(at((100, 30))), (300, -20), 30 + 200 + 20),  # both stand back from the street
        (shapely.Point(at((100, 60))), (100, 70), 10),  # side by side, in a yard
        (shapely.LineString(at((0, 8), (2400, 8))), (1400, 0), 8),  # fibre under the pavement
        (shapely.LineString(at((0, 8), (2400, 8))), (800, 700), 692),
        (shapely.LineString(at((130, -100), (130, 100))), (400, 0), 270),  # which only crosses a street
        (shapely.LineString(at((400, 0), (400, 0))), (0, 0), 400),
    ],
)
def test_a_trench_joins_what_lies_off_the_road_and_taps_a_line_anywhere(shape, pole, expected):
    connections = connect(grid_town(), layer([shape]))
    assert connections.metres(at(pole)) == pytest.approx([expected], abs=5)
    (trench,), _ = connections.trenches(at(pole))
    assert trench.length == pytest.approx(expected, abs=5)
    assert trench.coords[0] == tuple(at(pole)[0]) and shapely.Point(trench.coords[-1]).distance(shape) < 1e-6


def test_a_plan_pays_for_each_poles_trench_and_keeps_to_the_budget(plan):
    along_the_grid = metres(plan.static).sum(axis=1)
    assert len(plan.static) > 2 and plan.static["connection_m"].tolist() == pytest.approx(
        along_the_grid, abs=0.5
    )
    assert (plan.static["connection_cost"] == 2 * plan.static["connection_m"]).all()
    assert (plan.static["cost"] == 1_000 + plan.static["connection_cost"]).all() and plan.cost <= 12_000
    lines = plan.trenches.to_crs(CRS)
    assert lines["unit_id"].tolist() == plan.static.query("connection_m > 0")["unit_id"].tolist()
    assert lines.length.tolist() == pytest.approx(lines["length_m"].tolist(), abs=0.5)
    facts, dug_once = plan.summary["connections"], lines.buffer(0.05).union_all().area / 0.1
    assert facts["shared_m"] == pytest.approx(lines.length.sum() - dug_once, abs=2) and facts["shared_m"] > 0


def test_a_site_with_no_way_is_left_out_unless_there_is_a_cap(study, plan):
    left_out = plan.summary["connections"]["sites_left_out"]
    assert left_out == (metres(study.candidates)[:, 0] >= 3000).sum() > 0
    assert any(f"Left out {left_out} of" in warning for warning in plan.warnings)
    assert metres(study.solve(1e6, costs=COSTS, **QUICK).static)[:, 0].max() < 3000

    capped = study.solve(1e6, costs=Costs(static=1_000, per_m=2, connection_cap=900), **QUICK)
    poles = capped.static
    assert poles["connection_m"].isna().tolist() == (metres(poles)[:, 0] >= 3000).tolist()
    assert poles["connection_m"].isna().any()
    assert (
        poles["connection_cost"].tolist() == (2 * poles["connection_m"]).clip(upper=900).fillna(900).tolist()
    )
    assert capped.trenches["length_m"].max() <= 450
    assert capped.summary["connections"]["capped"] == (~(poles["connection_m"] <= 450)).sum()


def test_one_rule_prices_a_pole_that_is_required_scored_or_moved(study, plan):
    place, price = (1000, 400), [3_800, 2_800]
    required = study.replace(require=points(place)).solve(3_800, costs=COSTS, **QUICK)
    scored = study.score(points(place), costs=COSTS)
    moved = study.score(plan, compare=False)
    moved.static = moved.static[1:2].set_geometry(points(place).to_crs(4326).geometry.array)
    for each in (required, scored, study.score(moved, compare=False)):
        assert each.static[["cost", "connection_cost"]].to_numpy().tolist() == [price]


def test_a_given_pole_with_no_way_is_priced_by_a_straight_line_with_an_alert(study):
    required = study.replace(require=points((3300, 0))).solve(7_600, costs=COSTS, **QUICK)
    for each in (required, study.score(points((3300, 0)), costs=COSTS)):
        assert (each.cost, len(each.trenches)) == (1_000 + 2 * 3_300, 0)
        assert any("to a connection from 1 pole" in alert for alert in each.summary["alerts"])


def test_a_saved_plan_scores_the_same_from_any_of_its_files_and_follows_new_prices(study, plan, tmp_path):
    folder, columns = plan.save(tmp_path / "plan"), ["unit_id", "cost", "connection_m", "connection_cost"]
    assert Plan.load(folder).trenches.equals(plan.trenches)
    for units in (folder, folder / "static.geojson", folder / "units.csv"):
        again = study.score(units, costs=COSTS, compare=False).static
        pd.testing.assert_frame_equal(again[columns], plan.static[columns])
        assert list(again) == list(plan.static)
    dearer = study.score(folder, costs=Costs(static=1_100, per_m=3), compare=False).static
    assert (dearer["cost"] == 1_100 + 3 * dearer["connection_m"]).all()


def test_a_sites_own_cost_is_its_whole_price_even_with_no_way(study):
    sites = points((800, 0), (0, 800), (3300, 0), (3600, 0), cost=[500, None, 700, None])
    poles = study.replace(sites=sites).solve(1e6, costs=COSTS, **QUICK).static.sort_values("cost")
    assert poles[["cost", "connection_cost"]].to_numpy().tolist() == [[500, 0], [700, 0], [2_600, 1_600]]


def test_phases_and_sweeps_count_the_trenches(study):
    phased = study.solve(phases=[3_000, 9_000], costs=COSTS, **QUICK)
    assert 0 < phased.static.query("phase == 1")["cost"].sum() <= 3_000
    # The pole at the signal costs 1,000, and any other over 1,300.
    assert study.sweep([2_300], costs=COSTS, controlled=0)["static"].tolist() == [1]


def test_what_cannot_be_priced_is_refused_with_a_remedy(study):
    with pytest.raises(InputError, match=r"costs\.per_m.*no connections are given"):
        study.replace(connections=None).solve(5_000, costs=COSTS)
    with pytest.raises(InputError, match=r"no candidate site has a way.*connection_cap"):
        study.replace(sites=points((3300, 0))).solve(5_000, costs=COSTS)
    with pytest.raises(InputError, match="no traffic signal"):
        Study(grid_town(), connections="signals")
    assert any("in no price" in warning for warning in study.solve(5_000, **QUICK).warnings)


def test_a_file_of_another_city_of_polygons_or_past_the_limit_is_refused(monkeypatch):
    city, fibre = grid_town(), shapely.LineString(at((0, 0), (2400, 0)))
    with pytest.raises(InputError, match="file for this city"):
        connect(city, gpd.GeoDataFrame(geometry=[shapely.Point(-9.14, 38.72)], crs=4326))
    with pytest.raises(InputError, match="no line or point"):
        connect(city, layer([box(0, 0, 50, 50)]))
    mixed = connect(city, layer([fibre, fibre, None, box(0, 0, 50, 50), shapely.Point(at((9000, 0)))]))
    assert mixed.count == 2 and [warning[-4:] for warning in mixed.warnings] == [": 1."] * 3
    monkeypatch.setattr(module, "MAX_TAPS", 200)
    with pytest.raises(LimitError, match="242 points"):
        connect(city, layer([fibre]))


def test_a_revision_keeps_each_price_in_its_two_parts_and_prices_the_new_pole_by_the_same_rule(study):
    plan = study.solve(12_000, costs=COSTS, controlled=0)
    fallbacks = plan.fallbacks
    assert len(fallbacks) and fallbacks["cost"].tolist() == pytest.approx(
        1_000 + 2 * metres(fallbacks).sum(axis=1), abs=1
    )
    poles = study.revise(plan, reject=plan.static["unit_id"].iloc[-1], within_m=900).static
    assert len(set(poles["unit_id"]) - set(plan.static["unit_id"])) == 1
    assert poles["connection_cost"].tolist() == pytest.approx(2 * metres(poles).sum(axis=1), abs=1)
    assert (poles["cost"] == 1_000 + poles["connection_cost"]).all() and poles["cost"].sum() <= 12_000
