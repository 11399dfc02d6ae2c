"""Give each unit an id, and each pole and waiting place a name, that no other has."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import shapely

from rsugis.city.city import City
from rsugis.city.names import tell_apart
from rsugis.geometry import reproject


def number_units(units: pd.DataFrame, taken: Iterable[str]) -> pd.Series:
    """Fill the blank ids, counting up within a `type` in the rows' order, from past any that is `taken`.

    So an id is never used again, even after its unit was dropped.
    """
    used = pd.Series([*taken, *units["unit_id"]], dtype="str").str.extract(r"^([a-z]+)-(\d{1,9})$").dropna()
    last = used[1].astype(int).groupby(used[0]).max()
    blank = units[units["unit_id"] == ""]
    numbers = blank.groupby("type").cumcount() + 1 + blank["type"].map(last).fillna(0).astype(int)
    ids = [
        f"{kind}-{n:0{1 if kind == 'controlled' else 3}}"
        for kind, n in zip(blank["type"], numbers, strict=True)
    ]
    return units["unit_id"].mask(units["unit_id"] == "", pd.Series(ids, blank.index, "str"))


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
