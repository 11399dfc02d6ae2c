"""What the tags of roads mean: OpenStreetMap's, and the same in a layer's columns."""

import ast
import math
import re
import unicodedata
from collections.abc import Callable, Collection
from functools import partial
from statistics import fmean

import numpy as np
import pandas as pd

from rsugis.constants import ROAD_CLASSES

#: The most specific first: the first that is present decides.
_ACCESS = ("motorcar", "motor_vehicle", "vehicle", "access")
TAGS = (
    *("highway", "name", "ref", "lanes", "lanes:forward", "lanes:backward", "oneway", "junction"),
    *("maxspeed", "bridge", "tunnel", "location", "layer", "area", "destination", *_ACCESS),
)

NO = {"no", "false", "0", "n", "f"}
YES = {"yes", "true", "1", "y", "t"}
_CLOSED = NO | {"private", "agricultural", "forestry", "delivery", "bus", "psv", "emergency", "military"}
UNDERGROUND = {"underground", "underwater"}
_DIRECTIONS = {
    **dict.fromkeys(YES | {"ft", "forward"}, 1.0),
    **dict.fromkeys(("-1", "reverse", "tf", "backward"), -1.0),
    **dict.fromkeys(NO | {"b", "both", "reversible", "alternating"}, 0.0),
}
_LISTS = (list, set, np.ndarray)
NUMBER = r"[+-]?\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?"
_SPEED = re.compile(r"(\d+(?:[.,]\d+)?) ?(mph|knots|km/?h|kph)?")
_BLANKS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")
_KMH = {"mph": 1.609344, "knots": 1.852}


def interpret_tags(tags: pd.DataFrame) -> pd.DataFrame:
    """Turn raw tags, a column each, into a city's road columns.

    `highway` is "" where it is not drivable. In place of `oneway` there is `direction`: 1 along the line,
    -1 against it, 0 both ways. `destination`, what a slip road's sign says, becomes a landmark.
    """
    read = partial(read_tag, tags)
    highway = np.where(read("area", lambda values: values == ["yes"]), "", read("highway", road_class))
    implied = (highway == "motorway") | read("junction", _is_roundabout)
    direction = read("oneway", parse_direction)
    direction = np.where(np.isnan(direction), implied, direction).astype(np.int8)

    forward, backward = read("lanes:forward", _lanes), read("lanes:backward", _lanes)
    by_direction = np.select([direction > 0, direction < 0], [forward, backward], forward + backward)
    lanes = read("lanes", _lanes)

    layer = read("layer", _layer)
    level = np.where(read("bridge", _is_set), np.maximum(layer, 1), layer)
    tunnel = read("tunnel", _is_set) | has_word(tags, "location", UNDERGROUND)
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


def has_word(tags: pd.DataFrame, tag: str, words: Collection[str]) -> np.ndarray:
    """Say in which rows the tag has one of these lower-case values."""
    return read_tag(tags, tag, lambda values: any(word in words for word in tag_words(values)))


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


def tag_words(values: list[str]) -> list[str]:
    """Split values such as "2;3" into their lower-case parts."""
    plain = (unicodedata.normalize("NFKC", value).lower().replace("−", "-") for value in values)
    return [word.strip() for value in plain for word in re.split("[;|]", value) if word.strip()]


def short_list(values: list[str]) -> str:
    """Write "IC 1;IC 23" as a sign would, "IC 1 / IC 23", and keep the first two of a longer list."""
    parts = (part.strip() for value in values for part in re.split(";| / ", value))
    return " / ".join(list(dict.fromkeys(filter(None, parts)))[:2])


def read_tag(tags: pd.DataFrame, tag: str, parse: Callable[[list[str]], object]) -> np.ndarray:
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


def tag_numbers(values: list[str]) -> list[float]:
    return [float(word.replace(",", ".")) for word in tag_words(values) if re.fullmatch(NUMBER, word)]


def _lanes(values: list[str]) -> float:
    counts = [count for count in tag_numbers(values) if 0 < count <= 30]
    return fmean(counts) if counts else math.nan


def _layer(values: list[str]) -> int:
    return int(max((layer for layer in sorted(tag_numbers(values)) if abs(layer) <= 10), key=abs, default=0))


def _speed_kmh(values: list[str]) -> float:
    matches = filter(None, map(_SPEED.fullmatch, tag_words(values)))
    speeds = [float(match[1].replace(",", ".")) * _KMH.get(match[2], 1) for match in matches]
    speeds = [speed for speed in speeds if 0 < speed <= 200]
    return fmean(speeds) if speeds else math.nan


def _is_set(values: list[str]) -> bool:
    # A passage through a building is tagged as a tunnel, but lies at street level.
    return bool(set(tag_words(values)) - NO - {"building_passage"})


def _is_roundabout(values: list[str]) -> bool:
    return not {"roundabout", "circular"}.isdisjoint(tag_words(values))


def _is_open(values: list[str]) -> bool:
    return not _CLOSED.issuperset(tag_words(values))
