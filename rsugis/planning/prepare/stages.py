"""The stages of a study, in order: what is read, and the arrays that are made of it."""

import datetime
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Floats, Ints, Lists
from rsugis.city.buildings import Buildings, read_buildings
from rsugis.city.city import City
from rsugis.city.inventory import read_excluded, read_sites
from rsugis.city.required import add_required, read_required
from rsugis.city.sites import Sites
from rsugis.city.skipping import Skipped, skip_classes
from rsugis.city.streets.routes import DrivingRules, Waypoints, forbid_circling
from rsugis.journeys.estimate import TRIAL_SIZE, estimate_journeys, sample_size
from rsugis.journeys.journeys import Day, Journeys
from rsugis.journeys.network import Network, build_network
from rsugis.journeys.passes import find_passes
from rsugis.journeys.read import read_journeys
from rsugis.objectives.protocol import Objective, Positions
from rsugis.objectives.traffic import TrafficInRange
from rsugis.objectives.trips import Trips
from rsugis.objectives.visits import Visits
from rsugis.planning.prepare.candidates import POSITION_DECIMALS, best_stands, in_map_order
from rsugis.planning.prepare.existing import Existing, read_owned
from rsugis.planning.prepare.limits import Size, check_size
from rsugis.planning.prepare.positions import cover_positions
from rsugis.planning.prepare.slots import Slots, cut_hours, shift_slots, window_slots
from rsugis.planning.prepare.staging import stage, untouched_results
from rsugis.progress import step
from rsugis.radio.cell import CellRadio
from rsugis.radio.disc import DiscRadio
from rsugis.radio.protocol import Radio, inscribed_square_m
from rsugis.radio.sight_lines import BLOCKED_RANGE_M, SightLineRadio
from rsugis.settings.declarations import StudySettings
from rsugis.traffic.assess import Traffic, assess_traffic
from rsugis.traffic.demand import Demand, build_demand
from rsugis.traffic.estimate import is_weekend
from rsugis.traffic.zones import Zones, read_zones
from rsugis.transit.positions import locate_vehicles
from rsugis.transit.timetable import Timetable, read_timetable


class Stages:
    """Each stage is worked out when it is first needed, and only once. Coordinates are in the city's CRS."""

    def __init__(self, city: City, settings: StudySettings) -> None:
        self.city, self.settings = city, settings

    def with_settings(self, settings: StudySettings, changed: Collection[str]) -> "Stages":
        """Return stages for other settings, which start with every result that the changes leave valid."""
        other = Stages(self.city, settings)
        vars(other).update(untouched_results(self, changed))
        return other

    def read(self) -> None:
        """Read every file and check the size: quick files first, so that their faults are told at once."""
        _ = self.shift, self.windows, self.skipped, self.exclusion, self.zones, self.planners_sites
        _ = self.warnings, self.size  # which need all the other files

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
            settings.priority, crs=city.crs, range_m=settings.range_m, roads=city.roads, window=settings.hours
        )

    @stage(settings="sites range_m signals_only", after="excluded")
    def planners_sites(self) -> Sites | None:
        settings = self.settings
        if settings.sites is None:
            return None
        return read_sites(
            settings.sites, self.city, range_m=settings.range_m, signals_only=settings.signals_only,
            excluded=self.excluded,
        )  # fmt: skip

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
            )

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

    @stage(settings="existing range_m", after="slots timetable")
    def existing(self) -> Existing:
        return read_owned(
            self.settings.existing, self.city, self.settings.range_m, self.slots, self.timetable
        )

    @stage(settings="require range_m", after="excluded existing")
    def required(self) -> Sites | None:
        if self.settings.require is None:
            return None
        return read_required(
            self.settings.require, self.city, range_m=self.settings.range_m, excluded=self.excluded,
            existing_xy=self.existing.static_xy,
        )  # fmt: skip

    @stage(
        settings="exclude_routes blocked_range_m",
        after="buildings exclusion zones planners_sites timetable traffic existing required skipped "
        "planners_journeys",
    )
    def warnings(self) -> tuple[str, ...]:
        parts = (
            self.city, self.buildings, self.timetable, self.traffic, self.zones, self.planners_sites,
            self.existing, self.required, self.skipped, self.planners_journeys,
        )  # fmt: skip
        warnings = [warning for part in parts if part is not None for warning in part.warnings]
        if self.settings.exclude_routes and not self.timetable:
            warnings.append("exclude_routes has no effect, since no timetable is given.")
        if self.settings.blocked_range_m is not None and not self.buildings:
            warnings.append("blocked_range_m has no effect, since no buildings are given.")
        return (*warnings, *self.exclusion[1])

    @stage(settings="coverage range_m blocked_range_m", after="counted_traffic buildings")
    def radio(self) -> Radio:
        """The one place that asks which model of the radio is in use."""
        range_m, blocked_range_m = self.settings.range_m, self.settings.blocked_range_m
        if self.settings.coverage == "cell":
            return CellRadio(self.city, range_m)
        if self.buildings is None:
            return DiscRadio(self.city, range_m, self.counted_traffic)
        if blocked_range_m is None:
            blocked_range_m = min(BLOCKED_RANGE_M, range_m)
        return SightLineRadio(self.city, range_m, self.counted_traffic, self.buildings, blocked_range_m)

    @stage(settings="range_m", after="radio slots timetable")
    def size(self) -> Size:
        return check_size(self.radio, self.settings.range_m, len(self.city.roads), self.slots, self.timetable)

    @stage(after="radio traffic counted_traffic zones slots")
    def demand(self) -> Demand:
        with step("Laying the traffic on the grid"):
            cells, traffic = self.radio.cells, self.traffic
            return build_demand(
                cells.pieces, cells.count, self.counted_traffic, traffic.hourly_shares, self.zones,
                window=self.slots.hours, slot_seconds=self.slots.seconds,
            )  # fmt: skip

    @stage(settings="signals_only range_m", after="planners_sites required radio excluded skipped")
    def sites(self) -> pd.DataFrame:
        """The candidates: x, y, site_id, name, signal, cost, required."""
        signals_only, square_m = self.settings.signals_only, inscribed_square_m(self.settings.range_m)
        sites = self.planners_sites or self.radio.sites(
            signals_only=signals_only, excluded=self.excluded, skipped=self.skipped.roads
        )
        return in_map_order(add_required(sites.table, self.required, self.city), square_m)

    @stage(after="timetable slots existing")
    def vehicle_xy(self) -> Floats:
        """[vehicle, slot, 2]: the timetable's vehicles and then the existing ones; NaN out of service."""
        moving = self.existing.moving_xy
        if self.timetable is not None:
            moving = np.concatenate([locate_vehicles(self.timetable, self.slots.middles), moving])
        return moving.round(POSITION_DECIMALS)

    @stage(after="radio sites existing vehicle_xy")
    def positions(self) -> Positions:
        with step("Finding what each unit would cover"):
            site_xy = np.vstack([self.sites[["x", "y"]], self.existing.static_xy.round(POSITION_DECIMALS)])
            return cover_positions(self.radio, site_xy, self.vehicle_xy)

    @stage(
        settings="signals_only range_m speed_kmh depot",
        after="radio planners_sites sites excluded skipped demand slots",
    )
    def waypoints(self) -> Waypoints:
        """Where controlled vehicles can be."""
        settings, radio, excluded, skipped = self.settings, self.radio, self.excluded, self.skipped.roads

        def choose_stands(spacing_m: float) -> Floats:
            # A vehicle needs no pole, so any junction serves, whatever limits the sites.
            sites = self.sites
            if self.planners_sites is not None or settings.signals_only:
                sites = radio.sites(signals_only=False, excluded=excluded, skipped=skipped).table
            xy, drive_m = sites[["x", "y"]].to_numpy(), settings.speed_kmh / 3.6 * self.slots.seconds
            return best_stands(
                xy, radio.footprints(xy), self.demand.weights, square_m=inscribed_square_m(settings.range_m),
                spacing_m=spacing_m, slot_drive_m=drive_m,
            )  # fmt: skip

        with step("Finding routes along the streets"):
            rules = DrivingRules(self.slots.seconds, settings.speed_kmh, excluded, settings.depot, skipped)
            waypoints = radio.waypoints(choose_stands, rules)
            if excluded is not None:
                waypoints = forbid_circling(waypoints, excluded)
        return replace(waypoints, xy=waypoints.xy.round(POSITION_DECIMALS))

    @stage(after="radio positions waypoints")
    def routed_footprints(self) -> Lists:
        """The footprints of the positions, and then those of the waypoints."""
        return self.positions.footprints.then(self.radio.footprints(self.waypoints.xy))

    @stage()
    def network(self) -> Network:
        return build_network(self.city.roads, self.city.roads["public"].to_numpy(np.bool_))

    @stage(after="planners_journeys network day")
    def journeys(self) -> Journeys:
        if self.planners_journeys is not None:
            return self.planners_journeys
        with step("Estimating journeys"):
            size = sample_size(len(self.city.roads))
            return estimate_journeys(self.network, self.city.boundary, self.day, size=size, seed=0)

    @stage(after="network day")
    def other_journeys(self) -> Journeys:
        """A second estimated sample, to which no plan is fitted."""
        return estimate_journeys(self.network, self.city.boundary, self.day, size=TRIAL_SIZE, seed=1)

    @stage(after="demand radio")
    def traffic_objective(self) -> TrafficInRange:
        return TrafficInRange(self.demand, self.radio.cells, self.city.roads["length_m"].to_numpy())

    @stage(after="traffic_objective windows")
    def visits_objective(self) -> Visits:
        return Visits(self.traffic_objective, self.windows)

    @stage(after="journeys radio slots skipped zones")
    def trips_objective(self) -> Trips:
        return _as_objective(self, self.journeys)

    @stage(after="other_journeys radio slots skipped zones")
    def other_trips(self) -> Trips:
        return _as_objective(self, self.other_journeys)

    @stage(settings="objective trips", after="trips_objective other_trips")
    def measured_trips(self) -> Trips:
        """The journeys of the measure `trips`. A large sample is not estimated merely to score a plan."""
        is_at_hand = self.settings.objective == "trips" or self.settings.trips is not None
        is_small = sample_size(len(self.city.roads)) <= TRIAL_SIZE
        return self.trips_objective if is_at_hand or is_small else self.other_trips

    @stage(settings="objective", after="traffic_objective trips_objective visits_objective")
    def objective(self) -> Objective:
        """The one place that asks which objective is in use."""
        match self.settings.objective:
            case "trips":
                return self.trips_objective
            case "visits":
                return self.visits_objective
        return self.traffic_objective

    @stage(after="objective positions")
    def recast_positions(self) -> Positions:
        """The candidates and the existing units, in the objective's cells and slots."""
        return self.objective.recast(self.positions)


def _as_objective(stages: Stages, journeys: Journeys) -> Trips:
    cells, edges, skipped = stages.radio.cells, stages.slots.edges, stages.skipped.roads
    passes = find_passes(journeys, cells.pieces, edges, skipped=skipped, zones=stages.zones)
    return Trips(passes, cells, len(skipped), edges)
