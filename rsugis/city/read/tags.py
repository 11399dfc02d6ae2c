"""What the tags of roads, nodes and buildings mean: OpenStreetMap's, and the same in a layer's columns."""

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Collection
from functools import partial
from statistics import fmean

import numpy as np
import pandas as pd

from rsugis.arrays import Flags
from rsugis.constants import ROAD_CLASSES
from rsugis.reading.columns import find_column
from rsugis.reading.source import Source

#: The most specific first: the first that is present decides.
_ACCESS = ("motorcar", "motor_vehicle", "vehicle", "access")
TAGS = (
    *("highway", "name", "ref", "lanes", "lanes:forward", "lanes:backward", "oneway", "junction"),
    *("maxspeed", "bridge", "tunnel", "location", "layer", "area", "destination", *_ACCESS),
)

_NO = {"no", "false", "0", "n", "f"}
_YES = {"yes", "true", "1", "y", "t"}
_CLOSED = _NO | {"private", "agricultural", "forestry", "delivery", "bus", "psv", "emergency", "military"}
_UNDERGROUND = {"underground", "underwater"}
_DIRECTIONS = {
    **dict.fromkeys(_YES | {"ft", "forward"}, 1.0),
    **dict.fromkeys(("-1", "reverse", "tf", "backward"), -1.0),
    **dict.fromkeys(_NO | {"b", "both", "reversible", "alternating"}, 0.0),
}
_LISTS = (list, set, np.ndarray)
_NUMBER = r"[+-]?\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?"
_SPEED = re.compile(r"(\d+(?:[.,]\d+)?) ?(mph|knots|km/?h|kph)?")
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
_KMH = {"mph": 1.609344, "knots": 1.852}

_PLACES = ("city", "town", "village", "hamlet", "suburb", "quarter", "neighbourhood")
#: The nodes that are read, from a file or a server: signals and landmarks. A tag, and its values.
WANTED_NODES = {"highway": ("traffic_signals", "motorway_junction"), "place": _PLACES}
NODE_TAGS = ("highway", "place", "name", "ref", "exit_to")

_OPEN = {"roof", "carport", "canopy", "gazebo", "pergola"}
_BRIDGES = {"bridge", "bridge_structure", "skyway", "skybridge"}
#: Each is a kind of building, and also a tag of its own. Ruins and building sites may have walls.
_UNBUILT = ("proposed", "planned", "demolished", "destroyed", "razed", "removed")
#: A bus passes under this. One storey is not enough, as some mappers number the ground floor 1.
_CLEARANCE_M = 4.0
_STOREY_M = 3.0
_FOOT_M = 0.3048
_LENGTH = re.compile(rf"(?P<number>{_NUMBER}) ?(?:m|met(?:re|er)s?|(?P<feet>ft|feet|'.*))?")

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


def interpret_tags(tags: pd.DataFrame) -> pd.DataFrame:
    """Turn raw tags, a column each, into a city's road columns.

    `highway` is "" where it is not drivable. In place of `oneway` there is `direction`: 1 along the line,
    -1 against it, 0 both ways. `destination`, what a slip road's sign says, becomes a landmark.
    """
    read = partial(_read_tag, tags)
    highway = np.where(read("area", lambda values: values == ["yes"]), "", read("highway", road_class))
    implied = (highway == "motorway") | _has_word(tags, "junction", ("roundabout", "circular"))
    direction = read("oneway", parse_direction)
    direction = np.where(np.isnan(direction), implied, direction).astype(np.int8)

    forward, backward = read("lanes:forward", _lanes), read("lanes:backward", _lanes)
    by_direction = np.select([direction > 0, direction < 0], [forward, backward], forward + backward)
    lanes = read("lanes", _lanes)

    layer = read("layer", _layer)
    level = np.where(read("bridge", _is_set), np.maximum(layer, 1), layer)
    tunnel = read("tunnel", _is_set) | _has_word(tags, "location", _UNDERGROUND)
    level = np.where(tunnel, np.minimum(layer, -1), level)

    public = np.ones(len(tags), dtype=bool)
    for tag in reversed(_ACCESS):
        public = np.where(read(tag, bool), read(tag, _is_open), public)

    return pd.DataFrame(
        {
            "highway": highway,
            "name": read("name", lambda values: " / ".join(sorted(set(values)))),
            "ref": read("ref", lambda values: ";".join(sorted(set(values)))),
            "lanes": np.where(np.isnan(lanes), by_direction, lanes),
            "direction": direction,
            "maxspeed_kmh": read("maxspeed", _speed_kmh),
            "level": level,
            "public": public,
            "tunnel": tunnel,
            "destination": read("destination", short_list),
        }
    ).astype({"highway": "str", "name": "str", "ref": "str"})


def assume_tunnels(level: pd.Series, label: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """For roads with a level and no tunnel column, return which are taken as tunnels, and any warning."""
    below = parse_column(level, _layer) < 0
    warning = (
        f"{label} has no tunnel column, so lines below level 0 ({below.sum():,}) are taken as tunnels. "
        "If some only pass under other roads, add that column or use an OpenStreetMap extract."
    )
    return below, (warning,) if below.any() else ()


def road_class(values: list[str]) -> str:
    """Return the most important drivable class among the values, or ""."""
    words = {word.replace(" ", "_") for word in tag_words(values)}
    return next((name for name in ROAD_CLASSES if name in words), "")


def parse_direction(values: list[str]) -> float:
    """Return 1, -1 or 0 as in `direction`, or NaN for a value that is blank or not understood."""
    directions = {_DIRECTIONS[word] for word in tag_words(values) if word in _DIRECTIONS}
    if not directions:
        return math.nan
    return directions.pop() if len(directions) == 1 else 0.0


def _lanes(values: list[str]) -> float:
    counts = [count for count in _tag_numbers(values) if 0 < count <= 30]
    return fmean(counts) if counts else math.nan


def _layer(values: list[str]) -> int:
    return int(max((layer for layer in sorted(_tag_numbers(values)) if abs(layer) <= 10), key=abs, default=0))


def _speed_kmh(values: list[str]) -> float:
    matches = filter(None, map(_SPEED.fullmatch, tag_words(values)))
    speeds = [float(match[1].replace(",", ".")) * _KMH.get(match[2], 1) for match in matches]
    speeds = [speed for speed in speeds if 0 < speed <= 200]
    return fmean(speeds) if speeds else math.nan


def _is_set(values: list[str]) -> bool:
    # A passage through a building is tagged as a tunnel, but lies at street level.
    return bool(set(tag_words(values)) - _NO - {"building_passage"})


def _is_open(values: list[str]) -> bool:
    return not _CLOSED.issuperset(tag_words(values))


def is_signal(tags: pd.DataFrame) -> Flags:
    return _has_word(tags, "highway", {"traffic_signals"})


def is_wanted(tags: pd.DataFrame) -> Flags:
    """Whether each node is a signal or a landmark."""
    return np.logical_or.reduce([_has_word(tags, tag, values) for tag, values in WANTED_NODES.items()])


def name_nodes(tags: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's kind, "exit" or "place", and its name, which is "" if it is no landmark."""
    names, numbers, signs = (
        parse_column(column, short_list)
        for _, column in tags.reindex(columns=["name", "ref", "exit_to"]).items()
    )
    is_exit = _has_word(tags, "highway", {"motorway_junction"})
    texts = np.where(_has_word(tags, "place", _PLACES), names, "")
    texts[is_exit] = list(map(_name_exit, numbers[is_exit], np.where(names != "", names, signs)[is_exit]))
    return np.where(is_exit, "exit", "place"), texts


def _name_exit(number: str, name: str) -> str:
    if number and name:
        return f"exit {number} ({name})"
    return f"exit {number or name}" if number or name else ""


def blocks_radio(tags: pd.DataFrame) -> Flags:
    """Say which structures have walls at street level, from their tags, a column each."""
    has = partial(_has_word, tags)

    def is_kind(*kinds: str) -> Flags:
        return has("building", kinds) | has(_KINDS, kinds)

    is_open = is_kind(*_OPEN) | has("wall", _NO)
    is_unbuilt = is_kind("no", "false", *_UNBUILT) | np.any([has(tag, _YES) for tag in _UNBUILT], axis=0)

    underside_m = _read_tag(tags, "min_height", _metres)
    by_storeys_m = _STOREY_M * _read_tag(tags, "building:min_level", _number)
    underside_m = np.where(np.isnan(underside_m), by_storeys_m, underside_m)
    is_raised = (underside_m >= _CLEARANCE_M) | (is_kind(*_BRIDGES) & ~(underside_m <= 0))

    storeys = _read_tag(tags, "building:levels", _number)
    is_buried = has("location", _UNDERGROUND | _YES)
    is_buried |= (storeys == 0) & _read_tag(tags, "building:levels:underground", bool)
    # These are only hints: a house under a viaduct has a negative layer too.
    seems_buried = _read_tag(tags, "layer", _number) < 0
    seems_buried |= is_kind("parking") & has("parking", _UNDERGROUND)
    stands = (storeys > 0) | (_read_tag(tags, "height", _metres) > 0)
    stands |= has("location", {"surface", "overground", *_NO})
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
    first, *others = (pd.Series(_read_tag(layer, column, ";".join), layer.index) for column in columns)
    return first.str.cat(others, sep=";")


def _number(values: list[str]) -> float:
    return max(_tag_numbers(values), default=math.nan)


def _metres(values: list[str]) -> float:
    matches = filter(None, map(_LENGTH.fullmatch, tag_words(values)))
    lengths = (float(m["number"].replace(",", ".")) * (_FOOT_M if m["feet"] else 1) for m in matches)
    return max(lengths, default=math.nan)


def _has_word(tags: pd.DataFrame, tag: str, words: Collection[str]) -> np.ndarray:
    """Say in which rows the tag has one of these lower-case values."""
    return _read_tag(tags, tag, lambda values: any(word in words for word in tag_words(values)))


def unpack_tag(other_tags: pd.Series, tag: str) -> pd.Series:
    """Take one tag from the column into which QGIS and ogr2ogr pack most of an extract's tags."""
    return other_tags.astype("str").str.extract(f'"{tag}"=>"([^"]*)"', expand=False)


def parse_column(column: pd.Series, parse: Callable[[list[str]], object]) -> np.ndarray:
    """Apply `parse` to the values in each cell, once for each distinct cell."""
    try:
        codes, cells = pd.factorize(column)
    except TypeError:  # some cells are lists
        codes, cells = pd.factorize(
            column.map(lambda cell: tuple(cell) if isinstance(cell, _LISTS) else cell)
        )
    # A blank's code is -1, so it takes the last entry.
    parsed = [*(parse(_values(cell)) for cell in cells), parse([])]
    return np.array(parsed, dtype=object if isinstance(parsed[-1], str) else None)[codes]


def tag_words(values: list[str]) -> list[str]:
    """Split values such as "2;3" into their lower-case parts."""
    plain = (unicodedata.normalize("NFKC", value).lower().replace("−", "-") for value in values)
    return [word.strip() for value in plain for word in re.split("[;|]", value) if word.strip()]


def short_list(values: list[str]) -> str:
    """Write "IC 1;IC 23" as a sign would, "IC 1 / IC 23", and keep the first two of a longer list."""
    parts = (part.strip() for value in values for part in re.split(";| / ", value))
    return " / ".join(list(dict.fromkeys(filter(None, parts)))[:2])


def _read_tag(tags: pd.DataFrame, tag: str, parse: Callable[[list[str]], object]) -> np.ndarray:
    return parse_column(tags[tag], parse) if tag in tags else np.full(len(tags), parse([]))


def _values(cell: object) -> list[str]:
    """A simplified osmnx graph holds lists, and files saved from one hold those lists as text."""
    if isinstance(cell, str) and re.fullmatch(r"\[\s*(['\"\d-]|True|False).*\]", cell):
        try:
            cell = ast.literal_eval(cell)
        except (ValueError, SyntaxError, TypeError, RecursionError):
            return [str(cell)]
    items = cell if isinstance(cell, list | tuple) else [cell]
    texts = (
        str(int(item)) if isinstance(item, float) and item.is_integer() else _tidy(str(item))
        for item in items
        if item is not None and item == item
    )
    return [text for text in texts if text]


def _tidy(text: str) -> str:
    """Put text on one line, with one spelling of each accent, so that equal names compare equal."""
    return _BLANKS.sub(" ", unicodedata.normalize("NFC", text)).strip()


def _tag_numbers(values: list[str]) -> list[float]:
    return [float(word.replace(",", ".")) for word in tag_words(values) if re.fullmatch(_NUMBER, word)]
