"""plan.qgs: a QGIS project that stacks the layers of plan.gpkg, in the city's own projection."""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element

import pyproj

from rsugis.output.qgis.qml import QGIS_VERSION, element, to_xml
from rsugis.output.statements import rotates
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
        ("existing", None, "Existing units", True),
        ("controlled", None, "Controlled vehicles", True),
        ("points", None, "Points", True),
        ("roads", "Basis of the traffic figure", "Roads, by basis of their traffic", False),
        ("roads", None, measure.capitalize(), True),
        ("reach", None, "Reach of each pole", not len(reach_shape(summary).corners)),
        ("transit", None, f"Transit units on {day}" if rotates(summary) else "Transit units", True),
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
