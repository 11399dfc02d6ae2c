"""Numbers, amounts, shares, dates, times and boxes as people type them.

The command line imports this module, so it needs only the standard library. Each parser takes `name`, the
setting or file to blame.
"""

import datetime
import math
import numbers
import re
from collections.abc import Iterable, Mapping

from rsugis.constants import DAY_SECONDS
from rsugis.errors import InputError

OTHER_MARK = {".": ",", ",": "."}

# East Asian keyboards type digits and punctuation at full width.
HALF_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: ord(" "), 0x2212: ord("-")}

_SPACING = "[ _'’\u00a0\u202f\u2009]"
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_PART = r"(\d+(?:\.\d+)?)"
_ANGLE = re.compile(rf"([-NSEW]?) ?{_PART}(?:[°º] ?(?:{_PART}['′’] ?(?:{_PART}(?:[\"″”]|''))?)?)? ?([NSEW]?)")


def _grammar(decimal: str) -> re.Pattern[str]:
    separator = rf"(?:\{OTHER_MARK[decimal]}|{_SPACING})"
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d{{3}})+"
    if decimal == ".":  # Groups of two are India's lakh and crore: 12,50,000.
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:\{decimal}\d*)?|\{decimal}\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {mark: _grammar(mark) for mark in OTHER_MARK}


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


#: A time in lower case, for finding one in a longer text. It has no groups.
CLOCK = (
    r"(?:\d{1,3}:[0-5]?\d:(?:[0-5]?\d|60)(?:[.,]\d*)?"  # with seconds
    r"|\d{1,3}:[0-5]\d|\d\d?(?:[.h]?[0-5]\d)?)"  # without
    r"\s*(?:[ap]\.?m?\.?|h|uhr)?"
)


def clock_seconds(text: str) -> int | None:
    """Seconds from midnight of "7:05", "0705", "7h05", "7.05 pm", "7" or "25:10:00". None if it is no time.

    Hours run on past 24, as a timetable's do. "0:30 am" and "13:00 pm" can each mean only one thing.
    """
    text = text.strip().lower()
    if not re.fullmatch(CLOCK, text):
        return None
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) > 2:
        numbers = [numbers[0][:-2], numbers[0][-2:]]
    hour, minute, second = map(int, [*numbers, "0", "0"][:3])
    if "a" in text or "p" in text:
        if hour > (12 if "a" in text else 23):
            return None
        hour = hour % 12 + (12 if "p" in text else 0)
    return hour * 3600 + minute * 60 + second


#: The sizes of a number other than zero. Sums and ratios of such numbers stay finite in single precision.
MIN_NUMBER, MAX_NUMBER = 1e-9, 1e15
_MAX_SPEED_KMH = 1000

_SCALES = {"k": 1e3, "thousand": 1e3, "m": 1e6, "mn": 1e6, "million": 1e6, "bn": 1e9, "billion": 1e9}
_CURRENCY = r"(?:(?:us|r|a|c)?\$|[€£¥₹]|usd|eur|gbp)?"
_AMOUNT = re.compile(rf"{_CURRENCY}\s*(.*?)\s*({'|'.join(_SCALES)})?\s*{_CURRENCY}", re.DOTALL)
# In English, French, German, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "january janvier januar enero janeiro gennaio januari",
    "february février februar febrero fevereiro febbraio februari",
    "march mars märz marzo março maart",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juin juni junio junho giugno",
    "july juillet juli julio julho luglio",
    "august août agosto augustus",
    "september septembre septiembre setembro settembre",
    "october octobre oktober octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december décembre dezember diciembre dezembro dicembre",
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+"

NUMERIC_DATE = re.compile(r"(\d{1,2})([-/. ])(\d{1,2})\2(\d{4})")


def quote(value: object) -> str:
    """A user's value for a message: short, on one line, and with no control character."""
    text = str(value)
    return repr(text if len(text) <= 40 else text[:40] + "…")


def _refusal(value: object, name: str, fault: str, remedy: str) -> InputError:
    return InputError(name, f"{quote(value)} {fault}", remedy)


def parse_number(value: object, name: str) -> float:
    """A finite number of either sign, whose one point or comma is the decimal mark: -8.611 or "0,5"."""
    text = _plain(value)
    number = to_number(text, "," if "," in text else ".")
    if number is None:
        raise _refusal(value, name, "is not a number", "Write it like 12 or 0.5.")
    return 0.0 if abs(number) < MIN_NUMBER else _bounded(number, value, name)


def _bounded(number: float, value: object, name: str) -> float:
    if abs(number) > MAX_NUMBER:
        raise _refusal(value, name, f"is over the limit of {MAX_NUMBER:g}", "Give a smaller number.")
    if 0 < abs(number) < MIN_NUMBER:
        raise _refusal(value, name, f"is under the limit of {MIN_NUMBER:g}", "Give a larger number.")
    return number


def parse_amount(value: object, name: str) -> float:
    """A quantity of zero or more, such as 250000, "250,000", "250k" or "1.5M"."""
    amount: float | None = None
    if isinstance(value, numbers.Real):
        amount = to_number(str(value), ".")
    elif match := _AMOUNT.fullmatch(_plain(value)):
        digits, scale = match[1], _SCALES.get(match[2], 1.0)
        # Nobody means 250 by 250,000, or 1,250 million by 1.250M. The other way round, people mean both.
        if could_be_either(digits) and ("," in digits if scale > 1e3 else "." in digits):
            whole, fraction = re.sub("[.,]", "", digits), f"{float(digits.replace(',', '.')):g}"
            suffix = match[2] or ""
            remedy = f"Write {whole}{suffix} or {fraction}{suffix}, whichever you mean."
            raise _refusal(value, name, "is ambiguous, as its mark may set off thousands or decimals", remedy)
        amount = to_number(digits, proven_mark(digits) or ".")
        if amount is not None and scale > 1:
            amount = round(amount * scale, 6)  # In floats, 4.1 × 1e6 falls just short of 4,100,000.
    if amount is None or not math.isfinite(amount):
        raise _refusal(value, name, "is not an amount", "Write it like 250000, 250,000, 250k or 1.5M.")
    if amount < 0:
        raise _refusal(value, name, "is negative", "Give an amount of 0 or more.")
    return _bounded(abs(amount), value, name)


def parse_amounts(value: object, name: str) -> list[float]:
    """Several amounts, from a list, "100k,250k,1M" or "100,000; 250,000"."""
    parts = _split(value, r"\s*;\s*|,\s+")
    if isinstance(value, str):
        # Between other separators, a comma sets off thousands. Elsewhere it ends an amount.
        comma = r",(?!\d{3}\b)" if len(parts) > 1 else ","
        parts = [amount for part in parts for amount in re.split(comma, str(part)) if amount]
        if any(re.match(r"0\d", str(part)) for part in parts):
            fault = "is ambiguous, as a comma may set off thousands or the next amount"
            raise _refusal(value, name, fault, "Write it like 100k,250k,1M.")
    if not parts:
        raise InputError(name, "no amount is given", "Write it like 100k,250k,1M.")
    return [parse_amount(part, name) for part in parts]


def parse_distance(value: object, name: str) -> float:
    """Metres, above 0."""
    return _above_zero(value, name, {"metres": 1, "m": 1, "km": 1000, "ft": 0.3048})


def parse_speed(value: object, name: str) -> float:
    """Kilometres an hour, above 0."""
    speed_kmh = _above_zero(value, name, {"km/h": 1, "mph": 1.609344})
    if speed_kmh > _MAX_SPEED_KMH:
        cause = f"{quote(value)} is over the limit of {_MAX_SPEED_KMH} km/h"
        raise InputError(name, cause, "Give the usual speed in the city, such as 30.")
    return speed_kmh


def parse_duration(value: object, name: str) -> float:
    """Seconds, above 0."""
    return _above_zero(value, name, {"seconds": 1, "s": 1, "min": 60, "h": 3600})


def _above_zero(value: object, name: str, units: Mapping[str, float]) -> float:
    measure = parse_measure(value, name, units)
    if measure == 0:
        raise InputError(name, "it is zero", "Give a number above 0.")
    return measure


def parse_measure(value: object, name: str, units: Mapping[str, float]) -> float:
    """A measure such as 300, "300 m" or "0.3km". `units` gives each unit's size, the default first."""
    digits, unit = re.split(r"\s*(?<![a-z/])(?=[a-z/]*$)", _plain(value), maxsplit=1)
    if not digits or (unit and unit not in units):
        remedy = f"Give a number, alone or with a unit: {', '.join(units)}."
        raise _refusal(value, name, f"is not a number of {next(iter(units))}", remedy)
    return parse_amount(value if isinstance(value, numbers.Real) else digits, name) * units.get(unit, 1)


def parse_share(value: object, name: str) -> float:
    """A share from 0 to 1, written 0.6 or "60%"."""
    text = _plain(value)
    number = to_number(text.removesuffix("%").strip().replace(",", "."), ".")
    if number is not None and text.endswith("%"):
        number /= 100
    if number is None or not 0 <= number <= 1:
        raise _refusal(value, name, "is not a share from 0 to 1", "Write it like 60% or 0.6.")
    return number


def parse_date(value: object, name: str, *, day_first: bool | None = None) -> datetime.date:
    """A date such as "2023-09-12", 20230912 or "12 Sep 2023". 03/04/2026 needs `day_first`."""
    # A missing pandas timestamp is a datetime that differs from itself.
    if isinstance(value, datetime.date) and value == value:
        return datetime.date(value.year, value.month, value.day)
    text = re.sub(_WEEKDAY, "", _plain(value))
    text = re.sub(r"[t ]00:00(:00(\.0+)?)?$", "", text)
    parts: Iterable[int | str] = ()
    if match := re.fullmatch(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)|(\d{4})(\d\d)(\d\d)", text):
        parts = [part for part in match.groups() if part]
    elif match := NUMERIC_DATE.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), match[4]
        if day_first is None and first != second and min(first, second) > 0 and max(first, second) <= 12:
            readings = f"{year}-{second:02}-{first:02} or {year}-{first:02}-{second:02}"
            remedy = f"Write {readings} (year, month, day)."
            raise _refusal(value, name, "is ambiguous, as either the day or the month may come first", remedy)
        if day_first is None:
            day_first = second <= 12
        parts = (year, second, first) if day_first else (year, first, second)
    else:
        words = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", " ", text))
        months = list(filter(None, map(month_number, words)))
        digits = sorted((word for word in words if word.isdecimal()), key=len)
        if len(words) == 3 and len(months) == 1 and len(digits) == 2 and len(digits[1]) == 4:
            parts = (digits[1], months[0], digits[0])
    try:
        return datetime.date(*map(int, parts))
    except (TypeError, ValueError):
        raise _refusal(value, name, "is not a date", "Write it like 2023-09-12 or 12 Sep 2023.") from None


def month_number(word: str) -> int | None:
    """The month that a name or its first letters stand for."""
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word.lower()) for name in names.split())
    ]
    return months[0] if len(months) == 1 else None


def parse_time(value: object, name: str) -> int:
    """Seconds from midnight, up to 24:00, of a time such as "7:05", "18:00:00", "6pm", "18h30" or "0705"."""
    if isinstance(value, datetime.time):
        return value.hour * 3600 + value.minute * 60 + value.second
    text = _plain(value)
    seconds = clock_seconds({"noon": "12:00", "midnight": "0:00"}.get(text, text))
    if seconds is not None and seconds <= DAY_SECONDS:
        return seconds
    raise _refusal(value, name, "is not a time of day", "Write it like 07:05, 18:00 or 6pm.")


def parse_hours(value: object, name: str) -> tuple[int, int]:
    """The start and end, in seconds, of "06:00-20:00" or a pair of times. Overnight hours end past 86,400."""
    ends = _split(value, r"\s*(?:[-–—]|\bto\b)\s*")
    if len(ends) != 2:
        raise _refusal(value, name, "is not a span of hours", "Write it like 06:00-20:00.")
    start, end = (parse_time(time, name) for time in ends)
    if re.search(r"p\.?m", str(ends[1]), re.I) and re.fullmatch(r"[1-9](:\d\d)?", str(ends[0])):
        raise _refusal(value, name, "may start in the morning or the afternoon", "Write it like 16:00-19:00.")
    start %= DAY_SECONDS
    return start, end if end > start else end + DAY_SECONDS


def format_time(seconds: float) -> str:
    """The clock time, as "06:00", with seconds only if there are any. The day's end is "24:00"."""
    whole = round(seconds)
    minutes, rest = divmod(whole if whole == DAY_SECONDS else whole % DAY_SECONDS, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def parse_bbox(value: object, name: str) -> tuple[float, float, float, float]:
    """West, south, east and north in degrees, from "W,S,E,N" or four numbers."""
    remedy = "Give west,south,east,north in degrees, longitude first, like -8.69,41.14,-8.55,41.19."
    west, south, east, north = _degrees(value, name, 4, remedy)
    if west >= east or south >= north:
        cause = "its west is not left of its east" if west >= east else "its south is not below its north"
        raise _refusal(value, name, f"is not a box: {cause}", remedy)
    return west, south, east, north


def parse_point(value: object, name: str) -> tuple[float, float]:
    """Longitude and latitude, from "lon,lat" or two numbers."""
    lon, lat = _degrees(value, name, 2, "Give longitude,latitude in degrees, like -8.61,41.15.")
    return lon, lat


def _degrees(value: object, name: str, count: int, remedy: str) -> list[float]:
    parts = _split(value, r"\s*;\s*" if ";" in str(value) else r"\s*,\s*|\s+")
    read = [to_number(str(part).strip().replace(",", "."), ".") for part in parts]
    degrees = [number for number in read if number is not None]
    if not len(read) == len(degrees) == count:
        raise _refusal(value, name, f"is not {count} numbers", remedy)
    if max(map(abs, degrees)) > 180:
        raise _refusal(value, name, "is not in degrees", remedy)
    if max(map(abs, degrees[1::2])) > 90:
        raise _refusal(value, name, "seems to give the latitude first", remedy)
    return degrees


def _plain(value: object) -> str:
    return str(value).translate(HALF_WIDTH).strip().lower()


def _split(value: object, separator: str) -> list[object]:
    if isinstance(value, str):
        return list(re.split(separator, value.translate(HALF_WIDTH).strip().strip("()[]").strip()))
    return list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value]
