"""The price of the data line: its metres against networkx, what knowing it is worth, and its time."""

import statistics
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from pipeline import ROUNDS, plan
from porto import heading, row

import rsugis

COSTS = rsugis.Costs(static=9_000, per_m=60)  # invented
BUDGET = 400_000
JUNCTIONS_TRIED = 1_000
MAIN_ROADS = ("trunk", "primary", "secondary")


def connection_metres(cities: Path) -> bool:
    """Target: within 2% or 10 m of networkx, and no way exactly where it finds none."""
    heading("`connection_m` against networkx", "town", "connections", "poles", "with no way", "worst, m")
    random, is_met = np.random.default_rng(0), True
    for town in ("heidelberg", "porto_centre", "cobb_county"):
        city = rsugis.City.from_file(cities / town / "roads.osm.pbf")
        nodes, roads = city.nodes, city.roads
        fibre = roads[roads["highway"].isin(MAIN_ROADS)]
        cabinets = random.choice(roads["u"][roads["highway"] == "residential"], 20)
        poles = nodes.sample(JUNCTIONS_TRIED, random_state=0)
        for name, given, sources in (
            ("signals", "signals", np.flatnonzero(nodes["signal"])),
            ("20 cabinets", _located(nodes.loc[cabinets], city), cabinets),
            ("fibre on main roads", fibre[["geometry"]], fibre[["u", "v"]].to_numpy().ravel()),
        ):
            study = rsugis.Study(city, connections=given, hours="08:00-08:05")
            costs = rsugis.Costs(per_m=1, connection_cap=1e6)
            scored = study.score(
                _located(poles.assign(site_id=poles.index), city), costs=costs, compare=False
            )
            ours = scored.static["connection_m"].to_numpy()
            theirs = _by_networkx(roads, set(sources))[scored.static["site_id"].astype(int)].to_numpy()
            error_m = np.abs(ours - theirs)
            is_close = (error_m <= np.maximum(10, 0.02 * theirs)) | (np.isnan(ours) & np.isnan(theirs))
            row(town, name, len(ours), np.isnan(theirs).sum(), f"{np.nanmax(error_m):.1f}")
            if not is_close.all():
                print(f"{(~is_close).sum()} poles miss the target")
            is_met &= is_close.all()
    return bool(is_met)


def _located(nodes: pd.DataFrame, city: rsugis.City) -> dict:
    return {"path": nodes.drop(columns="signal"), "crs": city.crs.to_string()}


def _by_networkx(roads: pd.DataFrame, sources: set) -> pd.Series:
    """Metres by node. Only one that is on no other road is reached along motorways."""
    metres = {}
    for usable in (roads, roads[~roads["highway"].str.startswith("motorway")]):
        graph = nx.from_pandas_edgelist(usable, "u", "v", "length_m", nx.MultiGraph)
        found = nx.multi_source_dijkstra_path_length(graph, sources & set(graph), weight="length_m")
        metres |= {node: found.get(node, np.nan) for node in graph}
    return pd.Series(metres)


def connection_plans(cities: Path) -> bool:
    """Target: at least 24% in Heidelberg and 61% in central Porto, with gaps of at most 1%."""
    columns = "town", "flat plan claims", "costs, in budgets", "priced plan reaches", "gap"
    heading(f"{BUDGET:,} at 9,000 a pole and 60 a metre from the signals", *columns)
    is_met = True
    for town, keywords, least in (
        ("heidelberg", {"skip_roads": "motorway"}, 0.24),
        ("porto_centre", {"buildings": cities / "porto_centre" / "roads.osm.pbf"}, 0.61),
    ):
        study = rsugis.Study(rsugis.City.from_file(cities / town / "roads.osm.pbf"), **keywords)
        flat = study.solve(BUDGET, costs=rsugis.Costs(static=COSTS.static), controlled=0, compare=False)
        study = study.replace(connections="signals")
        priced = study.solve(BUDGET, costs=COSTS, controlled=0, compare=False)
        budgets = study.score(flat, costs=COSTS, compare=False).cost / BUDGET
        row(town, f"{flat.share:.1%}", f"{budgets:.1f}", f"{priced.share:.1%}", f"{priced.gap:.2%}")
        is_met &= priced.share >= least and priced.gap <= 0.01 and priced.cost <= BUDGET
    return bool(is_met)


def connection_speed(cities: Path) -> bool:
    """Target: at most 1.3 times a plain run of `rsugis plan` on Porto's metropolis."""
    roads = rsugis.City.from_file(cities / "porto" / "roads.osm.pbf").roads
    fibre = roads.geometry[roads["highway"].isin(MAIN_ROADS)].translate(4, 4)
    with tempfile.TemporaryDirectory() as folder:
        fibre.to_file(file := Path(folder, "fibre.gpkg"))
        runs = {
            "plain": (),
            "from the signals": ("--connections", "signals", "--cost-per-m", "60"),
            f"from {fibre.length.sum() / 1000:,.0f} km of fibre": (
                "--connections",
                file,
                "--cost-per-m",
                "60",
            ),
        }
        tries = {name: [] for name in runs}
        for name in [*runs] * ROUNDS:
            tries[name].append(plan(cities / "porto", "--budget", "1M", *runs[name]))
    heading("Porto's metropolis with 1,000,000", "connections", "seconds", "times plain", "GB", "gap")
    seconds = {name: statistics.median(run[0] for run in own) for name, own in tries.items()}
    for name, ((_, memory, _, summary), *_) in tries.items():
        ratio = seconds[name] / seconds["plain"]
        row(name, f"{seconds[name]:.1f}", f"{ratio:.2f}", f"{memory:.2f}", f"{summary['gap']:.2%}")
    return all(each <= 1.3 * seconds["plain"] for each in seconds.values())
