"""What a study has read, in words: the output of rsugis check."""

import numpy as np

from rsugis.planning.stages import Stages
from rsugis.planning.summary import basis_shares

_FLEETS_LISTED = 6


def describe_inputs(stages: Stages) -> dict[str, str]:
    """Return labelled facts."""
    settings, timetable, city = stages.settings, stages.timetable, stages.city.describe()
    facts: dict[str, str] = {
        "City": str(settings.name),
        **{label: city[label] for label in ("Place", "Area", "Roads", "Traffic signals") if label in city},
    }
    day = f"{stages.date:%A} {stages.date}" if stages.date else "a weekday"
    slots = f"{len(stages.slots):,} slots of {stages.slots.seconds} s"
    facts["Day"] = f"{day}, {settings.hours}, in {slots}"
    if timetable is None:
        facts["Timetable"] = "none, so no transit units"
    else:
        for feed in timetable.feeds.itertuples():
            facts[f"Feed {feed.feed}"] = (
                f"{feed.agency or 'no agency'}; runs {feed.first_date} to {feed.last_date}; "
                f"suggested date {feed.suggested_date}"
            )
        vehicles = timetable.vehicles
        facts["Trips"] = (
            f"{timetable.trips:,} run, {timetable.trips_used:,} used{_by(timetable.trips_by_mode)}"
        )
        facts["Trips, rows"] = timetable.rows
        facts["Vehicles"] = (
            f"{len(vehicles):,}{_by(vehicles['mode'].value_counts().to_dict())}, "
            f"of which {vehicles['inferred'].sum():,} inferred from their trips"
        )
        if stages.fleets is not None:
            fleets = stages.fleets.table
            sizes = dict(zip(fleets["fleet"], fleets["vehicles"], strict=True))
            listed = "; ".join(f"{name}, {vehicles:,} vehicles" for name, vehicles in sizes.items())
            facts["Fleets"] = (
                listed
                if len(sizes) <= _FLEETS_LISTED
                else f"{len(sizes):,}, of {sum(sizes.values()):,} vehicles"
            )
            if stages.fleets.rows:
                facts["Fleets, rows"] = stages.fleets.rows
            facts["Rotation"] = stages.rotation
    facts["Traffic"] = ", ".join(
        f"{share:.1%} {basis}" for basis, share in basis_shares(stages).items() if share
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
    facts["Model"] = f"{settings.coverage}, {settings.range_m:g} m, about {stages.size.cells:,} demand cells"
    facts["Memory needed"] = f"about {stages.size.memory_bytes / 1e9:.1f} GB"
    return facts


def _by(counts: dict[str, int]) -> str:
    return f" ({', '.join(f'{count:,} {kind}' for kind, count in counts.items())})" if counts else ""
