"""The header of a table: where it is among titles and notes, and what its columns are called."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence

import pandas as pd

from rsugis.reading.source import Source
from rsugis.reading.values import quote

METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("km", "kilometres", "kilometers"), 1000.0),
    **dict.fromkeys(("ft", "feet"), 0.3048),
    **dict.fromkeys(("yd", "yards"), 0.9144),
    **dict.fromkeys(("mi", "mile", "miles"), 1609.344),
}
MINUTES = {
    **dict.fromkeys(("min", "mins", "minutes"), 1.0),
    **dict.fromkeys(("s", "sec", "seconds"), 1 / 60),
    **dict.fromkeys(("h", "hour", "hours"), 60.0),
}
_CURRENCIES = "usd eur gbp chf sek nok dkk pln czk huf cad aud nzd brl jpy inr kr zł"
MONEY = dict.fromkeys(_CURRENCIES.split(), 1.0)
TIMES = dict.fromkeys(("x", "×", "times"), 1.0)
VEHICLE_WORDS = ("veh", "véh", "vehs", "vehicles", "véhicules", "vehículos", "veículos", "kfz", "fz", "mvt")

_OTHERS = (
    r"[-–—%°#$€£]|(decimal )?deg(rees?)?( ?[ne])?|°[ne]|dd|wgs ?84|epsg:\d+|text|string|number|count|id|name"
    r"|date|time|year|factor|vp[dh]|mph|kph|y{2,4}\W?mm\W?dd.*|dd\W?mm\W?y{2,4}.*|hh?:mm(:ss)?|yes/no"
)
_KNOWN = "|".join([*METRES, *MINUTES, *MONEY, *TIMES, *VEHICLE_WORDS])
_UNIT = re.compile(rf"[(\[].*[)\]]|{_OTHERS}|({_KNOWN})\.?( ?(/|per ) ?\w+( ?\w+)?)?")


def is_row_of_units(cells: Sequence[str]) -> bool:
    """Whether a row holds no figure, and mostly the likes of "m", "[deg]" and "veh/day"."""
    filled = [cell.casefold() for cell in cells if cell and cell not in "-–—"]
    figures = (re.sub(r"wgs ?84|epsg:\d+|(/|per) ?\d+ ?(h|min)", "", cell) for cell in filled)
    if any(re.search(r"\d", cell) for cell in figures):
        return False
    return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled) / 2


HEAD_ROWS = 60

# Names of the two coordinates, the surest first: a table with lon, lat, x and y is read by lon and lat.
COORDINATE_NAMES = (
    (
        (
            *("lon", "lng", "long", "longitude", "longitud", "longitudine", "längengrad", "lengtegraad"),
            *("lon_dd", "lon_deg", "longitude_deg", "lon_wgs84", "longitude_wgs84", "wgs84_longitude"),
        ),
        (
            *("lat", "latitude", "latitud", "latitudine", "breitengrad", "breedtegraad"),
            *("lat_dd", "lat_deg", "latitude_deg", "lat_wgs84", "latitude_wgs84", "wgs84_latitude"),
        ),
    ),
    (
        ("x", "easting", "point_x", "x_coord", "coord_x", "x_coordinate"),
        ("y", "northing", "point_y", "y_coord", "coord_y", "y_coordinate"),
    ),
)
WKT_NAMES = ("geometry", "wkt", "geom", "the_geom", "wkt_geom", "geometry_wkt")


@functools.lru_cache(maxsize=4096, typed=True)
def name_key(name: Hashable) -> str:
    """A column's name without case, accents, spaces or punctuation, so that "Site ID" matches "site_id"."""
    return "".join(plain_words(name))


def plain_words(text: object) -> list[str]:
    """The words and numbers of a heading or label, without case or accents: "Débit_15min" has three."""
    letters = unicodedata.normalize("NFKD", str(text).casefold())
    return re.findall(r"[^\W\d_]+|\d+", re.sub("[\u0300-\u036f]", "", letters))


def vocabulary(text: str) -> frozenset[str]:
    """The words of a text, as `plain_words` gives them."""
    return frozenset(plain_words(text))


def heading_words(heading: str, known: Collection[str]) -> set[str]:
    """A heading's words, also where they run together: "startLat", and "startlat" if both are `known`."""
    words: set[str] = set()
    for word in plain_words(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading)):
        halves = ((word[:at], word[at:]) for at in range(1, 0 if word in known else len(word)))
        words.update(next((pair for pair in halves if pair[0] in known and pair[1] in known), [word]))
    return words


def names_position(row: Iterable[str]) -> bool:
    """Whether a row has the usual names of two coordinates, or of a geometry."""
    keys = set(map(name_key, row))
    groups = [*COORDINATE_NAMES, (WKT_NAMES,)]
    return any(all(keys.intersection(map(name_key, names)) for names in group) for group in groups)


def names_known_columns(row: Sequence[str], source: Source) -> bool:
    """Whether a row names a position, or all the columns that the user named."""
    named = {name_key(name) for name in source.columns.values() if isinstance(name, str)}
    return (len(named) > 1 and named <= set(map(name_key, row))) or names_position(row)


def find_header(rows: Sequence[Sequence[str]], is_header: Callable[[Sequence[str]], bool]) -> int:
    """Which of a table's first rows is its header: one with known names, else the first of full width."""
    for number, row in enumerate(rows):
        if is_header(row):
            return number
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    counts = Counter(count for count in filled if count)
    usual = max(counts, key=lambda count: (counts[count] > 1 and count > 1, counts[count], count), default=0)
    # An unnamed first column, as pandas and R write, leaves the header one name short.
    full = (n for n, row in enumerate(rows) if filled[n] and filled[n] + (not row[0].strip()) >= usual)
    return next((n for n in full if not rows[n][0].startswith("#")), 0)


def name_columns(cells: pd.DataFrame, source: Source) -> pd.DataFrame:
    """Turn trimmed cells, the header first and "" for a blank, into a table with no empty row or column.

    A row of units under the header goes to attrs["units"], by column.
    """
    header = [" ".join(str(cell).split()) for cell in cells.iloc[0]]
    body = cells.iloc[1:]
    if _is_data(header, [str(cell) for cell in body.head(1).to_numpy().ravel()], source):
        raise source.error(
            f"it has no header: its first row, {quote(' '.join(header).strip())}, holds values",
            "Add a first line that names the columns, such as lat, lon and time, in the order of the cells.",
        )
    filled = body.ne("")
    counts = filled.sum(axis="columns")
    # Files that were joined end to end repeat their header.
    keep = (counts > 0) & ~body.eq(cells.iloc[0]).all(axis="columns")
    # A stray cell beside the table stands alone in its row, under no heading.
    keep &= (counts > 1) | filled.loc[:, [bool(name) for name in header]].any(axis="columns")
    keep.loc[_notes(body, counts, is_located=names_known_columns(header, source))] = False
    units = [str(cell) for cell in body[keep].iloc[0]] if keep.sum() > 1 else []
    if has_units := is_row_of_units(units):
        keep[keep.idxmax()] = False
    if not keep.any():
        raise source.error("the table has no rows", "Check that it is the right file, and whole.")
    used = [n for n, name in enumerate(header) if name or (filled.iloc[:, n] & keep).any()]
    names = [header[n] or f"column {cells.columns[n] + 1}" for n in used]
    table = body.loc[keep].iloc[:, used].set_axis(names, axis="columns")
    if has_units:
        table.attrs["units"] = {name: units[n].strip("()[] ") for name, n in zip(names, used, strict=True)}
    return table


def _notes(body: pd.DataFrame, filled_cells: pd.Series, *, is_located: bool) -> pd.Index:
    """The notes under a table, such as its source: lone first cells after an empty row.

    Where a row needs no position, a lone cell may be a whole row, so a note must also read like one.
    """
    after_table = filled_cells.gt(1)[::-1].cumsum()[::-1].eq(0) & filled_cells.gt(1).any()
    cells = body.iloc[:, 0][(after_table & filled_cells.eq(0)).cummax()]
    reads_like_note = cells.astype(str).str.contains(r"(?i)[:©]|^(?:[*#(]|source|note)|(?:\S+\s+){3}")
    return cells.index[cells.ne("") & (reads_like_note | is_located)]


def _is_data(first: Sequence[str], second: Sequence[str], source: Source) -> bool:
    """Whether a first row has decimal numbers, and no word above a cell of figures."""
    has_letters = re.compile(r"[^\W\d_]").search
    return (
        len(re.findall(r"\d[.,]\d", " ".join(first))) >= 2
        and not names_known_columns(first, source)
        and not any(has_letters(a) and b and not has_letters(b) for a, b in zip(first, second, strict=False))
    )
