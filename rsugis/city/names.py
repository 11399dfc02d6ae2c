"""What to call a road, a junction or a place, so that a crew can find it."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.city import City
from rsugis.city.read.tags import short_list
from rsugis.geometry import reproject

Texts = NDArray[np.object_]

#: A street this close is "near". One that is farther comes with its distance and direction.
_NEAR_M = 300
#: A place this close to an exit is at it. A slip road is at an exit from farther away.
_AT_EXIT_M, _INTERCHANGE_M = 200, 700
#: How far away each kind of landmark is still of use.
_STREET_M, _PLACE_M, _EXIT_M = 5000, 1500, 10_000
_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")

#: The most stretches that a slip road is followed through.
_SLIP_STRETCHES = 12
_CLASS_NAMES = {
    "motorway": "motorway",
    "trunk": "trunk road",
    "primary": "primary road",
    "secondary": "secondary road",
    "tertiary": "tertiary road",
    "residential": "residential street",
    "living_street": "living street",
}


def name_roads(roads: gpd.GeoDataFrame) -> tuple[Texts, Flags]:
    """Each road's name, else its number, else its class; and whether it has a name or number.

    A motorway's number comes before its name, since that is what the signs show.
    """
    codes, classes = pd.factorize(roads["highway"])
    kinds = ["slip road" if c.endswith("_link") else _CLASS_NAMES.get(c, "road") for c in classes]
    unnamed = np.array([f"unnamed {kind}" for kind in kinds], dtype=object)[codes]
    by_number = (roads["name"] == "") | ((roads["highway"] == "motorway") & (roads["ref"] != ""))
    own = _tidy_names(roads["name"].mask(by_number, roads["ref"]))
    named = own != ""
    return np.where(named, own, unnamed), named


def name_places(city: City, xy: Floats, place: Ints, road: Ints, weight: Floats) -> Texts:
    """Name each place by its two chief roads. Add landmarks, unless two named streets pin it down.

    `place`, `road` and `weight` hold a row for each road of a place. Places are the rows of `xy`.
    """
    roads = city.roads
    labels, named = name_roads(roads)
    is_slip = roads["highway"].str.endswith("_link").to_numpy(bool) & (roads["name"] == "").to_numpy()
    is_fast = roads["highway"].isin(("motorway", "trunk")).to_numpy()
    named &= ~is_slip
    chief, second = _chief_roads(np.where(is_slip, "", labels), named, is_slip, place, road, weight)

    start, end = _slip_ends(city, np.where(named, labels, ""), is_slip)
    names = labels[chief]
    on_slip = is_slip[chief]
    names[on_slip] = list(map(_name_slip, start[chief[on_slip]], end[chief[on_slip]]))
    one_side = is_fast[chief] & roads["oneway"].to_numpy(bool)[chief]
    names[one_side] += " heading " + _headings(roads.geometry.to_numpy()[chief[one_side]], xy[one_side])
    for row in np.flatnonzero(second >= 0):
        own, other = labels[chief[row]], second[row]
        ends = (text if text != own else "" for text in (start[other], end[other]))
        names[row] += " × " + (_name_slip(*ends) if is_slip[other] else labels[other])

    vague = np.flatnonzero(~(named[chief] & (second >= 0) & named[second]) | is_fast[chief])
    exits = np.full(len(vague), "", dtype=object)
    fast = (is_fast | is_slip)[chief[vague]]
    own = np.where(on_slip, "", labels[chief])[vague]
    exits[fast] = _nearest_exits(city, xy[vague[fast]], own[fast], np.where(is_fast, labels, ""))
    streets, places = _nearest_streets(city, xy[vague], names[vague]), _nearest_places(city, xy[vague])
    # After an exit, one more landmark is enough, and only one that is close.
    streets[(exits != "") & ((places != "") | ~np.char.startswith(streets.astype(str), "near "))] = ""
    names[vague] = [
        ", ".join(filter(None, parts)) for parts in zip(names[vague], exits, streets, places, strict=True)
    ]
    return names


def name_points(city: City, xy: Floats, road: Ints) -> Texts:
    """Name points that lie on these roads."""
    return name_places(city, xy, np.arange(len(xy)), road, np.ones(len(xy)))


def name_nearby(city: City, xy: Floats) -> Texts:
    """Name points that may lie off the roads: "near" the nearest street, else with landmarks."""
    roads = city.roads
    road = roads.sindex.nearest(shapely.points(xy), return_all=False)[1]
    labels, named = name_roads(roads.iloc[road])
    is_fast = roads["highway"].iloc[road].str.startswith(("motorway", "trunk")).to_numpy(bool)
    names, vague = "near " + labels, ~named | is_fast
    if vague.any():
        names[vague] = "beside " + name_points(city, xy[vague], road[vague])
    return names


def tell_apart(city: City, names: Sequence[str], xy: Floats, *, keep: int = 0) -> Texts:
    """Lengthen the names that several places share, until no two are the same, in any case.

    The nearest named place is tried first, then the nearest street. Places that are still alike are numbered
    from the north or the west. The first `keep` names, which must differ, stay as they are.
    """
    distinct = np.array(names, dtype=object)
    for by_place in (True, False):
        if not (groups := _namesakes(distinct)):
            break
        rows, extra = np.concatenate(groups), np.full(len(distinct), "", dtype=object)
        at = xy[rows]
        extra[rows] = _nearest_places(city, at) if by_place else _nearest_streets(city, at, distinct[rows])
        for rows in groups:
            if len(set(extra[rows])) > 1:
                for row in rows[rows >= keep]:
                    distinct[row] = _lengthen(distinct[row], extra[row])
    # A numbered name can be one that another place had all along, so look again.
    while groups := _namesakes(distinct):
        for rows in groups:
            x, y = xy[rows].T
            side, along = ("west", x) if np.ptp(x) > np.ptp(y) else ("north", -y)
            for number, row in enumerate(rows[np.argsort(along, kind="stable")], start=1):
                distinct[row] += f" ({number} of {len(rows)} from the {side})" if row >= keep else ""
    return distinct


def identify_places(xy: Floats, crs: pyproj.CRS) -> list[str]:
    """Ids such as "N41.14961-W8.61099": the same place has the same id in every study."""
    return [
        f"{'S' if lat < 0 else 'N'}{abs(lat):.5f}-{'W' if lon < 0 else 'E'}{abs(lon):.5f}"
        for lon, lat in reproject(xy, crs, 4326).tolist()
    ]


def _lengthen(name: str, landmark: str) -> str:
    """Add a landmark, unless the name has it already, or would then be "near" twice."""
    if landmark in name or (landmark.startswith("near ") and ", near " in name):
        return name
    if landmark.startswith("near ") and name.startswith("near "):
        return f"{name} and {landmark.removeprefix('near ')}"
    return f"{name}, {landmark}"


def _namesakes(names: Texts) -> list[Ints]:
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name.casefold(), []).append(row)
    return [np.array(group) for group in rows.values() if len(group) > 1]


def _chief_roads(
    labels: Texts, named: Flags, is_slip: Flags, place: Ints, road: Ints, weight: Floats
) -> tuple[Ints, Ints]:
    """Each place's first road, and its next with another label or -1: named ones first, then by weight."""
    order = np.lexsort((-weight, is_slip[road], ~named[road], place))
    arms = pd.DataFrame({"place": place[order], "label": pd.factorize(labels[road[order]])[0]})
    arms = arms.drop_duplicates()
    rank, place, road = arms.groupby("place").cumcount(), arms["place"].to_numpy(), road[order[arms.index]]
    second = np.full(np.count_nonzero(rank == 0), -1)
    second[place[rank == 1]] = road[rank == 1]
    return road[rank == 0], second


def _slip_ends(city: City, labels: Texts, is_slip: Flags) -> tuple[Texts, Texts]:
    """For each slip road, the named road that it leaves, and where it leads: by its sign, else by the map."""
    roads, slips = city.roads, np.flatnonzero(is_slip)
    u, v = roads["u"].to_numpy(), roads["v"].to_numpy()
    # Of the named roads at a junction, the last to be written stays, so the motorways go last.
    named = np.flatnonzero(labels != "")
    named = named[np.argsort(roads["highway"].isin(("motorway", "trunk")).to_numpy()[named], kind="stable")]
    at_node = np.full(len(city.nodes), "", dtype=object)
    at_node[np.column_stack([u, v])[named].ravel()] = np.repeat(labels[named], 2)

    ends = []
    for own_end, far_end in ((u[slips], v[slips]), (v[slips], u[slips])):
        known = at_node.copy()
        for _ in range(_SLIP_STRETCHES):
            passed_on = (known[far_end] == "") & (known[own_end] != "")
            known[far_end[passed_on]] = known[own_end[passed_on]]
        ends.append(np.full(len(roads), "", dtype=object))
        ends[-1][slips] = known[own_end]
    at, signs = _landmarks_of(city, "sign")
    tree = shapely.STRtree(roads.geometry.to_numpy()[slips])
    sign, slip = tree.query(shapely.points(at), "dwithin", 0.1)
    ends[1][slips[slip]] = signs[sign]
    return ends[0], ends[1]


def _name_slip(start: str, end: str) -> str:
    if start == end:
        return f"slip road of {start}" if start else "slip road"
    return "slip road" + (f" from {start}" if start else "") + (f" to {end}" if end else "")


def _tidy_names(names: pd.Series) -> Texts:
    """Write OpenStreetMap's lists, such as "IC 1;IC 23", as a sign would."""
    codes, texts = pd.factorize(names)
    tidied = [short_list([text]) if ";" in text else text for text in texts.tolist()]
    return np.array(tidied, dtype=object)[codes]


def _nearest_places(city: City, xy: Floats) -> Texts:
    """The nearest district, village or town."""
    at, names = _landmarks_of(city, "place")
    return np.append(names, "")[KDTree(at).query(xy, distance_upper_bound=_PLACE_M)[1]]


def _nearest_exits(city: City, xy: Floats, own: Texts, labels: Texts) -> Texts:
    """Place points by an exit of their `own` road, or on a slip road ("") by the nearest exit.

    `labels` holds each motorway's label, and "" for other roads. "A 1 / A 20" shares the exits of "A 1".
    """
    at, names = _landmarks_of(city, "exit")
    texts = np.full(len(xy), "", dtype=object)
    labelled = np.flatnonzero(labels != "")
    tree = shapely.STRtree(city.roads.geometry.to_numpy()[labelled])
    exits, road = tree.query(shapely.points(at), "dwithin", 1.0)
    numbers = [set(label.split(" / ")) for label in labels[labelled[road]]]
    for label in set(own):
        points = np.flatnonzero(own == label)
        on_road = np.array([not known.isdisjoint(label.split(" / ")) for known in numbers], dtype=bool)
        usable = np.unique(exits[on_road]) if label else np.arange(len(at))
        limit_m = _EXIT_M if label else _INTERCHANGE_M
        distance_m, nearest = KDTree(at[usable]).query(xy[points], distance_upper_bound=limit_m)
        found = np.isfinite(distance_m)
        points, nearest = points[found], usable[nearest[found]]
        is_at = (distance_m[found] <= _AT_EXIT_M) | (not label)
        texts[points] = np.where(is_at, "at ", _bearings(xy[points] - at[nearest])) + names[nearest]
    return texts


def _nearest_streets(city: City, xy: Floats, names: Texts) -> Texts:
    """Place points by the nearest named street that their `names` do not mention yet."""
    roads = city.roads
    # A motorway or a numbered road is too long to say where anything is.
    roads = roads[
        (roads["name"] != "") & (roads["ref"] == "") & ~roads["highway"].isin(("motorway", "trunk"))
    ]
    lines = roads.geometry.to_numpy().copy()
    is_long = roads["length_m"].to_numpy() > _NEAR_M / 2
    lines[is_long] = shapely.segmentize(lines[is_long], _NEAR_M / 3)
    points, road = shapely.get_coordinates(lines, return_index=True)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    streets = np.append(_tidy_names(roads["name"])[road], "")

    nearest, left = np.full(len(xy), -1), np.arange(len(xy))
    for neighbours in (4, 24, 200):  # most points need only a few
        found = tree.query(xy[left], k=neighbours, distance_upper_bound=_STREET_M)[1]
        for row, around in zip(left.tolist(), found.tolist(), strict=True):
            nearest[row] = next((point for point in around if streets[point] not in names[row]), -1)
        left = left[nearest[left] < 0]
    texts, placed = np.full(len(xy), "", dtype=object), nearest >= 0
    offsets = xy[placed] - points[nearest[placed]]
    is_near = np.hypot(*offsets.T) <= _NEAR_M
    texts[placed] = np.where(is_near, "near ", _bearings(offsets)) + streets[nearest[placed]]
    return texts


def _headings(lines: NDArray[np.object_], xy: Floats) -> Texts:
    """Which of the four main ways each line runs, over some hundred metres around its point."""
    along_m = shapely.line_locate_point(lines, shapely.points(xy))
    behind, ahead = (
        shapely.get_coordinates(shapely.line_interpolate_point(lines, np.maximum(along_m + step_m, 0)))
        for step_m in (-200, 200)
    )
    return _directions(ahead - behind, _COMPASS[::2])


def _directions(offsets: Floats, points: Sequence[str] = _COMPASS) -> Texts:
    turns = np.arctan2(offsets[:, 1], offsets[:, 0]) / (2 * np.pi)
    return np.array(points, dtype=object)[np.rint(turns * len(points)).astype(int) % len(points)]


def _bearings(offsets: Floats) -> Texts:
    """Such as "350 m north of " or "1.2 km west of "."""
    metres = np.round(np.hypot(*offsets.T) / 50) * 50
    lengths = [f"{m:.0f} m " if m < 1000 else f"{m / 1000:.1f} km " for m in metres]
    return np.array(lengths, dtype=object) + _directions(offsets) + " of "


def _landmarks_of(city: City, kind: str) -> tuple[Floats, Texts]:
    chosen = city.landmarks[city.landmarks["kind"] == kind]
    return chosen[["x", "y"]].to_numpy(np.float64), chosen["name"].to_numpy(object)
