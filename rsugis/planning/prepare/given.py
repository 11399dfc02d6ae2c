"""Units that a planner gives, to be scored or as existing ones, and the study that they are placed in."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rsugis.arrays import Flags
from rsugis.city.city import City
from rsugis.errors import InputError
from rsugis.planning.deployment import Deployment
from rsugis.planning.prepare.slots import Slots
from rsugis.reading.values import quote
from rsugis.results.contents import PlanContents
from rsugis.transit.fleets import Fleets
from rsugis.transit.timetable import Timetable


@dataclass(frozen=True, eq=False)
class Ground:
    """What a study has that units are placed on."""

    city: City
    range_m: float
    slots: Slots
    timetable: Timetable | None
    fleets: Fleets | None
    rotation: str
    sites: pd.DataFrame | None = None  # from which a pole takes its name and price, if it stands at one


@dataclass(frozen=True, eq=False)
class Given:
    """Units as they were given. Some buses may have yet to be given duties."""

    units: Deployment = field(default_factory=Deployment)
    is_free: Flags = field(default_factory=lambda: np.empty(0, np.bool_))  # [bus]: see `FoundBuses`
    warnings: tuple[str, ...] = ()
    origin: PlanContents | None = None  # the plan that they came from
    moved: tuple[str, ...] = ()  # the ids of the poles that are not where that plan had them


def require_distinct(unit_ids: pd.Series, name: str) -> None:
    unit_ids = unit_ids[unit_ids.notna() & (unit_ids != "")]
    if len(repeated := unit_ids[unit_ids.duplicated()]):
        raise InputError(
            name,
            f"more than one unit has the unit_id {quote(repeated.iloc[0])}",
            "If a row was copied to add a unit, clear its unit_id, and it will be given a new one.",
        )
