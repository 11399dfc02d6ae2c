"""The report's tables of districts, requirements and points, and its map of the districts' shares."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.ticker import MaxNLocator

from rsugis.output import commitments, drawing, palette
from rsugis.output.web.duties import Row
from rsugis.output.web.map_places import MOST_POINTS, simplified
from rsugis.output.web.packing import mercator
from rsugis.output.wording import percent
from rsugis.results.contents import PlanContents

MOST_ROWS = 500
_POINTS_LISTED = 25
_MOST_NUMBERED = 60
_SIDE = 1000  # of the map's longer edge, in the units of its drawing


@dataclass(frozen=True)
class Listing:
    """The first rows of a table that may be too long. Each has its `place` in the map's layer, or -1."""

    rows: list[Row]
    count: int


def _listing(table: pd.DataFrame, most: int) -> Listing:
    return Listing(list(table.head(most).itertuples(index=False)), len(table))


def _with_places(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(table).assign(place=np.arange(len(table)))


def _neediest_first(plan: PlanContents) -> pd.DataFrame:
    """Districts that are short of their minimum, then the others by share, and last those with no demand."""
    asked = plan.requirements[plan.requirements["kind"] == "min_share"]
    table = _with_places(plan.districts)
    table = table.assign(met=~table["name"].isin(asked["name"][~asked["met"]]), idle=~(table["demand"] > 0))
    return table.sort_values(["met", "idle", "share"], kind="stable")


def district_rows(plan: PlanContents) -> Listing:
    return _listing(_neediest_first(plan), MOST_ROWS)


def point_rows(plan: PlanContents) -> Listing:
    """The heaviest points or, if all weigh the same, those that are least in range."""
    table = _with_places(plan.points)
    if not commitments.is_weighted(table):
        table = table.sort_values("share", kind="stable")
    table = table.assign(place=table["place"].where(table["place"] < MOST_POINTS, -1))  # the map has no more
    return _listing(table, _POINTS_LISTED)


def requirement_rows(plan: PlanContents) -> Listing:
    """Those that are not met, then corridors before the districts, which have a table of their own."""
    table = plan.requirements.assign(of_district=plan.requirements["kind"] == "min_share")
    places = {
        layer: {name: place for place, name in enumerate(getattr(plan, layer)["name"])}
        for layer in ("districts", "corridors")
    }
    layers = np.where(table["of_district"], "districts", "corridors")
    found = [places[layer].get(name, -1) for layer, name in zip(layers, table["name"], strict=True)]
    table = table.assign(layer=layers, place=found).sort_values(["met", "of_district"], kind="stable")
    return _listing(table, MOST_ROWS)


def district_map(plan: PlanContents) -> dict[str, object] | None:
    """The districts as paths, shaded by share, and numbered as their rows are if they are few."""
    if plan.districts.empty:
        return None
    table = _neediest_first(plan)
    areas = shapely.transform(drawing.shapes(plan.districts)[table["place"]], mercator)
    west, south, east, north = shapely.total_bounds(areas)
    scale = _SIDE / max(east - west, north - south)
    areas = simplified(shapely.transform(areas, lambda xy: (xy - [west, north]) * [scale, -scale]), 0.8)
    ticks = _share_ticks(table["share"][~table["idle"]])
    ramp = LinearSegmentedColormap.from_list("shares", palette.SHARES)
    shades = np.array([to_hex(shade) for shade in ramp(np.linspace(0, 1, len(ticks) - 1))])
    fills = np.where(table["idle"], "white", shades[np.digitize(table["share"], ticks[1:-1])])
    shares = ["none to cover" if row.idle else percent(row.share) for row in table.itertuples()]
    titles = [f"{name}: {share}" for name, share in zip(table["name"], shares, strict=True)]
    spots = shapely.get_coordinates(shapely.point_on_surface(areas)) if len(table) <= _MOST_NUMBERED else []
    return {
        "size": f"{(east - west) * scale:.0f} {(north - south) * scale:.0f}",
        # Backwards, so that the outlines of those that fall short lie on top.
        "areas": list(zip(map(_path, areas), fills, table["met"], titles, strict=True))[::-1],
        "numbers": [(round(x), round(y)) for x, y in spots],
        "key": [(shade, f"{100 * ticks[i]:g} to {100 * ticks[i + 1]:g}%") for i, shade in enumerate(shades)],
        "has_unmet": not table["met"].all(),
    }


def _share_ticks(shares: pd.Series) -> list[float]:
    """Round shares that span the districts', by at least five points so that near equals look alike."""
    least = min(shares.min(), 0.95) if len(shares) else 0
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(least, max([*shares, least + 0.05]))
    return sorted({round(float(tick), 4) for tick in np.clip(ticks, 0, 1)})


def _path(area: shapely.Geometry) -> str:
    rings = (shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(shapely.get_parts(area)))
    return "".join(f"M{' '.join(map(str, np.rint(xy).astype(int).ravel()))}Z" for xy in rings)
