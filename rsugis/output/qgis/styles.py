"""How each layer of a plan looks in QGIS. No style holds text from the user's data."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element

from rsugis.output import palette
from rsugis.output.qgis.qml import (
    QGIS_VERSION,
    WHITE,
    Rule,
    disc,
    element,
    fill,
    grid_square,
    labels,
    line,
    marker,
    renderer,
    symbol,
)
from rsugis.output.terms import plan_terms
from rsugis.radio.shapes import reach_shape
from rsugis.results.summary import Summary

_UNITS = {
    "static": ("Static unit", "circle", 2.4),
    "transit": ("Transit unit", "square", 2.2),
    "controlled": ("Controlled vehicle", "diamond", 3.8),
    "existing": ("Existing unit", "triangle", 2.8),
}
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

# A frame's start as a wall-clock time, like the plan's own times, whatever the computer's time zone.
_NOW = "to_datetime(format_date(@map_start_time, 'yyyy-MM-dd HH:mm:ss'))"


def layer_styles(summary: Summary) -> dict[str, dict[str, Element]]:
    """Layer -> style name -> QML. A layer's first style is its default."""
    terms = plan_terms(summary)
    classes = [(f"{label} {terms.state}{terms.when}", where, colour) for label, where, colour in _COVERAGE]
    coverage = [(label, where.format('"covered_share"'), colour) for label, where, colour in classes]
    basis = [(label, f"\"basis\" = '{key}'", palette.BASIS_COLOURS[key]) for key, label in _BASIS.items()]
    cells = [
        Rule(label, symbol("fill", fill(colour, 0.55, outline=WHITE, width=0.1)), where.format('"share"'))
        for label, where, colour in classes
    ]
    # A pale band lets the road's own colour show. The whole layer is faded, so shared streets get no darker.
    route, faded = symbol("line", line(palette.TRANSIT, 1.3)), element("layerOpacity", text="0.28")
    drive = symbol("line", line(WHITE, 1.3), line(palette.CONTROLLED, 0.8, level=1))
    zone = symbol("fill", fill(palette.ZONE, 0.2, outline=palette.ZONE, width=0.5))
    barred = symbol(
        "fill", fill(palette.EXCLUDED, 1, outline=palette.EXCLUDED, width=0.25, pattern="b_diagonal")
    )
    built = symbol("fill", fill(palette.BUILDING, 1, outline=palette.BUILDING, width=0))
    owned = [
        _unit("existing", summary, "\"type\" = 'static'"),
        Rule("Existing unit on a vehicle, at its start", _mark("existing"), "\"type\" <> 'static'"),
    ]
    rank = labels("rank", palette.STATIC, from_scale=30_000)
    name = labels("name", palette.EXISTING, from_scale=150_000)
    trails = Rule(
        "Every position, until the Temporal Controller is on",
        symbol("marker", marker("circle", palette.EXISTING, 0.6, outline=False)),
        "@map_start_time IS NULL",
    )
    return {
        "static": {"Units and range": _style([_unit("static", summary)], rank)},
        "transit": {"Routes": _style([Rule("Route of an equipped vehicle", route)], faded)},
        "controlled": {"Routes": _style([Rule("Route of a controlled vehicle", drive)])},
        "existing": {"Units and range": _style(owned)},
        "cells": {"Coverage": _style(cells, title="share")},
        "roads": {
            "Coverage and traffic": _style(_roads(coverage), title="highway"),
            "Basis of the traffic figure": _style(_roads(basis), title="highway"),
        },
        "zones": {"Zones": _style([Rule("Priority zone", zone)], name, title="hours")},
        "excluded": {"Excluded": _style([Rule("No unit may stand here", barred)], title="fid")},
        "reach": {
            "Reach": _style([Rule("Road in reach of a pole", symbol("line", line(palette.REACH, 1.8)))])
        },
        "buildings": {"Buildings": _style([Rule("Building", built)], title="fid")},
        "positions": {
            "Trails and animation": _style([*_moving(_UNITS, summary), trails], _temporal()),
            "Over the static layer": _style(
                _moving(["transit", "controlled", "existing"], summary), _temporal()
            ),
        },
    }


def _style(rules: Iterable[Rule], *extras: Element, title: str = "unit_id") -> Element:
    # Map tips show a feature's title as HTML, so the title is never a name from the data.
    preview = element("previewExpression", text=f'"{title}"')
    labelled = any(extra.tag == "labeling" for extra in extras)
    return element(
        "qgis", renderer(rules), *extras, preview, version=QGIS_VERSION, labelsEnabled=int(labelled)
    )


def _mark(kind: str, *under: Element) -> Element:
    _, shape, size = _UNITS[kind]
    return symbol("marker", *under, marker(shape, palette.UNIT_COLOURS[kind], size))


def _unit(kind: str, summary: Summary, where: str = "") -> Rule:
    """A unit's marker, over the outline of its reach if that has one."""
    shape, colour, name = reach_shape(summary), palette.UNIT_COLOURS[kind], _UNITS[kind][0]
    if shape.kind == "disc":
        return Rule(
            f"{name}, with its {shape.size_m:g} m range", _mark(kind, disc(colour, shape.size_m)), where
        )
    if shape.kind == "square":
        square = grid_square(colour, float(shape.size_m), summary["grid"]["crs"])
        return Rule(f"{name}, with the square that it covers", _mark(kind, square), where)
    return Rule(name, _mark(kind), where)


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


def _moving(kinds: Iterable[str], summary: Summary) -> list[Rule]:
    """Each unit where it is when the frame starts, so that a long frame shows it once.

    These rules also animate a layer whose temporal settings QGIS has reset on loading it.
    """
    now = f'@map_start_time IS NOT NULL AND "start" <= {_NOW} AND "end" > {_NOW}'
    # A rule that takes every feature keeps QGIS from adding the others to its query. SQLite cannot run
    # them, so every position of the day would be read for each frame.
    return [*(_unit(kind, summary, f"\"type\" = '{kind}' AND {now}") for kind in kinds), Rule("")]


def _temporal() -> Element:
    # Mode 2 is separate start and end fields; limit mode 0 includes the start and leaves out the end.
    return element("temporal", enabled=1, mode=2, limitMode=0, startField="start", endField="end")
