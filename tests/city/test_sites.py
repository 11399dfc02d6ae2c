import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from rsugis.city.grid import cut_roads
from rsugis.city.sites import centre_sites, junction_sites
from rsugis.errors import InputError
from tests.city.towns import ORIGIN, at, blocks, box, lonlat, road, town


def find(city, *, traffic=None, signals_only=False, excluded=None, **more):
    traffic = np.ones(len(city.roads)) if traffic is None else np.array(traffic, dtype=float)
    options = {"traffic": traffic, "signals_only": signals_only, "excluded": excluded}
    return junction_sites(city, spacing_m=140, **options, **more).table


def places(table):
    return [tuple(xy) for xy in (table[["x", "y"]].to_numpy() - ORIGIN).round(6)]


def two_junctions(**tags):
    main = [road((x, 0), (x + 50, 0), name="Rua de Camões") for x in (-50, 0, 50)]
    return [*main, road((0, 0), (0, 50), **tags), road((50, 0), (50, 50), name="Rua do Paraíso")]


def test_of_two_close_junctions_the_busier_is_kept_and_named_by_its_streets():
    table = find(town(two_junctions()), traffic=[9, 9, 9, 1, 2])
    assert places(table) == [(50, 0)]
    lon, lat = lonlat(50, 0)
    assert table.iloc[0].tolist()[2:5] == [f"N{lat:.5f}-W{-lon:.5f}", "Rua de Camões × Rua do Paraíso", False]


@pytest.mark.parametrize(
    ("tags", "other"),
    [
        ({"ref": "N12"}, "N12"),
        ({}, "unnamed residential street, near Rua do Paraíso"),
        ({"highway": "trunk_link"}, "slip road, near Rua do Paraíso"),
    ],
)
def test_a_signal_beats_a_busier_junction(tags, other):
    table = find(town(two_junctions(**tags), signals=[(0, 0)]), traffic=[9, 9, 9, 1, 99])
    assert table[["name", "signal"]].to_numpy().tolist() == [[f"Rua de Camões × {other}", True]]


def test_an_excluded_junction_does_not_crowd_out_its_neighbour():
    assert places(find(town(two_junctions(), signals=[(0, 0)]), excluded=box(-9, -9, 9, 9))) == [(50, 0)]


def test_sites_are_spread_over_a_dense_town_whatever_the_order_of_its_roads():
    city = town(blocks(20, 40))
    xy = find(city)[["x", "y"]].to_numpy()
    assert pdist(xy).min() > 110
    assert KDTree(xy).query(city.nodes[["x", "y"]])[0].max() < 175
    assert sorted(find(town(blocks(20, 40)[::-1]))["site_id"]) == sorted(find(city)["site_id"])


def test_a_motorway_with_no_junction_gets_sites_but_not_in_its_tunnel():
    tags = {"highway": "motorway", "ref": "A1", "oneway": True}
    city = town(
        [road((0, 0), (1000, 0), (2000, 500), **tags), road((2000, 500), (4000, 500), tunnel=True, **tags)]
    )
    table, open_road = find(city), city.roads.geometry[0]
    points = shapely.points(table[["x", "y"]])
    assert shapely.distance(points, open_road).max() < 1e-6
    assert shapely.MultiPoint(points).buffer(180).contains(open_road)
    assert set(table["name"]) == {"A1 heading east"}


def test_candidates_can_be_limited_to_signals():
    assert places(find(town(blocks(4, 200), signals=[(200, 400)]), signals_only=True)) == [(200, 400)]
    with pytest.raises(InputError, match="no candidate site has a traffic signal"):
        find(town(blocks(4, 200)), signals_only=True)


def test_excluding_everything_is_an_error():
    city, everything = town(blocks(2, 200)), box(-500, -500, 900, 900)
    with pytest.raises(InputError, match="every candidate site lies in an excluded area"):
        find(city, excluded=everything)
    with pytest.raises(InputError, match="every candidate site lies in an excluded area"):
        centre_sites(city, cut_roads(city.roads, 100), signals_only=False, excluded=everything)


def test_the_cell_model_has_a_site_at_each_centre_that_is_allowed():
    roads = [road((10, 10), (120, 10), name="Short"), road((120, 10), (290, 10), name="Long")]
    city = town(roads, signals=[(120, 10)])
    grid = cut_roads(city.roads, 100)
    table = centre_sites(city, grid, signals_only=False, excluded=box(240, 40, 260, 60)).table
    assert table[["x", "y"]].to_numpy().tolist() == at((50, 50), (150, 50)).tolist()
    assert table[["name", "signal"]].to_numpy().tolist() == [["near Short", False], ["near Long", True]]
    assert places(centre_sites(city, grid, signals_only=True, excluded=None).table) == [(150, 50)]


def test_a_road_that_only_passes_below_another_gets_sites():
    assert len(find(town([road((0, 0), (1000, 0), level=-1)]))) >= 5


def test_no_site_is_inside_a_building_and_its_neighbour_stands_in():
    city, arch = town(two_junctions(), signals=[(0, 0)]), box(-9, -9, 9, 9)
    assert places(find(city, outlines=np.array([arch]))) == [(50, 0)]
    street, hall = town([road((0, 0), (1000, 0))]), box(200, -20, 800, 20)
    assert all(x < 200 or x > 800 for x, _ in places(find(street, outlines=np.array([hall]))))
