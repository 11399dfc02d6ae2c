"""What a user may ask for: feeds, and modes of transport."""

import os
import re
from collections.abc import Iterable
from typing import Protocol, runtime_checkable

from rsugis.errors import InputError


@runtime_checkable
class FeedTables(Protocol):
    """A feed in memory, such as a gtfs-kit Feed: each table is a DataFrame, or None."""

    trips: object
    stop_times: object


FeedSource = str | os.PathLike[str] | FeedTables


# The basic route types, then the extended ones (https://developers.google.com/transit/gtfs/reference/
# extended-route-types).
_ROUTE_TYPES = {
    "bus": (3, *range(700, 800)),
    "coach": (*range(200, 300),),
    "trolleybus": (11, *range(800, 900)),
    "tram": (0, *range(900, 1000)),
    "metro": (1, *range(400, 405), *range(500, 700)),
    "rail": (2, *range(100, 200), *range(300, 400)),
    "monorail": (12, 405),
    "ferry": (4, *range(1000, 1100), *range(1200, 1300)),
    "cable_tram": (5, 1701),
    "aerial_lift": (6, *range(1300, 1400)),
    "funicular": (7, *range(1400, 1500)),
    "taxi": (*range(1500, 1600),),
    "air": (*range(1100, 1200),),
    "other": (),
}
_MODE_OF_TYPE: dict[float, str] = {code: mode for mode, codes in _ROUTE_TYPES.items() for code in codes}
_SYNONYMS = {"light_rail": "tram", "streetcar": "tram", "subway": "metro", "train": "rail"}

MODES = tuple(_ROUTE_TYPES)
DEFAULT_MODES = ("bus", "coach", "trolleybus", "tram")  # those that share the street with traffic
ROAD_MODES = ("bus", "coach", "trolleybus", "taxi")  # those whose way can be found on a map of the roads


def mode_of(route_type: float) -> str:
    """Name the mode of a basic or extended route type."""
    return _MODE_OF_TYPE.get(route_type, "other")


def parse_modes(value: object, setting: str = "modes") -> tuple[str, ...]:
    """Read `"bus,tram"`, a list of modes, `"all"`, or None for the default. The order is that of MODES."""
    if value is None:
        return DEFAULT_MODES
    remedy = f"Give 'all', or some of: {', '.join(MODES)}."
    items = [value] if isinstance(value, str) or not isinstance(value, Iterable) else value
    names = [name.strip() for item in items for name in re.split("[,;]", str(item)) if name.strip()]
    if not names:
        raise InputError(setting, "no mode is named", remedy)
    chosen: set[str] = set()
    for name in names:
        mode = re.sub(r"[\s-]+", "_", name.lower())
        mode = _SYNONYMS.get(mode, mode)
        if mode not in (*MODES, "all"):
            raise InputError(setting, f"{name!r} is not a mode", remedy)
        chosen.update(MODES if mode == "all" else [mode])
    return tuple(mode for mode in MODES if mode in chosen)
