"""Plans under minimums, corridors and a running budget: against integer programmes, and against the clock."""

import tempfile
import time
from collections import defaultdict
from pathlib import Path

import geopandas as gpd
import numpy as np
from places import wards
from porto import DATE, heading, row, run_python, town
from scipy import optimize, sparse

import rsugis
from rsugis.planning.problem import pose_problem

RUNNING = {"static": 600, "transit": 400}
HIGHS_SECONDS = 600
ONLY_THE_PLAN = {"controlled": 0, "compare": False}


def cpu_timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def demand_by_units(problem) -> dict[tuple, float]:
    """Add up the demand of each (district, units that cover it), with none of the solver's code."""
    (start, cells), sites = problem.footprints, len(problem.sites)
    poles, buses = defaultdict(list), defaultdict(lambda: defaultdict(list))
    for site, position in enumerate(problem.sites):
        for cell in cells[start[position] : start[position + 1]].tolist():
            poles[cell].append(site)
    for bus, slot in np.argwhere(problem.tracks >= 0).tolist():
        position = problem.tracks[bus, slot]
        for cell in cells[start[position] : start[position + 1]].tolist():
            buses[cell][slot].append(sites + bus)
    demand = defaultdict(float)
    for cell in range(problem.weights.shape[1]):
        district = problem.minimums.cell_district[cell] if problem.minimums else -1
        by_slot = problem.weights[problem.slot_period, cell]
        for slot, passing in buses[cell].items():
            demand[district, (*poles[cell], *passing)] += by_slot[slot]
            by_slot[slot] = 0
        demand[district, tuple(poles[cell])] += by_slot.sum()
    return demand


def integer_programme(problem, budget: float, seconds: float):
    """Solve the textbook model on HiGHS. Returns the shares of its plan and its bound, and its CPU time."""
    demand, units = demand_by_units(problem), len(problem.costs)
    weights = np.array(list(demand.values())) * 1e4 / sum(demand.values())
    rows, columns = np.array([(at, unit) for at, (_, some) in enumerate(demand) for unit in some]).T
    cover = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(demand), units))
    nothing = np.zeros(len(demand))
    limits = [
        optimize.LinearConstraint(sparse.hstack([cover, -sparse.eye_array(len(demand))]), lb=0),
        optimize.LinearConstraint(np.append(problem.costs, nothing), ub=budget),
    ]
    if upkeep := problem.upkeep:
        limits.append(optimize.LinearConstraint(np.append(upkeep.costs, nothing), ub=upkeep.budget))
    districts = np.array([district for district, _ in demand])
    for district, share in enumerate(problem.minimums.shares if problem.minimums else ()):
        own = weights * (districts == district)
        limits.append(optimize.LinearConstraint(np.pad(own, (units, 0)), lb=share * own.sum()))
    result, taken = cpu_timed(
        optimize.milp, -np.pad(weights, (units, 0)), constraints=limits, bounds=(0, 1),
        integrality=np.append(np.ones(units), nothing), options={"time_limit": seconds},
    )  # fmt: skip
    if result.x is None:
        return np.nan, np.nan, taken
    return -result.fun / 1e4, -result.mip_dual_bound / 1e4, taken


def against_highs(study, costs, budget, running_budget=None):
    """Return our plan, its ratios to HiGHS's plan and CPU time, and the cells of a table's row."""
    problem = pose_problem(study._stages, costs, routed=False, running_budget=running_budget)
    plan, ours = cpu_timed(study.solve, budget, costs=costs, running_budget=running_budget, **ONLY_THE_PLAN)
    best, bound, theirs = integer_programme(problem, budget, HIGHS_SECONDS)
    share = plan.summary["share"]
    assert not plan.upper_bound / problem.total < best * (1 - 1e-6), "our bound is below HiGHS's plan"
    cells = f"{share:.2%}", f"{plan.gap:.1%}", f"{ours:.1f}", f"{best:.2%}", f"{bound:.2%}", f"{theirs:.0f}"
    return plan, share / best, ours / theirs, (*cells, f"{share / best:.1%}")


COMPARED = ("share", "proven gap", "CPU s", "HiGHS's plan", "its bound", "its CPU s", "ours / its")


def minimums(cities: Path) -> bool:
    heading("20 poles and 12 districts", "town", "minimum", "districts short without it", *COMPARED)
    is_met, costs = True, rsugis.Costs(static=1)
    for name, share in (("sample", 0.08), ("heidelberg", 0.05), ("cobb_county", 0.3)):
        study = town(cities, name, buses=False)
        study = study.replace(districts=wards(study.city, 12))
        short = (study.solve(20, costs=costs, **ONLY_THE_PLAN).districts["share"] < share).sum()
        plan, ratio, time_ratio, cells = against_highs(study.replace(min_share=share), costs, 20)
        row(name, f"{share:.0%}", short, *cells)
        is_met &= bool(plan.requirements["met"].all() and ratio >= 0.985 and time_ratio <= 0.1)
    return is_met


def both_budgets(cities: Path) -> bool:
    heading("Both budgets, 07:00 to 08:00", "town", "budget", "running budget", "poles", "buses", *COMPARED)
    is_met = True
    for name, bus_price, budget, running_budget in (
        ("cobb_county", 200, 62_000, 8_000),
        ("heidelberg", 600, 100_000, 16_000),
        ("sample", 600, 100_000, 15_000),
    ):
        study = town(cities, name, hours="07:00-08:00")
        costs = rsugis.Costs(transit=bus_price, running=RUNNING)
        plan, ratio, _, cells = against_highs(study, costs, budget, running_budget)
        row(name, f"{budget:,}", f"{running_budget:,}", len(plan.static), len(plan.transit), *cells)
        is_kept = plan.summary["cost"] <= budget and plan.summary["running_cost"] <= running_budget
        is_met &= bool(is_kept and ratio >= 0.99)
    return is_met


def metropolis(cities: Path) -> bool:
    heading("Porto, from files to report", "run", "seconds", "times the plain run", "peak GB")
    roads, is_met = cities / "porto" / "roads.osm.pbf", True
    city = rsugis.City.from_file(roads)
    avenues = city.roads[city.roads["name"].str.startswith("Avenida", na=False)].dissolve("name").geometry
    avenues = avenues.line_merge().explode(index_parts=False)
    avenues = avenues.iloc[np.argsort(-avenues.length.to_numpy())].groupby("name", sort=False).head(1)[:10]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        wards(city, 50).to_file(folder / "districts.gpkg")
        corridors = gpd.GeoDataFrame({"max_gap_m": 300}, index=avenues.index, geometry=avenues.to_numpy())
        corridors.set_crs(city.crs).reset_index(names="name").to_file(folder / "corridors.gpkg")
        scenario = folder / "upkeep.toml"
        scenario.write_text("[costs]\nrunning = {static = 600, transit = 400}\n")
        places = "--districts", folder / "districts.gpkg", "--corridors", folder / "corridors.gpkg"
        runs = {
            "plain": ("--budget", "2.5M"),
            "50 districts at 30%, and 10 corridors": (*places, "--min-share", "0.3", "--budget", "2.5M"),
            "both budgets, in three phases": (
                scenario,
                "--running-budget",
                "305k",
                "--phases",
                "900k,800k,800k",
            ),
        }
        inputs = "--roads", roads, "--gtfs", cities / "porto" / "gtfs.zip", "--date", DATE
        plain = None
        for number, (title, flags) in enumerate(runs.items()):
            taken, peak = run_python("-m", "rsugis", "plan", *flags, *inputs, "--out", folder / str(number))
            plain = plain or taken
            row(title, f"{taken:.1f}", f"{taken / plain:.1f}", f"{peak:.2f}")
            is_met &= taken <= 3 * plain and peak <= 2
    return is_met
