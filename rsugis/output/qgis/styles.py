"""How each layer of a plan looks in QGIS. No style holds a name from the user's data."""

from xml.etree.ElementTree import Element

import pandas as pd

from rsugis.output import palette
from rsugis.output.qgis.qml import WHITE, Rule, fill, labels, line, marker, shades, style, symbol
from rsugis.output.qgis.unit_styles import unit_styles
from rsugis.output.statements import ALWAYS, is_weighted
from rsugis.output.wording import plan_terms
from rsugis.results.contents import PlanContents

_TRAFFIC = [
    ("15,000 vehicles a day or more", '"daily_traffic" >= 15000', 0.8),
    ("3,000 to 15,000", '"daily_traffic" >= 3000 AND "daily_traffic" < 15000', 0.42),
    ("under 3,000", '"daily_traffic" < 3000', 0.14),
]
_COVERAGE = [
    ("75% or more", "{0} >= 0.75", palette.COVERED),
    ("25 to 75%", "{0} >= 0.25 AND {0} < 0.75", palette.PARTLY_COVERED),
    ("Under 25%", "coalesce({0}, 0) < 0.25", palette.NOT_COVERED),
]
_BASIS = {
    "measured": "Measured",
    "inferred": "Inferred from measurements",
    "estimated": "Estimated from class",
}
_ROUNDING = 1e-6  # a share that falls short by less than this has its minimum
_CLASSES = 5  # of the districts' shares
_EVERY_SCALE = 10_000_000


def layer_styles(plan: PlanContents) -> dict[str, dict[str, Element]]:
    """Layer -> style name -> QML. A layer's first style is its default."""
    terms = plan_terms(plan.summary)
    of_a_road = f"{terms.of_a_road} in range" if terms.state == "in range" else terms.of_a_road
    coverage = [
        (f"{label} {of_a_road}", where.format('"covered_share"'), colour)
        for label, where, colour in _COVERAGE
    ]
    basis = [(label, f"\"basis\" = '{key}'", palette.BASIS_COLOURS[key]) for key, label in _BASIS.items()]
    cells = [
        Rule(f"{label} of {terms.measure}", _area(colour, 0.55, WHITE, 0.1), where.format('"share"'))
        for label, where, colour in _COVERAGE
    ]
    zone = Rule("Priority zone", _area(palette.ZONE, 0.2, palette.ZONE, 0.5))
    name = labels('"name"', palette.EXISTING, from_scale=150_000)
    barred = symbol(
        "fill", fill(palette.EXCLUDED, 1, outline=palette.EXCLUDED, width=0.25, pattern="b_diagonal")
    )
    built = Rule("Building", _area(palette.BUILDING, 1, palette.BUILDING, 0))
    return unit_styles(plan) | {
        "cells": {"Coverage": style(cells, title="share")},
        "roads": {
            "Coverage and traffic": style(_roads(coverage), title="highway"),
            "Basis of the traffic figure": style(_roads(basis), title="highway"),
        },
        "zones": {"Zones": style([zone], name, title="hours")},
        "excluded": {"Excluded": style([Rule("No unit may stand here", barred)], title="fid")},
        "buildings": {"Buildings": style([built], title="fid")},
        "districts": {"Shares and minimums": _districts(plan.districts, terms.measure)},
        "corridors": {"Requirements": _corridors()},
        "points": {"Time in range": _points(plan.points)},
    }


def _area(colour: str, opacity: float, outline: str, width: float, *, level: int = 0) -> Element:
    return symbol("fill", fill(colour, opacity, outline=outline, width=width, level=level))


def _roads(classes: list[tuple[str, str, str]]) -> list[Rule]:
    """Colour by class and width by traffic. Earlier classes are drawn on top."""
    return [
        Rule(
            label,
            where=where,
            children=[
                Rule(text, symbol("line", line(colour, width, level=len(classes) - index)), busy)
                for text, busy, width in _TRAFFIC
            ],
        )
        for index, (label, where, colour) in enumerate(classes)
    ]


def _districts(districts: pd.DataFrame, measure: str) -> Element:
    """Shades from nothing to the best district's share, and an outline on those that have a minimum."""
    best = round(100 * districts["share"].fillna(0).clip(0, 1).to_numpy().max(initial=0), 6)
    step = next(step for step in (1, 2, 5, 10, 20) if step * _CLASSES >= best)
    rules = [
        Rule(
            f"{index * step} to {(index + 1) * step}% of {measure}",
            _area(colour, 0.25, palette.EXCLUDED, 0.2),
            f'"demand" > 0 AND clamp(0, floor("share" * {100 // step}), {_CLASSES - 1}) = {index}',
        )
        for index, colour in enumerate(shades(palette.SHARES, _CLASSES))
    ]
    if (districts["demand"] <= 0).any():
        rules.append(Rule("Nothing to cover", _area(WHITE, 0, palette.EXCLUDED, 0.2), '"demand" <= 0'))
    if (districts["min_share"] > 0).any():
        short = f'coalesce("share" < "min_share" - {_ROUNDING:f}, false)'
        rules += [
            Rule(
                "Has its minimum", _area(WHITE, 0, palette.EXISTING, 0.4), f'"min_share" > 0 AND NOT {short}'
            ),
            Rule("Short of its minimum", _area(WHITE, 0, palette.UNMET, 0.9, level=1), short),
        ]
    figures = (
        """concat("name", '\\n' || round("share" * 100, 1) || '%', """
        """if("min_share" > 0, ', minimum ' || round("min_share" * 100, 1) || '%', ''))"""
    )
    return style(rules, labels(figures, palette.EXISTING, from_scale=_EVERY_SCALE, weight=50), title="share")


def _corridors() -> Element:
    rules = [
        Rule("Requirements met", symbol("line", line(palette.CORRIDOR, 2.6, opacity=0.8)), '"met"'),
        Rule("Requirements not met", symbol("line", line(palette.UNMET, 2.6, opacity=0.5)), 'NOT "met"'),
    ]
    return style(rules, title="fid")


def _points(points: pd.DataFrame) -> Element:
    """The area of a point grows with its weight."""
    heaviest = points["weight"].max() if is_weighted(points) else None
    times = f'(0.35 + 0.65 * sqrt("weight" / {heaviest:.15f}))' if heaviest else "0.5"
    classes = [
        ("In range all of the time", f'"share" >= {ALWAYS}', palette.POINT),
        ("In range part of the time", f'"share" > 0 AND "share" < {ALWAYS}', palette.PARTLY_SHARED),
        ("Never in range", 'coalesce("share", 0) <= 0', WHITE),
    ]
    rules = [
        Rule(label, symbol("marker", marker("star", colour, 4.4, outline=palette.POINT, times=times)), where)
        for label, where, colour in classes
    ]
    return style(rules, title="weight")
