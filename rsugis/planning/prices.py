"""What each site and vehicle costs: tables with `cost`, to build, and `running_cost`, a year.

One rule prices a pole, whether it is chosen, required, moved or scored. It costs what its site does, if that
has a price of its own; and else the standard price, and its connection.
"""

import numpy as np
import pandas as pd

from rsugis.arrays import Floats
from rsugis.errors import InputError
from rsugis.planning.deployment import Deployment
from rsugis.planning.poles import is_same_price, site_at, standard_site_prices, trench_metres
from rsugis.planning.stages import Stages
from rsugis.reading.source import suggest
from rsugis.reading.values import quote
from rsugis.settings.costs import Costs
from rsugis.transit.fleets import Fleets
from rsugis.transit.options import parse_modes
from rsugis.transit.timetable import Timetable

_CENTS = 2


def charged(prices: pd.DataFrame, costs: Costs) -> Floats:
    """Return what each unit takes from the budget: its price, and the years of upkeep that are paid for."""
    return (prices["cost"] + costs.years * prices["running_cost"]).to_numpy(np.float64)


def pole_prices(stages: Stages, poles: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    """Price poles anywhere. The table also has their `connection_m`, and the `connection_cost` in `cost`."""
    metres = stages.site_metres if poles is stages.sites else trench_metres(stages.connections, poles)
    standard = standard_site_prices(poles["signal"].to_numpy(np.bool_), costs)
    connection = np.zeros(len(poles))
    if stages.connections is not None:
        paid_m, has_no_way = metres.copy(), np.isnan(metres)
        if costs.connection_cap is None:  # no such site is on offer, but a planner may put a pole there
            paid_m[has_no_way] = stages.connections.straight_metres(poles[["x", "y"]].to_numpy()[has_no_way])
        cap = np.inf if costs.connection_cap is None else costs.connection_cap
        connection = np.fmin((paid_m * (costs.per_m or 0.0)).round(_CENTS), cap)  # the cap, in place of NaN
    standard["cost"] += connection
    table = poles[standard.columns].reset_index(drop=True).fillna(standard)
    # A pole that comes from a plan has its price with it, and keeps the two parts if that is still the same.
    is_standard = is_same_price(table["cost"], standard["cost"])
    return table.assign(connection_m=metres, connection_cost=np.where(is_standard, connection, 0.0))


def count_own_prices(stages: Stages, poles: pd.DataFrame, costs: Costs) -> int:
    """Count the given poles that bring a price of their own, other than the study's for their place."""
    keys = ["cost", "running_cost"]
    there = stages.sites[keys].reindex(site_at(poles, stages.sites)).set_axis(poles.index)
    usual = pole_prices(stages, poles.assign(**there), costs)
    return int((poles[keys].notna() & ~is_same_price(poles[keys], usual[keys])).any(axis=1).sum())


def controlled_charge(costs: Costs) -> float:
    """Return what one controlled vehicle takes from the budget."""
    return costs.controlled + costs.years * costs.running.get("controlled", 0.0)


def duty_prices(timetable: Timetable | None, fleets: Fleets | None, costs: Costs) -> pd.DataFrame:
    """Its fleet's price, else that of its dearest route: by id or name, by mode, or the standard."""
    by_mode = _by_mode(costs)
    if timetable is None or fleets is None:
        return _prices(np.empty(0), "transit", costs)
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

    of_routes = np.array(list(map(price, vehicles["mode"], vehicles["routes"], vehicles["route_ids"])), float)
    of_fleet = fleets.table["cost"].reindex(fleets.of_duty).to_numpy()
    return _prices(np.where(np.isnan(of_fleet), of_routes, of_fleet), "transit", costs)


def fleet_prices(duties: pd.DataFrame, fleets: Fleets) -> pd.DataFrame:
    """A vehicle that may drive any duty of its fleet costs as much as the dearest."""
    return duties.groupby(fleets.of_duty).max().reindex(range(len(fleets.table)))


def unit_prices(stages: Stages, units: Deployment, costs: Costs) -> pd.DataFrame:
    """The prices of a deployment, in the order of its `units`."""
    timetable, fleets = stages.timetable, stages.fleets
    # A vehicle that does not run in this study still has its mode.
    by_mode, modes = _by_mode(costs), units.buses.reindex(columns=["mode"])["mode"]
    buses = _prices(np.array([by_mode.get(mode, costs.transit) for mode in modes]), "transit", costs)
    if fleets is not None and len(buses):
        duties = duty_prices(timetable, fleets, costs)
        for prices, row in ((fleet_prices(duties, fleets), "fleet"), (duties, "duty")):
            buses = prices.reindex(units.buses[row]).reset_index(drop=True).fillna(buses)
    routes = _prices(np.full(len(units.routes), costs.controlled), "controlled", costs)
    return pd.concat([pole_prices(stages, units.poles, costs), buses, routes], ignore_index=True)


def unit_charges(stages: Stages, units: Deployment, costs: Costs) -> Floats:
    """Return what each of a deployment's `units` takes from the budget."""
    return charged(unit_prices(stages, units, costs), costs)


def _by_mode(costs: Costs) -> dict[str, float]:
    return {mode: price for name, price in costs.by_mode.items() for mode in parse_modes(name)}


def _prices(cost: Floats, kind: str, costs: Costs) -> pd.DataFrame:
    return pd.DataFrame({"cost": cost, "running_cost": costs.running.get(kind, 0.0)}, dtype=np.float64)
