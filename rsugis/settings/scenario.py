"""Every setting of a run, from a TOML file and from flags, checked before any slow reading."""

import datetime
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
)

from rsugis.constants import FORMAT_VERSION
from rsugis.errors import InputError
from rsugis.reading import values
from rsugis.reading.archives import unreadable
from rsugis.reading.numerals import could_be_either
from rsugis.reading.source import as_source, suggest
from rsugis.reading.text import decode
from rsugis.reading.values import quote
from rsugis.transit.modes import parse_modes

MAX_SCENARIO_BYTES = 10**6

# A flag for the key on the left sets aside these keys of the file. A box or boundary clips the file's roads.
_RIVALS = {
    "place": ("roads", "bbox", "boundary", "name"),
    "roads": ("place",),
    "bbox": ("place", "boundary"),
    "boundary": ("place", "bbox"),
    "budget": ("target",),
    "target": ("budget",),
}
_CONFLICTS = (("place", "roads"), ("place", "bbox"), ("budget", "target"))
_FLAGS = {"range_m": "--range", "compare": "--no-compare"}
_BACKSLASHES = "In a path, use forward slashes, or single quotes: 'C:\\data\\roads.pbf'."


def _typed(parse: Callable[..., Any]) -> PlainValidator:
    """Read a value as people type it. `_explain` later puts the flag or key in place of the blank name."""
    return PlainValidator(lambda value: parse(value, ""))


def _hours(value: object, name: str) -> str:
    return "-".join(map(values.format_time, values.parse_hours(value, name)))


def _gap(value: object, name: str) -> float:
    gap = values.parse_share(value, name)
    if gap == 1:
        raise InputError(
            name, f"{quote(value)} means 100%, which any plan meets", "Write it like 1% or 0.01."
        )
    return gap


def _count(value: object, name: str) -> int | None:
    if value == "auto":
        return None
    if not re.fullmatch(r"\d{1,9}(\.0*)?", str(value).strip()):
        raise InputError(name, f"{quote(value)} is not a count", "Give a whole number of 0 or more, or auto.")
    return int(float(str(value)))


def _path(value: object, info: ValidationInfo) -> str:
    """A path that exists. One from a scenario file is relative to that file."""
    if not isinstance(value, str) or not value.strip():
        raise InputError("", f"{quote(value)} is not a path", "Give the path of a file.")
    if re.search(r"[\x00-\x1f]", value):
        raise InputError("", f"a backslash in {quote(value)} was read as a control character", _BACKSLASHES)
    if re.match(r"https?://", value, re.IGNORECASE):
        if info.field_name == "gtfs":
            return value
        raise InputError(
            "", "only a timetable may be given as a web address", "Download it, and give its path."
        )
    folder = (info.context or {})[info.field_name]
    # A scenario that was written on Windows also runs elsewhere.
    paths = [folder / os.path.expanduser(text) for text in (value, value.replace("\\", "/"))]  # noqa: PTH111
    for path in paths:
        if os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
            return str(path)
    relative = "" if folder == Path() else " A path in a scenario is relative to the scenario's folder."
    raise InputError(
        "", f"there is no such file as {paths[0]}", f"Check the path and its spelling.{relative}"
    )


def _source(value: object, info: ValidationInfo) -> str | dict[str, Any]:
    if not isinstance(value, dict):
        return _path(value, info)
    as_source(value, "")
    return {**value, "path": _path(value["path"], info)}


_Listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
_Word = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_Amount = Annotated[float, _typed(values.parse_amount)]
_Hours = Annotated[str, _typed(_hours)]
_File = Annotated[str | dict[str, Any], PlainValidator(_source)]


class _Table(BaseModel):
    """A key that is left out is None, and takes the default of the Python interface."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    def given(self, *keys: str) -> dict[str, Any]:
        """Those of `keys` (by default all) that have a value, as keyword arguments."""
        return {key: value for key, value in self if value is not None and (key in keys or not keys)}


class Prices(_Table):
    static: _Amount | None = None
    transit: _Amount | None = None
    controlled: _Amount | None = None
    static_no_signal: _Amount | None = None
    by_route: dict[str, _Amount] | None = None
    by_mode: dict[str, _Amount] | None = None
    currency: str | None = None


class Scenario(_Table):
    format_version: Literal[1] | None = None
    name: _Text | None = None

    place: Annotated[str, Field(pattern=r"\S")] | None = None
    bbox: Annotated[tuple[float, float, float, float], _typed(values.parse_bbox)] | None = None
    roads: _File | None = None
    boundary: _File | None = None

    gtfs: Annotated[list[Annotated[str, PlainValidator(_path)]], _Listed] | None = None
    date: Annotated[datetime.date, _typed(values.parse_date)] | None = None
    hours: _Hours | None = None
    modes: Annotated[tuple[str, ...], PlainValidator(parse_modes)] | None = None
    exclude_routes: Annotated[list[_Text], _Listed] | None = None
    timezone: str | None = None

    traffic: Annotated[list[_File], _Listed] | None = None
    daily_traffic: dict[str, _Amount] | None = None
    hourly_profile: (
        Annotated[
            list[Annotated[float, Field(ge=0, allow_inf_nan=False)]], Field(min_length=24, max_length=24)
        ]
        | None
    ) = None
    priority: _File | None = None

    range_m: Annotated[float, _typed(values.parse_distance)] | None = None
    coverage: Annotated[Literal["range", "cell"], _Word] | None = None
    speed_kmh: Annotated[float, _typed(values.parse_speed)] | None = None
    sites: _File | None = None
    signals_only: bool | None = None
    existing: _File | None = None
    exclude: _File | None = None
    shift: _Hours | None = None
    depot: Annotated[tuple[float, float], _typed(values.parse_point)] | None = None

    budget: _Amount | None = None
    budgets: Annotated[list[float], _typed(values.parse_amounts)] | None = None
    target: Annotated[float, _typed(values.parse_share)] | None = None
    costs: Prices = Prices()
    controlled: Annotated[int | None, _typed(_count)] = None
    method: Annotated[Literal["auto", "paper", "exact"], _Word] | None = None
    gap: Annotated[float, _typed(_gap)] | None = None
    time_limit: Annotated[float, _typed(values.parse_duration)] | None = None
    compare: bool | None = None


def load_scenario(path: Path | None, flags: Mapping[str, Any]) -> Scenario:
    """Join a scenario file, if any, with `flags`, which use the same keys and override it."""
    written = _read_toml(path) if path else {}
    displaced = {rival for key in flags for rival in _RIVALS.get(key, ())}
    settings = {key: value for key, value in written.items() if key not in displaced} | dict(flags)
    if "costs" in flags and isinstance(written.get("costs"), dict):
        settings["costs"] = written["costs"] | flags["costs"]

    def blame(*keys: str) -> str:
        if keys[0] == "costs" and len(keys) == 2 and keys[1] in flags.get("costs", {}):
            return f"--{keys[1]}-cost"
        if keys[0] in flags and keys[0] != "costs":
            return _FLAGS.get(keys[0], "--" + keys[0].replace("_", "-"))
        return f"{path}, key {'.'.join(keys)}"

    for one, other in _CONFLICTS:
        if one in settings and other in settings:
            rival = blame(other) if other in flags else other
            raise InputError(
                blame(one), f"it cannot be given together with {rival}", "Give only one of the two."
            )
    folders = {key: path.parent if path and key not in flags else Path() for key in settings}
    try:
        return Scenario.model_validate(settings, context=folders)
    except ValidationError as error:
        raise _explain(error, blame) from None


def _read_toml(path: Path) -> dict[str, Any]:
    name, remedy = str(path), "Give a TOML file of settings. Roads, timetables and tables each have a flag."
    try:
        if path.is_dir():
            raise InputError(
                name, "this is a folder", f"Give a scenario file, such as {path / 'scenario.toml'}."
            )
        with path.open("rb") as file:
            data = file.read(MAX_SCENARIO_BYTES + 1)
    except OSError as error:
        raise unreadable(name, error) from error
    if len(data) > MAX_SCENARIO_BYTES:
        raise InputError(name, "the file is too large to be a scenario", remedy)
    text = re.sub(r"\r\n?", "\n", decode(data, name))
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        if "=" in line:
            remedy = _BACKSLASHES if "\\" in line else 'Put text in straight quotes, like budget = "1.5M".'
        raise InputError(name, f"the file is not valid TOML: {error}", remedy) from None
    if not settings:
        raise InputError(name, "the file is empty of settings", remedy)
    spelled = tomllib.loads(text, parse_float=_keep_doubtful)
    settings |= {
        key: spelled[key] for key in ("budget", "budgets", "costs", "daily_traffic") if key in spelled
    }
    version = settings.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            name,
            f"its format_version is {version}, and this rsugis reads up to {FORMAT_VERSION}",
            "Upgrade rsugis.",
        )
    return settings


def _keep_doubtful(digits: str) -> str | float:
    """TOML reads a budget of 250.000 as 250. Kept as text, it is refused as ambiguous."""
    return digits if could_be_either(digits) and digits.endswith("0") else float(digits)


def _explain(error: ValidationError, blame: Callable[..., str]) -> InputError:
    """Turn pydantic's first finding into a message in our own form."""
    finding = error.errors()[0]
    keys = [key for key in finding["loc"] if isinstance(key, str)]
    if isinstance(cause := finding.get("ctx", {}).get("error"), InputError):
        return InputError(blame(*keys), cause.cause, cause.remedy)
    if finding["type"] != "extra_forbidden":
        expected = re.sub(r"^\w+ should|(?<=items) after validation", "", finding["msg"]).replace(
            "dictionary", "table"
        )
        if finding["type"] == "model_type":
            expected = " be a table, under the heading [costs]"
        return InputError(blame(*keys), f"{quote(finding['input'])} does not fit", f"It should{expected}.")
    if len(keys) > 1 and keys[-1] in Scenario.model_fields:
        remedy = "Move it above the first [heading]: a key under a heading belongs to that table."
    elif (price := keys[-1].removesuffix("_cost").removesuffix("-cost")) in Prices.model_fields:
        remedy = f"Write it as {price}, under the heading [costs]."
    elif keys == ["out"]:
        remedy = "Give the folder with --out."
    else:
        remedy = suggest(keys[-1], (Prices if len(keys) > 1 else Scenario).model_fields, "keys")
    return InputError(blame(*keys), "there is no such key", remedy)
