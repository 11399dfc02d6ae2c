"""What several plans share and where they differ, as a table of places and as a map."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rsugis.geometry import reproject
from rsugis.output import drawing, palette
from rsugis.output.terms import plan_terms
from rsugis.output.web import map_data
from rsugis.output.web.map import OfflineMap, base_data, time_data
from rsugis.output.web.map_buildings import building_data
from rsugis.output.web.map_units import Layer, Marker, existing_markers, unit_data
from rsugis.results.contents import PlanContents

SAME_PLACE_M = 5
_SYMBOLS = ("square", "diamond", "triangle")  # so that colour is not all that tells two plans apart
_MOSTLY = 0.5  # of a road, for it to count as covered


def plan_colour(plan: int) -> str:
    return palette.PLANS[plan % len(palette.PLANS)]


def pole_places(plans: Mapping[str, PlanContents]) -> pd.DataFrame:
    """A row for each place where a plan has a pole: first those where the plans differ.

    `owners` are the positions of the plans that have a pole there, and `unit_id` is that of the first's.
    """
    crs = next(iter(plans.values())).summary["grid"]["crs"]
    poles = pd.concat(
        [
            pd.DataFrame(static[["unit_id", "name"]]).assign(
                plan=i, lon=static.geometry.x, lat=static.geometry.y
            )
            for i, static in enumerate(plan.static.sort_values("rank") for plan in plans.values())
        ],
        ignore_index=True,
    )
    xy = reproject(poles[["lon", "lat"]].to_numpy(float), 4326, crs)
    pairs = KDTree(xy).query_pairs(SAME_PLACE_M, output_type="ndarray")
    near = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(poles), len(poles)))
    by_place = poles.groupby(connected_components(near, directed=False)[1], sort=False)
    owners = [tuple(sorted(set(own))) for _, own in by_place["plan"]]
    places = by_place.first().assign(owners=owners, is_shared=[len(own) == len(plans) for own in owners])
    places = places.astype({"is_shared": bool}).sort_values("is_shared", kind="stable")
    return places.assign(id=[f"place:{number}" for number in range(1, len(places) + 1)])


def comparison_map(plans: Mapping[str, PlanContents], places: pd.DataFrame) -> OfflineMap:
    first = next(iter(plans.values()))
    start, end = drawing.read_window(first.summary["hours"])
    owned = drawing.unit_stays(first).merge(
        first.existing.loc[first.existing["type"] == "static", ["unit_id"]]
    )
    stays = pd.concat([places.assign(unit_id=places["id"], start=start, end=end), owned], ignore_index=True)
    markers = [marker for marker in existing_markers(first) if marker.number]
    markers += _pole_markers(list(plans), places)
    reaches = [plan.reach.set_index("unit_id").geometry for plan in plans.values()]
    reach = {place.id: reaches[place.plan].get(place.unit_id) for place in places.itertuples()}
    reach |= {unit_id: reaches[0].get(unit_id) for unit_id in owned["unit_id"]}
    routes: dict[str, object] = {}
    for i, plan in enumerate(plans.values()):
        for route in (*plan.transit.geometry, *plan.controlled.geometry):
            markers.append(Marker(f"route:{len(routes)}", f"vehicles{i}", "", "", []))
            routes[markers[-1].id] = route
    lines = (pd.Series(shapes, dtype=object) for shapes in (routes, reach))
    terms, shares = (
        plan_terms(first.summary),
        {name: plan.roads["covered_share"] for name, plan in plans.items()},
    )
    data = {
        **base_data(first.roads, first.zones.drop(columns="share"), terms, _road_themes(plans), shares),
        "key": "A plan counts for a road if it covers at least half of it.",
        "buildings": building_data(first.buildings, first.reach),
        "units": unit_data(first, _layers(list(plans)), markers, stays, *lines),
        "time": time_data(first),
        "osm": any("OpenStreetMap" in credit for credit in first.summary["credits"]),
        "tiles": False,
    }
    everywhere = pd.concat([drawing.unit_stays(plan) for plan in plans.values()])
    return OfflineMap(data, drawing.plan_bounds(first, everywhere))


def _layers(names: list[str]) -> tuple[Layer, ...]:
    own = [Layer(f"only{i}", f"Only in “{n}”", plan_colour(i), _SYMBOLS[i % 3]) for i, n in enumerate(names)]
    routes = [
        Layer(f"vehicles{i}", "", plan_colour(i), "square", routes=f"Vehicles' routes in “{name}”")
        for i, name in enumerate(names)
    ]
    return (
        Layer("shared", "In both plans" if len(names) == 2 else "In every plan", palette.SHARED, "circle"),
        Layer("several", "In several plans", palette.PARTLY_SHARED, "circle"),
        *own,
        Layer("existing_static", drawing.EXISTING_LABELS["static"], palette.EXISTING, "triangle"),
        *routes,
    )


def _pole_markers(names: list[str], places: pd.DataFrame) -> list[Marker]:
    markers = []
    for number, place in enumerate(places.itertuples(), 1):
        layer = "shared" if place.is_shared else "several" if len(place.owners) > 1 else f"only{place.plan}"
        facts = [
            (name, "has a pole here" if i in place.owners else "has none") for i, name in enumerate(names)
        ]
        markers.append(
            Marker(place.id, layer, place.name or f"Place {number}", f"Place {number}", facts, str(number))
        )
    return markers


def _road_themes(plans: Mapping[str, PlanContents]) -> map_data.Themes:
    """Which plans cover each road, and then each plan alone."""
    terms = plan_terms(next(iter(plans.values())).summary)
    covers = np.array([plan.roads["covered_share"] >= _MOSTLY for plan in plans.values()])  # [plan, road]
    count, alone = covers.sum(axis=0), len(plans) > 1
    classes = [
        (palette.NOT_COVERED, "By none"),
        (palette.COVERED, "By both" if len(plans) == 2 else "By all"),
    ]
    classes += [(plan_colour(i), f"Only by “{name}”") for i, name in enumerate(plans) if alone]
    classes += [(palette.PARTLY_COVERED, "By several")] * (len(plans) > 2)
    kind = np.select(
        [count == 0, count == len(plans), count == 1], [0, 1, 2 + covers.argmax(axis=0)], len(classes) - 1
    )
    themes: map_data.Themes = {
        f"{terms.road_title}, compared": (kind, tuple((i, *style) for i, style in enumerate(classes)))
    }
    for name, plan in plans.items():
        themes[f"{terms.road_title}: {name}"] = (plan.roads["covered_share"], drawing.COVERAGE_CLASSES)
    return themes
