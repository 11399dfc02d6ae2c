"""What the command line prints. Names from users' files are never read as markup or as terminal codes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

    from rsugis.planning.comparisons import Comparison
    from rsugis.results.contents import PlanContents

_COUNTS = dict.fromkeys(["static", "transit", "controlled"], ",.0f")
_SWEEP_FORMATS = {"budget": ",.0f", "cost": ",.0f", "share": ".1%", "gap": "", **_COUNTS}
_COMPARISON_FORMATS = {"plan": "", "cost": ",.0f", "share": ".1%", **_COUNTS}


def show_plan(plan: PlanContents, closing: str) -> None:
    """Print the first screen of the plan's report, then the other warnings and a closing line."""
    from rsugis.output import answer  # with pandas, which `--help` does not wait for

    said = answer.plan_answer(plan)
    _print(said.title, "")
    if place := plan.summary.get("place"):  # so that a namesake is noticed
        _print("", f"The place that was found is {place['name']} ({place['area_km2']:,.1f} km²).")
    for alert in said.alerts:
        _print(f"{answer.ALERT} ", alert, style="bold red")
    for line in said.lines():
        _print("", line)
    _close(answer.other_warnings(plan.summary), closing)


def show_facts(facts: Mapping[str, str], warnings: Iterable[str], closing: str) -> None:
    """Print labelled facts, then the warnings and a closing line."""
    width = max(map(len, facts), default=0) + 2
    for label, text in facts.items():
        _print(label.ljust(width), text)
    _close(warnings, closing)


def show_sweep(table: pd.DataFrame, warnings: Iterable[str], closing: str) -> None:
    """Print a row for each budget, then the warnings and a closing line."""
    from rsugis.output.wording import percent_up, sweep_terms

    _show_table(table.assign(gap=table["gap"].map(percent_up)), _SWEEP_FORMATS)
    _print("", f"The share is of {sweep_terms(table).measure}.")
    _close(warnings, closing)


def show_comparison(table: Comparison, closing: str) -> None:
    """Print a row for each plan, then the warnings and a closing line."""
    from rsugis.output.statements import ranking

    _show_table(table, _COMPARISON_FORMATS)
    summaries = {name: plan.summary for name, plan in table.plans.items()}
    _print("", ranking(table, next(iter(summaries.values()))))
    warnings = [
        warning if all(warning in other["warnings"] for other in summaries.values()) else f"{name}: {warning}"
        for name, summary in summaries.items()
        for warning in summary["warnings"]
    ]
    _close(dict.fromkeys(warnings), closing)


def _show_table(table: pd.DataFrame, formats: Mapping[str, str]) -> None:
    columns = [
        [name.capitalize(), *(format(value, form) for value in table[name])] for name, form in formats.items()
    ]
    widths = [max(map(len, column)) for column in columns]
    heading, *rows = ("  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True))
    _print(heading, "")
    for row in rows:
        _print("", row)


def show_error(message: str) -> None:
    _print("Error: ", message, style="bold red", stderr=True)


def _close(warnings: Iterable[str], closing: str) -> None:
    for warning in warnings:
        _print("Warning: ", warning, style="bold yellow")
    _print("", "")
    _print("", closing)


def _print(label: str, text: str, *, style: str = "bold", stderr: bool = False) -> None:
    """One line, never wrapped, so that a path can be copied and a message searched for."""
    console = Console(stderr=stderr)

    def printable(words: str) -> str:
        plain = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", words)
        return plain.encode(console.encoding, errors="replace").decode(console.encoding)

    console.print(Text.assemble((printable(label), style), printable(text)), soft_wrap=True)
