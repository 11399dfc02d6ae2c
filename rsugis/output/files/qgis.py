"""plan.qgs, and how each layer looks in QGIS."""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element

import pandas as pd
import pyproj

from rsugis.output import palette
from rsugis.output.files.qml import (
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
    shades,
    style,
    symbol,
    to_xml,
)
from rsugis.output.statements import ALWAYS, MOSTLY_MAPPED, is_mostly_unmapped, is_weighted, rotates
from rsugis.output.wording import plan_terms
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary


def _layers(summary: Summary) -> list[tuple[str, str | None, str, bool]]:
    """From the top of the map down: the layer of plan.gpkg, its style (None: default), title, visibility."""
    measure, day = plan_terms(summary).measure, "an example day" if rotates(summary) else "the day"
    return [
        ("positions", "Over the static layer", f"Units through {day}", True),
        ("static", None, "Static units", True),
        ("fallbacks", None, "Fallback sites, for the survey", False),
        ("existing", None, "Existing units", True),
        ("controlled", None, "Controlled vehicles", True),
        ("must_reach", None, "Points that must be reached", True),
        ("points", None, "Points", True),
        ("trenches", None, "Trenches", True),
        ("roads", "Basis of the traffic figure", "Roads, by basis of their traffic", False),
        ("roads", None, measure.capitalize(), True),
        ("reach", None, "Reach of each pole", not len(reach_shape(summary).corners)),
        ("transit", None, f"Transit units on {day}" if rotates(summary) else "Transit units", True),
        ("gaps", None, "Longest gap of each corridor", True),
        ("corridors", None, "Corridors", True),
        ("zones", None, "Priority zones", True),
        ("excluded", None, "Excluded areas", True),
        ("cells", None, f"{measure.capitalize()}, by square", False),
        ("buildings", None, "Buildings", True),
        ("districts", None, "Districts", True),
    ]


def to_project(contents: PlanContents, styles: Mapping[str, Mapping[str, Element]], geopackage: str) -> str:
    """The project's XML. It finds the GeoPackage beside itself, and leaves out empty layers."""
    summary = contents.summary
    tree, layers = element("layer-tree-group"), element("projectlayers")
    for index, (name, style_name, title, visible) in enumerate(_layers(summary)):
        if len(getattr(contents, name)) == 0:
            continue
        style = styles[name][style_name or next(iter(styles[name]))]
        key, source = f"rsugis_{name}_{index:04}", f"./{geopackage}|layername={name}"
        checked = "Qt::Checked" if visible else "Qt::Unchecked"
        tree.append(element("layer-tree-layer", id=key, name=title, checked=checked, expanded=int(visible)))
        layers.append(
            element(
                "maplayer",
                element("id", text=key),
                element("datasource", text=source),
                element("layername", text=title),
                element("srs", _crs(pyproj.CRS(4326))),
                element("provider", text="ogr", encoding="UTF-8"),
                *style,
                type="vector",
                labelsEnabled=style.get("labelsEnabled"),
            )
        )
    crs = pyproj.CRS(summary["grid"]["crs"])
    root = element(
        "qgis",
        element("title", text=re.sub(r"[\0-\x1f\ud800-\udfff\ufffe\uffff]", " ", summary["name"])),
        element("projectCrs", _crs(crs)),
        tree,
        _canvas(contents, crs),
        layers,
        _properties(),
        _time_settings(contents),
        version=QGIS_VERSION,
    )
    return to_xml(root)


def _crs(crs: pyproj.CRS) -> Element:
    code = ":".join(crs.to_authority(min_confidence=100) or ())
    return element("spatialrefsys", element("wkt", text=crs.to_wkt()), element("authid", text=code))


def _canvas(contents: PlanContents, crs: pyproj.CRS) -> Element:
    bounds = zip(("xmin", "ymin", "xmax", "ymax"), contents.cells.to_crs(crs).total_bounds, strict=True)
    extent = element("extent", *(element(side, text=f"{metres:.0f}") for side, metres in bounds))
    units = element("units", text="meters")
    return element("mapcanvas", units, extent, element("destinationsrs", _crs(crs)), name="theMapCanvas")


def _properties() -> Element:
    return element(
        "properties",
        element("SpatialRefSys", element("ProjectionsEnabled", text="1", type="int")),
        element("TemporalControllerWidget", element("NavigationMode", text="1", type="int")),  # animated
        element("Paths", element("Absolute", text="false", type="bool")),
    )


def _time_settings(contents: PlanContents) -> Element:
    """The Temporal Controller's range and step: the plan's hours, a slot a frame."""
    minutes = f"{contents.summary['slot_seconds'] / 60:g}"
    settings = element("ProjectTimeSettings", timeStep=minutes, timeStepUnit="min", frameRate=5)
    if len(contents.positions):
        first, last = contents.positions["start"].min(), contents.positions["end"].max()
        ends = element("start", text=first.isoformat()), element("end", text=last.isoformat())
        settings.append(element("TemporalRange", *ends))
    return settings


_NAMES = {"static": "Static unit", "transit": "Transit unit", "controlled": "Controlled vehicle"}
_MARKERS = {"static": ("circle", 2.4), "transit": ("square", 2.2), "controlled": ("diamond", 3.8)}
_EXISTING_POLE = ("triangle", 2.8)
_METRES = """concat(round("length_m"), ' m')"""
_VEHICLES = ("transit", "controlled")
_PHASES = ("#9E2A00", "#F07F1A", "#FAC878")  # from the first to the last

# A frame's start as a wall-clock time, like the plan's own times, whatever the computer's time zone.
_NOW = "to_datetime(format_date(@map_start_time, 'yyyy-MM-dd HH:mm:ss'))"
# A unit is shown where it is when the frame starts, so that a long frame shows it once. This also animates a
# layer whose temporal settings QGIS has reset on loading it.
_IN_FRAME = f'@map_start_time IS NOT NULL AND "start" <= {_NOW} AND "end" > {_NOW}'


def unit_styles(plan: PlanContents) -> dict[str, dict[str, Element]]:
    """Layer -> style name -> QML."""
    example = ", on an example day" if rotates(plan.summary) else ""
    # A pale band lets the road's own colour show. The whole layer is faded, so shared streets get no darker.
    route, faded = symbol("line", line(palette.TRANSIT, 1.3)), element("layerOpacity", text="0.28")
    drive = symbol("line", line(WHITE, 1.3), line(palette.CONTROLLED, 0.8, level=1))
    rank = labels('"rank"', palette.STATIC, from_scale=30_000)
    trails = Rule(
        f"Every position{example}, until the Temporal Controller is on",
        symbol("marker", marker("circle", palette.EXISTING, 0.6, outline=None)),
        "@map_start_time IS NULL",
    )
    # A rule that takes every feature keeps QGIS from adding the others to its query. SQLite cannot run
    # them, so every position of the day would be read for each frame.
    rest = Rule("")
    return {
        "static": {"Units and range": style(_poles(plan), rank)},
        "transit": {"Routes": style([Rule(f"Route of an equipped vehicle{example}", route)], faded)},
        "controlled": {"Routes": style([Rule("Route of a controlled vehicle", drive)])},
        "existing": {"Units and range": style(_existing(plan))},
        "fallbacks": {"Fallbacks": _fallbacks()},
        "trenches": {"Trenches": _trenches()},
        "reach": {
            "Reach": style([Rule("Road in reach of a pole", symbol("line", line(palette.REACH, 1.8)))])
        },
        "positions": {
            "Trails and animation": style(
                [*_standing(plan), *_moving(plan, example), rest, trails], _temporal()
            ),
            "Over the static layer": style([*_moving(plan, example), rest], _temporal()),
        },
    }


def _poles(plan: PlanContents) -> list[Rule]:
    """A rule for each phase. A pole that is added with no phase is built in the last."""
    summary, last = plan.summary, len(plan.phases)
    if last < 2:
        return [_unit(_NAMES["static"], _MARKERS["static"], palette.STATIC, summary)]
    phase = f'clamp(1, coalesce("phase", {last}), {last})'
    return [
        _unit(f"Phase {number}", _MARKERS["static"], colour, summary, f"{phase} = {number}")
        for number, colour in enumerate(shades(_PHASES, last), 1)
    ]


def _fallbacks() -> Element:
    hollow = symbol("marker", marker("circle", WHITE, 2, outline=palette.STATIC))
    swap = """concat('for ', "unit_id", ': ', round("share" * 100, 1), '%')"""
    rule = Rule("Another site for a pole, with the plan's share after the swap", hollow)
    return style([rule], labels(swap, palette.STATIC, from_scale=15_000, weight=50))


def _trenches() -> Element:
    trench = symbol("line", line(WHITE, 1.1), line(palette.TRENCH, 0.6, dashes="dash", level=1))
    length = labels(_METRES, palette.TRENCH, from_scale=10_000, weight=50, along_lines=True)
    return style([Rule("Trench from a pole to its connection", trench)], length)


def _existing(plan: PlanContents) -> list[Rule]:
    """A vehicle has the shape of its type, and no range, since it does not stay there."""
    rules = [_unit("Existing pole", _EXISTING_POLE, palette.EXISTING, plan.summary, "\"type\" = 'static'")]
    for kind in _VEHICLES:
        if (plan.existing["type"] == kind).any():
            shape, size = _MARKERS[kind]
            hollow = symbol("marker", marker(shape, WHITE, size, outline=palette.EXISTING))
            rules.append(
                Rule(f"Existing {_NAMES[kind].lower()}, at its start", hollow, f"\"type\" = '{kind}'")
            )
    return rules


def _standing(plan: PlanContents) -> list[Rule]:
    bought = f"\"type\" = 'static' AND {_IN_FRAME}"
    rules = [_unit(_NAMES["static"], _MARKERS["static"], palette.STATIC, plan.summary, bought)]
    if owned := _is_existing(plan, "static"):
        rules.append(_unit("Existing pole", _EXISTING_POLE, palette.EXISTING, plan.summary, owned))
    return rules


def _moving(plan: PlanContents, example: str) -> list[Rule]:
    rules = []
    for kind in _VEHICLES:
        name = _NAMES[kind] + (example if kind == "transit" else "")
        bought = f"\"type\" = '{kind}' AND {_IN_FRAME}"
        rules.append(_unit(name, _MARKERS[kind], palette.UNIT_COLOURS[kind], plan.summary, bought))
        if owned := _is_existing(plan, kind):
            rules.append(
                _unit(f"Existing {name.lower()}", _MARKERS[kind], palette.EXISTING, plan.summary, owned)
            )
    return rules


def _is_existing(plan: PlanContents, kind: str) -> str:
    """The filter for a frame's existing units of one type, which `positions` knows only by their ids."""
    ids = plan.existing["unit_id"][plan.existing["type"] == kind].dropna()
    quoted = (re.sub("[\0-\x1f\ud800-\udfff\ufffe\uffff]", "", unit).replace("\\", "\\\\") for unit in ids)
    literals = ", ".join("'" + unit.replace("'", "''") + "'" for unit in quoted)
    return literals and f'"type" = \'existing\' AND "unit_id" IN ({literals}) AND {_IN_FRAME}'


def _unit(name: str, look: tuple[str, float], colour: str, summary: Summary, where: str = "") -> Rule:
    """A unit's marker, over the outline of its reach if that has one."""
    reach, under = reach_shape(summary), []
    if reach.kind == "disc":
        name, under = f"{name}, with its {reach.size_m:g} m range", [disc(colour, reach.size_m)]
    elif reach.kind == "square":
        name = f"{name}, with the square that it covers"
        under = [grid_square(colour, float(reach.size_m), summary["grid"]["crs"])]
    shape, size = look
    return Rule(name, symbol("marker", *under, marker(shape, colour, size)), where)


def _temporal() -> Element:
    # Mode 2 is separate start and end fields; limit mode 0 includes the start and leaves out the end.
    return element("temporal", enabled=1, mode=2, limitMode=0, startField="start", endField="end")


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
    coverage = [
        (f"{label} {terms.of_a_road}", where.format('"covered_share"'), colour)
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
        "gaps": {"Gaps": _gaps()},
        "must_reach": {"Requirements": _must_reach()},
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
    is_part = is_mostly_unmapped(districts)  # its share speaks for only a little of it, so it gets no shade
    part = f'coalesce("mapped" < {MOSTLY_MAPPED}, false)'
    best = round(100 * districts["share"][~is_part].fillna(0).clip(0, 1).to_numpy().max(initial=0), 6)
    step = next(step for step in (1, 2, 5, 10, 20) if step * _CLASSES >= best)
    rules = [
        Rule(
            f"{index * step} to {(index + 1) * step}% of {measure}",
            _area(colour, 0.25, palette.EXCLUDED, 0.2),
            f'"demand" > 0 AND NOT {part} '
            f'AND clamp(0, floor("share" * {100 // step}), {_CLASSES - 1}) = {index}',
        )
        for index, colour in enumerate(shades(palette.SHARES, _CLASSES))
    ]
    if is_part.any():
        hatched = fill(palette.EXCLUDED, 0.3, outline=palette.EXCLUDED, width=0.2, pattern="f_diagonal")
        rules.append(Rule("Mostly off the road map", symbol("fill", hatched), part))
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


def _gaps() -> Element:
    gap = symbol("line", line(palette.UNMET, 2.2, dashes="dot"))
    length = labels(_METRES, palette.UNMET, from_scale=50_000, along_lines=True)
    return style([Rule("Longest stretch out of reach", gap)], length, title="length_m")


def _must_reach() -> Element:
    classes = [
        ("Has its poles in reach", '"met"', palette.COVERED),
        ("Too few poles", 'NOT "met"', palette.UNMET),
    ]
    rules = [
        Rule(label, symbol("marker", marker("pentagon", colour, 3.2)), where)
        for label, where, colour in classes
    ]
    return style(rules, title="poles")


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
