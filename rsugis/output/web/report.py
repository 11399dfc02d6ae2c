"""report.html: the case for a plan, in one file that needs no network."""

import math

import numpy as np
import pandas as pd
import shapely
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.ticker import MaxNLocator

from rsugis.output import answer, drawing, palette, statements
from rsugis.output.bill import plan_bill
from rsugis.output.doubts import plain_share, plan_doubts
from rsugis.output.web import layers, pages, tables
from rsugis.output.web.map import plan_map
from rsugis.output.web.packing import mercator
from rsugis.output.wording import LABELS, TYPES, number, percent, plan_terms, share_of, short
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Mix

_MOST_PLACES = 10_000  # of all patrols together, which is about 1 MB of the page
_MOST_NUMBERED = 60  # districts
_SIDE = 1000  # of the district map's longer edge, in the units of its drawing


def render_report(plan: PlanContents) -> str:
    """The whole page. The same plan always gives the same text."""
    summary = plan.summary
    if summary.get("edited"):  # its figures are those of the units before the edit
        return pages.render("unscored.html", summary=summary)
    map_html, map_script = plan_map(plan).embed()
    bought = {kind: _records(getattr(plan, kind).sort_values("rank")) for kind in TYPES}
    mix = summary["mix"] if any(bought.values()) else None
    districts = tables.neediest_first(plan)
    pole_districts = drawing.pole_districts(plan.static, plan.districts)
    return pages.render(
        "report.html",
        plan=plan,
        summary=summary,
        say=statements,
        first_screen=answer,
        tables=tables,
        answer=answer.plan_answer(plan),
        terms=plan_terms(summary),
        bill=plan_bill(plan),
        shape=reach_shape(summary),
        warnings=summary["warnings"],
        credits=summary["credits"],
        map_head=pages.map_head(),
        map_html=map_html,
        map_script=map_script,
        doubts=list(plan_doubts(plan).values()),
        plain_share=plain_share(summary),
        hourly=hourly_chart(plan),
        spending=spending_chart(plan),
        mix=mix_chart(plan, mix) if mix else None,
        bought=bought,
        changes={change.new.id or change.old.id: change for change in tables.changed_units(plan)},
        pole_districts=dict(zip(plan.static["unit_id"], pole_districts, strict=True)),
        itineraries=tables.rows_by_unit(plan, plan.itineraries),
        places_listed=_MOST_PLACES // max(len(plan.controlled), 1),
        existing=_records(plan.existing),
        phases=_records(plan.phases) if len(plan.phases) > 1 else [],
        cash_flow=_records(plan.cash_flow) if summary.get("running_cost") else [],
        districts=tables.listing(districts, tables.MOST_ROWS),
        district_map=district_map(districts),
        points=tables.point_rows(plan, layers.MOST_POINTS),
        zones=_records(plan.zones),
        window=drawing.read_window(summary["hours"]),
    )


def _records(table: pd.DataFrame) -> list[tuple[object, ...]]:
    return list(table.itertuples(index=False))


def hourly_chart(plan: PlanContents) -> dict[str, object] | None:
    """A column an hour: its demand, by the type of unit that covers it. None if all hours tell the same."""
    hourly, terms = plan.hourly, plan_terms(plan.summary)
    kinds = [kind for kind in ("existing", *TYPES) if hourly[kind].sum() > 0]
    ticks = _ticks(hourly.demand.max())
    every = math.ceil(len(hourly) / 6)
    columns, shares = [], {}
    for i, row in enumerate(hourly.to_dict("records")):
        time, covered = f"{row['hour']:02}:00", sum(row[kind] for kind in kinds)
        share = share_of(covered, row["demand"])
        if row["demand"] > 0:
            shares[time] = share
        parts = {kind: row[kind] for kind in kinds} | {"uncovered": max(row["demand"] - covered, 0)}
        columns.append(
            {
                "label": "" if i % every else time,
                "title": f"{time}: {percent(share)} of {number(row['demand'])} {terms.amount}",
                "parts": {kind: 100 * value / ticks[-1] for kind, value in parts.items()},
            }
        )
    low = min(shares, key=shares.__getitem__, default="")
    high = max(shares, key=shares.__getitem__, default="")
    finding = f"The share is {percent(plan.summary['share'], 0)} in every hour."
    if shares and percent(shares[low], 0) != percent(shares[high], 0):
        finding = (
            f"The share is lowest at {low} ({percent(shares[low], 0)}), "
            f"and highest at {high} ({percent(shares[high], 0)})."
        )
    elif len(kinds) < 2 and any(plan.summary["units"].values()):
        return None
    return {
        "columns": columns,
        "y": [(100 * tick / ticks[-1], short(tick)) for tick in ticks],
        "key": {kind: percent(share_of(hourly[kind].sum(), hourly.demand.sum())) for kind in kinds},
        "finding": finding,
    }


def spending_chart(plan: PlanContents) -> dict[str, object] | None:
    """The share in range after each unit in build order. Each step has the colour of its unit."""
    summary = plan.summary
    steps = sorted(
        (unit.rank, kind, unit.cumulative_cost, unit.cumulative_share)
        for kind in TYPES
        for unit in getattr(plan, kind).itertuples()
    )
    if not steps or summary["cost"] == 0:
        return None
    cost = np.array([0, *(step[2] for step in steps)])
    share = np.array([share_of(summary["covered_before"], summary["total"]), *(step[3] for step in steps)])
    x_ticks, y_ticks = _ticks(cost[-1]), _ticks(min(share.max(), 1))
    x, y = 100 * cost / cost[-1], 100 * share / y_ticks[-1]
    points = [f"{a:.2f} {100 - b:.2f}" for a, b in zip(x, y, strict=True)]
    paths: dict[str, str] = {}
    for i, (_, kind, _, _) in enumerate(steps):
        paths[kind] = paths.get(kind, "") + f"M{points[i]}L{points[i + 1]}"
    half = int(np.searchsorted(cost, cost[-1] / 2, side="right")) - 1
    marked = [half, len(steps)] if half else [len(steps)]
    said = [f"{plan_bill(plan).amount(cost[i])} reaches {percent(share[i])}" for i in marked]
    return {
        "paths": paths,
        "area": f"M0 100L{'L'.join(points)}V100Z",
        "marks": [(x[i], y[i], percent(share[i])) for i in marked],
        "x": [(100 * tick / cost[-1], short(tick)) for tick in x_ticks if tick <= cost[-1]],
        "y": [(100 * tick / y_ticks[-1], f"{100 * tick:.3g}%") for tick in y_ticks],
        "key": {kind: LABELS[kind] for kind in TYPES if kind in paths},
        "finding": f"In build order, the first {said[0]}; the full {said[1]}."
        if half
        else f"The full {said[0]}.",
    }


def mix_chart(plan: PlanContents, mix: Mix) -> list[dict[str, object]]:
    """Bars from zero for this plan, its rivals at the same budget, and the proven limit."""
    summary = plan.summary
    is_poles_alone = not len(plan.transit) + len(plan.controlled) and not statements.poles_do_better(summary)
    bars = [
        ("limit", "Proven limit", summary["upper_bound"]),
        ("plan", "This plan", summary["covered"]),
        ("rival", "Poles alone", None if is_poles_alone else mix["static_only"]),
        ("rival", "Published two-stage algorithm", None if summary["method"] == "paper" else mix["paper"]),
    ]
    shares = [
        (kind, label, min(share_of(n, summary["total"]), 1)) for kind, label, n in bars if n is not None
    ]
    longest = max(share for _, _, share in shares)
    return [
        {
            "kind": kind,
            "label": label,
            "width": 100 * share_of(share, longest),
            "value": statements.limit(summary) if kind == "limit" else percent(share),
        }
        for kind, label, share in shares
    ]


def _ticks(top: float) -> list[float]:
    """At most six round values from 0 to `top` or just past it."""
    return list(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top if top > 0 else 1))


def district_map(table: pd.DataFrame) -> dict[str, object] | None:
    """The districts as paths, shaded by share, and numbered as their rows are if they are few.

    One that lies mostly off the road map is hatched, since its share is not that of its whole area.
    """
    if table.empty:
        return None
    areas = shapely.transform(table["geometry"].to_numpy(), mercator)
    west, south, east, north = shapely.total_bounds(areas)
    scale = _SIDE / max(east - west, north - south)
    areas = layers.simplified(
        shapely.transform(areas, lambda xy: (xy - [west, north]) * [scale, -scale]), 0.8
    )
    ticks = _share_ticks(table["share"][~table["idle"] & ~table["unmapped"]])
    ramp = LinearSegmentedColormap.from_list("shares", palette.SHARES)
    shades = np.array([to_hex(shade) for shade in ramp(np.linspace(0, 1, len(ticks) - 1))])
    fills = np.where(table["idle"], "white", shades[np.digitize(table["share"], ticks[1:-1])])
    fills = np.where(table["unmapped"], "url(#unmapped)", fills)
    shares = ["nothing to reach" if row.idle else percent(row.share) for row in table.itertuples()]
    titles = [f"{name}: {share}" for name, share in zip(table["name"], shares, strict=True)]
    spots = shapely.get_coordinates(shapely.point_on_surface(areas)) if len(table) <= _MOST_NUMBERED else []
    return {
        "size": f"{(east - west) * scale:.0f} {(north - south) * scale:.0f}",
        # Backwards, so that the outlines of those that fall short lie on top.
        "areas": list(zip(map(_path, areas), fills, table["met"], titles, strict=True))[::-1],
        "numbers": [(round(x), round(y)) for x, y in spots],
        "key": [(shade, f"{100 * ticks[i]:g} to {100 * ticks[i + 1]:g}%") for i, shade in enumerate(shades)],
        "has_unmet": not table["met"].all(),
        "has_unmapped": table["unmapped"].any(),
    }


def _share_ticks(shares: pd.Series) -> list[float]:
    """Round shares that span the districts', by at least five points so that near equals look alike."""
    least = min(shares.min(), 0.95) if len(shares) else 0
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(least, max([*shares, least + 0.05]))
    return sorted({round(float(tick), 4) for tick in np.clip(ticks, 0, 1)})


def _path(area: shapely.Geometry) -> str:
    rings = (shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(shapely.get_parts(area)))
    return "".join(f"M{' '.join(map(str, np.rint(xy).astype(int).ravel()))}Z" for xy in rings)
