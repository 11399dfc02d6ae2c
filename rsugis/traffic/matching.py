"""Finding the roads beside a point, and the one that a count was made on."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, count_up

Points = NDArray[np.complex128]  # x + iy

POINTS_AT_ONCE = 20_000  # bounds the memory of the point-by-segment arrays

# Words that files shorten or leave out, and that tell no street from another.
_GENERIC = re.compile(
    "street|st|avenue|ave|av|road|rd|boulevard|blvd|bd|drive|dr|lane|ln|parkway|pkwy|highway|hwy|freeway|fwy"
    "|north|south|east|west|northeast|northwest|southeast|southwest|[nsewr]|[ns][ew]"
    "|the|rua|avenida|avda|calle|rue|via|strasse|str|d[aeou]s?|del|di|la|le|el"
)
_ROUTE_NUMBER = re.compile(r"[1-9]\d*")
# What follows these words is a cross street.
_CROSSING = re.compile(
    r"(?i)(?<=\w)\.?\s+(?:at|near|between|btwn|from|[nsew]/o|(?:north|south|east|west|[nsew]) of|[@&×/])\s.*"
)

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


@dataclass(frozen=True, eq=False)
class RoadIndex:
    """Roads as straight segments, with a tree of their boxes."""

    tree: shapely.STRtree
    first: Ints  # [road + 1] a road's segments are first[road]:first[road + 1]
    start: Points  # [segment] x + iy
    vector: Points  # [segment] from its start to its end


def to_complex(xy: Floats) -> Points:
    """Positions and headings are x + iy here, so that a turn is a quotient and a distance is `abs`."""
    return xy[:, 0] + 1j * xy[:, 1]


def cosine(a: Points, b: Points) -> Floats:
    """Of the angle between headings of length 1."""
    return (np.asarray(a) * np.conj(np.asarray(b))).real


def index_roads(roads: gpd.GeoDataFrame) -> RoadIndex:
    lines = roads.geometry.to_numpy()
    xy, road = shapely.get_coordinates(lines, return_index=True)
    points = to_complex(xy)
    vector = np.diff(points)
    real = (road[1:] == road[:-1]) & (vector != 0)
    first = np.searchsorted(road[:-1][real], np.arange(len(lines) + 1))
    return RoadIndex(shapely.STRtree(lines), first, points[:-1][real], vector[real])


def roads_beside(index: RoadIndex, points: Points, radius_m: float) -> Iterator[pd.DataFrame]:
    """A row for each point and road within the radius: point, road, distance_m, foot and heading.

    The rows come in at least one batch, and all those of one point are in the same batch.
    """
    for offset in range(0, max(len(points), 1), POINTS_AT_ONCE):
        batch = points[offset : offset + POINTS_AT_ONCE]
        x, y = batch.real, batch.imag
        point, road = index.tree.query(shapely.box(x - radius_m, y - radius_m, x + radius_m, y + radius_m))
        pair, place = count_up(index.first[road + 1] - index.first[road])
        segment = index.first[road][pair] + place
        vector = index.vector[segment]
        relative = batch[point][pair] - index.start[segment]
        to_foot = np.clip((relative / vector).real, 0, 1) * vector - relative
        distance = np.abs(to_foot)
        near = np.flatnonzero(distance <= radius_m)
        near = near[np.lexsort((distance[near], pair[near]))]
        near = near[np.diff(pair[near], prepend=-1) > 0]
        yield pd.DataFrame(
            {
                "point": point[pair[near]] + offset,
                "road": road[pair[near]],
                "distance_m": distance[near],
                "foot": batch[point[pair[near]]] + to_foot[near],
                "heading": vector[near] / np.abs(vector[near]),
            }
        )


def cheapest(pairs: pd.DataFrame, cost: Floats) -> pd.DataFrame:
    """Each point's row of least cost. An infinite cost rules a row out."""
    order = np.lexsort((pairs["road"], cost, pairs["point"]))
    return pairs.iloc[order[np.isfinite(cost[order])]].drop_duplicates("point")


def name_words(text: str) -> frozenset[str]:
    """The telling words of a name, without case or accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=\w)(strasse|str)\b", "", plain))
    return frozenset(word for word in words if not _GENERIC.fullmatch(word)) or frozenset(words)


def _names_road(text: str, road_name: str) -> bool:
    """Whether the text holds all the telling words of the road's name."""
    return frozenset() < name_words(road_name) <= name_words(_CROSSING.sub("", text))


def _names_route(ref: str, road_ref: str) -> bool:
    """Whether they share a route number: "001" is "CA 1", and "I-75" is "I 75;GA 401"."""
    return not set(_ROUTE_NUMBER.findall(ref)).isdisjoint(_ROUTE_NUMBER.findall(road_ref))


def _compare(left: pd.Series, right: pd.Series, agree: Callable[[str, str], bool]) -> Flags:
    """Call `agree` once for each distinct pair with text on both sides."""
    (a, lefts), (b, rights) = pd.factorize(left), pd.factorize(right)
    codes, pairs = pd.factorize(a * len(rights) + b)
    texts = zip(lefts[pairs // max(len(rights), 1)], rights[pairs % max(len(rights), 1)], strict=True)
    return np.array([bool(one and other) and agree(one, other) for one, other in texts], dtype=bool)[codes]


def match_flows(
    flows: gpd.GeoDataFrame, roads: gpd.GeoDataFrame, index: RoadIndex, estimate: Floats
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
    for flow, point, name, label in copied[["geometry", "name", "label"]].itertuples():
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
    along[cosine(along, samples["bearing"]) < 0] *= -1  # a southbound flow on a line drawn northwards
    bearing = np.where(step_m > 0, along, samples["bearing"])
    return samples.assign(flow=flow[part], at=at, step_m=step_m, bearing=bearing)


def _cost(pairs: pd.DataFrame, samples: pd.DataFrame, roads: gpd.GeoDataFrame, estimate: Floats) -> Floats:
    flow, road = samples.iloc[pairs["point"]], roads[["name", "ref", "oneway", "level"]].iloc[pairs["road"]]
    distance_m, oneway = pairs["distance_m"].to_numpy(), road["oneway"].to_numpy()
    sense, on_line = flow["sense"].to_numpy(), flow["step_m"].to_numpy() > 0

    ratio = np.log((flow["mean_daily"].to_numpy() + 100) / (estimate[pairs["road"]] + 100))
    ratio += np.log(2) * ((sense == "one") & ~oneway)
    # A two-way total on a one-way line is that of a one-way street, or of this carriageway and its twin.
    ratio -= np.clip(ratio, 0, np.log(2)) * ((sense == "both") & oneway)
    named = _compare(flow["name"], road["name"], _names_road)
    named |= _compare(flow["ref"], road["ref"], _names_route)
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
        one, other = hit["road"].to_numpy(), pairs["road"].to_numpy()
        distance_m = pairs["distance_m"].to_numpy()
        offset = (pairs["foot"].to_numpy() - hit["foot"].to_numpy()) / hit["heading"].to_numpy()
        abreast = np.abs(offset.real) <= np.abs(offset.imag) + 1
        opposite = carriageway[other] & abreast & (cosine(pairs["heading"], hit["heading"]) < -0.7)
        same_name = (names[one] == names[other]) & (names[one] != "")
        same_route = (refs[one] == refs[other]) & (refs[one] != "")
        fast = np.isin(kind[one], ("motorway", "trunk"))
        # One-way streets of different names a block apart are counted apart.
        is_unnamed = (names[one] == "") | (names[other] == "")
        alike = (kind[one] == kind[other]) & (fast | is_unnamed | (distance_m < MEDIAN_M / 3))
        twin = opposite & (same_name | same_route | alike) & (fast | (distance_m <= MEDIAN_M))
        return cheapest(pairs, np.where(twin, distance_m + MEDIAN_M * ~(same_name | same_route), np.inf))

    twins = pd.concat(map(nearest_opposite, roads_beside(index, halves["foot"].to_numpy(), 2 * MEDIAN_M)))
    twins = twins.assign(hit=halves.index[twins["point"]]).reset_index(drop=True)
    return twins[~_measured_apart(twins, hits)]


def _measured_apart(twins: pd.DataFrame, hits: pd.DataFrame) -> Flags:
    """Whether the opposite carriageway has a figure of its own there, so that neither is a two-way total.

    Road agencies also write one two-way AADT on both carriageways; equal figures are read so.
    """

    def place(table: pd.DataFrame) -> Floats:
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
