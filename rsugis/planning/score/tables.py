"""Give a plan's layers and tables their columns, their types and their local times."""

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsugis.city.sites import OWN
from rsugis.planning.prepare.slots import NOMINAL_DATE
from rsugis.planning.prepare.stages import Stages
from rsugis.results.contents import COLUMNS


def as_table(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a table the columns and types of the plan's table `name`, and then the planner's own."""
    columns = COLUMNS[name]
    own = {column: column.removeprefix(OWN) for column in table if str(column).startswith(OWN)}
    table = table[[*columns, *own]] if len(table) else table.reindex(columns=[*columns, *own])
    return pd.DataFrame(table).astype(columns).rename(columns=own).reset_index(drop=True)


def as_layer(stages: Stages, name: str, table: pd.DataFrame, geometry: ArrayLike) -> gpd.GeoDataFrame:
    """Make the plan's layer `name` of a table and its geometries in the city's CRS."""
    shapes = gpd.GeoSeries(np.asarray(geometry, dtype=object), crs=stages.city.crs)
    return gpd.GeoDataFrame(as_table(name, table), geometry=shapes.to_crs(4326))


def as_timed_table(stages: Stages, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Turn `start` and `end` from seconds into local times."""
    midnight = np.datetime64(stages.date or NOMINAL_DATE, "s")
    table = table if len(table) else table.reindex(columns=list(COLUMNS[name]))
    times = {edge: midnight + table[edge].to_numpy(np.int64) for edge in ("start", "end")}
    return as_table(name, table.assign(**times))
