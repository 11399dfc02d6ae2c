"""Hold points to reach and revisions against an integer programme, and fallbacks against scoring.

The programme shares only the sites and the roads' traffic with rsugis, unless it is on our cells.
"""

import tempfile
import time
from functools import cache
from pathlib import Path
from unittest import mock

import geopandas as gpd
import numpy as np
import shapely
from porto import DATE, heading, row
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import rsugis
from rsugis.cli import commands
from rsugis.objectives.protocol import cell_demand
from rsugis.planning import scoring
from rsugis.settings.scenario import load_scenario

RANGE_M, STEP_M = 300, 10
ONE_EACH = {"costs": rsugis.Costs(static=1), "controlled": 0, "compare": False}
POLES = {"cobb_county": 42, "heidelberg": 42, "porto_centre": 28}


class Town:
    """A study, and its demand again: each 10 m of road, which a pole in range of its middle covers."""

    def __init__(self, folder: Path) -> None:
        self.study = rsugis.Study(rsugis.City.from_file(folder / "roads.osm.pbf"))
        roads = self.study.roads.to_crs(self.study.city.crs)
        steps = np.ceil(roads.length.to_numpy() / STEP_M).astype(int)
        road = np.repeat(np.arange(len(roads)), steps)
        along = (np.concatenate([np.arange(count) for count in steps]) + 0.5) / steps[road]
        middles = shapely.line_interpolate_point(roads.geometry.to_numpy()[road], along, normalized=True)
        is_open = ~self.study.city.roads["tunnel"].to_numpy()[road]
        self.steps = KDTree(shapely.get_coordinates(middles[is_open]))
        self.traffic = (roads["daily_traffic"] * roads.length / steps).to_numpy()[road][is_open]
        self.site_xy = self.xy(self.study.candidates)

    def xy(self, layer: gpd.GeoDataFrame) -> np.ndarray:
        return shapely.get_coordinates(layer.to_crs(self.study.city.crs).geometry)

    def reach(self, xy: np.ndarray) -> sparse.csr_array:
        """[step, position]"""
        pairs = self.steps.sparse_distance_matrix(KDTree(xy), RANGE_M, output_type="ndarray")
        return sparse.csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (self.steps.n, len(xy)))

    def covered(self, xy: np.ndarray) -> float:
        return self.traffic[self.reach(xy).sum(axis=1) > 0].sum()

    def most_covered(self, xy: np.ndarray, rows, least, most, standing_xy=None) -> float:
        """Return HiGHS's bound on what poles at some of `xy` cover, if `least <= rows @ bought <= most`."""
        reach, traffic = self.reach(xy), self.traffic
        if standing_xy is not None:
            traffic = traffic * (self.reach(standing_xy).sum(axis=1) == 0)
        # Steps that the same sites reach are one.
        _, first, group = np.unique(reach @ np.random.default_rng(0).random(len(xy)), True, True)
        reach, weights = reach[first], np.bincount(group, traffic) / traffic.sum()
        covering = LinearConstraint(sparse.hstack([reach, -sparse.eye_array(len(first))]), 0)
        asked = LinearConstraint(
            sparse.hstack([rows, sparse.csr_array((len(rows), len(first)))]), least, most
        )
        result = milp(
            np.append(np.zeros(len(xy)), -1000 * weights),
            constraints=[covering, asked],
            integrality=np.arange(len(xy) + len(first)) < len(xy),
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 0.001, "time_limit": 600},
        )
        return self.traffic.sum() - traffic.sum() * (1 + result.mip_dual_bound / 1000)


class TownInCells(Town):
    """The same, with rsugis's own cells, each covered whole or not at all. It judges the search alone."""

    def __init__(self, town: Town) -> None:
        self.radio, self.traffic = town.study._stages.radio, cell_demand(town.study._stages.objective)

    def reach(self, xy: np.ndarray) -> sparse.csr_array:
        return self.radio.footprints(xy.round(2)).matrix(len(self.traffic)).T.tocsr()


town = cache(Town)


def points_to_reach(cities: Path) -> bool:
    heading(
        "Ten points that need two poles", "town", "poles", "fewest in range, by shapely",
        "of the programme's bound, on our cells", "on each 10 m of road",
    )  # fmt: skip
    is_met = True
    for name, poles in POLES.items():
        place = town(cities / name)
        nodes = place.study.city.nodes[["x", "y"]].sample(100, random_state=0).to_numpy()
        xy = nodes[(cdist(nodes, place.site_xy) <= RANGE_M).sum(axis=1) >= 2][:10]
        points = gpd.GeoDataFrame({"poles": [2] * 10}, geometry=shapely.points(xy), crs=place.study.city.crs)
        plan = place.study.replace(must_reach=points).solve(poles, **ONE_EACH)
        pole_xy = place.xy(plan.static)
        in_range = shapely.dwithin(shapely.points(xy)[:, None], shapely.points(pole_xy), RANGE_M).sum(axis=1)
        rows = np.vstack([cdist(xy, place.site_xy) <= RANGE_M, np.ones(len(place.site_xy))])
        ratios = [
            each.covered(pole_xy) / each.most_covered(place.site_xy, rows, [2] * 10 + [0], poles)
            for each in (TownInCells(place), place)
        ]
        row(name, len(pole_xy), in_range.min(), *(f"{ratio:.2%}" for ratio in ratios))
        is_met &= len(pole_xy) <= poles and in_range.min() >= 2 and np.min(ratios) >= 0.99
    return is_met


def revisions(cities: Path) -> bool:
    heading(
        "One pole in seven rejected", "town", "rejected", "share before", "after", "others unchanged",
        "of the programme's bound", "fallbacks scored", "their largest error",
    )  # fmt: skip
    is_met = True
    for name, poles in POLES.items():
        place = town(cities / name)
        plan = place.study.solve(poles, **ONE_EACH)
        old = plan.static.set_index("unit_id")[["site_id", "name", "cost", "phase", "geometry"]]
        rejected, kept = old[::7], old.drop(old.index[::7])
        revised = place.study.revise(plan, reject=rejected.index)
        is_same = revised.static.set_index("unit_id").loc[kept.index, list(kept)].equals(kept)

        # A column is one rejected pole's move to one site.
        distance_m = cdist(place.xy(rejected), place.site_xy)
        pole, site = np.nonzero((distance_m <= RANGE_M) & (distance_m > 30).all(axis=0))
        moves = (pole == np.arange(len(rejected))[:, None]).astype(float)
        best = place.most_covered(place.site_xy[site], moves, 0, 1, place.xy(kept))
        ratio = place.covered(place.xy(revised.static)) / best

        errors, as_planned = [], plan.static
        for swap in plan.fallbacks.sample(8, random_state=0).itertuples():
            plan.static = as_planned.copy()
            plan.static.loc[plan.static["unit_id"] == swap.unit_id, "geometry"] = swap.geometry
            errors.append(100 * abs(place.study.score(plan, compare=False).share - swap.share))
        row(
            name, len(rejected), f"{plan.share:.1%}", f"{revised.share:.1%}", is_same, f"{ratio:.2%}",
            len(errors), f"{np.max(errors):.4f} points",
        )  # fmt: skip
        is_met &= is_same and ratio >= 0.99 and np.max(errors) <= 0.1
    return is_met


def revision_speed(cities: Path) -> bool:
    """Time the commands, from reading the files to writing the report."""
    in_fallbacks = []

    def timed(step):
        def run(*arguments):
            start = time.thread_time()
            result = step(*arguments)
            in_fallbacks.append(time.thread_time() - start)
            return result

        return run

    def cpu_seconds(command, *arguments) -> float:
        start = time.process_time()
        command(*arguments)
        return time.process_time() - start

    with tempfile.TemporaryDirectory() as folder:
        first, second = Path(folder, "first"), Path(folder, "second")
        commands.plan(
            load_scenario(rsugis.sample_folder() / "scenario.toml", {}), first
        )  # loads compiled code
        files = {"roads": str(cities / "porto" / "roads.osm.pbf"), "gtfs": str(cities / "porto" / "gtfs.zip")}
        steps = {name: timed(getattr(scoring, name)) for name in ("find_fallbacks", "map_fallbacks")}
        with mock.patch.multiple(scoring, **steps):
            plain = cpu_seconds(
                commands.plan, load_scenario(None, files | {"date": DATE, "budget": "1M"}), first
            )
        rejected = rsugis.Plan.load(first).static["unit_id"][::7].tolist()
        scenario = load_scenario(first / "scenario.toml", {})
        revising = cpu_seconds(commands.revise, scenario, second, first, rejected, None, None)
    added = sum(in_fallbacks) / (plain - sum(in_fallbacks))
    heading("CPU seconds on Porto's metropolis", "", "plain run", "fallbacks add", "revision", "ratio")
    row(
        f"{len(rejected)} rejected",
        f"{plain:.1f}",
        f"{added:.1%}",
        f"{revising:.1f}",
        f"{revising / plain:.2f}",
    )
    return 0 < added <= 0.05 and revising <= plain
