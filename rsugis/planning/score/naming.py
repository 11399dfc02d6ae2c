"""Give each pole of a plan, and each place where a vehicle waits, a name that no other has."""

import numpy as np
import pandas as pd
import shapely

from rsugis.city.city import City
from rsugis.city.names import tell_apart
from rsugis.geometry import reproject


def with_distinct_names(city: City, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return a plan's tables with longer names where several places had one."""
    static, existing, stays = tables["static"], tables["existing"].copy(), tables["itineraries"]
    is_pole = existing["type"] == "static"
    old_xy, new_xy = (
        shapely.get_coordinates(poles.geometry.to_crs(city.crs)) for poles in (existing[is_pole], static)
    )
    # Poles of an earlier phase keep the names that they were built under.
    old = tell_apart(city, existing["name"][is_pole].tolist(), old_xy)
    new = tell_apart(city, [*old, *static["name"]], np.vstack([old_xy, new_xy]), keep=len(old))[len(old) :]
    existing.loc[is_pole, "name"] = pd.array(old, dtype="str")

    place = stays.groupby(["lon", "lat"], sort=False).ngroup().to_numpy()
    places = stays.drop_duplicates(["lon", "lat"])
    xy = reproject(places[["lon", "lat"]].to_numpy(), 4326, city.crs)
    names = tell_apart(city, places["place"].tolist(), xy)
    return tables | {
        "static": static.assign(name=pd.array(new, dtype="str")),
        "existing": existing,
        "itineraries": stays.assign(place=pd.array(names[place], dtype="str")),
    }
