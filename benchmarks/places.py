"""Hold plans for crashes, districts and corridors against shapely, on Porto Alegre's real crashes."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from porto import heading, row

import rsugis

RANGE_M = 300
ONE_EACH = {"costs": rsugis.Costs(static=1), "controlled": 0}
# By the number of poles: the least share of the next half-year's crashes.
NEXT_HALF_YEAR = {20: 0.18, 60: 0.42}
AVENUES = {"Avenida Ipiranga": 500, "Avenida Assis Brasil": 200, "Avenida Protásio Alves": 0}


def in_range(city: rsugis.City, plan: rsugis.Plan) -> shapely.Geometry:
    return shapely.union_all(shapely.buffer(plan.static.to_crs(city.crs).geometry, RANGE_M, quad_segs=64))


def on_the_roads(city: rsugis.City, table: pd.DataFrame) -> gpd.GeoSeries:
    """The crashes within 50 m of a road, found without rsugis's reader."""
    lon, lat = (pd.to_numeric(table[axis].str.replace(",", ".")) for axis in ("LONGITUDE", "LATITUDE"))
    is_possible = lon.between(-52, -50) & lat.between(-31, -29)
    points = gpd.GeoSeries.from_xy(lon[is_possible], lat[is_possible], crs=4326).to_crs(city.crs)
    return points.iloc[np.unique(city.roads.sindex.query(points, "dwithin", distance=50)[0])]


def crashes(cities: Path) -> bool:
    city = rsugis.City.from_file(cities / "porto_alegre" / "roads.osm.pbf")
    table = pd.read_csv(cities / "porto_alegre" / "injury_crashes_2014.csv", sep=";", dtype=str)
    first_half = table["DATA"] < "20140701"
    known, later = on_the_roads(city, table[first_half]), on_the_roads(city, table[~first_half])
    study = rsugis.Study(city, points=table[first_half], objective="points")
    heading(
        "Planned on January to June's injury crashes", "poles", "proven gap", "claimed", "by shapely",
        "held out", "July to December", "those, if planned for traffic",
    )  # fmt: skip
    is_met = True
    for poles, least in NEXT_HALF_YEAR.items():
        plan = study.solve(poles, **ONE_EACH)
        for_traffic = study.replace(objective="traffic").solve(poles, **ONE_EACH, compare=False)
        exact, reached = (points.within(in_range(city, plan)).mean() for points in (known, later))
        held_out = plan.summary["points"]["held_out_share"]
        shares = (
            plan.gap,
            plan.summary["share"],
            exact,
            held_out,
            reached,
            later.within(in_range(city, for_traffic)).mean(),
        )
        row(poles, *(f"{share:.1%}" for share in shares))
        is_met &= reached >= least and abs(held_out - reached) <= 0.04
        is_met &= plan.gap <= 0.01 and abs(plan.summary["share"] / exact - 1) <= 0.03
    return is_met


def wards(city: rsugis.City, count: int) -> gpd.GeoDataFrame:
    """Invented districts: the land nearest to each of some junctions."""
    seeds = city.nodes[["x", "y"]].sample(count, random_state=0).to_numpy()
    shapes = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    return gpd.GeoDataFrame({"name": [f"Ward {n + 1}" for n in range(count)]}, geometry=shapes, crs=city.crs)


def requirements(cities: Path) -> bool:
    city = rsugis.City.from_file(cities / "porto_alegre" / "roads.osm.pbf")
    lines = city.roads[city.roads["name"].isin(AVENUES)].dissolve("name").geometry
    corridors = gpd.GeoDataFrame({"max_gap_m": pd.Series(AVENUES)}, geometry=lines).reset_index(names="name")
    heading(
        "Requirements, worked out again with shapely", "districts", "minimum", "poles", "least share",
        "largest error of a share", "longest gap over its limit", "largest error of a gap",
    )  # fmt: skip
    is_met = True
    for count, min_share, poles in ((12, 0.15, 70), (60, 0.15, 90), (30, 0.5, 160)):
        districts = wards(city, count)
        study = rsugis.Study(city, districts=districts, min_share=min_share, corridors=corridors)
        plan = study.solve(poles, **ONE_EACH, compare=False, gap=0.05)
        reach, roads = in_range(city, plan), plan.roads.to_crs(city.crs)[["daily_traffic", "geometry"]]
        parts = roads.overlay(districts, keep_geom_type=True)
        demand, covered = (
            (shapes.length * parts["daily_traffic"]).groupby(parts["name"]).sum()
            for shapes in (parts, parts.intersection(reach))
        )
        shares = covered / demand
        gaps_m = lines.difference(reach).line_merge().explode().length.groupby("name").max()
        achieved = plan.requirements.set_index("name")["achieved"]
        over_m = (gaps_m.reindex(list(AVENUES), fill_value=0) - pd.Series(AVENUES)).max(skipna=False)
        row(
            count, f"{min_share:.0%}", len(plan.static), f"{shares.min():.1%}",
            f"{100 * (achieved - shares).abs().max():.2f} points", f"{over_m:.0f} m",
            f"{(achieved - gaps_m).abs().max():.0f} m",
        )  # fmt: skip
        is_met &= plan.requirements["met"].all() and (shares >= min_share - 0.01).all() and over_m <= 30
    return bool(is_met)
