"""plan.qgs, and how each layer looks in QGIS."""

import re
from collections.abc import Sequence
from typing import NamedTuple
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
    stack,
    style,
    to_xml,
)
from rsugis.output.statements import ALWAYS, MOSTLY_MAPPED, is_mostly_unmapped, is_weighted, rotates
from rsugis.output.wording import plan_terms
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary


class Layer(NamedTuple):
    """A layer of plan.gpkg in one style."""

    name: str
    title: str
    style: Element
    is_on: bool = True
    is_in_project: bool = True


def to_project(contents: PlanContents, styled: Sequence[Layer], geopackage: str) -> str:
    """The project's XML. It finds the GeoPackage beside itself, and leaves out empty layers."""
    summary = contents.summary
    tree, layers = element("layer-tree-group"), element("projectlayers")
    for index, (name, title, look, visible, is_in_project) in enumerate(styled):
        if not is_in_project or len(getattr(contents, name)) == 0:
            continue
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
                *look,
                type="vector",
                labelsEnabled=look.get("labelsEnabled"),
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
_NUMBER = """regexp_replace("unit_id", '^static-0*', '')"""  # as the report prints it
_METRES = """concat(round("length_m"), ' m')"""
_VEHICLES = ("transit", "controlled")
_PHASES = ("#9E2A00", "#F07F1A", "#FAC878")  # from the first to the last

# A frame's start as a wall-clock time, like the plan's own times, whatever the computer's time zone.
_NOW = "to_datetime(format_date(@map_start_time, 'yyyy-MM-dd HH:mm:ss'))"
# A unit is shown where it is when the frame starts, so that a long frame shows it once. This also animates a
# layer whose temporal settings QGIS has reset on loading it.
_IN_FRAME = f'@map_start_time IS NOT NULL AND "start" <= {_NOW} AND "end" > {_NOW}'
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


def styled_layers(plan: PlanContents) -> list[Layer]:
    """From the top of the map down. A layer's first style is its default in any project."""
    summary, terms = plan.summary, plan_terms(plan.summary)
    day, example = ("an example day", ", on an example day") if rotates(summary) else ("the day", "")
    transit = f"Transit units on {day}" if example else "Transit units"
    measure, has_outline = terms.measure.capitalize(), bool(len(reach_shape(summary).corners))
    coverage = [
        (f"{label} {terms.of_a_road}", where.format('"covered_share"'), colour)
        for label, where, colour in _COVERAGE
    ]
    basis = [(label, f"\"basis\" = '{key}'", palette.BASIS_COLOURS[key]) for key, label in _BASIS.items()]
    cells = [
        Rule(f"{label} of {terms.measure}", fill(colour, 0.55, WHITE, 0.1), where.format('"share"'))
        for label, where, colour in _COVERAGE
    ]
    # A pale band lets the road's own colour show. The whole layer is faded, so shared streets get no darker.
    route = Rule(f"Route of an equipped vehicle{example}", line(palette.TRANSIT, 1.3))
    drive = Rule(
        "Route of a controlled vehicle", stack(line(WHITE, 1.3), line(palette.CONTROLLED, 0.8, level=1))
    )
    reach = Rule("Road in reach of a pole", line(palette.REACH, 1.8))
    zone = Rule("Priority zone", fill(palette.ZONE, 0.2, palette.ZONE, 0.5))
    name = labels('"name"', palette.EXISTING, from_scale=150_000)
    barred = Rule("No unit may stand here", fill(palette.EXCLUDED, 1, palette.EXCLUDED, 0.25, "b_diagonal"))
    built = Rule("Building", fill(palette.BUILDING, 1, palette.BUILDING, 0))
    return [
        Layer(
            "positions", "Trails and animation", _positions(plan, example, alone=True), is_in_project=False
        ),
        Layer("positions", f"Units through {day}", _positions(plan, example, alone=False)),
        Layer(
            "static", "Static units", style(_poles(plan), labels(_NUMBER, palette.STATIC, from_scale=30_000))
        ),
        Layer("fallbacks", "Fallback sites, for the survey", _fallbacks(), is_on=False),
        Layer("existing", "Existing units", style(_existing(plan))),
        Layer("controlled", "Controlled vehicles", style([drive])),
        Layer("must_reach", "Points that must be reached", _must_reach()),
        Layer("points", "Points", _points(plan.points)),
        Layer("trenches", "Trenches", _trenches()),
        Layer("roads", measure, _roads(coverage)),
        Layer("roads", "Roads, by basis of their traffic", _roads(basis), is_on=False),
        Layer("reach", "Reach of each pole", style([reach]), is_on=not has_outline),
        Layer("transit", transit, style([route], element("layerOpacity", text="0.28"))),
        Layer("gaps", "Longest gap of each corridor", _gaps()),
        Layer("corridors", "Corridors", _corridors()),
        Layer("zones", "Priority zones", style([zone], name, title="hours")),
        Layer("excluded", "Excluded areas", style([barred], title="fid")),
        Layer("cells", f"{measure}, by square", style(cells, title="share"), is_on=False),
        Layer("buildings", "Buildings", style([built], title="fid")),
        Layer("districts", "Districts", _districts(plan.districts, terms.measure)),
    ]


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
    hollow = marker("circle", WHITE, 2, outline=palette.STATIC)
    swap = """concat('for ', "unit_id", ': ', round("share" * 100, 1), '%')"""
    rule = Rule("Another site for a pole, with the plan's share after the swap", hollow)
    return style([rule], labels(swap, palette.STATIC, from_scale=15_000, weight=50))


def _trenches() -> Element:
    trench = stack(line(WHITE, 1.1), line(palette.TRENCH, 0.6, dashes="dash", level=1))
    length = labels(_METRES, palette.TRENCH, from_scale=10_000, weight=50, along_lines=True)
    return style([Rule("Trench from a pole to its connection", trench)], length)


def _existing(plan: PlanContents) -> list[Rule]:
    """A vehicle has the shape of its type, and no range, since it does not stay there."""
    rules = [_unit("Existing pole", _EXISTING_POLE, palette.EXISTING, plan.summary, "\"type\" = 'static'")]
    for kind in _VEHICLES:
        if (plan.existing["type"] == kind).any():
            shape, size = _MARKERS[kind]
            hollow = marker(shape, WHITE, size, outline=palette.EXISTING)
            rules.append(
                Rule(f"Existing {_NAMES[kind].lower()}, at its start", hollow, f"\"type\" = '{kind}'")
            )
    return rules


def _positions(plan: PlanContents, example: str, *, alone: bool) -> Element:
    """The vehicles of each frame. `alone`, with no other layer, it also shows the poles and the trails."""
    rules = []
    for kind in _NAMES if alone else _VEHICLES:
        name = _NAMES[kind] + (example if kind == "transit" else "")
        bought = f"\"type\" = '{kind}' AND {_IN_FRAME}"
        rules.append(_unit(name, _MARKERS[kind], palette.UNIT_COLOURS[kind], plan.summary, bought))
        if owned := _is_existing(plan, kind):
            name, look = ("pole", _EXISTING_POLE) if kind == "static" else (name.lower(), _MARKERS[kind])
            rules.append(_unit(f"Existing {name}", look, palette.EXISTING, plan.summary, owned))
    # A rule that takes every feature keeps QGIS from adding the others to its query. SQLite cannot run
    # them, so every position of the day would be read for each frame.
    rules.append(Rule(""))
    if alone:
        label = f"Every position{example}, until the Temporal Controller is on"
        rules.append(
            Rule(label, marker("circle", palette.EXISTING, 0.6, outline=None), "@map_start_time IS NULL")
        )
    # Mode 2 is separate start and end fields; limit mode 0 includes the start and leaves out the end.
    return style(
        rules, element("temporal", enabled=1, mode=2, limitMode=0, startField="start", endField="end")
    )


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
    return Rule(name, stack(*under, marker(shape, colour, size)), where)


def _roads(classes: list[tuple[str, str, str]]) -> Element:
    """Colour by class and width by traffic. Earlier classes are drawn on top."""
    rules = []
    for index, (label, where, colour) in enumerate(classes):
        widths = [
            Rule(text, line(colour, width, level=len(classes) - index), busy)
            for text, busy, width in _TRAFFIC
        ]
        rules.append(Rule(label, where=where, children=widths))
    return style(rules, title="highway")


def _districts(districts: pd.DataFrame, measure: str) -> Element:
    """Shades from nothing to the best district's share, and an outline on those that have a minimum."""
    is_part = is_mostly_unmapped(districts)  # its share speaks for only a little of it, so it gets no shade
    part = f'coalesce("mapped" < {MOSTLY_MAPPED}, false)'
    best = round(100 * districts["share"][~is_part].fillna(0).clip(0, 1).to_numpy().max(initial=0), 6)
    step = next(step for step in (1, 2, 5, 10, 20) if step * _CLASSES >= best)
    rules = [
        Rule(
            f"{index * step} to {(index + 1) * step}% of {measure}",
            fill(colour, 0.25, palette.EXCLUDED, 0.2),
            f'"demand" > 0 AND NOT {part} '
            f'AND clamp(0, floor("share" * {100 // step}), {_CLASSES - 1}) = {index}',
        )
        for index, colour in enumerate(shades(palette.SHARES, _CLASSES))
    ]
    if is_part.any():
        hatched = fill(palette.EXCLUDED, 0.3, palette.EXCLUDED, 0.2, "f_diagonal")
        rules.append(Rule("Mostly off the road map", hatched, part))
    if (districts["demand"] <= 0).any():
        rules.append(Rule("Nothing to cover", fill(WHITE, 0, palette.EXCLUDED, 0.2), '"demand" <= 0'))
    if (districts["min_share"] > 0).any():
        short = f'coalesce("share" < "min_share" - {_ROUNDING:f}, false)'
        rules += [
            Rule(
                "Has its minimum", fill(WHITE, 0, palette.EXISTING, 0.4), f'"min_share" > 0 AND NOT {short}'
            ),
            Rule("Short of its minimum", fill(WHITE, 0, palette.UNMET, 0.9, level=1), short),
        ]
    figures = (
        """concat("name", '\\n' || round("share" * 100, 1) || '%', """
        """if("min_share" > 0, ', minimum ' || round("min_share" * 100, 1) || '%', ''))"""
    )
    return style(rules, labels(figures, palette.EXISTING, from_scale=_EVERY_SCALE, weight=50), title="share")


def _corridors() -> Element:
    rules = [
        Rule("Requirements met", line(palette.CORRIDOR, 2.6, opacity=0.8), '"met"'),
        Rule("Requirements not met", line(palette.UNMET, 2.6, opacity=0.5), 'NOT "met"'),
    ]
    return style(rules, title="fid")


def _gaps() -> Element:
    gap = line(palette.UNMET, 2.2, dashes="dot")
    length = labels(_METRES, palette.UNMET, from_scale=50_000, along_lines=True)
    return style([Rule("Longest stretch out of reach", gap)], length, title="length_m")


def _must_reach() -> Element:
    met = Rule("Has its poles in reach", marker("pentagon", palette.COVERED, 3.2), '"met"')
    unmet = Rule("Too few poles", marker("pentagon", palette.UNMET, 3.2), 'NOT "met"')
    return style([met, unmet], title="poles")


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
        Rule(label, marker("star", colour, 4.4, outline=palette.POINT, times=times), where)
        for label, where, colour in classes
    ]
    return style(rules, title="weight")
