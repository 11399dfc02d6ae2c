"""Put each measured flow on the road that it was measured on."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rsugis.arrays import count_up
from rsugis.traffic.names import name_words, names_road, names_route
from rsugis.traffic.snapping import RoadIndex, cheapest, cosine, roads_beside, to_complex

POINT_RADIUS_M = 60.0
LINE_RADIUS_M = 35.0
LINE_STEP_M = 20.0
MIN_OVERLAP = 0.4  # of the shorter of a line and a road; less is an overshoot at a junction
MEDIAN_M = 60.0  # the widest gap between the carriageways of a street; a motorway's may be twice that
MISPLACED_M = 500.0

# The cost of a match is minus its log-likelihood, roughly.
METRES_PER_COST = 10.0
MAX_VOLUME_COST = 4.5  # a volume 20 times that of the class, or a twentieth
NAME_COST = 3.0
LEVEL_COST = 3.0


def match_flows(
    flows: gpd.GeoDataFrame, roads: gpd.GeoDataFrame, index: RoadIndex, estimate: NDArray[np.float64]
) -> pd.DataFrame:
    """A row for each flow and road that carries it. `flows` is the table of a `Flows`.

    Columns: flow, road, side (0 with the road's line, 1 against it), part (of the flow's vehicles that are on
    that side) and weight (the share of the road that was measured).
    """
    # The two directions of a station are judged by their mean, lest they part for different roads.
    axis = np.round(np.real(flows["bearing"].to_numpy()) ** 2, 1)
    mean_daily = flows.groupby(["station", "sense", axis], dropna=False)["daily"].transform("mean")
    samples = _sample(flows.assign(mean_daily=mean_daily))
    batches = roads_beside(index, samples["at"].to_numpy(), POINT_RADIUS_M)
    hits = pd.concat(cheapest(pairs, _cost(pairs, samples, roads, estimate)) for pairs in batches)
    hits = hits.join(samples, on="point").reset_index(drop=True)

    twins = _find_twins(hits, roads, index)
    hits["shared"] = hits.index.isin(twins["hit"])
    # The slight turn parts a north and a south flow even on a road that runs due east.
    hits["against"] = cosine(hits["heading"] * np.exp(0.01j), hits["bearing"]) < 0
    across = hits.loc[twins["hit"]].assign(road=twins["road"].to_numpy())
    matches = (
        pd.concat([hits, across])
        .groupby(["flow", "road"], as_index=False)
        .agg(shared=("shared", "mean"), against=("against", "mean"), overlap_m=("step_m", "sum"))
    )
    road_m = roads["length_m"].to_numpy()[matches["road"]]
    flow_m = flows.geometry.length.to_numpy()[matches["flow"]]
    matches["weight"] = np.where(flow_m > 0, np.minimum(matches["overlap_m"] / road_m, 1), 1)
    matches = matches[matches["overlap_m"] >= MIN_OVERLAP * np.minimum(road_m, flow_m)]

    two_way = ~roads["oneway"].to_numpy()[matches["road"]]
    split = two_way & (flows["sense"].to_numpy()[matches["flow"]] != "one")
    matches = matches.assign(
        side=(two_way & ~split & (matches["against"] > 0.5)).astype(int),
        part=np.where(split | (matches["shared"] >= 0.5), 0.5, 1.0),
    )
    both_sides = pd.concat([matches, matches[split].assign(side=1)], ignore_index=True)
    return both_sides[["flow", "road", "side", "part", "weight"]]


def move_misplaced(flows: gpd.GeoDataFrame, roads: gpd.GeoDataFrame) -> tuple[gpd.GeoDataFrame, list[str]]:
    """Move a station that has another's coordinates to the street that it is named after, and describe it.

    A name alone is no proof, since stations are also named after cross streets. Copied coordinates are.
    """
    flows, moves = flows.copy(), []
    points = flows[(flows.geom_type == "Point") & (flows["name"] != "")]
    copied = points[points.groupby(points.geometry.to_wkb())["name"].transform("nunique") > 1]
    for flow, point, name, label in zip(
        copied.index, copied.geometry, copied["name"], copied["label"], strict=True
    ):
        near = roads.iloc[np.sort(roads.sindex.query(point, predicate="dwithin", distance=MISPLACED_M))]
        named = near.loc[[name_words(other) == name_words(name) for other in near["name"]]]
        distances = named.distance(point)
        if distances.min() > POINT_RADIUS_M:
            road = named.loc[distances.idxmin()]
            flows.loc[flow, "geometry"] = road.geometry.interpolate(0.5, normalized=True)
            moves.append(f"{label} to {road['name']}, {distances.min():.0f} m away")
    return flows, list(dict.fromkeys(moves))


def _sample(flows: gpd.GeoDataFrame) -> pd.DataFrame:
    """The flows' columns at each of their points, or at short steps along their lines."""
    parts, flow = shapely.get_parts(flows.geometry.to_numpy(), return_index=True)
    lengths = shapely.length(parts)
    steps = np.maximum(np.ceil(lengths / LINE_STEP_M), 1).astype(np.int64)
    part, place = count_up(steps)
    samples = pd.DataFrame(flows.drop(columns="geometry")).iloc[flow[part]].reset_index(drop=True)

    # One axis runs through the vertices of all the parts, so that one interpolation places every sample.
    xy, owner = shapely.get_coordinates(parts, return_index=True)
    vertices = to_complex(xy)
    axis = np.cumsum(np.where(np.diff(owner, prepend=-1) > 0, 1.0, np.abs(np.diff(vertices, prepend=0))))
    step_m = (lengths / steps)[part]
    begin = axis[np.searchsorted(owner, part)] + place * step_m
    start, at, end = (np.interp(begin + share * step_m, axis, vertices) for share in (0, 0.5, 1))
    along = np.exp(1j * np.angle(end - start))
    along *= np.where(
        cosine(along, samples["bearing"]) < 0, -1, 1
    )  # a southbound flow on a line drawn northwards
    bearing = np.where(step_m > 0, along, samples["bearing"])
    return samples.assign(flow=flow[part], at=at, step_m=step_m, bearing=bearing)


def _cost(
    pairs: pd.DataFrame, samples: pd.DataFrame, roads: gpd.GeoDataFrame, estimate: NDArray[np.float64]
) -> NDArray[np.float64]:
    flow, road = samples.iloc[pairs["point"]], roads[["name", "ref", "oneway", "level"]].iloc[pairs["road"]]
    distance_m, oneway = pairs["distance_m"].to_numpy(), road["oneway"].to_numpy()
    sense, on_line = flow["sense"].to_numpy(), flow["step_m"].to_numpy() > 0

    ratio = np.log((flow["mean_daily"].to_numpy() + 100) / (estimate[pairs["road"]] + 100))
    ratio += np.log(2) * ((sense == "one") & ~oneway)
    # A two-way total on a one-way line is that of a one-way street, or of this carriageway and its twin.
    ratio -= np.clip(ratio, 0, np.log(2)) * ((sense == "both") & oneway)
    named = names_road(flow["name"], road["name"]) | names_route(flow["ref"], road["ref"])
    level = np.sign(road["level"].to_numpy())
    stated_level = np.sign(flow["level"].to_numpy())
    aligned = cosine(pairs["heading"], flow["bearing"])

    cost = distance_m / METRES_PER_COST + np.minimum(ratio**2 / 2, MAX_VOLUME_COST) + NAME_COST * ~named
    cost += np.where(np.isnan(stated_level), 0.1 * (level != 0), LEVEL_COST * (stated_level != level))
    cost += 2 * (1 - np.nan_to_num(np.abs(aligned), nan=1))
    cost += on_line & oneway & (aligned < 0)  # a carriageway's line is mostly drawn the way that traffic runs
    wrong_way = oneway & (sense != "both") & flow["directed"].to_numpy() & (aligned < -0.2)
    off_line = on_line & ((np.abs(aligned) < 0.75) | (distance_m > LINE_RADIUS_M))
    # Such a flow was measured on a major road that the city's roads lack, not on the lane nearby.
    too_heavy = (ratio > np.log(20)) & (distance_m > 2 * METRES_PER_COST) & ~named
    return np.where(wrong_way | off_line | too_heavy, np.inf, cost)


def _find_twins(hits: pd.DataFrame, roads: gpd.GeoDataFrame, index: RoadIndex) -> pd.DataFrame:
    """The opposite road of each hit whose two-way total lies on one half of a dual carriageway."""
    kind, names, refs = (roads[column].to_numpy() for column in ("highway", "name", "ref"))
    carriageway = roads["oneway"].to_numpy() & ~roads["highway"].str.endswith("_link").to_numpy()
    halves = hits[(hits["sense"] == "both") & carriageway[hits["road"]]]

    def nearest_opposite(pairs: pd.DataFrame) -> pd.DataFrame:
        hit = halves.iloc[pairs["point"]]
        one, other, distance_m = (
            hit["road"].to_numpy(),
            pairs["road"].to_numpy(),
            pairs["distance_m"].to_numpy(),
        )
        offset = (pairs["foot"].to_numpy() - hit["foot"].to_numpy()) / hit["heading"].to_numpy()
        abreast = np.abs(offset.real) <= np.abs(offset.imag) + 1
        opposite = carriageway[other] & abreast & (cosine(pairs["heading"], hit["heading"]) < -0.7)
        same_name = (names[one] == names[other]) & (names[one] != "")
        same_route = (refs[one] == refs[other]) & (refs[one] != "")
        fast = np.isin(kind[one], ("motorway", "trunk"))
        # One-way streets of different names a block apart are counted apart.
        alike = (kind[one] == kind[other]) & (
            fast | (names[one] == "") | (names[other] == "") | (distance_m < MEDIAN_M / 3)
        )
        twin = opposite & (same_name | same_route | alike) & (fast | (distance_m <= MEDIAN_M))
        return cheapest(pairs, np.where(twin, distance_m + MEDIAN_M * ~(same_name | same_route), np.inf))

    twins = pd.concat(map(nearest_opposite, roads_beside(index, halves["foot"].to_numpy(), 2 * MEDIAN_M)))
    twins = twins.assign(hit=halves.index[twins["point"]]).reset_index(drop=True)
    return twins[~_measured_apart(twins, hits)]


def _measured_apart(twins: pd.DataFrame, hits: pd.DataFrame) -> NDArray[np.bool_]:
    """Whether the opposite carriageway has a figure of its own there, so that neither is a two-way total.

    Road agencies also write one two-way AADT on both carriageways; equal figures are read so.
    """

    def place(table: pd.DataFrame) -> NDArray[np.float64]:
        # The third coordinate keeps different roads out of each other's reach.
        foot = table["foot"].to_numpy()
        return np.column_stack([foot.real, foot.imag, table["road"] * 1e3])

    if twins.empty:
        return np.zeros(0, dtype=bool)
    distance_m, nearest = KDTree(place(hits)).query(place(twins))
    own, other = hits.loc[twins["hit"]], hits.iloc[nearest]
    beside = distance_m <= np.where(own["step_m"] > 0, 0.6 * LINE_STEP_M, POINT_RADIUS_M)
    repeated = (own["daily"].to_numpy() == other["daily"].to_numpy()) & (own["kind"] == "aadt").to_numpy()
    return beside & (own["flow"].to_numpy() != other["flow"].to_numpy()) & ~repeated
