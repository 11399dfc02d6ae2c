"""The chart of coverage against budget."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, PercentFormatter

from rsugis.output import palette
from rsugis.output.figure import new_axes
from rsugis.output.terms import sweep_terms
from rsugis.output.wording import percent, short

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
        ylabel=f"Share of {terms.measure}" if as_share else f"{terms.amount.capitalize()} {terms.state}",
    )
    ax.set_title("What each budget buys", loc="left", fontweight="bold")
    ax.grid(axis="y", color="#E6E3DE")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", frameon=False)
    return ax
