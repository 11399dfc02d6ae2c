"""Roads that belong to someone else, such as the national highway agency."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd

from rsugis.arrays import Flags
from rsugis.errors import InputError


@dataclass(frozen=True, eq=False)
class Skipped:
    """Roads with no default site and no place to wait, and whose traffic does not count."""

    roads: Flags  # [road]
    notes: tuple[str, ...] = ()  # for the report's assumptions
    warnings: tuple[str, ...] = ()


def skip_classes(roads: gpd.GeoDataFrame, classes: Sequence[str]) -> Skipped:
    """Mark the roads of these classes, and their links."""
    skipped = roads["highway"].isin([*classes, *(f"{name}_link" for name in classes)]).to_numpy()
    if skipped.all():
        cause = (
            f"it skips every road, as the city has no class but {', '.join(sorted(set(roads['highway'])))}"
        )
        raise InputError("skip_roads", cause, "Skip fewer classes, or plan a larger area.")
    present = set(roads["highway"][skipped]) | set(roads["highway"][skipped].str.removesuffix("_link"))
    found = [name for name in classes if name in present]
    skipped_km = roads["length_m"][skipped].sum() / 1000
    note = (
        f"Skipped roads: {', '.join(found)}, with their slip roads, {skipped_km:,.1f} km in all. "
        "Their traffic is left out of every total and share."
    )
    warning = f"skip_roads has no effect, since the city has no road of class {' or '.join(classes)}."
    return Skipped(skipped, (note,) if found else (), (warning,) if classes and not found else ())
