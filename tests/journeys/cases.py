"""Tables of journeys, and the paths that journeys take, in metres from the towns' origin."""

import numpy as np
import pandas as pd
import shapely

from rsugis.journeys.read import read_journeys
from rsugis.reading.source import as_source
from rsugis.traffic.estimate import Day, estimate_daily
from tests.city.towns import ORIGIN, lonlat


def day_in(city, hours=(0, 86_400), profile=(1 / 24,) * 24, timezone="Europe/Lisbon"):
    return Day(hours, False, timezone, estimate_daily(city.roads), np.array(profile))


def read(city, table, **day):
    return read_journeys(as_source(table, "trips"), city, day_in(city, **day))


def pairs(*ends, **columns):
    rows = [(*lonlat(*origin), *lonlat(*destination)) for origin, destination in ends]
    names = ["origin_lon", "origin_lat", "destination_lon", "destination_lat"]
    return pd.DataFrame(rows, columns=names).assign(**columns)


def trace(*fixes, trip="a", start="2024-03-05 08:00"):
    """Each fix is (x, y, seconds)."""
    lon, lat = zip(*(lonlat(x, y) for x, y, _ in fixes), strict=True)
    time = pd.Timestamp(start) + pd.to_timedelta([fix[2] for fix in fixes], unit="s")
    return pd.DataFrame({"trip_id": trip, "time": time, "lon": lon, "lat": lat})


def path(journeys, number=0):
    """A journey's line, on a map whose roads are straight."""
    legs = journeys.legs.take(journeys.legs.journey == number)
    return shapely.LineString(
        journeys.chainage.xy_at(np.column_stack([legs.from_m, legs.to_m]).ravel()) - ORIGIN
    )


def departures(journeys):
    legs = journeys.legs
    return legs.start_seconds[np.diff(legs.journey, prepend=-1) != 0]
