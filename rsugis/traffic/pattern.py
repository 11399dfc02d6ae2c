"""What a sample of GPS traces says of where traffic runs. It cannot say how much there is."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from rsugis.arrays import count_up
from rsugis.traffic.estimate import count_lanes
from rsugis.traffic.snapping import RoadIndex, cheapest, cosine, roads_beside, to_complex

SNAP_RADIUS_M = 35.0
PROBE_STEP_M = 30.0
TRUSTED_M = 90.0  # further from a fix, the straight line to the next one says little of the road taken
LANE_CAPACITY = 1800.0  # vehicles an hour, at a headway of two seconds
SQUARE_M = 1000.0
TRIPS_TO_REACH = (
    3  # a square that fewer trips cross is beyond the sample, if the busiest sees ten times as many
)
MIN_HOUR_SHARE = 0.1  # an hour with less of the usual sample is not spanned
# The traced vehicles that weigh as much as a road's estimate, and in one hour as much as its daily pattern.
PRIOR_PASSES, PRIOR_HOURLY_PASSES = 1.0, 5.0


def snap_steps(
    steps: pd.DataFrame, roads: gpd.GeoDataFrame, index: RoadIndex, estimate: NDArray[np.float64]
) -> pd.DataFrame:
    """Share each step's length among the roads beside it: trip, moment, road, metres."""
    start = steps["start"].to_numpy()
    vector = steps["end"].to_numpy() - start
    length = np.abs(vector)
    probed_m = np.minimum(length, 2 * TRUSTED_M)
    probes = np.ceil(probed_m / PROBE_STEP_M).astype(np.int64)
    step, place = count_up(probes)
    along = (place + 0.5) * (probed_m / probes)[step]
    along += (along > TRUSTED_M) * (length - probed_m)[step]
    heading = (vector / length)[step]
    oneway, busy = roads["oneway"].to_numpy(), np.log1p(estimate)

    def best(pairs: pd.DataFrame) -> pd.DataFrame:
        aligned = cosine(pairs["heading"], heading[pairs["point"]])
        aligned = np.where(oneway[pairs["road"]], aligned, np.abs(aligned))
        # Between two roads that fit alike, the busier one is the likelier.
        cost = pairs["distance_m"].to_numpy() / 8 + 4 * (1 - aligned) - 0.3 * busy[pairs["road"]]
        return cheapest(pairs, np.where(aligned > 0.3, cost, np.inf))[["point", "road"]]

    hits = pd.concat(map(best, roads_beside(index, start[step] + along * heading, SNAP_RADIUS_M)))
    hit_step = step[hits["point"]]
    # Probes that miss, as on a bend, pass their length to the others, up to as much again.
    sharing = np.maximum(np.bincount(hit_step, minlength=len(steps)), probes / 2)
    driven = steps[["trip", "moment"]].iloc[hit_step].reset_index(drop=True)
    return driven.assign(road=hits["road"].to_numpy(), metres=(length / sharing)[hit_step])


def follow_sample(
    hourly: NDArray[np.float64], driven: pd.DataFrame, roads: gpd.GeoDataFrame, freedom: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.bool_], NDArray[np.int64]]:
    """Move vehicles [road, 24] towards the sample. Also give the roads and the hours that it spans.

    Within its reach, each hour keeps its vehicle-km: a fleet's size and shifts are not the city's. A road's
    factor is the mean of a gamma-Poisson posterior, (traced + prior) / (expected + prior) vehicles, so thin
    evidence moves little. `freedom` [road] is 0 where counts fix the traffic and 1 where they say nothing.
    """
    length_m, hour = roads["length_m"].to_numpy(), driven["moment"].dt.hour.to_numpy()
    traced = np.bincount(driven["road"] * 24 + hour, driven["metres"], len(roads) * 24).reshape(-1, 24)
    reached = _reach(driven, roads) & (hourly.sum(axis=1) > 0)
    traced, expected = traced[reached], (hourly * length_m[:, None])[reached]

    totals = expected.sum(axis=0)
    rate = np.divide(traced.sum(axis=0), totals, out=np.zeros(24), where=totals > 0)
    if not rate.any():
        return hourly, np.zeros(len(roads), dtype=bool), np.flatnonzero(rate)
    hours = np.flatnonzero(rate >= MIN_HOUR_SHARE * np.median(rate[rate > 0]))
    # One probe on a stub of road is not several vehicles.
    pass_m = np.maximum(length_m[reached], 2 * PROBE_STEP_M)[:, None]
    seen, due = traced[:, hours] / pass_m, (expected * rate)[:, hours] / pass_m
    factor = (seen.sum(axis=1, keepdims=True) + PRIOR_PASSES) / (
        due.sum(axis=1, keepdims=True) + PRIOR_PASSES
    )
    factor = factor * (seen + PRIOR_HOURLY_PASSES) / (due * factor + PRIOR_HOURLY_PASSES)

    movable = expected[:, hours] * freedom[reached, None]
    factor *= (movable.sum(axis=0) + 1e-9) / ((movable * factor).sum(axis=0) + 1e-9)
    moved, part = hourly.copy(), np.ix_(reached, hours)
    wanted = hourly[part] * (1 + (factor - 1) * freedom[reached, None])
    moved[part] = _within_capacity(wanted, hourly[part], roads[reached])
    return moved, reached, hours


def _within_capacity(
    wanted: NDArray[np.float64], before: NDArray[np.float64], roads: gpd.GeoDataFrame
) -> NDArray[np.float64]:
    """A fleet crowds into its own streets. What they cannot carry stays on the roads that it came from."""
    length_m = roads["length_m"].to_numpy()
    allowed = np.minimum(wanted, np.maximum(LANE_CAPACITY * count_lanes(roads)[:, None], before))
    taken = np.maximum(before - wanted, 0)
    return allowed + taken * (length_m @ (wanted - allowed)) / np.maximum(length_m @ taken, 1e-9)


def _reach(driven: pd.DataFrame, roads: gpd.GeoDataFrame) -> NDArray[np.bool_]:
    """The roads in the squares that the sample covers. Elsewhere, no trace does not mean no traffic."""
    middles = to_complex(shapely.get_coordinates(shapely.centroid(roads.geometry.to_numpy())))
    square = pd.factorize(np.floor(middles.real / SQUARE_M) + 1j * np.floor(middles.imag / SQUARE_M))[0]
    trips = driven["trip"].groupby(square[driven["road"]]).nunique()
    return np.isin(square, trips.index[trips >= min(TRIPS_TO_REACH, trips.max() / 10)])
