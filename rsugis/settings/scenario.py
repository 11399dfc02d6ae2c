"""All the settings of a run, from a TOML file and from flags, checked before any slow reading."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from rsugis.constants import FORMAT_VERSION
from rsugis.errors import InputError, RsugisError
from rsugis.reading.files import decode, unreadable
from rsugis.reading.source import suggest
from rsugis.reading.values import HALF_WIDTH, could_be_either, quote
from rsugis.settings.costs import PLACEHOLDERS, Costs
from rsugis.settings.declarations import (
    CitySettings,
    GoalSettings,
    SearchSettings,
    StudySettings,
    declared,
    read_group,
)
from rsugis.settings.parsers import WEB_ADDRESS, parse_switch

MAX_SCENARIO_BYTES = 10**6
#: Every setting by its key. A price's key is that of its table and its own, such as "costs.static".
SETTINGS = {
    **declared(CitySettings, StudySettings, GoalSettings),
    **{f"costs.{name}": price for name, price in declared(Costs).items()},
    **declared(SearchSettings),
}

# A flag for the key on the left sets aside these keys of the file. A box or boundary clips the file's roads.
_RIVALS = {
    "place": ("roads", "bbox", "boundary", "name"),
    "roads": ("place",),
    "bbox": ("place", "boundary"),
    "boundary": ("place", "bbox"),
    "budget": ("target", "phases"),
    "target": ("budget", "phases"),
    "phases": ("budget", "target"),
}
_CONFLICTS = (("place", "roads"), ("place", "bbox"), *combinations(("budget", "target", "phases"), 2))
_AMOUNT_KEYS = ("budget", "budgets", "phases", "running_budget", "costs", "daily_traffic")
_SWITCH_WORDS = dict.fromkeys(["true", "t", "yes", "y", "on"], True)
_SWITCH_WORDS |= dict.fromkeys(["false", "f", "no", "n", "off"], False)
_BACKSLASHES = "In a path, use forward slashes, or single quotes: 'C:\\data\\roads.pbf'."


@dataclass(frozen=True)
class Scenario:
    """The settings of a run, parsed. Those that were not given have their defaults."""

    city: CitySettings
    study: StudySettings
    goal: GoalSettings
    search: SearchSettings
    costs: Costs


def load_scenario(path: Path | None, flags: Mapping[str, object]) -> Scenario:
    """Join a scenario file, if any, with `flags`, which use the keys of `SETTINGS` and override it."""
    written = _read_toml(path) if path else {}

    def blame(key: str) -> str:
        return str(SETTINGS[key].flag).split()[0] if key in flags else f"{path}, key {key}"

    try:
        set_aside = {*flags, *(rival for key in flags for rival in _RIVALS.get(key, ()))}
        typed = {key: value for key, value in _flattened(written).items() if key not in set_aside}
        typed.update(flags)
        for one, other in _CONFLICTS:
            if one in typed and other in typed:
                cause = f"it cannot be given together with {blame(other) if other in flags else other}"
                raise InputError(one, cause, "Give only one of the two.")
        for key, value in typed.items():
            if SETTINGS[key].is_file:
                typed[key] = _with_paths(value, key, path.parent if path and key not in flags else Path())
            elif SETTINGS[key].parse is parse_switch:
                typed[key] = _SWITCH_WORDS.get(str(value).lower(), value)
        prices = {key.removeprefix("costs."): typed[key] for key in typed if key.startswith("costs.")}
        return Scenario(
            read_group(CitySettings, typed),
            read_group(StudySettings, typed),
            read_group(GoalSettings, typed),
            read_group(SearchSettings, typed),
            Costs(**prices),  # type: ignore[arg-type]
        )
    except RsugisError as error:
        raise type(error)(blame(error.source), error.cause, error.remedy) from None


def _flattened(written: dict[str, object]) -> dict[str, object]:
    """Give the prices their keys in `SETTINGS`, and refuse a key that is not there."""
    prices = written.get("costs", {})
    if not isinstance(prices, dict):
        raise InputError("costs", f"{quote(prices)} does not fit", "It should be a table, headed [costs].")
    typed = {key: value for key, value in written.items() if key != "costs"}
    typed |= {f"costs.{name}": price for name, price in prices.items()}
    for key in typed:
        if key not in SETTINGS:
            raise InputError(key, "there is no such key", _advice(key))
    return typed


def _advice(unknown: str) -> str:
    heading, _, name = unknown.rpartition(".")
    price = name.removesuffix("_cost").removesuffix("-cost")
    if heading and name in SETTINGS:
        return "Move it above the first [heading]: a key under a heading belongs to that table."
    if f"costs.{price}" in SETTINGS:
        return f"Write it as {price}, under the heading [costs]."
    if unknown == "out":
        return "Give the folder with --out."
    top_keys = ["format_version", *(key.split(".")[0] for key in SETTINGS)]
    return suggest(name, declared(Costs) if heading else top_keys, "keys")


def _with_paths(value: object, key: str, folder: Path) -> object:
    """Find the files that a setting names, relative to `folder`."""
    if isinstance(value, list) and SETTINGS[key].many:
        return [_with_paths(item, key, folder) for item in value]
    if isinstance(value, dict) and "path" in value:
        return {**value, "path": _find(value["path"], key, folder)}
    return _find(value, key, folder)


def _find(value: object, key: str, folder: Path) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(key, f"{quote(value)} is not a path", "Give the path of a file.")
    if re.search(r"[\x00-\x1f]", value):
        raise InputError(key, f"a backslash in {quote(value)} was read as a control character", _BACKSLASHES)
    if (pattern := SETTINGS[key].not_a_path) and re.fullmatch(pattern, value):
        return value
    if re.fullmatch(WEB_ADDRESS, value):
        raise InputError(key, "only a timetable may be a web address", "Download it, and give its path.")
    # A scenario that was written on Windows also runs elsewhere.
    paths = [folder / os.path.expanduser(text) for text in (value, value.replace("\\", "/"))]  # noqa: PTH111
    for path in paths:
        if os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
            return str(path)
    relative = "" if folder == Path() else " A path in a scenario is relative to the scenario's folder."
    raise InputError(
        key, f"there is no such file as {paths[0]}", f"Check the path and its spelling.{relative}"
    )


def _read_toml(path: Path) -> dict[str, object]:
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
    text = _with_plain_spaces(decode(data, name))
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
    settings |= {key: spelled[key] for key in _AMOUNT_KEYS if key in spelled}
    if settings.get("format_version") in (1, 2) and isinstance(prices := settings.get("costs"), dict):
        # Those versions saved the placeholders as if they were the planner's prices.
        settings["costs"] = {key: price for key, price in prices.items() if price != PLACEHOLDERS.get(key)}
    if (version := settings.pop("format_version", 1)) not in range(1, FORMAT_VERSION + 1):
        cause = f"its format_version is {version!r}, and this rsugis reads 1 to {FORMAT_VERSION}"
        raise InputError(name, cause, "Upgrade rsugis if the version is higher, or else correct it.")
    return settings


def _with_plain_spaces(text: str) -> str:
    """Mend the no-break spaces and full-width digits that come with pasting. Quoted text stays as it is."""
    quoted_or_comment = r"""("{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*)"""
    pieces = re.split(quoted_or_comment, text)
    pieces[::2] = (re.sub(r"[^\S\n]|\u200b", " ", piece).translate(HALF_WIDTH) for piece in pieces[::2])
    return "".join(pieces)


def _keep_doubtful(digits: str) -> str | float:
    """TOML reads a budget of 250.000 as 250. Kept as text, it is refused as ambiguous."""
    return digits if could_be_either(digits) and digits.endswith("0") else float(digits)
