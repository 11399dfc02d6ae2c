"""Which structures block the radio, by OpenStreetMap's tags or the same in a layer's columns."""

import math
import re
from functools import partial

import numpy as np
import pandas as pd

from rsugis.arrays import Flags
from rsugis.city.read.tags import (
    NO,
    NUMBER,
    UNDERGROUND,
    YES,
    has_word,
    read_tag,
    tag_numbers,
    tag_words,
    unpack_tag,
)
from rsugis.reading.columns import find_column
from rsugis.reading.source import Source

_OPEN = {"roof", "carport", "canopy", "gazebo", "pergola"}
_BRIDGES = {"bridge", "bridge_structure", "skyway", "skybridge"}
#: Each is a kind of building, and also a tag of its own. Ruins and building sites may have walls.
_UNBUILT = ("proposed", "planned", "demolished", "destroyed", "razed", "removed")
#: A bus passes under this. One storey is not enough, as some mappers number the ground floor 1.
_CLEARANCE_M = 4.0
_STOREY_M = 3.0
_FOOT_M = 0.3048
_LENGTH = re.compile(rf"(?P<number>{NUMBER}) ?(?:m|met(?:re|er)s?|(?P<feet>ft|feet|'.*))?")

BUILDING_TAGS = (
    *("building", "wall", "parking", "location", "layer", "height", "min_height"),
    *("building:levels", "building:min_level", "building:levels:underground", *_UNBUILT),
)
#: What Overture's layers call the tags. A shapefile cuts names to ten letters.
_OTHER_NAMES = {
    "location": ("is_underground", "is_undergr"),
    "layer": ("level",),
    "building:levels": ("num_floors",),
    "building:min_level": ("min_floor",),
    "building:levels:underground": ("num_floors_underground",),
}
#: Headings of columns that may say what a structure is. A `garage_type` or `roof_type` is about a part of it.
_KIND_HEADING = re.compile(
    r"(building|bldg|structure|feature|object|sub|f)?[ _:-]?(type|class|kind|category|status)", re.IGNORECASE
)
_KINDS = "rsugis:kinds"


def blocks_radio(tags: pd.DataFrame) -> Flags:
    """Say which structures have walls at street level, from their tags, a column each."""
    has = partial(has_word, tags)

    def is_kind(*kinds: str) -> Flags:
        return has("building", kinds) | has(_KINDS, kinds)

    is_open = is_kind(*_OPEN) | has("wall", NO)
    is_unbuilt = is_kind("no", "false", *_UNBUILT) | np.any([has(tag, YES) for tag in _UNBUILT], axis=0)

    underside_m = read_tag(tags, "min_height", _metres)
    by_storeys_m = _STOREY_M * read_tag(tags, "building:min_level", _number)
    underside_m = np.where(np.isnan(underside_m), by_storeys_m, underside_m)
    is_raised = (underside_m >= _CLEARANCE_M) | (is_kind(*_BRIDGES) & ~(underside_m <= 0))

    storeys = read_tag(tags, "building:levels", _number)
    is_buried = has("location", UNDERGROUND | YES)
    is_buried |= (storeys == 0) & read_tag(tags, "building:levels:underground", bool)
    # These are only hints: a house under a viaduct has a negative layer too.
    seems_buried = read_tag(tags, "layer", _number) < 0
    seems_buried |= is_kind("parking") & has("parking", UNDERGROUND)
    stands = (storeys > 0) | (read_tag(tags, "height", _metres) > 0)
    stands |= has("location", {"surface", "overground", *NO})
    return ~(is_open | is_unbuilt | is_raised | is_buried | (seems_buried & ~stands))


def find_building_tags(layer: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Collect a layer's columns for `blocks_radio`. Where several columns may hold a tag, all are read."""
    tags = pd.DataFrame(index=layer.index)
    for tag in BUILDING_TAGS:
        found = (find_column(layer, source, tag, [name]) for name in (tag, *_OTHER_NAMES.get(tag, ())))
        if columns := list(dict.fromkeys(filter(None, found))):
            tags[tag] = _join(layer, columns)
        elif "other_tags" in layer:
            tags[tag] = unpack_tag(layer["other_tags"], tag)
    kinds = [column for column in layer.columns if _KIND_HEADING.fullmatch(str(column).strip())]
    if kinds and "building" not in source.columns:
        tags[_KINDS] = _join(layer, kinds)
    return tags


def _join(layer: pd.DataFrame, columns: list[str]) -> pd.Series:
    """Make one column of several, with their values separated as OpenStreetMap's are."""
    if len(columns) == 1:
        return layer[columns[0]]
    first, *others = (pd.Series(read_tag(layer, column, ";".join), layer.index) for column in columns)
    return first.str.cat(others, sep=";")


def _number(values: list[str]) -> float:
    return max(tag_numbers(values), default=math.nan)


def _metres(values: list[str]) -> float:
    matches = filter(None, map(_LENGTH.fullmatch, tag_words(values)))
    lengths = (float(m["number"].replace(",", ".")) * (_FOOT_M if m["feet"] else 1) for m in matches)
    return max(lengths, default=math.nan)
