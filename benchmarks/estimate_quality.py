"""How much a plan loses by resting on the traffic estimate, judged by Porto's taxi traces."""

import json
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import rsugis

AREAS = {"city of Porto": (-8.69, 41.135, -8.55, 41.19), "whole extract": None}
BUDGETS = (100_000, 250_000, 1_000_000)
TRACED = {"date": "2013-07-01", "hours": "01:00-10:00", "timezone": "Europe/Lisbon"}
RANGE_M = 300


def score_plans(folder):
    """Plans of static units from the estimate and from the traces, each scored in two ways."""
    trips = pd.read_csv(folder / "taxi_traces.csv")
    # Halves by taxi, so that no driver's habits are on both sides.
    is_held_out = pd.factorize(trips["TAXI_ID"])[0] % 2 == 1
    for area, bbox in AREAS.items():
        city = rsugis.City.from_file(folder / "roads.osm.pbf", bbox=bbox)
        held_out = driven_steps(trips[is_held_out], city)
        studies = [
            rsugis.Study(city, traffic=traffic, range_m=RANGE_M, **TRACED)
            for traffic in (None, trips, trips[~is_held_out])
        ]
        for budget in BUDGETS:
            blind, informed, from_half = (s.solve(budget, controlled=0, compare=False) for s in studies)
            with tempfile.TemporaryDirectory() as scratch:
                saved = blind.save(Path(scratch) / "plan")
                scoring = rsugis.Study(city, traffic=trips, existing=saved, range_m=RANGE_M, **TRACED)
                scored = scoring.solve(0, compare=False)
            yield {
                "area": area,
                "units": str(len(blind.static)),
                "traced demand": compare(scored.summary["share"], informed.summary["share"]),
                "held-out taxi km": compare(*(share_in_range(held_out, plan) for plan in (blind, from_half))),
            }


def driven_steps(trips, city):
    """The straight steps between fixes inside the city, matched to no road, and without GPS jumps."""
    fixes = [np.array(json.loads(text)).reshape(-1, 2) for text in trips["POLYLINE"]]
    ends = np.concatenate([np.stack([xy[:-1], xy[1:]], axis=1) for xy in fixes])
    steps = gpd.GeoSeries(shapely.linestrings(ends), crs=4326).to_crs(city.crs)
    return steps[steps.length.between(8, 200 / 3.6 * 15) & steps.within(city.boundary)]


def share_in_range(steps, plan):
    discs = plan.static.to_crs(steps.crs).buffer(RANGE_M).union_all()
    return steps.intersection(discs).length.sum() / steps.length.sum()


def compare(blind, informed):
    return f"{blind:.1%} against {informed:.1%} ({blind / informed:.2f})"


def print_table(rows):
    for number, row in enumerate(rows):
        if number == 0:
            print("|", " | ".join(row), "|\n|" + " --- |" * len(row))
        print("|", " | ".join(row.values()), "|", flush=True)
    print()


def estimate_quality(cities: Path) -> None:
    print_table(score_plans(cities / "porto"))
