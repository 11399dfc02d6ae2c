import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from rsugis.city.grid import cut_roads
from rsugis.radio.cells import lay_roads
from tests.city.towns import at, road, tangle, town


def test_a_square_is_judged_at_the_centre_of_its_traffic_or_else_of_its_road():
    roads = town([road((0, 10), (100, 10)), road((0, 90), (100, 90)), road((210, 20), (230, 20))]).roads
    laid = lay_roads(cut_roads(roads, 100), np.full(3, np.inf), np.array([300.0, 100, 0]))
    assert laid.points == pytest.approx(at((50, 30), (220, 20)), abs=1e-6)


@settings(max_examples=20)
@given(seed=st.integers(0, 1000), side_m=st.floats(20, 200))
def test_bits_are_short_lie_on_their_roads_and_lose_no_length(seed, side_m):
    roads = town(tangle(seed, 8)).roads
    bit_m = np.random.default_rng(seed).choice([5, 15, np.inf], 8)

    laid = lay_roads(cut_roads(roads, side_m), bit_m, np.ones(8))

    pieces, bits = laid.pieces, np.flatnonzero(laid.road >= 0)
    assert np.bincount(pieces.road, pieces.length_m) == pytest.approx(roads["length_m"])
    assert (np.bincount(pieces.cell, pieces.length_m)[bits] <= bit_m[laid.road[bits]] + 1e-6).all()
    on_road = shapely.line_interpolate_point(roads.geometry.to_numpy()[laid.road[bits]], laid.along_m[bits])
    assert laid.points[bits] == pytest.approx(shapely.get_coordinates(on_road), abs=1e-4, rel=0)
    follows = np.diff(pieces.road) == 0
    assert pieces.start_xy[1:][follows] == pytest.approx(pieces.end_xy[:-1][follows], abs=1e-4, rel=0)
