"""What corridors ask of poles: for the solver as sets of sites, and for any layout as asked and achieved."""

from dataclasses import dataclass
from functools import cached_property, reduce

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Flags, Floats, Ints, Lists, starts_of
from rsugis.city.bearings import Texts
from rsugis.city.city import City
from rsugis.city.names import identify_places, name_points, name_roads
from rsugis.city.signals import AT_JUNCTION_M, SignalJunctions
from rsugis.city.sites import is_excluded, site_table
from rsugis.errors import InputError
from rsugis.geometry import reproject
from rsugis.places.courses import Course
from rsugis.places.gaps import longest_gap, most_steps, sites_by_stretch, strictest
from rsugis.places.junctions import name_signals
from rsugis.radio.protocol import Radio
from rsugis.reading.values import quote
from rsugis.solver.internal import Stretches

_REQUIREMENTS = {"kind": "str", "name": "str", "asked": "float64", "achieved": "float64", "met": "bool"}


@dataclass(frozen=True, eq=False)
class Corridor:
    """One corridor, as far as it lies on the map."""

    name: str
    line: shapely.MultiLineString
    courses: tuple[Course, ...]
    max_gap_m: float | None
    junctions: Ints | None  # the signalised ones on it, if each must have a pole


@dataclass(frozen=True, eq=False)
class Corridors:
    """A city's corridors. Only poles count towards them: new, required and existing ones alike."""

    members: tuple[Corridor, ...]
    city: City
    signals: SignalJunctions
    source: str  # for errors
    warnings: tuple[str, ...] = ()

    def add_sites(
        self, sites: pd.DataFrame, *, other_xy: Floats, excluded: shapely.Geometry | None, skipped: Flags
    ) -> pd.DataFrame:
        """Add to the default sites one at each junction that needs a pole, and that their thinning left out.

        `other_xy` are the existing and required poles. As ever, no site is in a tunnel, in an excluded
        area or on a road that is `skipped`.
        """
        roads, signals = self.city.roads, self.signals
        asked = [corridor.junctions for corridor in self.members if corridor.junctions is not None]
        needs_site = np.isin(np.arange(len(signals)), np.concatenate([[], *asked]))
        needs_site &= ~signals.equipped(np.vstack([sites[["x", "y"]].to_numpy(), other_xy]))
        ends = roads[["u", "v"]].to_numpy()
        is_free = signals.in_the_open(roads)
        is_free &= ~np.isin(signals.node, ends[skipped]) & ~is_excluded(signals.node_xy, excluded)
        members = np.flatnonzero(is_free & needs_site[signals.junction])
        if not len(members):
            return sites
        junction, first = np.unique(signals.junction[members], return_index=True)
        xy, names = signals.node_xy[members[first]], self._junction_names[junction]
        added = site_table(xy, identify_places(xy, self.city.crs), names, np.ones(len(xy), np.bool_))
        return pd.concat([sites, added], ignore_index=True)

    def stretches(self, radio: Radio, site_xy: Floats) -> Stretches | None:
        """Return sets of these sites. Poles meet the corridors if, and only if, each set has one."""
        parts = []
        for corridor in self.members:
            if corridor.max_gap_m is not None:
                parts.append(self._gap_stretches(corridor, corridor.max_gap_m, radio, site_xy))
            if corridor.junctions is not None and len(corridor.junctions):
                parts.append(self._junction_stretches(corridor, corridor.junctions, site_xy))
        names = [name for part in parts for name in part.names]
        if not names:
            return None
        sites = reduce(Lists.then, (part.sites for part in parts))
        kept = strictest(sites, len(site_xy))
        return Stretches(sites.take(kept), tuple(names[stretch] for stretch in kept))

    def achieved(self, radio: Radio, pole_xy: Floats) -> pd.DataFrame:
        """List the requirements for any poles: the longest gap in metres, and the junctions equipped."""
        rows: list[tuple[str, str, float, float, bool]] = []
        equipped = self.signals.equipped(pole_xy)
        for corridor in self.members:
            if (max_gap_m := corridor.max_gap_m) is not None:
                gaps = [(c, len(longest_gap(c, radio.reaches(pole_xy, c.spots)))) for c in corridor.courses]
                gap_m = max(steps * course.step_m for course, steps in gaps)
                is_met = all(steps <= most_steps(course, max_gap_m) for course, steps in gaps)
                rows.append(("max_gap_m", corridor.name, max_gap_m, round(gap_m, 3), is_met))
            if corridor.junctions is not None:
                has_pole = equipped[corridor.junctions]
                rows.append(("signals", corridor.name, len(has_pole), has_pole.sum(), bool(has_pole.all())))
        return pd.DataFrame(rows, columns=list(_REQUIREMENTS)).astype(_REQUIREMENTS)

    def layer(self, achieved: pd.DataFrame) -> gpd.GeoDataFrame:
        """Return each corridor's `name` and line, and whether it has `met` all its rows of `achieved`."""
        names = pd.Series([corridor.name for corridor in self.members], dtype="str")
        columns = {"name": names, "met": ~names.isin(achieved["name"][~achieved["met"]])}
        return gpd.GeoDataFrame(columns, geometry=[each.line for each in self.members], crs=self.city.crs)

    def _gap_stretches(
        self, corridor: Corridor, max_gap_m: float, radio: Radio, site_xy: Floats
    ) -> Stretches:
        reached = [(course, radio.reaches(site_xy, course.spots)) for course in corridor.courses]
        gaps = [(course, longest_gap(course, spots)) for course, spots in reached]
        if too_long := [(course, gap) for course, gap in gaps if len(gap) > most_steps(course, max_gap_m)]:
            raise self._unreachable(corridor, *max(too_long, key=lambda each: len(each[1]) * each[0].step_m))
        found = [(course, *sites_by_stretch(course, spots, max_gap_m)) for course, spots in reached]
        xy = np.vstack([course.spots.xy[middle] for course, _, middle in found])
        streets = name_roads(self.city.roads.iloc[self._nearest_roads(xy)])[0]
        names = tuple(f"{corridor.name}, near {street}" for street in streets)
        return Stretches(reduce(Lists.then, (sites for _, sites, _ in found)), names)

    def _unreachable(self, corridor: Corridor, course: Course, gap: Ints) -> InputError:
        xy, gap_m = course.spots.xy[gap[[0, -1]]], np.ceil(len(gap) * course.step_m)
        start, end = (
            f"{name} ({lat:.5f}, {lon:.5f})"
            for name, (lon, lat) in zip(
                name_points(self.city, xy, self._nearest_roads(xy)),
                reproject(xy, self.city.crs, 4326),
                strict=True,
            )
        )
        return InputError(
            self.source,
            f"no budget can keep the gaps of the corridor {quote(corridor.name)} to "
            f"{corridor.max_gap_m:,g} m, since no site reaches the {gap_m:,.0f} m from {start} to {end}",
            f"The least max_gap_m that it can have is {gap_m:.0f}. Allow that, or give a site there with "
            "--require, or cut that stretch out of the corridor.",
        )

    def _junction_stretches(self, corridor: Corridor, junctions: Ints, site_xy: Floats) -> Stretches:
        row = pd.Index(junctions).get_indexer(self.signals.junction_at(site_xy))
        sites = Lists(starts_of((row >= 0).astype(np.int64)), row[row >= 0].astype(np.int32))
        sites, names = sites.inverted(len(junctions)), self._junction_names[junctions]
        if lacking := names[sites.sizes == 0].tolist():
            raise InputError(
                self.source,
                f"no budget can equip more than {len(names) - len(lacking):,} of the {len(names):,} "
                f"signalised junctions of the corridor {quote(corridor.name)}, since no site is within "
                f"{AT_JUNCTION_M:g} m of {'; '.join(lacking[:3])}{'; …' if len(lacking) > 3 else ''}",
                "Give a site at each, with --sites or --require. No default site is in an excluded area "
                "or on a skipped road.",
            )
        return Stretches(sites, tuple(f"{corridor.name}, at {name}" for name in names))

    def _nearest_roads(self, xy: Floats) -> Ints:
        return self.city.roads.sindex.nearest(shapely.points(xy), return_all=False)[1]

    @cached_property
    def _junction_names(self) -> Texts:
        return name_signals(self.city, self.signals)
