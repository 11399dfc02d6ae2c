"""What each site and vehicle costs: tables with `cost`, to build, and `running_cost`, a year."""

import numpy as np
import pandas as pd

from rsugis.arrays import Flags, Floats
from rsugis.errors import InputError
from rsugis.planning.deployment import Deployment
from rsugis.reading.source import suggest
from rsugis.reading.values import quote
from rsugis.results.contents import PlanContents
from rsugis.settings.costs import PLACEHOLDERS, Costs
from rsugis.settings.declaring import declared
from rsugis.transit.fleets import Fleets
from rsugis.transit.options import parse_modes
from rsugis.transit.timetable import Timetable


def plan_costs(plan: PlanContents) -> Costs:
    """Return the prices that a plan was made at."""
    written = plan.scenario.get("costs", {})
    # An earlier format saved the placeholders too.
    left_out = [kind for kind in plan.summary["placeholder_costs"] if written.get(kind) == PLACEHOLDERS[kind]]
    return Costs(**{key: written[key] for key in declared(Costs) if key in written and key not in left_out})


def charged(prices: pd.DataFrame, costs: Costs) -> Floats:
    """Return what each unit takes from the budget: its price, and the years of upkeep that are paid for."""
    return (prices["cost"] + costs.years * prices["running_cost"]).to_numpy(np.float64)


def standard_site_prices(signal: Flags, costs: Costs) -> pd.DataFrame:
    no_signal = costs.static if costs.static_no_signal is None else costs.static_no_signal
    return _prices(np.where(signal, costs.static, no_signal), "static", costs)


def site_prices(sites: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    """A site's own prices, else the standard ones."""
    standard = standard_site_prices(sites["signal"].to_numpy(np.bool_), costs)
    return sites[standard.columns].reset_index(drop=True).fillna(standard)


def controlled_prices(count: int, costs: Costs) -> pd.DataFrame:
    return _prices(np.full(count, costs.controlled), "controlled", costs)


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


def unit_prices(
    units: Deployment, timetable: Timetable | None, fleets: Fleets | None, costs: Costs
) -> pd.DataFrame:
    """The prices of a deployment, in the order of its `units`."""
    # A vehicle that does not run in this study still has its mode.
    by_mode, modes = _by_mode(costs), units.buses.reindex(columns=["mode"])["mode"]
    buses = _prices(np.array([by_mode.get(mode, costs.transit) for mode in modes]), "transit", costs)
    if fleets is not None and len(buses):
        duties = duty_prices(timetable, fleets, costs)
        for prices, row in ((fleet_prices(duties, fleets), "fleet"), (duties, "duty")):
            buses = prices.reindex(units.buses[row]).reset_index(drop=True).fillna(buses)
    parts = site_prices(units.poles, costs), buses, controlled_prices(len(units.routes), costs)
    return pd.concat(parts, ignore_index=True)


def _by_mode(costs: Costs) -> dict[str, float]:
    return {mode: price for name, price in costs.by_mode.items() for mode in parse_modes(name)}


def _prices(cost: Floats, kind: str, costs: Costs) -> pd.DataFrame:
    return pd.DataFrame({"cost": cost, "running_cost": costs.running.get(kind, 0.0)}, dtype=np.float64)
