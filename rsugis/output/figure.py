"""Figures for print: a plan on its roads, and coverage against budget."""

import sys
import textwrap
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from rsugis.geometry import Shapes
from rsugis.output import drawing, palette, statements, wording
from rsugis.output.bill import plan_bill
from rsugis.output.statements import rotates
from rsugis.output.wording import percent, plan_terms, short, sweep_terms
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents

# By layer and type of unit: the marker and its relative area. Poles come last, so that no vehicle hides one.
_MARKERS = {
    ("existing", "controlled"): ("D", 2.2),
    ("controlled", "controlled"): ("D", 2.2),
    ("existing", "transit"): ("s", 0.6),
    ("transit", "transit"): ("s", 0.6),
    ("static", "static"): ("o", 1.0),
    ("existing", "static"): ("^", 1.4),
}
_MOST_OUTLINES = 20_000
_GREY = "#5B636B"


def new_axes(size_inches: tuple[float, float]) -> Axes:
    """Axes on a new figure.

    pyplot owns it only where someone may want it shown: in a notebook, or in a script that has imported
    pyplot. A run from the command line then needs no screen and leaves no figure open.
    """
    if "matplotlib.pyplot" in sys.modules or "IPython" in sys.modules:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size_inches, layout="compressed")[1]
    return Figure(figsize=size_inches, layout="compressed").subplots()


def plot_plan(contents: PlanContents, *, ax: Axes | None = None) -> Axes:
    """Draw the plan in its metric CRS, with vehicles where they are at the time that the legend gives."""
    summary, stays = contents.summary, drawing.unit_stays(contents)
    crs, moment = summary["grid"]["crs"], drawing.telling_moment(contents)
    frame = gpd.GeoSeries([shapely.box(*drawing.plan_bounds(contents, stays))], crs=4326).to_crs(crs)
    west, south, east, north = frame.total_bounds
    # A long, thin city gets room at its sides, so that the title and the legend fit.
    width = max(east - west, (north - south) / 1.4, summary["range_m"])
    height = max(north - south, width * 0.5)
    inches = float(np.clip(8.4 * width / height, 6.3, 7.3))
    ax = ax or new_axes((inches + 0.2, inches * height / width + 2.1))
    ax.set_xlim((west + east - width) / 2, (west + east + width) / 2)
    ax.set_ylim((south + north - height) / 2, (south + north + height) / 2)
    ax.set(aspect="equal", xticks=[], yticks=[])
    ax.spines[:].set_color("#C9C4BB")

    boldness = float(np.clip(9_000 / width, 0.5, 1.6))
    ground = [*_draw_buildings(ax, contents.buildings, crs), *_draw_reach(ax, contents, boldness=boldness)]
    keys = _draw_roads(ax, contents.roads.to_crs(crs), boldness=boldness)
    others = [*reversed(ground), *_draw_areas(ax, contents, crs)]
    if contents.controlled.distance_km.any():
        routes = drawing.shapes(contents.controlled.to_crs(crs))
        _draw_lines(ax, routes, color=palette.CONTROLLED, ls="--", lw=1.2)
        others.append(Line2D([], [], color=palette.CONTROLLED, ls="--", lw=1.2, label="Routes of the vans"))
    units = _draw_units(ax, contents, stays, moment, width)
    _add_scale_bar(ax, width)
    _add_text(ax, contents, [units, keys, others])
    return ax


def _draw_buildings(ax: Axes, buildings: gpd.GeoDataFrame, crs: str) -> list[Artist]:
    if buildings.empty:
        return []
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    frame = gpd.GeoSeries([shapely.box(west, south, east, north)], crs=crs).to_crs(buildings.crs)
    in_frame = shapely.intersects(frame.iloc[0], shapely.envelope(drawing.shapes(buildings)))
    outlines = _area_path(drawing.shapes(buildings[in_frame].to_crs(crs)))
    # As pixels, very many outlines keep a PDF or an SVG small.
    ax.add_artist(
        PathPatch(outlines, facecolor=palette.BUILDING, lw=0, rasterized=in_frame.sum() > _MOST_OUTLINES)
    )
    return [Patch(facecolor=palette.BUILDING, label="Buildings")]


def _draw_reach(ax: Axes, plan: PlanContents, *, boldness: float) -> list[Artist]:
    """Where a unit has no outline, a band along the roads that the poles reach."""
    shape = reach_shape(plan.summary)
    if len(shape.corners) or plan.reach.empty:
        return []
    lines = shapely.get_parts(drawing.shapes(plan.reach.to_crs(plan.summary["grid"]["crs"])))
    _draw_lines(ax, lines, color=palette.REACH, lw=4.5 * boldness, capstyle="round", joinstyle="round")
    return [Line2D([], [], color=palette.REACH, linewidth=6, label=shape.label)]


def _draw_roads(ax: Axes, roads: gpd.GeoDataFrame, *, boldness: float) -> list[Artist]:
    coverage = drawing.classify(roads.covered_share, drawing.COVERAGE_CLASSES)
    traffic = drawing.classify(roads.daily_traffic, drawing.ROAD_WIDTHS)
    keys: list[Artist] = []
    for i, (_, colour, label) in enumerate(drawing.COVERAGE_CLASSES):
        for j, (_, width) in enumerate(drawing.ROAD_WIDTHS):
            lines = drawing.shapes(roads)[(coverage == i) & (traffic == j)]
            _draw_lines(ax, lines, color=colour, lw=width * boldness, capstyle="round")
        keys.insert(0, Line2D([], [], color=colour, linewidth=2, label=f"{label} reached"))
    return keys


def _draw_areas(ax: Axes, plan: PlanContents, crs: str) -> list[Artist]:
    keys: list[Artist] = []
    for layer, colour, label in (
        (plan.zones, palette.ZONE, "Priority zones"),
        (plan.excluded, palette.EXCLUDED, "Excluded areas"),
    ):
        if len(layer):
            path = _area_path(drawing.shapes(layer.to_crs(crs)))
            ax.add_artist(PathPatch(path, facecolor=(colour, 0.22), edgecolor=colour, linewidth=0.8))
            keys.append(Patch(facecolor=(colour, 0.22), edgecolor=colour, label=label))
    return keys


def _draw_units(
    ax: Axes, plan: PlanContents, stays: pd.DataFrame, moment: int, width_m: float
) -> list[Artist]:
    summary, shape = plan.summary, reach_shape(plan.summary)
    area = float(np.clip(900 * summary["range_m"] / width_m, 7, 60))
    keys: list[Artist] = []
    for (layer, kind), (marker, size) in _MARKERS.items():
        units = plan.existing[plan.existing["type"] == kind] if layer == "existing" else getattr(plan, layer)
        if units.empty:
            continue
        here = stays[stays.unit_id.isin(units.unit_id) & (stays.start <= moment) & (moment < stays.end)]
        points = gpd.GeoSeries.from_xy(here.lon, here.lat, crs=4326).to_crs(summary["grid"]["crs"])
        xy, colour = points.get_coordinates().to_numpy(), palette.UNIT_COLOURS[layer]
        if len(shape.corners):
            outlines = shape.centres(xy)[:, None] + shape.corners
            discs = PolyCollection(
                list(outlines), facecolor=(colour, 0.08), edgecolor=(colour, 0.5), lw=0.4, zorder=2
            )
            ax.add_collection(discs, autolim=False)
        points_area = size * (max(area, 18) if kind == "controlled" else area)
        x, y = xy.T
        ax.scatter(x, y, points_area, colour, marker=marker, ec="white", lw=points_area**0.5 / 9, zorder=3)
        label = (
            f"{(drawing.EXISTING_LABELS if layer == 'existing' else wording.LABELS)[kind]} ({len(units):,})"
        )
        if kind != "static":
            label += f", at {wording.clock(moment)}" + " on an example day" * (
                kind == "transit" and rotates(summary)
            )
        keys.insert(0, Line2D([], [], color=colour, marker=marker, linestyle="", label=label))
    if keys and len(shape.corners):
        marker = {"disc": "o", "square": "s"}[shape.kind]
        keys.append(
            Line2D([], [], ls="", marker=marker, ms=10, mfc="none", mec=_GREY, mew=0.5, label=shape.label)
        )
    return keys


def _draw_lines(ax: Axes, lines: Shapes, **style: object) -> None:
    ax.add_artist(PathPatch(_path(lines), fill=False, **style))


def _path(lines: Shapes) -> Path:
    """Many lines as one path, which matplotlib draws far faster than a collection."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    return Path(xy, np.where(np.diff(line, prepend=-1), Path.MOVETO, Path.LINETO))


def _area_path(areas: Shapes) -> Path:
    # Holes stay empty only if they wind against their outline.
    return _path(shapely.get_rings(shapely.orient_polygons(shapely.get_parts(areas))))


def _add_scale_bar(ax: Axes, width_m: float) -> None:
    length = MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, width_m)[1]
    label = f"{length / 1000:g} km" if length >= 1000 else f"{length:g} m"
    bar = AnchoredSizeBar(
        ax.transData,
        length,
        label,
        "lower left",
        pad=0.4,
        size_vertical=width_m / 500,
        fontproperties={"size": 8},
    )
    bar.patch.set(edgecolor="none", alpha=0.8)
    ax.add_artist(bar)


def _add_text(ax: Axes, plan: PlanContents, columns: list[list[Artist]]) -> None:
    """The title, legend and credits. With `parse_math` off, text between two dollar signs stays text."""
    summary = plan.summary
    result = f"{percent(summary['share'])} of {plan_terms(summary).measure}"
    if plan_terms(summary).amount == "vehicle-km" and statements.has_estimated_traffic(summary):
        result += " (estimate)"
    if summary["cost"]:
        result += f" for {plan_bill(plan).cost}"
    basis = f"{wording.period(summary)}."
    if plan.buildings.empty:
        basis += " Assumes open ground, with no buildings."
    lines = [*textwrap.wrap(result, 90), *textwrap.wrap(basis, 90)]
    title = textwrap.shorten(f"Roadside radios: {summary['name']}", 60, placeholder="…")
    ax.set_title(title, loc="left", fontweight="bold", pad=10 + 11 * len(lines), parse_math=False)
    note = partial(ax.annotate, textcoords="offset points", color=_GREY, parse_math=False)
    note("\n".join(lines), (0, 1), (0, 5), xycoords="axes fraction", va="bottom", fontsize=9)
    columns = [column for column in columns if column]
    rows = max(map(len, columns))
    keys = [
        key
        for column in columns
        for key in column + [Line2D([], [], ls="", label=" ")] * (rows - len(column))
    ]
    legend = ax.legend(
        handles=keys,
        loc="upper left",
        bbox_to_anchor=(0, 0),
        ncols=len(columns),
        frameon=False,
        fontsize=8,
        columnspacing=1.2,
    )
    credits = "\n".join(textwrap.fill(credit, 110) for credit in summary["credits"])
    note(credits, (0, 0), (4, -2), xycoords=legend, va="top", fontsize=7)


_MOST_LABELS = 10


def plot_sweep(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw each plan of a sweep, under the line that no plan for its budget can pass."""
    ax = ax or new_axes((7, 4.3))
    terms = sweep_terms(table)
    table = pd.DataFrame(table).sort_values("budget")
    as_share = "share" in table and bool((table.share > 0).any())
    total = (table.covered / table.share).max() if as_share else 1
    covered, bound = table.covered / total, table.upper_bound / total
    if as_share:
        bound = bound.clip(upper=1)

    ax.plot(table.budget, covered, "o-", color=palette.COVERED, label="Plan found", clip_on=False, zorder=3)
    ax.fill_between(table.budget, covered, bound, color=palette.PARTLY_COVERED, alpha=0.25, linewidth=0)
    ax.plot(
        table.budget, bound, "--", color=palette.EXCLUDED, linewidth=1, label="Proven limit at each budget"
    )
    if len(table) <= _MOST_LABELS:
        for budget, value in zip(table.budget[covered > 0], covered[covered > 0], strict=True):
            text = percent(value) if as_share else short(float(f"{value:.3g}"))
            ax.annotate(text, (budget, value), (5, -12), textcoords="offset points", fontsize=8.5)

    amounts = FuncFormatter(lambda value, _: short(value))
    ax.xaxis.set_major_formatter(amounts)
    ax.yaxis.set_major_formatter(PercentFormatter(1) if as_share else amounts)
    ax.set_xlim(0, 1.1 * table.budget.max() or 1)
    ax.set_ylim(0, 1.08 * bound.max() or 1)
    ax.set(
        xlabel="Budget",
        ylabel=f"Share of {terms.measure}" if as_share else f"{terms.name.capitalize()} ({terms.amount})",
    )
    ax.set_title("What each budget buys", loc="left", fontweight="bold")
    ax.grid(axis="y", color="#E6E3DE")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", frameon=False)
    return ax
