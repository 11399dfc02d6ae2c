"""How large a study will be, and the sizes past which it is refused before anything is allocated."""

from dataclasses import dataclass

import numpy as np

from rsugis.errors import LimitError
from rsugis.planning.prepare.slots import Slots
from rsugis.progress import notify
from rsugis.radio.protocol import Radio
from rsugis.transit.positions import locate_vehicles
from rsugis.transit.timetable import Timetable

_SAMPLED_SLOTS = 100
MAX_CELLS = 8_000_000
MAX_PAIRS = 400_000_000
# Fitted, from above, to the peak memory of Porto's whole day in both models, at ranges of 100 to 300 m, with
# and without its timetable.
_BYTES = {"program": 320e6, "road": 2_500, "cell": 700, "pair": 40}
# Roughly, from Porto on two cores, at ranges of 10 and 300 m. A route is that of one controlled vehicle.
_SECONDS = {"cell": 2e-5, "pair": 3e-7, "route's road and slot": 3e-8}
_LONG_SECONDS = 120


@dataclass(frozen=True)
class Size:
    """Estimates, from above."""

    cells: int  # demand cells
    pairs: int  # (cell, slot) pairs, counted once for each transit vehicle that covers them
    memory_bytes: float


def check_size(radio: Radio, range_m: float, roads: int, slots: Slots, timetable: Timetable | None) -> Size:
    """Estimate the study's size, and refuse one that is past a limit."""
    cells, footprint = radio.estimate_size()
    if cells > MAX_CELLS:
        raise LimitError(
            "range_m",
            f"at a range of {range_m:g} m the roads fill about {cells:,} cells; the limit is {MAX_CELLS:,}",
            "Use a longer --range, --coverage cell, or a smaller area (--bbox or --boundary).",
        )
    pairs = 0
    if timetable is not None:
        # A vehicle that is out of service, or outside the area, has no position and covers nothing.
        sample = locate_vehicles(timetable, slots.middles[:: max(1, len(slots) // _SAMPLED_SLOTS)])
        in_area = np.count_nonzero(~np.isnan(sample[..., 0])) / sample.shape[1]
        pairs = int(in_area * len(slots) * footprint)
    if pairs > MAX_PAIRS:
        raise LimitError(
            "gtfs",
            f"its vehicles cover about {pairs:,} cells over all slots; the limit is {MAX_PAIRS:,}",
            "Use fewer --hours or --modes, --coverage cell, or a smaller area (--bbox or --boundary).",
        )
    counts = {"program": 1, "road": roads, "cell": cells, "pair": pairs}
    return Size(cells, pairs, sum(_BYTES[part] * count for part, count in counts.items()))


def warn_if_long(size: Size, roads: int, slots: Slots, controlled: int, budgets: int) -> None:
    """Say so before the work starts, if it will take minutes; and say what would shorten it most."""
    routing = _SECONDS["route's road and slot"] * roads * len(slots) * controlled
    parts = {
        "a longer --range or a smaller area": _SECONDS["cell"] * size.cells,
        "fewer --hours or --modes": _SECONDS["pair"] * size.pairs * budgets,
        "fewer --controlled vehicles, or a --time-limit": routing * budgets,
    }
    if (seconds := sum(parts.values())) >= _LONG_SECONDS:
        remedy = max(parts, key=parts.__getitem__)
        notify(f"This study may take {seconds / 60:.0f} minutes or more. To shorten it, try {remedy}.")
