"""poles.add.xml: a plan's poles as points of interest for the traffic simulator SUMO.

They are given in degrees, which SUMO projects onto any network that knows where it is.
"""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import geopandas as gpd
import pandas as pd

from rsugis.output import palette

_NOT_IN_XML = re.compile("[\0-\x1f\ufffe\uffff]")
_NOT_IN_AN_ID = re.compile("[\0- |\\\\;,'\"&<>\ufffe\uffff]")
_PARAMETERS = ["name", "site_id", "phase"]
_ABOVE_THE_ROADS = "10"


def to_sumo(static: gpd.GeoDataFrame, existing: gpd.GeoDataFrame, range_m: float) -> bytes:
    """The poles to buy have the type `rsu`, and those that are there already `rsu.existing`."""
    root, taken = Element("additional"), {""}
    owned = existing[existing["type"] == "static"]
    for kind, colour, poles in (("rsu", palette.STATIC, static), ("rsu.existing", palette.EXISTING, owned)):
        for pole in poles[poles.geom_type.eq("Point") & ~poles.is_empty].to_dict("records"):
            name = _NOT_IN_AN_ID.sub("_", str(pole["unit_id"]))
            while name in taken:  # SUMO stops at an id that it has met before
                name += "_"
            taken.add(name)
            position = {"lon": f"{pole['geometry'].x:.8f}", "lat": f"{pole['geometry'].y:.8f}"}
            point = SubElement(
                root, "poi", position, id=name, type=kind, color=colour, layer=_ABOVE_THE_ROADS
            )
            for key, value in {**{key: pole.get(key) for key in _PARAMETERS}, "range_m": range_m}.items():
                if pd.notna(value) and value != "":
                    SubElement(point, "param", key=key, value=_NOT_IN_XML.sub(" ", str(value)))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'.encode()
