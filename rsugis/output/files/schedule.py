"""units.csv: the schedule for a contractor, with a row for each unit to buy, in the order of building."""

from collections.abc import Mapping

import geopandas as gpd
import pandas as pd

from rsugis.output.statements import rotates
from rsugis.results.contents import COLUMNS, with_blanks
from rsugis.results.summary import Summary

_OF_EVERY_UNIT = ["unit_id", "phase", "cost", "running_cost", "rank"]


def unit_schedule(tables: Mapping[str, pd.DataFrame], summary: Summary) -> pd.DataFrame:
    """Only a pole has a position, a `site_id` and the planner's own columns."""
    static, transit, controlled = tables["static"], tables["transit"], tables["controlled"]
    positions = _positions(static, summary.get("sites_crs"))
    own = static.columns.difference([*COLUMNS["static"], "geometry"], sort=False)
    poles = static.reindex(columns=[*_OF_EVERY_UNIT, "name", "site_id"]).join(positions)
    vehicles = transit.reindex(columns=[*_OF_EVERY_UNIT, "operator"])
    rows = {
        "static": poles.join(
            static[own].astype({label: with_blanks(str(static[label].dtype)) for label in own})
        ),
        "transit": vehicles.assign(name=_vehicle_names(transit, rotate=rotates(summary))),
        "controlled": controlled.reindex(columns=_OF_EVERY_UNIT).assign(name="Controlled vehicle"),
    }
    table = pd.concat([units.assign(type=kind) for kind, units in rows.items()], ignore_index=True)
    columns = ["unit_id", "type", "phase", "name", "operator", *positions, "cost", "running_cost", "site_id"]
    return table.sort_values(["phase", "rank"])[[*columns, *own]]


def _positions(poles: gpd.GeoDataFrame, sites_crs: str | None) -> pd.DataFrame:
    corners = poles.geometry.bounds  # unlike x and y, these are defined for whatever an edit left there
    positions = pd.DataFrame({"lon": corners["minx"], "lat": corners["miny"]})
    if sites_crs is None:
        return positions
    corners = poles.geometry.to_crs(sites_crs).bounds.round(3)
    return positions.assign(x=corners["minx"], y=corners["miny"], crs=sites_crs)


def _vehicle_names(transit: pd.DataFrame, *, rotate: bool) -> list[str]:
    """Such as "Bus on duty 30-2, route 30". The words keep a spreadsheet from taking 30-2 for a date."""
    labels = transit.reindex(columns=["mode", "fleet", "duty", "vehicle_id", "routes"]).astype("str")
    names = []
    for mode, fleet, duty, vehicle_id, routes in labels.fillna("").itertuples(index=False):
        vehicle = mode or "vehicle"
        if rotate:
            names.append(f"Any {vehicle} of fleet {fleet}")
        else:
            served = f", {'routes' if ', ' in routes else 'route'} {routes}" if routes else ""
            names.append(f"{vehicle.capitalize()} on duty {duty or vehicle_id}{served}")
    return names
