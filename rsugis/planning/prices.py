"""The price of each candidate."""

import numpy as np
import pandas as pd

from rsugis.arrays import Floats
from rsugis.errors import InputError
from rsugis.reading.source import suggest
from rsugis.reading.values import quote
from rsugis.settings.costs import Costs
from rsugis.transit.modes import parse_modes
from rsugis.transit.timetable import Timetable


def site_prices(sites: pd.DataFrame, costs: Costs) -> Floats:
    """A site's own price, else the one for sites with no signal, else the static price."""
    no_signal = costs.static if costs.static_no_signal is None else costs.static_no_signal
    return np.where(sites["cost"].isna(), np.where(sites["signal"], costs.static, no_signal), sites["cost"])


def vehicle_prices(timetable: Timetable | None, costs: Costs) -> Floats:
    """The price of a vehicle's dearest route: by its id or name, else by its mode, else the transit price."""
    by_mode = {mode: price for name, price in costs.by_mode.items() for mode in parse_modes(name)}
    if timetable is None:
        return np.empty(0)
    vehicles, all_names = timetable.vehicles, set(timetable.routes["name"])
    # One route's name may be another's id. It then means the name, as it does in exclude_routes.
    by_name = {route: price for route, price in costs.by_route.items() if route in all_names}
    by_id = {route: price for route, price in costs.by_route.items() if route not in all_names}
    if unknown := sorted(set(by_id) - set(timetable.routes["route_id"])):
        cause = f"no feed has a route {quote(unknown[0])}"
        raise InputError("costs.by_route", cause, suggest(unknown[0], sorted(all_names), "routes"))

    def price(mode: str, names: tuple[str, ...], ids: tuple[str, ...]) -> float:
        usual = by_mode.get(mode, costs.transit)
        return max(by_id.get(id_, by_name.get(name, usual)) for name, id_ in zip(names, ids, strict=True))

    return np.array(list(map(price, vehicles["mode"], vehicles["routes"], vehicles["route_ids"])), np.float64)
