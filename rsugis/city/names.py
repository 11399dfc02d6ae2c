"""What to call a road, a junction or a place, so that a crew can find it."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.bearings import (
    Texts,
    headings,
    landmarks_of,
    nearest_exits,
    nearest_places,
    nearest_streets,
    tidy_names,
)
from rsugis.city.city import City
from rsugis.geometry import reproject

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
    own = tidy_names(roads["name"].mask(by_number, roads["ref"]))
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
    names[one_side] += " heading " + headings(roads.geometry.to_numpy()[chief[one_side]], xy[one_side])
    for row in np.flatnonzero(second >= 0):
        own, other = labels[chief[row]], second[row]
        ends = (text if text != own else "" for text in (start[other], end[other]))
        names[row] += " × " + (_name_slip(*ends) if is_slip[other] else labels[other])

    vague = np.flatnonzero(~(named[chief] & (second >= 0) & named[second]) | is_fast[chief])
    exits = np.full(len(vague), "", dtype=object)
    fast = (is_fast | is_slip)[chief[vague]]
    own = np.where(on_slip, "", labels[chief])[vague]
    exits[fast] = nearest_exits(city, xy[vague[fast]], own[fast], np.where(is_fast, labels, ""))
    streets, places = nearest_streets(city, xy[vague], names[vague]), nearest_places(city, xy[vague])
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
        extra[rows] = nearest_places(city, at) if by_place else nearest_streets(city, at, distinct[rows])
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
    at, signs = landmarks_of(city, "sign")
    tree = shapely.STRtree(roads.geometry.to_numpy()[slips])
    sign, slip = tree.query(shapely.points(at), "dwithin", 0.1)
    ends[1][slips[slip]] = signs[sign]
    return ends[0], ends[1]


def _name_slip(start: str, end: str) -> str:
    if start == end:
        return f"slip road of {start}" if start else "slip road"
    return "slip road" + (f" from {start}" if start else "") + (f" to {end}" if end else "")
