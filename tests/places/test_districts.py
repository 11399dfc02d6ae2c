import numpy as np
import pytest
import shapely

from rsugis.arrays import sums
from rsugis.errors import InputError
from rsugis.places.districts import read_districts
from rsugis.places.points import read_points
from rsugis.radio.models import CellRadio
from tests.city.towns import at, box, tangle, town
from tests.places.cases import disc, discs, fitted, line, source
from tests.planning.cases import grid_town, layer, points

CITY = grid_town()
WEST, EAST = box(-10, -10, 1000, 2410), box(1000, -10, 2410, 2410)


def read(shapes, default=None, city=CITY, **columns):
    columns = {"name": [f"Ward {letter}" for letter in "ABCDEFGHI"[: len(shapes)]], **columns}
    return read_districts(source(layer(shapes, **columns)), city, default)


def cell_m(radio):
    return sums(radio.cells.pieces.cell, radio.cells.pieces.length_m, radio.cells.count)


@pytest.mark.parametrize(
    ("columns", "shares"),
    [
        ({"min_share": ["15%", None]}, [0.15, 0.1]),
        ({"min_share": [0.15, 0]}, [0.15, 0]),
        ({"Min Share": ["0,15", "7,5 %"]}, [0.15, 0.075]),
        ({"min share (%)": [15, 1]}, [0.15, 0.01]),
        ({"min_share": [None, None]}, [0.1, 0.1]),
        ({}, [0.1, 0.1]),
    ],
)
def test_a_districts_own_minimum_goes_before_the_default(columns, shares):
    assert read([WEST, EAST], 0.1, **columns).table["min_share"].tolist() == pytest.approx(shares)


@pytest.mark.parametrize(
    ("shapes", "columns", "message"),
    [
        ([WEST], {"min_share": [15]}, "'15' is not a share from 0 to 1"),
        ([WEST], {"min_share_pct": [0.15]}, "ambiguous"),
        ([WEST, box(800, 0, 2400, 2400)], {}, "'Ward A' and 'Ward B' overlap, by 20%"),
        ([WEST, box(-5, 0, 5, 900)], {}, "overlap, by 100%"),
        ([box(90_000, 0, 99_000, 900)], {}, "no district has a road: they lie around"),
        ([line((0, 0), (400, 0))], {}, "no polygon"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(shapes, columns, message):
    with pytest.raises(InputError, match=message):
        read(shapes, **columns)


def test_slivers_roadless_districts_and_namesakes_are_counted():
    districts = read(
        [WEST, box(995, -10, 2410, 2410), box(2500, 0, 2900, 400)], name=["Centre", "Centre", "Lake"]
    )
    assert districts.table["name"].tolist() == ["Centre", "Centre (2)"]
    assert districts.district_at(at((997, 0), (1001, 0), (2600, 9))).tolist() == [0, 1, -1]
    for words in ("1 of 3 districts with no road on this map ('Lake')", "share a name", "sliver: 1"):
        assert any(words in warning for warning in districts.warnings)


def test_names_come_from_the_column_that_tells_the_districts_apart():
    table = layer([WEST, EAST], NAME_1=["Norte", "Norte"], NAME_2=["Bonfim", "Ramalde"])
    assert read_districts(source(table), CITY).table["name"].tolist() == ["Bonfim", "Ramalde"]


def test_an_outline_that_crosses_itself_is_repaired():
    districts = read([shapely.Polygon(at((0, 0), (800, 800), (800, 0), (0, 800)))])
    assert districts.table.area.sum() == pytest.approx(800 * 400)


@pytest.mark.parametrize("plain", [disc, lambda city: CellRadio(city, 300)])
def test_each_district_has_exactly_its_own_road_and_units_cover_what_they_did(plain):
    city, seeds = town(tangle(1)), at(*np.random.default_rng(0).uniform(0, 1000, (9, 2)))
    shapes = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    shapes = shapes[shapely.intersects(shapes, city.roads.union_all())][1:]
    districts = read(shapes, city=city)
    radio = fitted(plain(city), None, districts)
    road_m = sums(radio.cell_district + 1, cell_m(radio))[1:]
    tally = districts.judge(road_m, road_m / 4)[0]
    assert tally["demand"].tolist() == pytest.approx(
        [city.roads.intersection(s).length.sum() for s in shapes]
    )
    assert tally["share"].tolist() == pytest.approx([0.25] * len(shapes))
    before, after = (each.footprints(seeds).sums(cell_m(each)) for each in (radio.plain, radio))
    assert after == pytest.approx(before)


def test_the_share_of_a_small_district_with_a_minimum_is_nearly_exact():
    city, ward = town(tangle(2, count=12)), box(300, 300, 700, 700)
    radio = fitted(disc(city), None, read([ward], 0.3, city))
    ward_m, streets = cell_m(radio) * (radio.cell_district == 0), city.roads.intersection(ward)
    assert ward_m.sum() == pytest.approx(streets.length.sum())
    poles = at(*np.random.default_rng(0).uniform(100, 900, (20, 2)))
    exact_m = [streets.intersection(discs([pole])).length.sum() for pole in poles]
    assert radio.footprints(poles).sums(ward_m) == pytest.approx(exact_m, abs=0.005 * ward_m.sum())


def test_a_point_counts_for_the_district_in_which_it_was_given():
    districts = read([box(-10, -10, 410, 900), box(410, -10, 900, 900)])
    crashes = read_points(source(points((405, 200), (420, 200), (2000, 0))), CITY)
    radio = fitted(disc(CITY), crashes, districts)
    assert radio.cell_district[radio.point_cell].tolist() == [0, 1, -1]


def test_only_districts_that_ask_for_a_share_are_requirements():
    thirds = [box(800 * n - 10, -10, 800 * n + 790, 2410) for n in range(3)]
    districts, cell_district = read(thirds, min_share=[None, 0.5, 0.2]), np.array([0, 1, 1, -1, 2])
    minimums = districts.minimums(cell_district)
    assert (minimums.cell_district.tolist(), minimums.names) == ([-1, 0, 0, -1, 1], ("Ward B", "Ward C"))
    rows = districts.judge(np.array([1, 4, 0.0]), np.array([1, 1, 0.0]))[1]
    assert rows.iloc[0].tolist() == ["min_share", "Ward B", 0.5, 0.25, False]
    assert rows["met"][1]  # it has no demand
    assert read(thirds).minimums(cell_district) is None


def test_many_copies_of_a_district_are_refused_after_a_few_pairs(monkeypatch):
    pairs, intersection = [], shapely.intersection
    monkeypatch.setattr(shapely, "intersection", lambda a, b: pairs.append(len(a)) or intersection(a, b))
    with pytest.raises(InputError, match="overlap, by 100%"):
        read([WEST] * 3000, name=[f"Ward {number}" for number in range(3000)])
    assert 0 < sum(pairs) < 3000
