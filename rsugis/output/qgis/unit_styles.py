"""How the layers of units look in QGIS, standing and through the day."""

import re
from xml.etree.ElementTree import Element

from rsugis.output import palette
from rsugis.output.qgis.qml import (
    WHITE,
    Rule,
    disc,
    element,
    grid_square,
    labels,
    line,
    marker,
    shades,
    style,
    symbol,
)
from rsugis.output.statements import rotates
from rsugis.radio.shapes import reach_shape
from rsugis.results.contents import PlanContents
from rsugis.results.summary import Summary

_NAMES = {"static": "Static unit", "transit": "Transit unit", "controlled": "Controlled vehicle"}
_MARKERS = {"static": ("circle", 2.4), "transit": ("square", 2.2), "controlled": ("diamond", 3.8)}
_EXISTING_POLE = ("triangle", 2.8)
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
