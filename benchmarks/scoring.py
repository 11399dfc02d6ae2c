"""Scoring an edited plan: its time, its accuracy, and another day. And how good each phase of a plan is."""

from copy import deepcopy
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely
from porto import CITIES, DATE, heading, row, timed

import rsugis

CITY_OF_PORTO = (-8.69, 41.14, -8.55, 41.19)
SUNDAYS = "2023-09-03", "2023-09-17"  # only trams run on the first


def _porto(cities: Path, bbox, **settings) -> rsugis.Study:
    city = rsugis.City.from_file(cities / "porto" / "roads.osm.pbf", bbox=bbox)
    return rsugis.Study(city, **{"gtfs": cities / "porto" / "gtfs.zip", "date": DATE} | settings)


def _edited(plan: rsugis.Plan) -> rsugis.Plan:
    """Move every third pole by some 350 m, drop the second, and add one."""
    plan = deepcopy(plan)
    poles = plan.static
    poles.loc[::3, "geometry"] = poles.translate(0.003, 0.002)[::3]
    added = gpd.GeoDataFrame(geometry=poles.translate(-0.004, -0.003)[:1])
    plan.static = pd.concat([poles.drop(index=1), added])
    return plan


def _share_by_shapely(study: rsugis.Study, poles: gpd.GeoDataFrame) -> float:
    roads = study.roads.to_crs(study.city.crs)
    discs = shapely.union_all(poles.to_crs(roads.crs).buffer(300, 32))
    return roads.intersection(discs).length @ roads["daily_traffic"] / (roads.length @ roads["daily_traffic"])


def scoring(cities: Path) -> bool:
    """The edit is scored with `compare=False`, in a study that has solved once, with its defaults."""
    _porto(cities, CITY_OF_PORTO, hours="08:00-09:00").solve(100_000)  # loads the compiled code
    heading(
        "Scoring an edit", "area", "budget", "first solve, s", "score, s", "ratio", "claim over shapely's"
    )
    met = True
    for name, bbox, budget in (("city of Porto", CITY_OF_PORTO, 200_000), ("metropolis", None, 1_000_000)):
        study = _porto(cities, bbox)
        plan, solving = timed(study.solve, budget)
        edit = _edited(plan)
        scoring = timed(study.score, edit, compare=False)[1]
        edit.transit, edit.controlled = edit.transit[:0], edit.controlled[:0]
        excess = study.score(edit, compare=False).summary["share"] / _share_by_shapely(study, edit.static) - 1
        row(
            name,
            f"{budget:,}",
            f"{solving:.1f}",
            f"{scoring:.2f}",
            f"{scoring / solving:.2f}",
            f"{excess:+.1%}",
        )
        met &= scoring <= solving / 4 and abs(excess) <= 0.025
    return met


def phases(cities: Path) -> bool:
    """Three equal phases. Each is held against the proven bound for the money so far, and the plan for it."""
    heading("Phases", "city", "each phase", "of the best plan found", "of the bound")
    met = True
    for name, money in (
        ("cobb_county", 30_000),
        ("heidelberg", 50_000),
        ("porto_alegre", 100_000),
        ("porto", 300_000),
    ):
        folder, sample = cities / name, CITIES[name]
        city = rsugis.City.from_file(folder / "roads.osm.pbf")
        study = rsugis.Study(city, gtfs=[folder / feed for feed in sample.feeds], date=sample.date)
        shares = study.solve(phases=[money] * 3, controlled=0, compare=False).phases["share"]
        best = study.sweep([money, 2 * money, 3 * money], controlled=0)
        ratios = shares / best["share"], shares * best["total"] / best["upper_bound"]
        row(sample.title, f"{money:,}", *(", ".join(f"{ratio:.1%}" for ratio in each) for each in ratios))
        met &= ratios[0].min() >= 0.95
    return met
