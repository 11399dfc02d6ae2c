"""The report's charts as positions in percent. The page draws them, so they are legible at any width."""

import math

import numpy as np
from matplotlib.ticker import MaxNLocator

from rsugis.output import standing
from rsugis.output.bill import plan_bill
from rsugis.output.terms import plan_terms
from rsugis.output.wording import (
    LABELS,
    NOUNS,
    TYPES,
    counted,
    number,
    percent,
    percent_up,
    share_of,
    short,
)
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Mix


def hourly_chart(plan: PlanContents) -> dict[str, object]:
    """A column an hour: its demand, split by the type of unit that covers it."""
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
                "title": f"{time}: {percent(share)} of {number(row['demand'])} {terms.amount} {terms.state}",
                "parts": {kind: 100 * value / ticks[-1] for kind, value in parts.items()},
            }
        )
    low = min(shares, key=shares.__getitem__, default="")
    high = max(shares, key=shares.__getitem__, default="")
    finding = f"The share of {terms.measure} is {percent(plan.summary['share'], 0)} in every hour."
    if shares and percent(shares[low], 0) != percent(shares[high], 0):
        finding = (
            f"The share of {terms.measure} is lowest at {low} ({percent(shares[low], 0)}), "
            f"and highest at {high} ({percent(shares[high], 0)})."
        )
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
    said[0] += f" of {plan_terms(summary).whole}"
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
    summary, count = plan.summary, standing.fixed_controlled(plan)
    limit = "Proven limit" + ("" if count is None else f" with {counted(count, NOUNS['controlled'])}")
    bars = [
        ("limit", limit, summary["upper_bound"]),
        ("plan", "This plan", summary["covered"]),
        ("rival", "Poles alone", mix["static_only"]),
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
            "value": (percent_up if kind == "limit" and standing.room(summary) != 0 else percent)(share),
        }
        for kind, label, share in shares
    ]


def _ticks(top: float) -> list[float]:
    """At most six round values from 0 to `top` or just past it."""
    return list(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top if top > 0 else 1))
