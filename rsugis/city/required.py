"""Sites that must get a pole."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Floats, Ints
from rsugis.city.city import City
from rsugis.city.inventory import read_sites
from rsugis.city.names import identify_places, name_nearby
from rsugis.city.sites import SAME_PLACE_M, Sites, is_excluded
from rsugis.errors import InputError
from rsugis.reading.source import Source
from rsugis.reading.values import quote


def read_required(
    source: Source, city: City, *, range_m: float, excluded: shapely.Geometry | None, existing_xy: Floats
) -> Sites:
    """Read them like the planner's own sites. One that has a unit already needs no other."""
    sites = read_sites(source, city, range_m=range_m, signals_only=False, excluded=None)
    is_built = _same_place(sites.table, existing_xy) >= 0
    table = sites.table[~is_built].reset_index(drop=True)
    if (barred := is_excluded(table[["x", "y"]].to_numpy(), excluded)).any():
        site_id, name = table.loc[barred.argmax(), ["site_id", "name"]]
        cause = (
            f"{barred.sum():,} of the required sites, such as {site_id} ({quote(name)}), cannot get a pole"
        )
        remedy = "Remove them from the file, or cut them out of the excluded areas."
        raise InputError(source.name, f"{cause} in an excluded area", remedy)
    built = f"{Path(source.name).name}: left out required sites that have a unit already: {is_built.sum():,}."
    return Sites(table, (*sites.warnings, built) if is_built.any() else sites.warnings, sites.crs)


def add_required(candidates: pd.DataFrame, required: Sites | None, city: City) -> pd.DataFrame:
    """Return the candidates and the required sites, with a column `required`.

    A required site takes the place of a candidate at the same spot, and from it what its own file left out.
    """
    if required is None or required.table.empty:
        return candidates.assign(required=False)
    table, twin = required.table.copy(), _same_place(required.table, candidates[["x", "y"]].to_numpy())
    own, theirs = table[twin >= 0], candidates.iloc[twin[twin >= 0]].set_axis(table.index[twin >= 0])
    if len(own):
        xy = own[["x", "y"]].to_numpy()
        for column, default in (("site_id", identify_places(xy, city.crs)), ("name", name_nearby(city, xy))):
            table.loc[own.index, column] = own[column].where(own[column] != default, theirs[column])
        table.loc[own.index, "signal"] = own["signal"] | theirs["signal"]
    others = candidates[~np.isin(np.arange(len(candidates)), twin)]
    joined = pd.concat([others.assign(required=False), table.assign(required=True)], ignore_index=True)
    inherited = theirs.set_axis(len(others) + np.flatnonzero(twin >= 0))
    for column in inherited.columns.drop(["x", "y", "site_id", "name", "signal"]):
        joined[column] = joined[column].fillna(inherited[column].astype(joined[column].dtype))
        if joined[column].dtype == object:  # The two files give it different types.
            joined[column] = joined[column].astype("str")
    return joined


def _same_place(sites: pd.DataFrame, xy: Floats) -> Ints:
    """For each site, the row of `xy` that is at the same place, or -1."""
    distance_m, row = KDTree(xy).query(sites[["x", "y"]].to_numpy(), distance_upper_bound=SAME_PLACE_M)
    return np.where(np.isfinite(distance_m), row, -1)
