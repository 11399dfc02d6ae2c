"""Requirements on where poles stand: what a study asks of each kind, and the kind `must_reach`."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Protocol, Self

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, Lists
from rsugis.city.city import City
from rsugis.city.names import name_nearby
from rsugis.city.sites import SAME_PLACE_M
from rsugis.errors import InputError, LimitError
from rsugis.geometry import reproject
from rsugis.places.files import number_namesakes, read_labels
from rsugis.places.points import point_positions, signal_points
from rsugis.radio.cells import Spots, on_nearest_roads
from rsugis.radio.models import Radio
from rsugis.reading.columns import check_cells, check_roles, find_column, read_numbers
from rsugis.reading.layers import elsewhere, read_layer
from rsugis.reading.source import Source, say_rows
from rsugis.reading.values import quote
from rsugis.results.contents import COLUMNS
from rsugis.solver.internal import Quotas

MAX_POINTS_TO_REACH = 20_000
_MOST_POLES = 1_000
# A file with no point this near the map is of another city.
_MARGIN_M = 1_000.0


class PoleRequirements(Protocol):
    """The requirements of one kind. Only poles count towards them: new, required and existing ones alike."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def describe(self) -> dict[str, str]:
        """Say what was read, by its label in `rsugis check`."""

    def quotas(self, radio: Radio, site_xy: Floats) -> tuple[Quotas, ...]:
        """Return what poles on these sites keep if, and only if, they meet the requirements.

        Raises InputError if not even a pole on every site would.
        """

    def achieved(self, radio: Radio, pole_xy: Floats) -> pd.DataFrame:
        """Judge any poles, and return these requirements' rows of `plan.requirements`."""

    def layers(self, radio: Radio, pole_xy: Floats) -> dict[str, gpd.GeoDataFrame]:
        """Judge any poles, and return the plan's layers that show it, by name."""

    def only(self, rows: pd.DataFrame) -> Self:
        """Keep the requirements that have one of these rows of `achieved`."""


def requirement_rows(rows: Iterable[tuple[str, str, float, float, bool]]) -> pd.DataFrame:
    """Make rows of `plan.requirements`, each of its `kind`, `name`, `asked`, `achieved` and `met`."""
    columns = COLUMNS["requirements"]
    return pd.DataFrame(list(rows), columns=list(columns)).astype(columns)


@dataclass(frozen=True, eq=False)
class MustReach:
    """Points that must each be within reach of a pole, or of several as a backup."""

    spots: Spots  # [point]
    names: pd.Series  # [point], no two alike
    poles: Ints  # [point]
    city: City
    source: str  # for errors
    rows: int | None  # of its file
    warnings: tuple[str, ...] = ()

    def describe(self) -> dict[str, str]:
        points, backed_up = len(self.poles), np.count_nonzero(self.poles > 1)
        facts = {"Points to reach": f"{points:,}, of which {backed_up:,} by more than one pole"}
        if self.rows is not None:
            facts["Points to reach, rows"] = say_rows(self.rows, "a place", points, "point")
        return facts

    def quotas(self, radio: Radio, site_xy: Floats) -> tuple[Quotas, ...]:
        # A second pole on the spot of an existing one, which is listed later, would be no backup.
        twins = KDTree(site_xy).query_pairs(SAME_PLACE_M, output_type="ndarray")
        apart = np.setdiff1d(np.arange(len(site_xy)), twins[:, 0]).astype(np.int32)
        start, reaching = radio.reaches(site_xy[apart], self.spots).inverted(len(self.poles))
        sites = Lists(start, apart[reaching])
        if len(short := np.flatnonzero(sites.sizes < self.poles)):
            raise self._too_few_sites(short[0], sites.sizes[short[0]], others=len(short) - 1)
        return (Quotas(sites, self.poles, "the points to reach"),)

    def achieved(self, radio: Radio, pole_xy: Floats) -> pd.DataFrame:
        reached = np.bincount(radio.reaches(pole_xy, self.spots).items, minlength=len(self.poles))
        points = zip(self.names, self.poles, reached, strict=True)
        return requirement_rows(("poles", name, asked, has, has >= asked) for name, asked, has in points)

    def layers(self, radio: Radio, pole_xy: Floats) -> dict[str, gpd.GeoDataFrame]:
        table = self.achieved(radio, pole_xy).rename(columns={"asked": "poles", "achieved": "reached"})
        points = shapely.points(self.spots.xy)
        return {"must_reach": gpd.GeoDataFrame(table, geometry=points, crs=self.city.crs)}

    def only(self, rows: pd.DataFrame) -> Self:
        kept = self.names.isin(rows["name"]).to_numpy()
        return replace(self, spots=self.spots.select(kept), names=self.names[kept], poles=self.poles[kept])

    def _too_few_sites(self, point: int, sites: int, others: int) -> InputError:
        lon, lat = reproject(self.spots.xy[[point]], self.city.crs, 4326)[0]
        place = f"{quote(self.names.iloc[point])} ({lat:.5f}, {lon:.5f})"
        if sites:
            cause = f"{place} needs {self.poles[point]:,} poles in reach, and the sites allow only {sites:,}"
            remedy = f"Ask for at most {sites:,} there, or give more sites near it with --require or --sites."
        else:
            cause = f"{place} needs a pole in reach, and no site reaches it"
            remedy = "Check its position, and give a site near it with --require, or take it out of the file."
        more = f". Other points that too few sites reach: {others:,}" if others else ""
        return InputError(self.source, cause + more, remedy)


def read_must_reach(source: Source | Literal["signals"], city: City, skipped: Flags) -> MustReach:
    """Read the points. None is left out, since a plan would then claim to meet what it was never asked.

    `skipped` is [road]: the signals of such roads are not the city's to reach.
    """
    if not isinstance(source, Source):
        signals = signal_points(city, skipped, "must_reach")
        names, poles = number_namesakes(pd.Series(signals.name, dtype="str")), signals.weight.astype(np.int64)
        return MustReach(signals.spots, names, poles, city, "must_reach", None, signals.warnings)

    check_roles(source, ["name", "poles"])
    layer = read_layer(source, crs=city.crs)
    if len(layer) > MAX_POINTS_TO_REACH:
        cause = f"its {len(layer):,} rows are over the limit of {MAX_POINTS_TO_REACH:,} points to reach"
        raise LimitError(source.name, cause, "To reach as many as the money allows, give them as --points.")
    xy = point_positions(layer, source)
    if (is_lost := np.isnan(xy[:, 0])).any():
        cause = f"{layer.index.name} {layer.index[is_lost.argmax()]} has no position, or an impossible one"
        raise source.error(cause, "Give each point its position, or delete its row.")
    if not shapely.intersects_xy(city.boundary.envelope.buffer(_MARGIN_M), xy).any():
        raise elsewhere(source, "no point is on the map", layer.geometry, city.roads)

    names = read_labels(layer, find_column(layer, source, "name", "name", "label", "title")).to_numpy(object)
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "name": names, "poles": _read_poles(layer, source)})
    table = table.groupby(["x", "y", "name"], sort=False, as_index=False).max()
    xy, names = table[["x", "y"]].to_numpy(), table["name"].astype("str")
    names = number_namesakes(names.mask(names == "", name_nearby(city, xy)))
    repeats = (
        f"{Path(source.name).name}: {len(layer) - len(table):,} rows repeat a point. Each point counts once, "
        "with the most poles that a row asks for."
    )
    warnings = (repeats,) if len(table) < len(layer) else ()
    spots = on_nearest_roads(city.roads, xy)
    return MustReach(spots, names, table["poles"].to_numpy(), city, source.name, len(layer), warnings)


def _read_poles(layer: gpd.GeoDataFrame, source: Source) -> Ints:
    column = find_column(layer, source, "poles", ["poles", "min_poles", "minimum_poles", "number_of_poles"])
    if column is None:
        return np.ones(len(layer), np.int64)
    poles = read_numbers(layer, source, column).fillna(1)
    cause = f"{{}} is not a whole number of poles from 1 to {_MOST_POLES:,}"
    remedy = "Give 1, or 2 for a backup. If the point needs no pole, delete its row."
    check_cells(layer, source, column, ~poles.isin(range(1, _MOST_POLES + 1)), cause, remedy)
    return poles.to_numpy(np.int64)
