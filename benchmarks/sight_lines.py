"""Plans with buildings: against a ray tracer, against exact sight lines, and what they cost in time."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from porto import heading, row
from scipy import optimize, sparse

import rsugis

# The folder of each centre's roads and buildings, and that of its timetable with the day to plan.
CENTRES = {
    "Helsinki": ("helsinki", "helsinki", "2022-02-22"),
    "Munich": ("munich_centre", None, None),
    "central Porto": ("porto_centre", "porto", "2023-09-12"),
}
RANGES_M = (150, 300, 500)
BUDGETS = (20_000, 100_000, 400_000)
HEARD_DB = 110  # the greatest ray-traced loss that counts as a link
STEP_M = 3  # between the points at which shapely judges a road


def centre(cities: Path, name: str, *, transit=False, **settings) -> rsugis.Study:
    folder, feed, date = CENTRES[name]
    extract = cities / folder / "roads.osm.pbf"
    if transit and feed:
        settings |= {"gtfs": cities / feed / "gtfs.zip", "date": date}
    return rsugis.Study(rsugis.City.from_file(extract), **{"buildings": extract} | settings)


def ray_traced(cities) -> bool:
    """Score plans of poles by simulated links, against the best plan for those links."""
    folder = cities / "helsinki" / "ray_traced"
    demand = pd.read_csv(folder / "points.csv.gz")["vehicle_km"].to_numpy()
    links = pd.read_csv(folder / "links.csv.gz")
    links = links[(links["distance_m"] <= 300) & (links["loss_db"] <= HEARD_DB)]
    hears = sparse.csc_array((np.ones(len(links)), (links["point"], links["site"])))
    demand = demand[: hears.shape[0]] / demand.sum()

    with_buildings = centre(cities, "Helsinki", sites=folder / "sites.csv")
    studies = {"open ground": with_buildings.replace(buildings=None), "buildings": with_buildings}
    heading(
        "Against a ray tracer", "poles", "radio", "claimed", "reached", "of the best", "claimed / reached"
    )
    met = True
    for poles in (4, 8, 16):
        best = _best_share(hears, demand, poles)
        for name, study in studies.items():
            made = study.solve(poles, costs=rsugis.Costs(static=1), controlled=0, compare=False)
            claimed = made.summary["share"]
            reached = demand[hears[:, made.static["site_id"].astype(int)].sum(axis=1) > 0].sum()
            row(
                poles,
                name,
                f"{claimed:.0%}",
                f"{reached:.0%}",
                f"{reached / best:.2f}",
                f"{claimed / reached:.2f}",
            )
        met &= reached >= 0.95 * best and 0.8 <= claimed / reached <= 1.05
    return met


def _best_share(hears, demand, poles: int) -> float:
    """Solve maximum coverage exactly. The variables are the points that are heard, and then the sites."""
    points, sites = hears.shape
    rows = sparse.block_array([[sparse.eye_array(points), -hears], [None, np.ones((1, sites))]])
    best = optimize.milp(
        -np.pad(demand, (0, sites)),
        constraints=optimize.LinearConstraint(rows, ub=np.pad([poles], (points, 0))),
        integrality=np.arange(points + sites) >= points,
        bounds=(0, 1),
    )
    return -best.fun


def exact_sight(cities) -> bool:
    """Compare what plans claim with sight lines that shapely draws to a point every `STEP_M` of road."""
    heading("Claimed above exact sight lines", "centre", "range", *(f"{budget:,}" for budget in BUDGETS[:2]))
    excesses = []
    for name in CENTRES:
        study = centre(cities, name, hours="08:00-08:01")
        for range_m in RANGES_M:
            at_range = study.replace(range_m=range_m)
            plans = [at_range.solve(budget, controlled=0, compare=False) for budget in BUDGETS[:2]]
            excesses += [_excess(made, at_range.city) for made in plans]
            row(name, f"{range_m} m", *(f"{excess:+.1%}" for excess in excesses[-len(plans) :]))

    study = centre(cities, "central Porto", transit=True, hours="08:00-09:00")
    made = study.solve(BUDGETS[1], costs=rsugis.Costs(transit=300), controlled=0, compare=False)
    excesses.append(_excess(made, study.city))
    print(f"\nSlot by slot, central Porto, 08:00-09:00, {made.describe()['Units']}: {excesses[-1]:+.1%}")
    return np.abs(excesses).max() <= 0.03


def _excess(made: rsugis.Plan, city: rsugis.City) -> float:
    """The claimed share over the true one, less 1. Within one hour, every slot has the same traffic."""
    roads = city.roads.assign(traffic=made.roads["daily_traffic"])
    count = np.ceil(roads["length_m"] / STEP_M).astype(int).to_numpy()
    road = np.repeat(np.arange(len(roads)), count)
    along = (np.arange(len(road)) - (np.cumsum(count) - count)[road] + 0.5) / count[road]
    spots = shapely.line_interpolate_point(roads.geometry.to_numpy()[road], along, normalized=True)
    weight = (roads["traffic"] * roads["length_m"] / count).to_numpy()[road]

    # Road in a tunnel is in reach only near a portal. The straight distance stands in for that along it.
    in_tunnel, ends = roads["tunnel"].to_numpy(), roads[["u", "v"]].to_numpy()
    portals = shapely.multipoints(
        city.nodes[["x", "y"]].to_numpy()[np.intersect1d(ends[in_tunnel], ends[~in_tunnel])]
    )
    in_reach = ~in_tunnel[road] | shapely.dwithin(portals, spots, 50)

    walls = shapely.STRtree(made.buildings.to_crs(city.crs).boundary.to_numpy())
    stays, summary, tree = made.positions, made.summary, shapely.STRtree(spots)
    units = gpd.GeoSeries.from_xy(stays["lon"], stays["lat"], crs=4326).to_crs(city.crs)
    opening = pd.Timestamp(f"{stays['start'].min().date()} {summary['hours'][:5]}")
    first, last = (
        np.ceil((stays[edge] - opening).dt.total_seconds() / summary["slot_seconds"]).astype(int)
        for edge in ("start", "end")
    )
    seen = np.zeros((summary["slots"], len(spots)), bool)
    for unit, start, end in zip(units, first, last, strict=True):
        near = tree.query(unit, "dwithin", summary["range_m"])
        near = near[in_reach[near]]
        far = near[~shapely.dwithin(unit, spots[near], summary["radio"]["blocked_range_m"])]
        hidden = far[walls.query(shapely.shortest_line(unit, spots[far]), "intersects")[0]]
        seen[start:end, np.setdiff1d(near, hidden)] = True
    return summary["share"] / (seen.mean(axis=0) @ weight / weight.sum()) - 1


def sight_gaps(cities) -> bool:
    heading("Proven gaps with buildings, whole day", "centre", *(f"{budget:,}" for budget in BUDGETS))
    gaps = []
    for name in CENTRES:
        study = centre(cities, name, transit=True)
        gaps += [study.solve(budget, compare=False).gap for budget in BUDGETS]
        row(name, *(f"{gap:.2%}" for gap in gaps[-len(BUDGETS) :]))
    return np.max(gaps) <= 0.01
