"""How a setting is declared, and how a group of declared settings is read from what a user typed.

A group is a frozen dataclass whose fields are made by `setting` or `file_setting`. The command line imports
this package at once, so it loads no large library.
"""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from rsugis.settings.parsers import file_or_word, parse_file, word_pattern

_Value = TypeVar("_Value")
_Default = TypeVar("_Default")
_Group = TypeVar("_Group")


@dataclass(frozen=True)
class Setting:
    """What a flag, a scenario key and a keyword of one name have in common."""

    # Takes the value and the name to blame. It must accept its own result, and return that unchanged.
    parse: Callable[[object, str], object]
    default: object
    help: str
    flag: str | None = None  # such as "--range M"; with no word after it, a switch
    is_file: bool = False
    many: bool = False  # a list of files, whose flag may be repeated
    not_a_path: str | None = None  # a pattern for text that stands in place of a path, such as a web address

    @property
    def description(self) -> str:
        """The help, with the default if that is a value to type."""
        if not self.default or self.default is True:
            return self.help
        if isinstance(self.default, float):
            return f"{self.help} Default: {self.default:,g}."
        shown = ",".join(self.default) if type(self.default) is tuple else self.default
        return f"{self.help} Default: {shown}."


def setting(
    parse: Callable[[object, str], _Value], default: _Default, help: str, flag: str | None = None
) -> _Value | _Default:
    """Declare a field of a group."""
    metadata = {Setting: Setting(parse, default, help, flag)}
    if isinstance(default, dict):
        return field(default_factory=lambda: copy(default), metadata=metadata)
    return field(default=default, metadata=metadata)


def file_setting(
    default: _Default,
    help: str,
    flag: str,
    *,
    parse: Callable[[object, str], _Value] = parse_file,  # type: ignore[assignment]
    not_a_path: str | None = None,
) -> _Value | _Default:
    """Declare a field that names a file or, if its default is `()`, any number of files."""
    declaration = Setting(parse, default, help, flag, True, default == (), not_a_path)
    return field(default=default, metadata={Setting: declaration})


def file_or_signals(help: str, flag: str) -> Any:
    """Declare a field that names a file, or else the word signals for the signalised junctions."""
    return file_setting(None, help, flag, parse=file_or_word("signals"), not_a_path=word_pattern("signals"))


def declared(*groups: type) -> dict[str, Setting]:
    """Return the settings of these groups by name, in the order of their declaration."""
    return {member.name: member.metadata[Setting] for group in groups for member in fields(group)}


def parse_values(group: type, typed: Mapping[str, object], prefix: str = "") -> dict[str, object]:
    """Parse those of `typed` that belong to the group. None stands for a setting's default."""
    return {
        name: copy(own.default) if typed[name] is None else own.parse(typed[name], prefix + name)
        for name, own in declared(group).items()
        if name in typed
    }


def read_group(group: type[_Group], typed: Mapping[str, object]) -> _Group:
    """Make a group of those of `typed` that belong to it."""
    return group(**parse_values(group, typed))
