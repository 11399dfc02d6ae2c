"""The traffic estimate against real counts, with none, 20 and 100 of them given."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from porto import heading, row

import rsugis

PLACES = ("auckland", "cambridgeshire", "salt_lake_city", "stockholm", "toulouse")
# With no counts: 55% in the countryside, and elsewhere 2 points more than the urban figures alone give.
TARGETS = dict(zip(PLACES, (0.38, 0.55, 0.48, 0.58, 0.52), strict=True))
DRAWS = 5
MAX_MISSTATED = 0.10
OPPOSITE_M = 50


def counted(cities: Path) -> bool:
    """`counted`, beside the folder of cities, has each place's roads.gpkg and counts.csv."""
    columns = ("none given", "20 given", "100 given", "stated with 100", "largest difference")
    heading(f"Error at the counts not given, mean of {DRAWS} draws", "place", "counts", *columns)
    is_met = True
    for place in PLACES:
        city = rsugis.City.from_file(cities.parent / "counted" / place / "roads.gpkg")
        counts = pd.read_csv(cities.parent / "counted" / place / "counts.csv")
        lines = _lines_counted(city.roads, counts)
        alone = _error(rsugis.Study(city), lines, counts)
        few, many = (
            np.array([_trial(city, lines, counts, n, seed) for seed in range(DRAWS)]) for n in (20, 100)
        )
        actual, stated = many.mean(axis=0)
        shares = (f"{share:.0%}" for share in (alone, few[:, 0].mean(), actual, stated))
        worst = 100 * np.abs(many[:, 0] - many[:, 1]).max()
        row(place.replace("_", " ").title(), f"{len(counts):,}", *shares, f"{worst:.0f} points")
        is_met &= alone <= TARGETS[place] and abs(actual - stated) <= MAX_MISSTATED
    return bool(is_met)


def _trial(city, lines, counts, given, seed):
    """The error at the other counts, and the error that a plan states."""
    chosen = counts.sample(given, random_state=seed)
    study = rsugis.Study(city, traffic=chosen)
    stated = study._stages.traffic.error  # as in the summary, without waiting for a plan
    return _error(study, lines, counts.drop(chosen.index)), np.nan if stated is None else stated


def _error(study, lines, counts):
    daily = study.roads["daily_traffic"].to_numpy()
    found = pd.Series(daily[lines], lines.index).groupby(level=0).sum()[counts.index]
    return (found - counts["aadt"]).abs().sum() / counts["aadt"].sum()


def _lines_counted(roads, counts):
    """By count: the nearest road and, for a two-way figure on a carriageway, the nearest opposite one.

    This is plainer than the matching in rsugis, which looks at the volume too and would flatter the result.
    """
    points = gpd.GeoSeries.from_xy(counts["lon"], counts["lat"], crs=4326).to_crs(roads.crs).to_numpy()
    shapes, oneway, classes = (roads[name].to_numpy() for name in ("geometry", "oneway", "highway"))
    nearest = shapely.STRtree(shapes).nearest(points)
    count, other = roads.sindex.query(points, predicate="dwithin", distance=OPPOSITE_M)
    own = nearest[count]
    turn = np.angle(_course(shapes[own], points[count]) / _course(shapes[other], points[count]))
    is_two_way = counts.get("sides_counted", pd.Series(2, counts.index)).to_numpy()[count] != 1
    pairs = pd.DataFrame(
        {"count": count, "road": other, "metres": shapely.distance(shapes[other], points[count])}
    )
    pairs = pairs[
        is_two_way & oneway[own] & oneway[other] & (classes[own] == classes[other]) & (np.cos(turn) < -0.8)
    ]
    opposite = pairs.sort_values("metres").groupby("count")["road"].first()
    return pd.concat([pd.Series(nearest), opposite])


def _course(lines, points):
    """The direction of each line beside its point, as x + iy."""
    along = shapely.line_locate_point(lines, points)
    behind, ahead = (shapely.line_interpolate_point(lines, m) for m in (np.maximum(along - 5, 0), along + 5))
    return (shapely.get_coordinates(ahead) - shapely.get_coordinates(behind)) @ (1, 1j) + 1e-9
