"""A plan's summary.json."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis import __version__
from rsugis.constants import FORMAT_VERSION
from rsugis.costs import PLACEHOLDERS
from rsugis.output.wording import TYPES, percent_up
from rsugis.planning.inputs import Inputs
from rsugis.planning.model import Model
from rsugis.planning.outcome import Outcome
from rsugis.planning.settings import format_hours

_ON_ROAD_M = 0.5


def summarise(model: Model, outcome: Outcome, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """Gather the figures of a plan whose layers and tables are made."""
    inputs, settings, timetable = model.inputs, model.inputs.settings, model.inputs.timetable
    solution, total = outcome.solution, outcome.problem.total
    prices = {kind: getattr(outcome.costs, kind) for kind in TYPES}
    agencies = [] if timetable is None else [name for name in timetable.feeds["agency"].unique() if name]
    return {
        "format_version": FORMAT_VERSION,
        "rsugis_version": __version__,
        "name": settings.name,
        "method": outcome.options.method,
        "coverage": settings.coverage,
        "range_m": settings.range_m,
        "budget": outcome.budget,
        "cost": solution.cost,
        "currency": outcome.costs.currency,
        "total": total,
        "covered": solution.covered,
        "share": solution.covered / total,
        "upper_bound": solution.upper_bound,
        "gap": solution.gap,
        "stopped": solution.stopped,
        "covered_before": float(tables["hourly"]["existing"].sum()),
        "vehicle_km": model.demand.vehicle_km,
        "units": {kind: len(tables[kind]) for kind in TYPES},
        "existing": len(tables["existing"]),
        "spend": {kind: float(tables[kind]["cost"].sum()) for kind in TYPES},
        "date": inputs.date and inputs.date.isoformat(),
        "hours": format_hours(settings.hours),
        "slot_seconds": settings.slot_seconds,
        "slots": len(settings.slot_middles),
        "speed_kmh": settings.speed_kmh,
        "costs": prices,
        "placeholder_costs": [kind for kind in TYPES if prices[kind] == PLACEHOLDERS[kind]],
        "candidates": {"static": len(model.sites), "transit": len(timetable.vehicles) if timetable else 0},
        "road_km": float(inputs.city.roads["length_m"].sum() / 1000),
        "timetable": {
            "date": timetable.date.isoformat() if timetable else None,
            "trips": timetable.trips if timetable else 0,
            "trips_used": timetable.trips_used if timetable else 0,
            "vehicles": len(timetable.vehicles) if timetable else 0,
            "vehicles_inferred": int(timetable.vehicles["inferred"].sum()) if timetable else 0,
            "agencies": agencies,
        },
        "grid": {
            "crs": inputs.city.crs.to_string(),
            "cell_size": settings.cell_m,
            "cells": len(tables["cells"]),
        },
        "traffic": {
            **basis_shares(inputs),
            "unmatched": sum(source["unmatched"] for source in inputs.traffic.sources),
            "sources": list(inputs.traffic.sources),
            "notes": list(inputs.traffic.notes),
        },
        "zones": pd.DataFrame(tables["zones"]).drop(columns="geometry").to_dict("records"),
        "mix": outcome.mix,
        "target": outcome.target,
        "credits": _credits(inputs, agencies),
        "warnings": [*inputs.warnings, *_warnings(model, outcome), *_motorway_stays(inputs, tables)],
    }


def basis_shares(inputs: Inputs) -> dict[str, float]:
    """Return the shares of vehicle-km that are measured, inferred and estimated."""
    driven = inputs.traffic.daily_traffic * inputs.city.roads["length_m"].to_numpy()
    return {
        basis: float(np.sum(driven, where=inputs.traffic.basis == basis) / (np.sum(driven) or 1))
        for basis in ("measured", "inferred", "estimated")
    }


def _credits(inputs: Inputs, agencies: list[str]) -> list[str]:
    credits = ["Roads: © OpenStreetMap contributors (ODbL), where they come from OpenStreetMap."]
    if agencies:
        credits.append(f"Timetable: {'; '.join(agencies)}.")
    if inputs.traffic.sources:
        credits.append(f"Measured traffic: {', '.join(source['file'] for source in inputs.traffic.sources)}.")
    return credits


def _motorway_stays(inputs: Inputs, tables: dict[str, pd.DataFrame]) -> list[str]:
    """Warn of stays that a driver may not be allowed. In the cell model a stay is at no particular road."""
    stays, roads = tables["itineraries"], inputs.city.roads
    if stays.empty or inputs.settings.coverage == "cell":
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
        "road's operator, or rule such roads out with --exclude."
    ]


def _warnings(model: Model, outcome: Outcome) -> list[str]:
    solution, options = outcome.solution, outcome.options
    warnings = list(model.waypoints.warnings) if outcome.problem.driving is not None else []
    if outcome.budget and not (len(solution.static) or len(solution.transit) or len(solution.routes)):
        warnings.append("The budget buys no unit that would add to the traffic in range.")
    if model.inputs.timetable is None and (outcome.costs.by_route or outcome.costs.by_mode):
        warnings.append("Prices by route or mode have no effect, since no timetable is given.")
    endings = {
        "interrupted": "The search was interrupted",
        "time_limit": "The time limit ended the search",
        "stalled": "The search could get no further",
    }
    if solution.stopped in endings and (solution.gap > options.aim or solution.stopped == "interrupted"):
        warnings.append(
            f"{endings[solution.stopped]}. The plan is proven within {percent_up(solution.gap)} of the best; "
            f"the aim was {100 * options.aim:g}%."
        )
    return warnings
