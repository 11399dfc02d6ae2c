"""A table or layer that a user gave, with what they said about it, and the ways in which we answer."""

from __future__ import annotations

import codecs
import difflib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from rsugis.errors import InputError
from rsugis.reading.values import quote

if TYPE_CHECKING:
    import pandas as pd

#: A file as a user gives it: a path, a (Geo)DataFrame or GeoSeries, or a dict of `path` and options.
FileLike: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series | Mapping[str, object] | Source"


@dataclass(frozen=True)
class Source:
    data: Path | pd.DataFrame
    name: str  # for messages: the path as given, or such as "the sites table"
    columns: Mapping[str, str | list[str]] = field(default_factory=dict)  # our role -> their column
    crs: str | None = None
    where: Mapping[str, object] = field(default_factory=dict)  # column -> the value, or values, to keep
    layer: str | None = None  # or sheet, or file in a zip
    more_layers: tuple[str, ...] = ()  # the rest, where the option `layer` is a list
    usual_layer: str | None = None  # which its reader wants of several, if the user names none
    kind: str | None = None
    label: str | None = None  # what its rows are, in the plural, such as "crashes"
    timezone: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    directions: Mapping[str, str] | str | None = None  # what labels of direction mean: each one, or all

    def error(self, cause: str, remedy: str) -> InputError:
        """A refusal that blames this file."""
        return InputError(self.name, cause, remedy)

    def to_setting(self) -> str | dict[str, object]:
        """What `as_source` takes to make this source again, with an absolute path."""
        if not isinstance(self.data, Path):
            raise TypeError(f"{self.name} is in memory and has no path")
        options = {key: getattr(self, key) for key in _options() if getattr(self, key)}
        if self.more_layers:
            options["layer"] = [self.layer, *self.more_layers]
        path = str(self.data.resolve())
        return {"path": path, **options} if options else path


def as_source(value: object, setting: str) -> Source:
    """Make a Source of a path, a (Geo)DataFrame, or a mapping of `path` (either of those) and options."""
    if isinstance(value, Source):
        return value
    options = dict(value) if isinstance(value, Mapping) else {"path": value}
    data = options.pop("path", None)
    options = _checked({key: option for key, option in options.items() if option is not None}, setting)
    if isinstance(data, str | os.PathLike) and str(data).strip():
        return Source(Path(os.path.expanduser(data)), os.fspath(data), **options)  # noqa: PTH111 (never raises)

    import geopandas as gpd
    import pandas as pd

    if isinstance(data, gpd.GeoSeries):
        data = gpd.GeoDataFrame(geometry=data)
    if isinstance(data, pd.DataFrame):
        return Source(data, f"the {setting} table", **options)
    raise InputError(
        setting,
        "no file is named" if data is None else f"{quote(data)} is neither a file's path nor a table",
        'Give a path, a DataFrame, or a path with options, like {path = "counts.csv", crs = "EPSG:3879"}.',
    )


def _options() -> list[str]:
    internal = ("data", "name", "more_layers", "usual_layer")
    return [option.name for option in fields(Source) if option.name not in internal]


def _checked(options: dict[str, Any], setting: str) -> dict[str, Any]:
    for key, option in options.items():
        if key not in _options():
            remedy = suggest(key, ["path", *_options()], "options")
            raise InputError(setting, f"{quote(key)} is not an option of a file", remedy)
        if key in ("columns", "where"):
            if not isinstance(option, Mapping):
                example = '{x = "lon", y = "lat"}' if key == "columns" else "{year = 2023}"
                raise InputError(setting, f"{key} is not a table", f"Write it like {key} = {example}.")
            options[key] = dict(option)
        elif key == "directions" and isinstance(option, Mapping):
            options[key] = {str(label): str(meaning) for label, meaning in option.items()}
        elif key != "layer" or not isinstance(option, list | tuple):
            options[key] = f"EPSG:{option}" if key == "crs" and str(option).isdecimal() else str(option)
    if isinstance(layers := options.get("layer"), list | tuple):
        first, *rest = dict.fromkeys(map(str, layers)) or [None]
        options |= {"layer": first, "more_layers": tuple(rest)}
    if "columns" in options:
        options["columns"] = {
            role: [str(name) for name in names] if isinstance(names, list | tuple) else str(names)
            for role, names in options["columns"].items()
        }
    if options.get("decimal", ".") not in (".", ","):
        raise InputError(setting, f"{quote(options['decimal'])} is not a decimal mark", 'Give "." or ",".')
    try:
        "".encode(codecs.lookup(options.get("encoding", "utf-8")).name)
    except (LookupError, ValueError):
        raise InputError(
            setting, f"{quote(options['encoding'])} is not an encoding", 'Give one like "utf-8" or "cp1250".'
        ) from None
    return options


def listed(names: str | Iterable[str]) -> list[str]:
    """One name, or several, as a list."""
    return [names] if isinstance(names, str) else list(names)


def suggest(word: object, known: Iterable[str], plural: str) -> str:
    """The remedy for a mistyped name: the nearest known one, or else all of them."""
    names = {name.casefold(): name for name in known}
    if close := difflib.get_close_matches(str(word).casefold(), names, n=1, cutoff=0.7):
        return f"Did you mean {quote(names[close[0]])}?"
    shown = [quote(name) for name in names.values()]
    return f"The {plural} are {', '.join(shown[:40])}{', …' if len(shown) > 40 else ''}."


def choose_layer(source: Source, names: Sequence[str], likely: Sequence[str], part: str) -> str:
    """The layer, sheet or other part of a file that the user named, or else the one `likely` part."""
    if source.layer:
        likely = [name for name in names if name.strip().casefold() == source.layer.strip().casefold()]
        if not likely:
            cause = f"there is no {part} {quote(source.layer)} with anything in it"
            raise source.error(cause, suggest(source.layer, names, f"{part}s"))
    elif len(likely) > 1:
        cause = f"it holds several {part}s: {', '.join(map(quote, likely[:10]))}"
        remedy = f"Name one in the scenario, like layer = {write(likely[0])}, or give a list of them."
        raise source.error(cause, remedy)
    return likely[0]


def some_of(names: Iterable[str]) -> str:
    """Quote the first few names."""
    return first_few(map(quote, names))


def first_few(names: Iterable[str]) -> str:
    """The first few names, and a sign of any more."""
    names = list(names)
    return ", ".join(names[:3]) + (", …" if len(names) > 3 else "")


def write_columns(source: Source, roles: Mapping[str, str | list[str]]) -> str:
    """The option `columns` with these roles added to those that it has, to be copied into a scenario."""
    kept = {role: names for role, names in source.columns.items() if names not in roles.values()}
    pairs = (
        f"{role if role.isidentifier() else write(role)} = {write(names)}"
        for role, names in (kept | dict(roles)).items()
    )
    return f"columns = {{{', '.join(pairs)}}}"


def write(value: object) -> str:
    """A text or a list in TOML."""
    return json.dumps(value, ensure_ascii=False)


def count_clauses(counts: Mapping[str, Any]) -> list[str]:
    """A clause for each thing that happened at all, with its count, or its flags' sum, in place of {}."""
    totals = {clause: int(n.sum() if hasattr(n, "sum") else n) for clause, n in counts.items()}
    return [clause.format(f"{count:,}") + "." for clause, count in totals.items() if count]


def say_rows(rows: int, each: str, things: int, thing: str, plural: str = "") -> str:
    """For `check`, what a row was taken to be: "20 rows, each a block of a corridor, make 1 corridor"."""
    made = f"{things:,} {thing if things == 1 else plural or thing + 's'}"
    return f"1 row, {each}, makes {made}" if rows == 1 else f"{rows:,} rows, each {each}, make {made}"
