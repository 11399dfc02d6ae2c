"""What is said of a study and its plans: the warnings, summary.json, and the lines of `rsugis check`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import cast

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis import __version__
from rsugis.city.sites import is_excluded
from rsugis.constants import FORMAT_VERSION
from rsugis.objectives.protocol import total_demand
from rsugis.output.wording import TYPES, counted, vehicle_noun
from rsugis.planning.poles import AT_SITE_M
from rsugis.planning.stages import Stages
from rsugis.reading.source import Source
from rsugis.reading.values import quote
from rsugis.results.summary import JourneyFacts, PointFacts, RequirementFacts, Summary, TrafficSource
from rsugis.settings.costs import Costs, Placeholder

_ON_ROAD_M = 0.5
_FLEETS_LISTED = 6
_TINY_FLEET = 10  # vehicles, of all of an operator's estimated fleets
_LEANS_ON = 0.01  # of what a plan covers
_OPENSTREETMAP = "© OpenStreetMap contributors (ODbL), where they come from OpenStreetMap."


def _alerts(stages: Stages, tables: dict[str, pd.DataFrame], costs: Costs) -> list[str]:
    """Return the warnings that could change the decision."""
    poles = tables["static"]
    return [
        *_unmet(tables["requirements"]),
        *_misplaced(stages, poles),
        *_poles_on_motorways(stages, poles),
        *_tiny_fleets(stages, tables),
        *_unconnected(poles, costs),
    ]


def _cautions(stages: Stages, tables: dict[str, pd.DataFrame], costs: Costs) -> list[str]:
    """Return the other warnings."""
    warnings = _stays_on_motorways(stages, tables["itineraries"].query("start < end"))
    if len(owned_xy := stages.owned.pole_xy):
        warnings += stages.radio.cautions(owned_xy, "existing poles")
    if stages.timetable is None and (costs.by_route or costs.by_mode):
        warnings.append("Prices by route or mode have no effect, since no timetable is given.")
    if stages.connections is not None and costs.per_m is None:
        warnings.append("The trenches to the connections are in no price, since a metre has none.")
    if left_out := stages.sites_left_out:
        warnings.append(
            f"Left out {left_out:,} of {left_out + len(stages.sites):,} sites, which have no way along the "
            "streets to a connection. To allow them, give the price of a cellular modem as connection_cap."
        )
    return warnings


def _unmet(requirements: pd.DataFrame) -> list[str]:
    unmet = requirements["name"][~requirements["met"]]
    if unmet.empty:
        return []
    return [
        f"This layout fails {len(unmet):,} of the {len(requirements):,} requirements, such as that of "
        f"{quote(unmet.iloc[0])}. Add units there, or plan again, which meets them all."
    ]


def _unconnected(poles: pd.DataFrame, costs: Costs) -> list[str]:
    """Only a pole that was required or given can have no way to a connection."""
    guessed = poles["unit_id"][poles["connection_m"].isna() & (poles["connection_cost"] > 0)]
    if guessed.empty or costs.connection_cap is not None:
        return []
    return [
        f"There is no way along the streets to a connection from {counted(len(guessed), 'pole')}, such as "
        f"{guessed.iloc[0]}. Such a trench is priced as a straight line, and may cost much more. Add a "
        "connection there, or give the price of a cellular modem as connection_cap."
    ]


def _misplaced(stages: Stages, poles: gpd.GeoDataFrame) -> list[str]:
    """Only a layout that was given can ignore the excluded areas and the required sites."""
    xy, warnings = shapely.get_coordinates(poles.geometry.to_crs(stages.city.crs)), []
    if len(barred := poles["unit_id"][is_excluded(xy, stages.excluded)]):
        warnings.append(
            f"{len(barred):,} of the poles, such as {barred.iloc[0]}, stand in an excluded area. "
            "Move them out of it."
        )
    if stages.required is not None and len(required := stages.required.table):
        distance_m = KDTree(xy).query(required[["x", "y"]].to_numpy())[0]
        if len(bare := required["name"][distance_m > AT_SITE_M]):
            warnings.append(
                f"{len(bare):,} of the required sites, such as {quote(bare.iloc[0])}, have no pole. "
                "Put one at each, or take them out of that file."
            )
    return warnings


def _poles_on_motorways(stages: Stages, poles: gpd.GeoDataFrame) -> list[str]:
    """A pole is on the road that is nearest to it. At a junction, that is each of the roads that meet."""
    roads = stages.city.roads
    is_motorway = roads["highway"].str.startswith("motorway").to_numpy(bool) & ~stages.skipped.roads
    if poles.empty or not is_motorway.any():
        return []
    places = poles.geometry.to_crs(roads.crs)
    _, distance_m = roads.sindex.nearest(places, return_all=False, return_distance=True)
    pole, road = roads.sindex.query(places, predicate="dwithin", distance=distance_m + _ON_ROAD_M)
    count = len(np.unique(pole[is_motorway[road]]))
    if 2 * count <= len(poles):
        return []
    return [
        f"Most of the poles stand on a motorway or its slip roads: {count:,} of {len(poles):,}. If those "
        "roads are not the city's to equip, plan again with --skip-roads motorway."
    ]


def _tiny_fleets(stages: Stages, tables: dict[str, pd.DataFrame]) -> list[str]:
    """A timetable that is clipped to a town can make a large operator look like a handful of buses."""
    if stages.rotation == "none":  # a bus that keeps to its duty does as much in a fleet of any size
        return []
    fleets, buses, alerts = tables["fleets"], tables["transit"], []
    covered = tables["hourly"][["existing", *TYPES]].to_numpy().sum()
    for operator, own in fleets[fleets["estimated"]].groupby("operator"):
        fitted, vehicles = buses[buses["fleet"].isin(own["fleet"])], int(own["vehicles"].sum())
        if vehicles < _TINY_FLEET and len(fitted) and fitted["gain"].sum() >= _LEANS_ON * covered:
            alerts.append(
                f"The plan relies on {operator} having only {counted(vehicles, vehicle_noun(fitted))}. "
                "That is an estimate from its timetable. If it has more, the radios will be here less often. "
                "Ask the operator, and give the number with --fleets."
            )
    return alerts


def _stays_on_motorways(stages: Stages, stays: pd.DataFrame) -> list[str]:
    """In the cell model a stay is at no particular road."""
    roads = stages.city.roads
    if stays.empty or stages.settings.coverage == "cell":
        return []
    places = gpd.GeoSeries.from_xy(stays["lon"], stays["lat"], crs=4326).to_crs(roads.crs)
    stay, road = roads.sindex.query(places, predicate="dwithin", distance=_ON_ROAD_M)
    is_motorway = roads["highway"].iloc[road].str.startswith("motorway")
    on_motorway = np.setdiff1d(stay[is_motorway], stay[~is_motorway])
    if not len(on_motorway):
        return []
    return [
        f"Stays on a motorway or its slip road: {len(on_motorway)} of {len(stays)}, by "
        f"{', '.join(stays['unit_id'].iloc[on_motorway].unique())}. Agree a safe place to wait with the "
        "road's operator, or rule such roads out with --skip-roads motorway or --exclude."
    ]


def summarise(
    stages: Stages, costs: Costs, tables: dict[str, pd.DataFrame], *, budget: float, covered: float
) -> Summary:
    """Gather the figures of a plan whose layers and tables are made.

    They are those of units that were given: what a search or a comparison finds is filled in later.
    """
    settings, timetable, city = stages.settings, stages.timetable, stages.city
    total = total_demand(stages.objective)
    covered = min(covered, total)
    prices = {kind: float(getattr(costs, kind)) for kind in TYPES}
    bought = pd.concat([tables[kind][["unit_id", "cost", "running_cost"]] for kind in TYPES])
    requirements: RequirementFacts = {"met": bool(tables["requirements"]["met"].all()), "share_without": None}
    alerts = _alerts(stages, tables, costs)
    shares, sites = _basis_shares(stages), stages.planners_sites or stages.required
    agencies = [] if timetable is None else list(timetable.operators)
    return {
        "format_version": FORMAT_VERSION,
        "rsugis_version": __version__,
        "name": str(settings.name),
        "place": {"name": city.match, "area_km2": city.boundary.area / 1e6} if city.match else None,
        "objective": settings.objective,
        "every_seconds": settings.every,
        "method": "given",
        "coverage": settings.coverage,
        "range_m": settings.range_m,
        "radio": stages.radio.describe(),
        "budget": budget,
        "cost": math.fsum(bought["cost"]),
        "running_cost": math.fsum(bought["running_cost"]),
        "running_budget": None,
        "years": costs.years,
        "currency": costs.currency,
        "total": total,
        "covered": covered,
        "share": covered / total,
        "share_unweighted": covered / total,
        "upper_bound": None,
        "gap": None,
        "best_share": None,
        "stopped": "finished",
        "covered_before": float(tables["hourly"]["existing"].sum()),
        "vehicle_km": stages.demand.vehicle_km,
        "units": {kind: len(tables[kind]) for kind in TYPES},
        "unit_ids": bought["unit_id"].tolist(),
        "vehicle_ids": tables["transit"].set_index("unit_id")["vehicle_id"].to_dict(),
        "existing": len(tables["existing"]),
        "spend": {kind: float(tables[kind]["cost"].sum()) for kind in TYPES},
        "date": stages.date.isoformat() if stages.date else None,
        "hours": str(settings.hours),
        "slot_seconds": stages.slots.seconds,
        "slots": len(stages.slots),
        "speed_kmh": settings.speed_kmh,
        "costs": prices,
        "cost_no_signal": costs.static_no_signal,
        "running_costs": {kind: costs.running.get(kind, 0.0) for kind in TYPES},
        "placeholder_costs": [kind for kind in TYPES if isinstance(getattr(costs, kind), Placeholder)],
        "candidates": {"static": len(stages.sites), "transit": len(timetable.vehicles) if timetable else 0},
        "road_km": float(city.roads["length_m"].sum() / 1000),
        "timetable": {
            "date": timetable.date.isoformat() if timetable else None,
            "trips": timetable.trips if timetable else 0,
            "trips_used": timetable.trips_used if timetable else 0,
            "vehicles": len(timetable.vehicles) if timetable else 0,
            "vehicles_inferred": int(timetable.vehicles["inferred"].sum()) if timetable else 0,
            "agencies": agencies,
        },
        "grid": {
            "crs": city.crs.to_string(),
            "cell_size": stages.radio.cells.map_grid.side_m,
            "cells": len(tables["cells"]),
        },
        "traffic": {
            "measured": shares["measured"],
            "inferred": shares["inferred"],
            "estimated": shares["estimated"],
            "unmatched": sum(source["unmatched"] for source in stages.traffic.sources),
            "sources": cast(list[TrafficSource], list(stages.traffic.sources)),
            "notes": [*stages.traffic.notes, *stages.skipped.notes],
            "error": stages.traffic.error,
            "doubts": list(stages.traffic.doubts),
        },
        "zones": pd.DataFrame(tables["zones"]).drop(columns="geometry").to_dict("records"),
        "measures": None,
        "measures_unweighted": None,
        "sensitivity_unweighted": None,
        "journeys": describe_journeys(stages) if settings.objective == "trips" else None,
        "points": _points(stages),
        "signals": None,
        "connections": None,
        "rotation": None,
        "requirements": requirements if len(tables["requirements"]) else None,
        "mix": None,
        "target": None,
        "changes": None,
        "sites_crs": sites.crs.to_string() if sites and sites.crs and not sites.crs.is_geographic else None,
        "credits": _credits(stages, agencies),
        "warnings": [*stages.warnings, *alerts, *_cautions(stages, tables, costs)],
        "alerts": alerts,
    }


def add_warnings(summary: Summary, warnings: Sequence[str], *, are_alerts: bool = False) -> None:
    """Add to a plan's warnings. Alerts could change the decision, and the latest are told first."""
    summary["warnings"] = [*summary["warnings"], *warnings]
    if are_alerts:
        summary["alerts"] = [*warnings, *summary["alerts"]]


def add_proof(summary: Summary, bound: float) -> None:
    """Add the bound and the gap. Given units that beat the bound break a rule under which it holds."""
    covered = summary["covered"]
    if summary["method"] != "given" or covered <= bound * (1 + 1e-9):
        bound = max(bound, covered)
        summary["upper_bound"], summary["gap"] = bound, round(1 - covered / bound, 10) if bound else 0.0


def _basis_shares(stages: Stages) -> dict[str, float]:
    """Return the shares of vehicle-km that are measured, inferred and estimated."""
    driven = stages.counted_traffic * stages.city.roads["length_m"].to_numpy()
    return {
        basis: float(np.sum(driven, where=stages.traffic.basis == basis) / (np.sum(driven) or 1))
        for basis in ("measured", "inferred", "estimated")
    }


def _credits(stages: Stages, agencies: list[str]) -> list[str]:
    credits = [f"Roads: {_OPENSTREETMAP}"]
    if (source := stages.settings.buildings) is not None:
        file = f"{Path(source.name).name}; " if isinstance(source, Source) else ""
        credits.append(f"Buildings: {file}{_OPENSTREETMAP}")
    if agencies:
        credits.append(f"Timetable: {'; '.join(agencies)}.")
    if stages.traffic.sources:
        credits.append(f"Measured traffic: {', '.join(source['file'] for source in stages.traffic.sources)}.")
    return credits


def describe_journeys(stages: Stages) -> JourneyFacts:
    """Say which journeys a plan was made for, or is scored on."""
    source = stages.settings.trips
    return {
        "estimated": source is None,
        "count": len(np.unique(stages.measured_trips.passes.record)),
        "file": None if source is None else Path(source.name).name,
        "held_out_share": None,
        "columns": list(stages.planners_journeys.account) if stages.planners_journeys else [],
    }


def _points(stages: Stages) -> PointFacts | None:
    if (points := stages.points) is None:
        return None
    return {
        "file": points.file,
        "label": points.label,
        "count": len(points.weight),
        "left_out": points.left_out,
        "held_out_share": None,
    }


def describe_inputs(stages: Stages) -> dict[str, str]:
    """Say what a study has read, as `rsugis check` does: a sentence for each label."""
    settings, city, slots, size = stages.settings, stages.city.describe(), stages.slots, stages.size
    day = f"{stages.date:%A} {stages.date}" if stages.date else "a weekday"
    return {
        "City": str(settings.name),
        **{label: city[label] for label in ("Place", "Area", "Roads", "Traffic signals") if label in city},
        "Day": f"{day}, {settings.hours}, in {len(slots):,} slots of {slots.seconds} s",
        **_describe_timetable(stages),
        **_describe_demand(stages),
        **_describe_places(stages),
        "Model": f"{settings.coverage}, {settings.range_m:g} m, about {size.cells:,} demand cells",
        "Memory needed": f"about {size.memory_bytes / 1e9:.1f} GB",
    }


def _describe_timetable(stages: Stages) -> dict[str, str]:
    if (timetable := stages.timetable) is None:
        return {"Timetable": "none, so no transit units"}
    facts = {}
    for feed in timetable.feeds.itertuples():
        facts[f"Feed {feed.feed}"] = (
            f"{feed.agency or 'no agency'}; runs {feed.first_date} to {feed.last_date}; "
            f"suggested date {feed.suggested_date}"
        )
    vehicles = timetable.vehicles
    facts["Trips"] = f"{timetable.trips:,} run, {timetable.trips_used:,} used{_by(timetable.trips_by_mode)}"
    facts["Trips, rows"] = timetable.rows
    facts["Vehicles"] = (
        f"{len(vehicles):,}{_by(vehicles['mode'].value_counts().to_dict())}, "
        f"of which {vehicles['inferred'].sum():,} inferred from their trips"
    )
    if stages.fleets is not None:
        fleets = stages.fleets.table
        sizes = dict(zip(fleets["fleet"], fleets["vehicles"], strict=True))
        listed = "; ".join(f"{name}, {counted(vehicles, 'vehicle')}" for name, vehicles in sizes.items())
        facts["Fleets"] = (
            listed if len(sizes) <= _FLEETS_LISTED else f"{len(sizes):,}, of {sum(sizes.values()):,} vehicles"
        )
        if stages.fleets.rows:
            facts["Fleets, rows"] = stages.fleets.rows
        facts["Rotation"] = stages.rotation
    return facts


def _describe_demand(stages: Stages) -> dict[str, str]:
    settings, facts = stages.settings, {}
    facts["Traffic"] = ", ".join(
        f"{share:.1%} {basis}" for basis, share in _basis_shares(stages).items() if share
    )
    for number, source in enumerate(stages.traffic.sources, 1):
        facts[f"Traffic file {number}"] = (
            "{file} ({kind}): {records:,} records, {matched:,} matched, {unmatched:,} matched no road, "
            "{dropped:,} dropped".format(**source)
        )
        for line in stages.traffic.accounts[number - 1]:
            label, text = line.split(": ", 1)
            facts[f"File {number}, {label}"] = text
    if stages.traffic.error is not None:
        facts["Traffic error"] = f"{stages.traffic.error:.0%}, when each count is predicted without it"
    if settings.objective != "traffic":
        window = f", in each {settings.every / 60:g} minutes" if settings.objective == "visits" else ""
        facts["Objective"] = f"{settings.objective}{window}"
    if (journeys := stages.planners_journeys) is not None:
        facts["Journeys"] = f"{len(set(journeys.record[journeys.legs.journey])):,} laid on the roads"
        for line in journeys.account:
            label, text = line.split(": ", 1)
            facts[f"Journeys, {label}"] = text
    elif settings.objective == "trips":
        facts["Journeys"] = "estimated from the roads and their traffic"
    if (points := stages.points) is not None:
        weights = f", weighted by {points.weight_column}" if points.weight_column else ""
        facts["Points"] = f"{len(points.weight):,} on the roads{weights}; {points.left_out:,} left out"
        facts |= {"Points, rows": points.rows} if points.rows else {}
    return facts


def _describe_places(stages: Stages) -> dict[str, str]:
    settings, facts = stages.settings, {}
    if (districts := stages.districts) is not None:
        facts["Districts"] = (
            f"{len(districts.table):,}, of which {districts.table['min_share'].gt(0).sum():,} have a minimum"
        )
    for kind in stages.pole_requirements:
        facts |= kind.describe()
    if stages.zones is not None:
        facts["Priority zones"] = f"{len(stages.zones.table):,}"
    if stages.planners_sites is not None:
        facts["Your sites"] = f"{len(stages.planners_sites.table):,}"
    if stages.required is not None:
        facts["Required sites"] = f"{len(stages.required.table):,}"
    if (connections := stages.connections) is not None:
        metres = stages.site_metres[~np.isnan(stages.site_metres)]
        half = f", and half of those are within {np.median(metres):,.0f} m" if len(metres) else ""
        facts["Connections"] = (
            f"{connections.count:,} ({connections.file}); {len(metres):,} of {len(stages.sites):,} sites "
            f"have a way to one{half}"
        )
    if settings.skip_roads:
        skipped_km = stages.city.roads["length_m"][stages.skipped.roads].sum() / 1000
        facts["Skipped roads"] = f"{', '.join(settings.skip_roads)}: {skipped_km:,.1f} km"
    if len(owned := stages.existing.units.units):
        facts["Existing units"] = f"{len(owned):,}{_by(owned['type'].value_counts().to_dict())}"
    if stages.excluded is not None:
        facts["Excluded"] = f"{stages.excluded.intersection(stages.city.boundary).area / 1e6:,.2f} km²"
    if stages.buildings is not None:
        facts["Buildings"] = f"{stages.buildings.count:,} outlines block the radio"
    return facts


def _by(counts: dict[str, int]) -> str:
    return f" ({', '.join(f'{count:,} {kind}' for kind, count in counts.items())})" if counts else ""
