"""Poles that a planner gives: the rows of a plan's layer `static`, edited or not, or bare points.

A pole's position is the truth. Its site id, name, signal and prices describe a place, so they are forgotten
when it has been moved, and filled in again from where it is now.
"""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import TypeGuard

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints
from rsugis.city.city import AT_JUNCTION_M, City
from rsugis.city.connections import Connections
from rsugis.city.names import identify_places, name_nearby
from rsugis.city.sites import OWN
from rsugis.errors import InputError
from rsugis.geometry import reproject
from rsugis.planning.deployment import POSITION_DECIMALS
from rsugis.reading.values import MAX_NUMBER, parse_point, quote
from rsugis.results.contents import COLUMNS, CONNECTION, RESERVED_HEADINGS, free_heading
from rsugis.settings.costs import Costs

#: A pole this near a site stands at it: nobody drags a point more exactly than that.
AT_SITE_M = 15.0
_OF_THE_PLACE = ["site_id", "name", "signal", "cost", "running_cost"]
_ID_OF_A_POSITION = r"^(?P<half>[NS])(?P<lat>\d+\.\d{5})-(?P<side>[EW])(?P<lon>\d+\.\d{5})"
_UNIT_ID = r"(?:static|existing)-\d+"


def poles_of_layer(layer: gpd.GeoDataFrame, name: str, city: City) -> pd.DataFrame:
    """Turn a plan's layer of poles into a table of sites with a `unit_id`. What is unknown is NaN."""
    layer = layer.reset_index(drop=True)
    table = pd.DataFrame(layer).reindex(columns=["unit_id", "phase", *_OF_THE_PLACE, "connection_cost"])
    for column in ("unit_id", "site_id", "name"):
        table[column] = table[column].astype("str").where(lambda text: text.str.strip() != "")
    for column in ("phase", "signal", "cost", "running_cost", "connection_cost"):
        numbers = pd.to_numeric(table[column], errors="coerce").astype(np.float64)
        is_given = table[column].astype("str").fillna("").str.strip() != ""
        if len(wrong := table[column][is_given & ~numbers.between(0, MAX_NUMBER)]):
            cause = f"{quote(wrong.iloc[0])}, in the column {column} of its poles, is not a number from 0 up"
            raise InputError(name, cause, "Correct it, or leave it blank for what is usual at that place.")
        table[column] = numbers
    table[["x", "y"]] = _positions(layer, table["unit_id"], name, city)
    ours = [*COLUMNS["static"], "geometry", "fid", *_of_the_schedule(list(layer.columns))]
    own = layer.columns.difference(ours, sort=False)
    return with_own_headings(table.join(pd.DataFrame(layer[own]).add_prefix(OWN)))


def poles_of_sites(sites: pd.DataFrame, city: City) -> pd.DataFrame:
    """The same, of points that were read as sites. They may be a plan's layer, saved on its own."""
    xy = sites[["x", "y"]].to_numpy()
    table = sites.assign(
        unit_id=sites.get(f"{OWN}unit_id", sites["site_id"].where(sites["site_id"].str.fullmatch(_UNIT_ID))),
        name=sites["name"].mask(sites["name"] == name_nearby(city, xy)),
        signal=sites["signal"].astype(np.float64),
    )
    table["site_id"] = sites["site_id"].mask(sites["site_id"] == table["unit_id"])
    is_plans_layer = f"{OWN}cumulative_share" in table
    ours = [f"{OWN}{column}" for column in (COLUMNS["static"] if is_plans_layer else ["unit_id"])]
    headings = [column.removeprefix(OWN) for column in table if column.startswith(OWN)]
    ours += [f"{OWN}{column}" for column in _of_the_schedule(headings)]
    return with_own_headings(table.drop(columns=ours, errors="ignore").astype({"unit_id": "str"}))


def _of_the_schedule(headings: list[str]) -> list[str]:
    """Return which of these headings are ours, if they are those of units.csv."""
    if not {"unit_id", "type", "phase", "operator"} <= set(headings):
        return []
    ours = ["type", "operator", "lon", "lat", "x", "y", "crs", "phase", "cost", *CONNECTION]
    # A planner may have either heading too, but then among their own columns, which come last.
    has_district = "district" in headings[: headings.index("operator")]
    return ours + ["district"] * has_district + ["pole_cost"] * ("connection_cost" in headings)


def as_sites(table: pd.DataFrame, city: City, sites: pd.DataFrame | None) -> pd.DataFrame:
    """Make sites of points that may be a plan's poles, some of them moved, as for `require`."""
    if f"{OWN}cumulative_share" not in table:
        return with_own_headings(table)
    settled = settle(poles_of_sites(table, city), city, sites).astype({"signal": bool})
    return settled.drop(columns=["unit_id", "required"], errors="ignore").join(table.filter(["unit_id"]))


def settle(
    poles: pd.DataFrame, city: City, sites: pd.DataFrame | None, is_moved: Flags | bool = False
) -> pd.DataFrame:
    """Describe each pole by where it is now. A column that no site has is a note, and moves with its pole."""
    is_moved = is_moved | _has_left_its_site(poles, city, sites)
    of_sites = [] if sites is None else [c for c in sites if c.startswith(OWN) and c in poles]
    poles = poles.assign(**{column: poles[column].mask(is_moved) for column in (*_OF_THE_PLACE, *of_sites)})
    if len(poles):
        poles = _fill_from_the_map(poles if sites is None else _fill_from_sites(poles, sites), city)
    return poles.fillna({"unit_id": ""})


def site_at(poles: pd.DataFrame, sites: pd.DataFrame) -> Ints:
    """Return the row of the site that each pole stands at, or -1."""
    distance_m, row = KDTree(sites[["x", "y"]]).query(poles[["x", "y"]], distance_upper_bound=AT_SITE_M)
    return np.where(np.isfinite(distance_m), row, -1)


def with_own_headings(table: pd.DataFrame) -> pd.DataFrame:
    """Put own_ before a planner's heading that is one of ours, or repeats another, in any case."""
    taken, headings = set(RESERVED_HEADINGS), {}
    for column in table.columns[table.columns.str.startswith(OWN)]:
        heading = free_heading(column.removeprefix(OWN), taken)
        taken.add(heading.casefold())
        headings[column] = OWN + heading
    return table.rename(columns=headings)


def _has_left_its_site(poles: pd.DataFrame, city: City, sites: pd.DataFrame | None) -> Flags:
    """Flag the poles whose site id is that of another place: of a position, or of one of `sites`."""
    parts = poles["site_id"].str.extract(_ID_OF_A_POSITION)
    lon = parts["lon"].astype(float) * np.where(parts["side"] == "W", -1, 1)
    lat = parts["lat"].astype(float) * np.where(parts["half"] == "S", -1, 1)
    places = pd.DataFrame(reproject(np.column_stack([lon, lat]), 4326, city.crs), poles.index, ["x", "y"])
    if sites is not None:  # several may have the id
        namesakes = poles[["site_id"]].join(sites.set_index("site_id")[["x", "y"]], on="site_id")
        places = pd.concat([places, namesakes[["x", "y"]]])
    places = places[np.isfinite(places["x"])]
    offsets = places.to_numpy() - poles.loc[places.index, ["x", "y"]].to_numpy()
    nearest_m = pd.Series(np.hypot(*offsets.T), places.index).groupby(level=0).min()
    return (nearest_m.reindex(poles.index) > AT_SITE_M).to_numpy()


def _fill_from_sites(poles: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """Fill each pole's blanks from the site that it stands at, if any."""
    there = sites.reset_index(drop=True).reindex(site_at(poles, sites)).set_axis(poles.index)
    prices = ["cost", "running_cost"]
    filled = poles.assign(
        signal=poles["signal"].fillna(there["signal"].astype(np.float64)),
        required=there["required"].eq(True) if "required" in there else False,
    )
    # What a plan once paid gives way to the site's price today. A price quoted with bare points does not.
    is_of_a_plan = "phase" in poles
    filled[prices] = (
        there[prices].fillna(poles[prices]) if is_of_a_plan else poles[prices].fillna(there[prices])
    )
    for column in ["site_id", "name", *sites.columns[sites.columns.str.startswith(OWN)]]:
        filled[column] = _filled(poles[column], there[column]) if column in poles else there[column]
    return filled


def _fill_from_the_map(poles: pd.DataFrame, city: City) -> pd.DataFrame:
    xy = poles[["x", "y"]].to_numpy()
    signals = KDTree(city.nodes.loc[city.nodes["signal"], ["x", "y"]].to_numpy(np.float64))
    from_the_map = {
        "site_id": identify_places(xy, city.crs),
        "name": name_nearby(city, xy),
        "signal": (signals.query(xy)[0] <= AT_JUNCTION_M).astype(np.float64),
    }
    return poles.fillna({column: pd.Series(own, poles.index) for column, own in from_the_map.items()})


def _filled(cells: pd.Series, others: pd.Series) -> pd.Series:
    """Fill the blanks. A column may come back from a file in another type, and then takes the others'."""
    try:
        return cells.astype(others.dtype).fillna(others)
    except (TypeError, ValueError):
        return cells.astype("str").fillna(others.astype("str"))


def _positions(layer: gpd.GeoDataFrame, unit_ids: pd.Series, name: str, city: City) -> Floats:
    shapes = layer.geometry.to_numpy()
    is_point = (shapely.get_dimensions(shapes) == 0) & (shapely.get_num_coordinates(shapes) == 1)
    xy = np.full((len(layer), 2), np.nan)
    xy[is_point] = reproject(shapely.get_coordinates(shapes[is_point]), layer.crs or 4326, city.crs)
    if (is_lost := ~np.isfinite(xy).all(axis=1)).any():
        row = int(is_lost.argmax())
        which = f"row {row + 1}" if pd.isna(unit_ids[row]) else quote(unit_ids[row])
        cause = (
            f"{is_lost.sum():,} of its poles, such as {which}, have no position that is one point on the map"
        )
        raise InputError(name, cause, "Give each a point in the layer's coordinates, or delete its row.")
    return xy


def is_list(places: object) -> TypeGuard[Iterable[object]]:
    """Say whether places are listed by their ids or positions, and not given as a file, a table or a plan."""
    is_table = isinstance(places, pd.DataFrame | gpd.GeoSeries | Mapping)
    return np.iterable(places) and not is_table and not isinstance(places, str | bytes)


def listed_places(
    places: Iterable[object], name: str, candidates: Callable[[], gpd.GeoDataFrame]
) -> gpd.GeoDataFrame:
    """Make a layer of a list of site ids and longitude and latitude pairs, in any mix."""
    items = list(places)
    is_id = np.array([isinstance(item, str | int | np.integer) for item in items], np.bool_)
    pairs = [
        parse_point(item.coords[0][:2] if isinstance(item, shapely.Point) else _as_pair(item, name), name)
        for item in itertools.compress(items, ~is_id)
    ]
    layer = gpd.GeoDataFrame(geometry=shapely.points(np.reshape(pairs, (-1, 2))), crs=4326)
    if not is_id.any():
        return layer
    ids, sites = [str(item).strip() for item in itertools.compress(items, is_id)], candidates()
    counts = sites["site_id"].value_counts()
    for site_id in ids:
        if site_id not in counts:
            remedy = (
                "Copy an id from study.candidates or study.explore(), or give a (longitude, latitude) pair."
            )
            raise InputError(name, f"no candidate site has the id {quote(site_id)}", remedy)
        if counts[site_id] > 1:
            remedy = "Give the one that you mean as a (longitude, latitude) pair."
            raise InputError(name, f"{counts[site_id]:,} sites have the id {quote(site_id)}", remedy)
    named = sites.set_index("site_id").loc[list(dict.fromkeys(ids))].reset_index()
    # A blank would say that a pair has no signal, whereas without the column the map is asked.
    return pd.concat([named.drop(columns="signal"), layer], ignore_index=True) if pairs else named


def _as_pair(item: object, name: str) -> list[object]:
    if not np.iterable(item):
        remedy = "Give a list of ids or of pairs, like [(-71.25, -29.91)]."
        raise InputError(name, f"{quote(item)} is neither a site's id nor a longitude and latitude", remedy)
    return list(item)


def standard_site_prices(signal: Flags, costs: Costs) -> pd.DataFrame:
    no_signal = costs.static if costs.static_no_signal is None else costs.static_no_signal
    prices = {
        "cost": np.where(signal, costs.static, no_signal),
        "running_cost": costs.running.get("static", 0),
    }
    return pd.DataFrame(prices, dtype=np.float64)


def trench_metres(connections: Connections | None, poles: pd.DataFrame) -> Floats:
    if connections is None:
        return np.full(len(poles), np.nan)
    return connections.metres(poles[["x", "y"]].to_numpy(np.float64).round(POSITION_DECIMALS))


def is_same_price(one: pd.Series, other: pd.Series) -> Flags:
    return np.isclose(one, other, rtol=1e-12, atol=0)
