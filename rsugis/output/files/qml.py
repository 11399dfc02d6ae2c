"""The parts of QGIS's style format that the plan's styles use. Sizes are in millimetres on the page."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from xml.etree.ElementTree import Element, indent, tostring

import numpy as np

QGIS_VERSION = "3.22.0"
WHITE = "#FFFFFF"


@dataclass(frozen=True)
class Rule:
    """An entry of the legend: the features that meet a QGIS expression, and how they are drawn."""

    label: str
    symbol: Element | None = None
    where: str = ""
    children: Sequence["Rule"] = ()


def element(tag: str, *children: Element, text: str | None = None, **attributes: object) -> Element:
    """An XML element. A trailing underscore lets an attribute be named as a Python keyword."""
    node = Element(tag, {key.rstrip("_"): str(value) for key, value in attributes.items()})
    node.text = text
    node.extend(children)
    return node


def to_xml(root: Element) -> str:
    indent(root)
    return f"<!DOCTYPE qgis>\n{tostring(root, encoding='unicode')}\n"


def stack(*symbols: Element) -> Element:
    """One symbol of several, bottom first."""
    return element("symbol", *(layer for each in symbols for layer in each), **symbols[-1].attrib)


def marker(shape: str, colour: str, size: float, *, outline: str | None = WHITE, times: str = "1") -> Element:
    """A marker that shrinks on a map of a whole region, where it would hide the roads that it covers.

    `times` is an expression by which each feature's size is multiplied.
    """
    symbol = _symbol(
        "marker",
        "SimpleMarker",
        1,
        name=shape,
        color=_rgba(colour),
        size=size,
        outline_color=_rgba(outline or WHITE),
        outline_width=0.2,
        outline_style="solid" if outline else "no",
    )
    expression = f"{size} * {times} * scale_linear(coalesce(@map_scale, 0), 40000, 160000, 1, 0.6)"
    sizing = _options(active="true", type=3, expression=expression)  # type 3 is an expression
    sizing.set("name", "size")
    properties = element("Option", sizing, name="properties", type="Map")
    symbol[0].append(element("data_defined_properties", element("Option", properties, type="Map")))
    return symbol


def line(colour: str, width: float, *, opacity: float = 1, dashes: str = "solid", level: int = 0) -> Element:
    look = {"line_color": _rgba(colour, opacity), "line_width": width, "line_style": dashes}
    return _symbol("line", "SimpleLine", level, **look, capstyle="round", joinstyle="round")


def fill(
    colour: str, opacity: float, outline: str, width: float, pattern: str = "solid", level: int = 0
) -> Element:
    edge = {"outline_color": _rgba(outline), "outline_width": width}
    return _symbol("fill", "SimpleFill", level, color=_rgba(colour, opacity), style=pattern, **edge)


def disc(colour: str, radius_m: float) -> Element:
    """The ground within a distance of a point, true in any map projection.

    It is an ellipse in degrees, from the usual series for the length of a degree on WGS 84.
    """
    latitude = "radians(y($geometry))"
    east = f"{radius_m:g} / (111412.84 * cos({latitude}) - 93.5 * cos(3 * {latitude}))"
    north = f"{radius_m:g} / (111132.92 - 559.82 * cos(2 * {latitude}))"
    return _generated_area(colour, f"make_ellipse($geometry, {east}, {north}, 90, 72)")


def grid_square(colour: str, side_m: float, crs: str) -> Element:
    """The square that holds a point, of a grid that starts at the origin of a CRS."""
    point = f"transform($geometry, 'EPSG:4326', '{crs}')"
    west, south = (f"floor({axis}({point}) / {side_m!r}) * {side_m!r}" for axis in "xy")
    square = f"translate(make_square(make_point(0, 0), make_point({side_m!r}, {side_m!r})), {west}, {south})"
    return _generated_area(colour, f"transform({square}, '{crs}', 'EPSG:4326')")


def _generated_area(colour: str, expression: str) -> Element:
    symbol = _symbol(
        "marker", "GeometryGenerator", 0, SymbolType="Fill", geometryModifier=expression, units="MapUnit"
    )
    symbol[0].append(fill(colour, 0.1, colour, 0.15))
    return symbol


def renderer(rules: Iterable[Rule]) -> Element:
    symbols, keys = element("symbols"), count(1)

    def entry(rule: Rule) -> Element:
        node = element("rule", *map(entry, rule.children), key=next(keys), label=rule.label)
        if rule.where:
            node.set("filter", rule.where)
        if rule.symbol is not None:
            name = str(len(symbols))
            node.set("symbol", name)
            rule.symbol.set("name", name)
            for index, layer in enumerate(rule.symbol):
                for inner in layer.findall("symbol"):
                    inner.set("name", f"@{name}@{index}")
            symbols.append(rule.symbol)
        return node

    return element("renderer-v2", element("rules", *map(entry, rules), key=0), symbols, type="RuleRenderer")


def labels(
    expression: str, colour: str, *, from_scale: int, weight: int = 75, along_lines: bool = False
) -> Element:
    """Plain-text labels with a white halo, shown when zoomed in past 1 : `from_scale`."""
    halo = element(
        "text-buffer", bufferDraw=1, bufferSize=0.7, bufferSizeUnits="MM", bufferColor=_rgba(WHITE)
    )
    font = {"fontSize": "8", "fontWeight": str(weight), "textColor": _rgba(colour)}
    placement = 2 if along_lines else 0  # parallel to a line, where the flag 2 is above it; or around a point
    settings = element(
        "settings",
        element("text-style", halo, fieldName=expression, isExpression=1, **font),
        element(
            "placement",
            placement=placement,
            placementFlags=2,
            dist=1.5,
            distUnits="MM",
            priority=5,
            centroidInside=1,
        ),
        element("rendering", drawLabels=1, scaleVisibility=1, scaleMin=0, scaleMax=from_scale),
    )
    return element("labeling", settings, type="simple")


def style(rules: Iterable[Rule], *extras: Element, title: str = "unit_id") -> Element:
    """A layer's whole style. Map tips show the field `title` as HTML, so it is never a name from the data."""
    preview = element("previewExpression", text=f'"{title}"')
    labelled = any(extra.tag == "labeling" for extra in extras)
    return element(
        "qgis", renderer(rules), *extras, preview, version=QGIS_VERSION, labelsEnabled=int(labelled)
    )


def shades(ramp: Sequence[str], number: int) -> list[str]:
    """Colours at even steps along a ramp."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in ramp])
    steps = np.linspace(0, len(stops) - 1, number)
    colours = np.column_stack([np.interp(steps, range(len(stops)), channel) for channel in stops.T])
    return [f"#{colour.tobytes().hex()}" for colour in colours.round().astype(np.uint8)]


def _symbol(kind: str, drawn_by: str, level: int, **properties: object) -> Element:
    layer = element("layer", _options(**properties), class_=drawn_by, enabled=1, pass_=level)
    return element("symbol", layer, type=kind, name="", alpha=1, clip_to_extent=1)


def _options(**values: object) -> Element:
    options = [element("Option", name=key, value=value, type="QString") for key, value in values.items()]
    return element("Option", *options, type="Map")


def _rgba(colour: str, opacity: float = 1) -> str:
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), round(255 * opacity)]))
