"""A plan's summary.json."""

from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from rsugis import __version__
from rsugis.constants import FORMAT_VERSION
from rsugis.output.wording import TYPES, percent_up
from rsugis.planning.choose.outcome import Outcome, count_bought
from rsugis.planning.prepare.stages import Stages
from rsugis.planning.score.measures import describe_journeys
from rsugis.planning.score.motorways import motorway_warnings
from rsugis.reading.source import Source
from rsugis.results.summary import Measures, Summary, TrafficSource
from rsugis.settings.costs import PLACEHOLDERS

_OPENSTREETMAP = "© OpenStreetMap contributors (ODbL), where they come from OpenStreetMap."


def summarise(
    stages: Stages, outcome: Outcome, measures: Measures | None, tables: dict[str, pd.DataFrame]
) -> Summary:
    """Gather the figures of a plan whose layers and tables are made."""
    settings, timetable = stages.settings, stages.timetable
    city = stages.city
    solution, total = outcome.solution, outcome.problem.total
    prices = {kind: getattr(outcome.costs, kind) for kind in TYPES}
    shares = basis_shares(stages)
    agencies = [] if timetable is None else [name for name in timetable.feeds["agency"].unique() if name]
    return {
        "format_version": FORMAT_VERSION,
        "rsugis_version": __version__,
        "name": str(settings.name),
        "place": {"name": city.match, "area_km2": city.boundary.area / 1e6} if city.match else None,
        "objective": settings.objective,
        "every_seconds": settings.every,
        "method": outcome.options.method,
        "coverage": settings.coverage,
        "range_m": settings.range_m,
        "radio": stages.radio.describe(),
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
        "vehicle_km": stages.demand.vehicle_km,
        "units": {kind: len(tables[kind]) for kind in TYPES},
        "existing": len(tables["existing"]),
        "spend": {kind: float(tables[kind]["cost"].sum()) for kind in TYPES},
        "date": stages.date.isoformat() if stages.date else None,
        "hours": str(settings.hours),
        "slot_seconds": stages.slots.seconds,
        "slots": len(stages.slots),
        "speed_kmh": settings.speed_kmh,
        "costs": prices,
        "placeholder_costs": [kind for kind in TYPES if prices[kind] == PLACEHOLDERS[kind]],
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
        "measures": measures,
        "journeys": describe_journeys(stages, outcome),
        "mix": outcome.mix,
        "target": outcome.target,
        "credits": _credits(stages, agencies),
        "warnings": [*stages.warnings, *_warnings(stages, outcome), *motorway_warnings(stages, tables)],
    }


def basis_shares(stages: Stages) -> dict[str, float]:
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


def _warnings(stages: Stages, outcome: Outcome) -> list[str]:
    solution, options = outcome.solution, outcome.options
    warnings = list(stages.waypoints.warnings) if outcome.question.traffic.driving is not None else []
    for units, given in (("sites", stages.planners_sites), ("required sites", stages.required)):
        if given is not None:
            warnings += stages.radio.cautions(given.table[["x", "y"]].to_numpy(), units)
    if len(stages.existing.static_xy):
        warnings += stages.radio.cautions(stages.existing.static_xy, "existing poles")
    if outcome.budget and not any(count_bought(solution).values()):
        warnings.append("The budget buys no unit that would add to what is covered.")
    if stages.timetable is None and (outcome.costs.by_route or outcome.costs.by_mode):
        warnings.append("Prices by route or mode have no effect, since no timetable is given.")
    if outcome.patrols is not None and solution.gap > options.aim:
        warnings.append(
            "Patrols are routed by a heuristic, and the bound on what they could add is loose. "
            "The plan may be much nearer the best than its gap says."
        )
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
