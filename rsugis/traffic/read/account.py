"""How a traffic file was read, in sentences that a planner can check against the file."""

from collections.abc import Mapping, Sequence

import pandas as pd

from rsugis.constants import DAY_SECONDS
from rsugis.traffic.read.flows import Flows
from rsugis.traffic.read.headings import is_hourly_rate

_MOST_NAMED = 12


def account_of_flows(flows: Flows, station: int) -> list[str]:
    """The role of each column, the columns left unused, the bin, and the sum for this station."""
    layout, records = flows.layout, flows.attributes
    roles = {"position": records.attrs["position"], "count": [c.name for c in layout.counts]}
    roles |= {role: [name] for role, name in layout.roles.items()}
    lengths = " and ".join(map(_spell_length, flows.bin_seconds[:4]))
    rate = ", in vehicles an hour" if is_hourly_rate(layout.unit) else ""
    return [*account_of_columns(records, roles), f"bin: {lengths}{rate}", _work_through(flows, station)]


def account_of_columns(table: pd.DataFrame, roles: Mapping[str, Sequence[str]]) -> list[str]:
    used = {"geometry", *(name for names in roles.values() for name in names)}
    unused = [name for name in table.columns if name not in used]
    told = "; ".join(f"{role} = {_spell_columns(names, most=4)}" for role, names in roles.items() if names)
    return [f"columns: {told}", f"not used: {_spell_columns(unused, most=_MOST_NAMED) or 'none'}"]


def _work_through(flows: Flows, station: int) -> str:
    streams = flows.streams[flows.streams["station"] == station]
    terms = []
    for stream in streams.head(_MOST_NAMED).to_dict("records"):
        term = f"{stream['daily']:,.0f}"
        details = [stream["told"]] if stream["told"] else []
        if stream["counts"] > 1 or stream["partial"]:
            added = f"{stream['counts']:,} {'counts add' if stream['counts'] > 1 else 'count comes'} to"
            days = f" over {stream['days']:,} dates" if stream["days"] > 1 else ""
            scaled = f", scaled up from {stream['hours']:.3g} of 24 hours" if stream["partial"] else ""
            details.append(f"{added} {stream['vehicles']:,.0f}{days}{scaled}")
        terms.append(f"{term} ({': '.join(details)})" if details else term)
    own = flows.table[flows.table["station"] == station]
    total = (
        f"{' + …' if len(streams) > _MOST_NAMED else ''} = {own['daily'].sum():,.0f}"
        if len(terms) > 1
        else ""
    )
    sense = "in one direction" if list(own["sense"]) in (["one"], ["only"]) else "in all"
    return f"one sum: at {own['label'].iloc[0]}, {' + '.join(terms)}{total} vehicles a day {sense}"


def _spell_columns(names: Sequence[str], most: int) -> str:
    return (
        ", ".join(names)
        if len(names) <= most
        else f"{', '.join(names[: most - 2])} … {names[-1]} ({len(names)} columns)"
    )


def _spell_length(seconds: float) -> str:
    if seconds == DAY_SECONDS:
        return "a whole day"
    return f"{seconds / 60:g} minutes" if seconds <= 3600 else f"{seconds / 3600:g} hours"
