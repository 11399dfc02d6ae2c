"""The first stages of a study, in order: what is read."""

import datetime
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache, partial
from typing import Generic, Self, TypeVar

import numpy as np
import shapely

from rsugis.arrays import Floats, Ints
from rsugis.city.buildings import Buildings, read_buildings
from rsugis.city.city import City
from rsugis.city.connections import Connections, read_connections
from rsugis.city.sites import Sites, Skipped, read_excluded, read_required, read_sites, skip_classes
from rsugis.constants import ROTATIONS
from rsugis.journeys.journeys import Journeys
from rsugis.journeys.matching import route_buses
from rsugis.journeys.read import read_journeys
from rsugis.places.corridors import Corridors, read_corridors
from rsugis.places.districts import Districts, read_districts
from rsugis.places.points import Points, read_points
from rsugis.places.requirements import MustReach, PoleRequirements, read_must_reach
from rsugis.planning import poles
from rsugis.planning.given import Context, Given, Rejected, read_owned, require_distinct, with_rejected_of
from rsugis.planning.slots import Slots, cut_hours, shift_slots, window_slots
from rsugis.progress import step
from rsugis.settings.declarations import StudySettings
from rsugis.traffic.assess import Traffic, assess_traffic
from rsugis.traffic.estimate import Day, is_weekend
from rsugis.traffic.zones import Zones, read_zones
from rsugis.transit.fleets import Fleets, form_fleets
from rsugis.transit.timetable import Timetable, read_timetable

_Result = TypeVar("_Result")
_Owner = TypeVar("_Owner")


class Stage(Generic[_Result]):
    """A cached property that can read only `city`, and the settings and earlier stages that it names."""

    def __init__(self, compute: Callable[..., _Result], settings: list[str], stages: list[str]) -> None:
        self.compute, self.settings, self.stages = compute, settings, stages

    def __get__(self, owner: object, owner_type: type) -> _Result:
        name = self.compute.__name__
        view = _Only(owner, ["city", *self.stages], name)
        vars(view)["settings"] = _Only(vars(owner)["settings"], self.settings, name)
        # The owner's own attribute now hides this descriptor.
        result = vars(owner)[name] = self.compute(view)
        return result


def stage(*, settings: str = "", after: str = "") -> Callable[[Callable[[_Owner], _Result]], Stage[_Result]]:
    """Declare a stage: name the `settings` that it reads, and the stages that it comes `after`."""
    return lambda compute: Stage(compute, settings.split(), after.split())


def untouched_results(
    owner: object, *, settings: Collection[str] = (), results: Collection[str] = ()
) -> dict[str, object]:
    """Return the finished stages that depend on none of these `settings`, nor on these stages' `results`."""
    members = {name: member for kind in type(owner).__mro__ for name, member in vars(kind).items()}
    stages = {name: member for name, member in members.items() if isinstance(member, Stage)}

    @cache
    def is_touched(name: str) -> bool:
        own = stages[name]
        return (
            name in results
            or any(key in settings for key in own.settings)
            or any(map(is_touched, own.stages))
        )

    return {name: result for name, result in vars(owner).items() if name in stages and not is_touched(name)}


class _Only:
    """Some of an object's attributes. A stage that read any other could be reused when it is out of date."""

    def __init__(self, whole: object, names: list[str], reader: str) -> None:
        self._whole, self._names, self._reader = whole, names, reader

    def __getattr__(self, name: str) -> object:
        if name not in self._names:
            raise AttributeError(f"the stage {self._reader} reads {name}, but does not declare it")
        return getattr(self._whole, name)


class Inputs:
    """Each stage is worked out when it is first needed, and only once. Coordinates are in the city's CRS."""

    def __init__(self, city: City, settings: StudySettings) -> None:
        self.city, self.settings = city, settings

    def with_settings(self, settings: StudySettings, changed: Collection[str]) -> Self:
        """Return stages for other settings, which start with every result that the changes leave valid."""
        other = type(self)(self.city, settings)
        vars(other).update(untouched_results(self, settings=changed))
        return other

    def with_results(self, **results: object) -> Self:
        """Return stages that take these results as given, and work out afresh what depends on them."""
        changed = [name for name, result in results.items() if result is not vars(self).get(name)]
        other = type(self)(self.city, self.settings)
        vars(other).update(untouched_results(self, results=changed) | results)
        return other

    @stage(settings="hours range_m speed_kmh")
    def slots(self) -> Slots:
        return cut_hours(self.settings.hours, self.settings.range_m, self.settings.speed_kmh)

    @stage(settings="shift", after="slots")
    def shift(self) -> Ints:
        return shift_slots(self.slots, self.settings.shift)

    @stage(settings="every objective", after="slots")
    def windows(self) -> Ints:
        """[slot]: the window of visits that it is in."""
        every = self.settings.every
        return window_slots(
            self.slots, every, is_asked=self.settings.objective == "visits" or every != StudySettings.every
        )

    @stage(settings="skip_roads")
    def skipped(self) -> Skipped:
        return skip_classes(self.city.roads, self.settings.skip_roads)

    @stage(settings="exclude")
    def exclusion(self) -> tuple[shapely.Geometry | None, tuple[str, ...]]:
        return read_excluded(self.settings.exclude, self.city) if self.settings.exclude else (None, ())

    @stage(after="exclusion")
    def excluded(self) -> shapely.Geometry | None:
        return self.exclusion[0]

    @stage(settings="priority range_m hours")
    def zones(self) -> Zones | None:
        settings, city = self.settings, self.city
        if settings.priority is None:
            return None
        return read_zones(
            settings.priority, range_m=settings.range_m, roads=city.roads, window=settings.hours
        )

    @stage(settings="sites range_m signals_only", after="excluded")
    def planners_sites(self) -> Sites | None:
        settings = self.settings
        if settings.sites is None:
            return None
        sites = read_sites(
            settings.sites, self.city, range_m=settings.range_m, signals_only=settings.signals_only,
            excluded=self.excluded,
        )  # fmt: skip
        return replace(sites, table=poles.as_sites(sites.table, self.city, None))

    @stage(settings="points", after="skipped")
    def points(self) -> Points | None:
        if self.settings.points is None:
            return None
        with step("Laying the points on the roads"):
            return read_points(self.settings.points, self.city, skipped=self.skipped.roads)

    @stage(settings="districts min_share")
    def districts(self) -> Districts | None:
        source = self.settings.districts
        return None if source is None else read_districts(source, self.city, self.settings.min_share)

    @stage(settings="connections", after="skipped")
    def connections(self) -> Connections | None:
        if self.settings.connections is None:
            return None
        with step("Finding the ways to the connections"):
            return read_connections(self.settings.connections, self.city, self.skipped.roads)

    @stage(settings="buildings range_m")
    def buildings(self) -> Buildings | None:
        if self.settings.buildings is None:
            return None
        with step("Reading the buildings"):
            return read_buildings(self.settings.buildings, self.city, range_m=self.settings.range_m)

    @stage(settings="gtfs date hours modes exclude_routes timezone")
    def timetable(self) -> Timetable | None:
        settings = self.settings
        if not settings.gtfs:
            return None
        with step("Reading the timetable"):
            return read_timetable(
                settings.gtfs,
                date=settings.date,
                window=settings.hours,
                modes=settings.modes,
                exclude_routes=settings.exclude_routes,
                area=self.city.boundary,
                crs=self.city.crs,
                timezone=settings.timezone,
                router=partial(route_buses, self.city.roads),
            )

    @stage(settings="rotation fleets")
    def rotation(self) -> str:
        return self.settings.rotation or ("none" if self.settings.fleets is None else "fleet")

    @stage(settings="fleets operators spares", after="timetable rotation")
    def fleets_by_rotation(self) -> dict[str, Fleets]:
        """The fleets under the study's own rotation, and under each looser one."""
        settings, timetable = self.settings, self.timetable
        if timetable is None:
            return {}
        operators = split_operators(settings.operators, timetable)
        return {
            rotation: form_fleets(
                timetable,
                rotation=rotation,
                source=settings.fleets,
                operators=operators,
                spares=settings.spares,
            )
            for rotation in ROTATIONS[ROTATIONS.index(self.rotation) :]
        }

    @stage(after="fleets_by_rotation rotation")
    def fleets(self) -> Fleets | None:
        return self.fleets_by_rotation.get(self.rotation)

    @stage(settings="corridors", after="timetable")
    def corridors(self) -> Corridors | None:
        source = self.settings.corridors
        return None if source is None else read_corridors(source, self.city, self.timetable)

    @stage(settings="must_reach", after="skipped")
    def must_reach(self) -> MustReach | None:
        source = self.settings.must_reach
        return None if source is None else read_must_reach(source, self.city, self.skipped.roads)

    @stage(after="corridors must_reach")
    def pole_requirements(self) -> tuple[PoleRequirements, ...]:
        """The kinds of requirement on poles that the study has. Later steps do not tell them apart."""
        return tuple(kind for kind in (self.corridors, self.must_reach) if kind is not None)

    @stage(settings="date", after="timetable")
    def date(self) -> datetime.date | None:
        return self.timetable.date if self.timetable else self.settings.date

    @stage(settings="traffic timezone daily_traffic hourly_profile", after="timetable date")
    def traffic(self) -> Traffic:
        with step("Working out the traffic"):
            return assess_traffic(
                self.city.roads,
                self.settings.traffic,
                date=self.date,
                timezone=self.timetable.timezone if self.timetable else self.settings.timezone,
                daily_traffic=self.settings.daily_traffic,
                hourly_profile=self.settings.hourly_profile,
            )

    @stage(after="traffic skipped")
    def counted_traffic(self) -> Floats:
        """[road]: vehicles a day, and 0 on a skipped road."""
        return np.where(self.skipped.roads, 0, self.traffic.daily_traffic)

    @stage(settings="hours timezone", after="timetable date traffic")
    def day(self) -> Day:
        daily_traffic, shares = self.traffic.daily_traffic, self.traffic.hourly_shares
        by_hour = np.einsum("r,rh->h", daily_traffic * self.city.roads["length_m"].to_numpy(), shares)
        timezone = self.timetable.timezone if self.timetable else self.settings.timezone
        profile = by_hour / (by_hour.sum() or 1)
        return Day(self.settings.hours, is_weekend(self.date), timezone, daily_traffic, profile)

    @stage(settings="trips", after="day")
    def planners_journeys(self) -> Journeys | None:
        if self.settings.trips is None:
            return None
        with step("Laying the journeys on the roads"):
            return read_journeys(self.settings.trips, self.city, self.day)

    @stage(settings="range_m", after="slots timetable fleets rotation planners_sites")
    def context(self) -> Context:
        sites = self.planners_sites.table if self.planners_sites else None
        return Context(
            self.city, self.settings.range_m, self.slots, self.timetable, self.fleets, self.rotation, sites
        )

    @stage(settings="existing", after="context")
    def existing(self) -> Given:
        return read_owned(self.settings.existing, self.context)

    @stage(settings="rejected", after="existing")
    def rejected(self) -> Rejected:
        """What this line of plans has rejected. That includes the plan of the existing units."""
        return Rejected.of(with_rejected_of(self.existing.origin, self.settings.rejected), self.city.crs)

    @stage(settings="require range_m", after="excluded existing context")
    def required(self) -> Sites | None:
        if self.settings.require is None:
            return None
        sites = read_required(
            self.settings.require, self.city, range_m=self.settings.range_m, excluded=self.excluded,
            existing_xy=self.existing.units.pole_xy,
        )  # fmt: skip
        require_distinct(sites.table["unit_id"], self.settings.require.name)
        return replace(sites, table=poles.as_sites(sites.table, self.city, self.context.sites))

    @stage(
        settings="exclude_routes rotation fleets operators blocked_range_m",
        after="buildings exclusion zones planners_sites timetable traffic existing required skipped "
        "connections planners_journeys fleets points districts pole_requirements",
    )
    def warnings(self) -> tuple[str, ...]:
        parts = (
            self.city, self.buildings, self.timetable, self.traffic, self.zones, self.planners_sites,
            self.existing, self.required, self.skipped, self.planners_journeys, self.fleets, self.points,
            self.connections, self.districts, *self.pole_requirements,
        )  # fmt: skip
        warnings = [warning for part in parts if part is not None for warning in part.warnings]
        for key in () if self.timetable else ("exclude_routes", "rotation", "fleets", "operators"):
            if getattr(self.settings, key) not in (None, (), "none"):
                warnings.append(f"{key} has no effect, since no timetable is given.")
        if self.settings.blocked_range_m is not None and not self.buildings:
            warnings.append("blocked_range_m has no effect, since no buildings are given.")
        return (*warnings, *self.exclusion[1])


def split_operators(typed: tuple[str, ...], timetable: Timetable) -> list[str]:
    """Split a list that was typed as one text. An operator's own name may hold a comma too."""
    known = {name.casefold() for name in timetable.routes["operator"]}
    names: list[str] = []
    for text in typed:
        parts = text.split(",")
        while parts:
            runs = (n for n in range(len(parts), 1, -1) if ",".join(parts[:n]).strip().casefold() in known)
            length = next(runs, 1)
            names.append(",".join(parts[:length]).strip())
            parts = parts[length:]
    return [name for name in names if name]
