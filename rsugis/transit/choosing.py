"""Choose the feeds, the time zone and the routes of a study, and say what is left out."""

import datetime
import itertools
import zoneinfo
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.errors import InputError
from rsugis.transit.feed import Feed, find_zone
from rsugis.transit.files import FeedFiles
from rsugis.transit.modes import DEFAULT_MODES
from rsugis.transit.on_demand import is_all_on_demand
from rsugis.transit.routes import find_routes
from rsugis.transit.runs import Runs


def drop_on_demand(feeds: list[FeedFiles]) -> list[FeedFiles]:
    """Leave out the feeds that have no timetable, unless no other is given."""
    timetabled = [files for files in feeds if not is_all_on_demand(files)]
    fact = "all its trips are on demand (GTFS-Flex), and follow no timetable"
    if not timetabled:
        raise feeds[0].error(fact, "Give a feed of fixed routes, or plan without one.")
    for files in feeds:
        if files not in timetabled:
            files.warn(f"left out, as {fact}.")
    return timetabled


def drop_distant(feeds: list[Feed]) -> list[Feed]:
    """Refuse a feed whose stops all lie to one side of the area. One of a bundle is only left out."""
    near = [feed for feed in feeds if not np.bitwise_and.reduce(feed.stops.sides)]
    for feed in feeds:
        if feed not in near:
            if not (near and feed.files.bundled):
                raise lies_elsewhere(feed)
            feed.files.warn(f"left out, as its stops lie {feed.stops.place}, outside the study area.")
    return near


def lies_elsewhere(feed: Feed) -> InputError:
    cause = f"its stops lie {feed.stops.place}, outside the study area"
    return feed.files.error(cause, "Give a feed for this city, or an area that this one serves.")


def warn_of_copies(feeds: list[Feed]) -> None:
    for earlier, feed in itertools.combinations(feeds, 2):
        same_stops = np.array_equal(feed.stops.xy, earlier.stops.xy, equal_nan=True)
        if same_stops and feed.trips.equals(earlier.trips):
            feed.files.warn(f"it has the trips and stops of {earlier.files.base_name}; both count in full.")


def choose_zone(feeds: list[Feed], timezone: str | None, date: datetime.date) -> zoneinfo.ZoneInfo | None:
    """Take the given zone, else that of the feed with the most stops in the area."""
    if timezone:
        if not (zone := find_zone(timezone)):
            raise InputError(
                "timezone", f"{timezone!r} is not a time zone", "Give one such as Europe/Lisbon."
            )
    else:
        by_size = sorted(feeds, key=lambda feed: -feed.stops.inside)
        zone = next(filter(None, (find_zone(feed.stops.timezone) or feed.timezone for feed in by_size)), None)
    for feed in feeds:
        if offset := feed.offset_from(zone, date):
            feed.files.warn(f"its times were moved by {offset / 3600:+g} h, from {feed.timezone} to {zone}.")
    return zone


def choose_routes(
    feeds: list[Feed], modes: tuple[str, ...], excluded: Sequence[str]
) -> list[NDArray[np.bool_]]:
    """Mark each feed's routes that are of the modes and not excluded, by name or else by id."""
    allowed = [feed.routes["mode"].isin(modes).to_numpy(copy=True) for feed in feeds]
    routes = pd.concat([feed.routes for feed in feeds], ignore_index=True)
    ends = np.cumsum([len(feed.routes) for feed in feeds])
    for text in (str(item).strip() for item in ([excluded] if isinstance(excluded, str) else excluded)):
        matches = find_routes(routes, text, "exclude_routes")
        for mask, part in zip(allowed, np.split(matches, ends[:-1]), strict=True):
            mask &= ~part
    return allowed


def warn_of_modes(feed: Feed, runs: Runs, modes: tuple[str, ...]) -> None:
    trips = pd.Series(runs.trips_by_route[:-1]).groupby(feed.routes["mode"]).sum()
    left_out = trips[(trips > 0) & ~trips.index.isin(modes)]
    if modes == DEFAULT_MODES:
        names = ", ".join(left_out.index)
        text = f"left out {{}} of modes that carry no unit by default ({names}). Set modes to include them."
        feed.files.warn_count(int(left_out.sum()), "trip", text)
