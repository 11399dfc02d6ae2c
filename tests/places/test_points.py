import numpy as np
import pandas as pd
import pytest
import shapely

from rsugis.errors import InputError, LimitError
from rsugis.objectives.protocol import Positions, covered_by
from rsugis.objectives.traffic import PointDemand
from rsugis.places.points import read_points
from rsugis.radio.models import CellRadio
from rsugis.traffic.zones import read_zones
from tests.city.towns import ORIGIN, at, blocks, box, lonlat, road, town
from tests.places.cases import disc, fitted, line, sight_lines, source
from tests.planning.cases import grid_town, layer, points

CITY = grid_town(signals=[(400, 400), (1200, 800)])
FLAT = np.full(24, 1 / 24)


def demand_of(table, city=CITY, *, radio=None, profile=FLAT, zones=None, hours=(0, 24), **options):
    read = read_points(source(table, **options), city)
    radio = fitted(radio or disc(city), read)
    return PointDemand(read, radio, profile, zones, (hours[0] * 3600, hours[1] * 3600), 3600)


def poles(demand, *places):
    slots = len(demand.objective.slot_period)
    return Positions(demand.radio.footprints(at(*places)), np.arange(len(places)), np.empty((0, slots), int))


def covered(demand, *places):
    return covered_by(demand.objective, poles(demand, *places))


def test_a_published_table_loses_only_its_impossible_and_distant_rows(tmp_path):
    rows = [lonlat(400, 100), lonlat(449, 200), lonlat(451, 200), (-8.6, 41150123), (0, 0), ("", "")]
    rows.append(("unknown", "#VALUE!"))
    text = "DATA;LONGITUDE;LATITUDE\n" + "".join(f"20140101;{x};{y}\n".replace(".", ",") for x, y in rows)
    (tmp_path / "crashes.csv").write_text(text)
    read = read_points(source(tmp_path / "crashes.csv"), CITY)
    assert read.spots.road_xy == pytest.approx(at((400, 100), (400, 200)), abs=0.01)
    assert (read.left_out, read.are_events) == (5, True)
    assert read.warnings == (
        "crashes.csv: left out 4 of 7 points with no position, or an impossible one.",
        "crashes.csv: left out 1 of 7 points over 50 m from a road.",
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (points((0, 0), (0, 9), weight=[1, -2]), "row 2, column 'weight': the weight is negative"),
        (points((0, 0), weight=["heavy"]), "'heavy' is not a number"),
        (points((0, 0), weight=[0]), "weight of 0"),
        (
            pd.DataFrame({"lon": [-9.1], "lat": [38.7]}),
            "no point is within 50 m of a road: they lie around 38.7°N",
        ),
        (layer([line((0, 0), (9, 0))]), "row 1 is a LineString"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(table, message):
    with pytest.raises(InputError, match=message):
        read_points(source(table), CITY)


def test_a_column_that_looks_like_a_weight_is_pointed_out_and_not_taken():
    read = read_points(source(points((0, 0), (0, 9), Crashes=[3, 8])), CITY)
    assert read.weight.tolist() == [1, 1]
    assert 'columns = {weight = "Crashes"}' in read.warnings[0]


def test_too_many_points_are_refused(monkeypatch):
    monkeypatch.setattr("rsugis.places.points.MAX_POINTS", 1)
    with pytest.raises(LimitError, match="2 rows"):
        read_points(source(points((0, 0), (0, 9))), CITY)


def test_points_on_skipped_roads_are_counted_and_left_out():
    skipped = (CITY.roads["name"] == "Street 1").to_numpy()
    read = read_points(source(points((200, 400), (200, 800))), CITY, skipped=skipped)
    assert read.spots.xy.tolist() == at((200, 800)).tolist()
    assert "1 of 2 points on skipped roads" in read.warnings[0]


def test_the_word_signals_stands_for_the_junctions():
    read = read_points("signals", CITY)
    assert sorted(read.spots.xy.tolist()) == at((400, 400), (1200, 800)).tolist()
    assert not read.are_events
    with pytest.raises(InputError, match="no traffic signal"):
        read_points("signals", grid_town())


def test_weights_add_up_and_count_exactly_to_the_edge_of_the_range():
    demand = demand_of(points((299, 0), (299, 0), (301, 0), (0, 299), weight=[2, 3, 100, None]))
    assert covered(demand, (0, 0)) == pytest.approx(6)


def test_the_range_is_measured_to_a_point_itself_and_the_sight_line_to_its_road():
    table = points((299, 45), (250, 45), weight=[1, 10])
    assert covered(demand_of(table), (0, 0)) == pytest.approx(10)
    in_a_school = demand_of(table, radio=sight_lines(CITY, box(200, 20, 320, 80)))
    assert covered(in_a_school, (0, 0)) == pytest.approx(10)


def test_the_lightest_of_very_many_points_share_the_cells_of_their_roads():
    x = np.linspace(0, 2400, 6000)
    table = points(*zip(x, 0 * x, strict=True), (299.9, 0), (300.1, 0), weight=[1] * 6000 + [1e5, 1e6])
    demand = demand_of(table)
    assert demand.radio.cells.count == demand.radio.plain.cells.count + 2000
    assert covered(demand, (0, 0), (2000, 0)) == pytest.approx(1e5 + 6000 * 900 / 2400, abs=140)


def test_demand_follows_the_profile_and_the_zones():
    profile = np.zeros(24)
    profile[[8, 9, 20]] = 0.2, 0.3, 0.5
    zone = layer([box(-50, -50, 50, 50)], multiplier=[10], start=["09:00"], end=["10:00"])
    zones = read_zones(source(zone), range_m=300, roads=CITY.roads)
    demand = demand_of(points((0, 0), (2000, 0), weight=[4, 1]), profile=profile, zones=zones, hours=(6, 12))
    assert covered(demand, (0, 0)) == pytest.approx(4 * (0.2 + 10 * 0.3))
    assert covered(demand, (2000, 0)) == pytest.approx(0.5)


def test_buildings_tunnels_and_the_cell_model_act_on_points():
    city = town(blocks(1, 200))
    table = points((200, 0), (200, 150), weight=[1, 10])
    assert covered(demand_of(table, city), (0, 0)) == pytest.approx(11)
    hidden = demand_of(table, city, radio=sight_lines(city, box(10, 10, 190, 190)))
    assert covered(hidden, (0, 0)) == pytest.approx(1)

    city = town([road((0, 0), (100, 0)), road((100, 0), (900, 0), tunnel=True), road((500, 99), (900, 99))])
    demand = demand_of(points((50, 0), (130, 0), (250, 0), (510, 99), weight=[1, 10, 100, 1000]), city)
    assert covered(demand, (0, 0)) == pytest.approx(11)
    assert covered(demand, (500, 0)) == pytest.approx(100)

    side = 300 * 2**0.5
    x = np.ceil(ORIGIN[0] / side) * side - ORIGIN[0]
    demand = demand_of(points((x - 5, 0), (x + 5, 0), weight=[1, 10]), radio=CellRadio(CITY, 300))
    assert covered(demand, (x + 400, 0)) == pytest.approx(10)


def test_crashes_at_one_junction_are_one_place_and_the_heaviest_comes_first():
    demand = demand_of(points((1000, 0), (390, 400), (400, 420), (415, 400), (810, 800), (800, 800)))
    covered_slots = np.zeros(demand.objective.weights.shape)
    covered_slots[:, poles(demand, (400, 400)).footprints.items] = 1
    covered_slots[:6, poles(demand, (1000, 0)).footprints.items] = 1
    places = demand.places(covered_slots)
    assert places[["weight", "share"]].to_numpy().tolist() == [[3, 1], [2, 0], [1, 0.25]]
    assert set(places["name"][0].split(" × ")) == {"Street 1", "Avenue 1"}
    assert places["name"][2].startswith("Street 0")
    assert places.geometry[1].equals(shapely.Point(at((805, 800))[0]))


def test_places_that_the_planner_named_stay_apart():
    demand = demand_of(
        points((400, 400), (405, 400), (400, 405), name=["School", "Clinic", ""], weight=[3, 2, 1])
    )
    names = demand.places(np.zeros(demand.objective.weights.shape))["name"]
    assert names[:2].tolist() == ["School", "Clinic"]
    assert "×" in names[2]


def test_the_held_out_share_counts_only_what_a_plan_was_not_fitted_to():
    # 30 crashes at one junction recur. The 30 others lie alone, so no plan that lacks one reaches it.
    city = town([road((0, 0), (40_000, 0))])
    places = [(0, 0)] * 30 + [(1000 * n, 0) for n in range(1, 31)]
    demand = demand_of(points(*places), city)

    def a_pole_at_every_crash(objective):
        is_known = objective.weights.any(axis=0)[demand.radio.point_cell]
        return poles(demand, *np.array(places)[is_known])

    assert demand.held_out_share(a_pole_at_every_crash) == pytest.approx(0.5)
    assert demand.held_out_share(lambda objective: None) is None
    assert demand_of(points(*places), city, kind="places").held_out_share(a_pole_at_every_crash) is None


def test_rows_with_weights_are_events_only_if_the_planner_says_so():
    table = points((0, 0), (9, 0), injured=[1, 3])
    assert not read_points(source(table, columns={"weight": "injured"}), CITY).are_events
    assert read_points(source(table, columns={"weight": "injured"}, kind="events"), CITY).are_events
    with pytest.raises(InputError, match="'crashes' is not a kind"):
        read_points(source(table, kind="crashes"), CITY)
