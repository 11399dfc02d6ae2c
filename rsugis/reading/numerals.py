"""Numbers written with either decimal mark and any thousands separator."""

import math
import re

OTHER_MARK = {".": ",", ",": "."}

# East Asian keyboards type digits and punctuation at full width.
HALF_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: ord(" "), 0x2212: ord("-")}

_SPACING = "[ _'’\u00a0\u202f\u2009]"
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ANGLE = re.compile(
    r"([-NSEW]?) ?({0})(?:[°º] ?(?:({0})['′’] ?(?:({0})(?:[\"″”]|''))?)?)? ?([NSEW]?)".format(
        r"\d+(?:\.\d+)?"
    )
)


def _grammar(decimal: str) -> str:
    separator = rf"(?:\{OTHER_MARK[decimal]}|{_SPACING})"
    # Groups of two are India's lakh and crore: 12,50,000.
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+" + (
        r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    )
    return rf"[+-]?(?:(?:\d+|{grouped})(?:\{decimal}\d*)?|\{decimal}\d+)(?:[eE][+-]?\d+)?"


_GRAMMARS = {mark: re.compile(_grammar(mark)) for mark in OTHER_MARK}


def to_number(text: str, decimal: str) -> float | None:
    """The finite number that `text` spells with this decimal mark, if it spells one."""
    text = text.translate(HALF_WIDTH)
    if not _GRAMMARS[decimal].fullmatch(text):
        return None
    number = float(re.sub(rf"\{OTHER_MARK[decimal]}|{_SPACING}", "", text).replace(",", "."))
    return number if math.isfinite(number) else None


def could_be_either(text: str) -> bool:
    """Whether `text` is like 1.500, which is one and a half in London and fifteen hundred in Lisbon."""
    return _EITHER.fullmatch(text.translate(HALF_WIDTH)) is not None


def proven_mark(text: str) -> str | None:
    """The decimal mark, where `text` is a number with one mark and not with the other."""
    marks = [mark for mark in OTHER_MARK if to_number(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def to_degrees(text: str) -> float | None:
    """An angle with minutes and seconds or a hemisphere, such as 41°09'00"N or 8.61 W."""
    match = _ANGLE.fullmatch(text.replace(",", ".").upper())
    if not match:
        return None
    before, degrees, minutes, seconds, after = match.groups(default="")
    parts = [float(part or 0) for part in (degrees, minutes, seconds)]
    if max(parts[1:]) >= 60 or (before and after):
        return None
    return (parts[0] + parts[1] / 60 + parts[2] / 3600) * (-1 if before + after in ("-", "S", "W") else 1)
