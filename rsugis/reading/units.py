"""Units of measure in a table: in a cell, in a heading, or in a row of their own under the header."""

import re
from collections.abc import Sequence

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
MONEY = dict.fromkeys(
    [
        "usd",
        "eur",
        "gbp",
        "chf",
        "sek",
        "nok",
        "dkk",
        "pln",
        "czk",
        "huf",
        "cad",
        "aud",
        "nzd",
        "brl",
        "jpy",
        "inr",
        "kr",
        "zł",
    ],
    1.0,
)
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
