"""Put runs on physical vehicles: by the feed's links and blocks where it has them, else by chaining."""

import heapq
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints
from rsugis.transit.feed import Feed

LAYOVER_SECONDS = 30 * 60  # a vehicle with longer to wait is out of service
TERMINUS_M = 300  # stops this close are one terminus
_MOST_PARTS = 4  # a block that needs more vehicles is a placeholder, such as 0, and tells us nothing
_NEXT_DAY_SECONDS = 12 * 3600  # the longest wait for a trip of the next service day
_NEAREST_TERMINI = 48  # how many are asked for an idle vehicle

_WORK = ["start", "first_stop", "end", "last_stop"]


@dataclass(frozen=True)
class _Rule:
    """When the vehicle that ends one run may start another."""

    reach_m: float  # between the two stops, in a straight line
    speed_kmh: float  # along that line
    free_m: float  # needs no time: a terminus often has its arrival and departure stops a little apart
    # A queue at a terminus: the vehicle that has waited longest leaves, if within LAYOVER_SECONDS. Otherwise
    # the one that came last does, which calls out no more vehicles in any hour than it must.
    queue: bool = False

    def drive_seconds(self, apart_m: Floats) -> Floats:
        return np.maximum(apart_m - self.free_m, 0) / (self.speed_kmh / 3.6)


# The operator's word is doubted only where it is impossible; our own guesses must be easy to drive.
_IN_BLOCK = _Rule(reach_m=np.inf, speed_kmh=80, free_m=150)
_TURN_ROUND = _Rule(reach_m=TERMINUS_M, speed_kmh=20, free_m=50, queue=True)
_RUN_EMPTY = _Rule(reach_m=10_000, speed_kmh=20, free_m=50)
_OVERNIGHT = _Rule(reach_m=np.inf, speed_kmh=20, free_m=50)


def assign_vehicles(feed: Feed, runs: pd.DataFrame) -> pd.DataFrame:
    """Add `vehicle`, `inferred` and `until` (the end of its layover) to a feed's runs, in order of start."""
    # Linked runs are one piece of work from here on, so a link outranks a block, as GTFS requires.
    first_run, piece = np.unique(_follow_links(feed, runs), return_inverse=True)
    linked = runs.groupby(piece)
    pieces = linked[["route", "day", "start", "first_stop"]].first().join(linked[["end", "last_stop"]].last())
    pieces["block_id"] = runs["block_id"].mask(runs["block_id"] == "").groupby(piece).first().fillna("")

    first_piece, inferred = _share_out(feed, pieces)
    vehicle = first_run[first_piece][piece]
    return runs.assign(
        block_id=pieces["block_id"].to_numpy()[piece],
        vehicle=vehicle,
        inferred=inferred[piece],
        until=_end_layovers(vehicle, runs[_WORK].to_numpy(), feed.stops.xy),
    )


def _follow_links(feed: Feed, runs: pd.DataFrame) -> Ints:
    """Return for each run the first of the runs that are linked to it."""
    head = np.arange(len(runs))
    if feed.links.empty:
        return head
    run, following = _pair_runs(runs, feed.links).to_numpy().T
    start, first_stop, end, last_stop = runs[_WORK].to_numpy().T
    mode = feed.routes["mode"].to_numpy()[runs["route"]]
    apart_m = np.hypot(*(feed.stops.xy[first_stop[following]] - feed.stops.xy[last_stop[run]]).T)
    in_time = start[following] - end[run] >= _IN_BLOCK.drive_seconds(apart_m)
    possible = (following >= 0) & in_time & (mode[run] == mode[following])
    text = "ignored {} in transfers.txt whose trips overlap, change mode or lie too far apart."
    feed.files.warn_count(~possible & (runs["day"].to_numpy()[run] == 0), "link", text)

    # Where trains couple or divide, a unit is in only one of the parts.
    previous: dict[int, int] = {}
    continued = set()
    for earlier, later in zip(run[possible].tolist(), following[possible].tolist(), strict=True):
        if earlier not in continued and later not in previous:
            previous[later] = earlier
            continued.add(earlier)
    for later in sorted(previous):
        head[later] = head[previous[later]]
    return head


def _pair_runs(runs: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """Find the run that each link leads to: `run` and `next_run` (rows of `runs`), shortest wait first.

    `next_run` is -1 where the second trip runs that day, but leaves before the first has arrived.
    """
    runs = runs[["trip", "day", "start", "end"]].astype(np.int64).assign(run=np.arange(len(runs)))
    arrivals = runs.merge(links).sort_values("end", kind="stable")
    departures = runs.add_prefix("next_")
    pairs = pd.merge_asof(
        arrivals, departures, left_on="end", right_on="next_start", by="next_trip", direction="forward"
    )
    pairs["wait"] = pairs["next_start"] - pairs["end"]
    days_later = pairs["next_day"] - pairs["day"]
    follows = (days_later == 0) | ((days_later == 1) & (pairs["wait"] <= _NEXT_DAY_SECONDS))
    follows &= pairs["next_run"] > pairs["run"]
    # A trip may have a link for weekdays and another for weekends, so one that does not run is no fault.
    both_run = pd.MultiIndex.from_frame(pairs[["next_trip", "day"]]).isin(
        pd.MultiIndex.from_frame(runs[["trip", "day"]])
    )
    pairs["next_run"] = pairs["next_run"].where(follows, -1).astype(np.int64)
    return pairs[follows | both_run].sort_values(["wait", "run", "next_run"])[["run", "next_run"]]


def _share_out(feed: Feed, runs: pd.DataFrame) -> tuple[Ints, Flags]:
    """Return the first run of each run's vehicle, and whether that is our guess rather than a block."""
    route, day = runs["route"].to_numpy(), runs["day"].to_numpy()
    agency, mode = (pd.factorize(feed.routes[name])[0][route] for name in ("agency_id", "mode"))
    block, in_block = pd.factorize(runs["block_id"])[0], (runs["block_id"] != "").to_numpy()
    join = partial(_join, work=runs[_WORK].to_numpy(), stops_xy=feed.stops.xy)

    fleet, day_block = _number(agency, mode), _number(agency, block, day)
    vehicle = join(np.arange(len(runs)), in_block, _number(day_block, mode), _IN_BLOCK)
    parts = np.bincount(day_block[np.unique(vehicle)])[day_block]
    split = in_block & (parts > 1)
    in_block = in_block & (parts <= _MOST_PARTS)
    vehicle = np.where(in_block, vehicle, np.arange(len(runs)))
    inferred = ~in_block | split
    vehicle = join(vehicle, ~inferred, _number(fleet, block), _IN_BLOCK)
    vehicle = join(vehicle, ~in_block, route, _TURN_ROUND)
    # A block that had to be split was never one vehicle's whole day, so its parts are chained like trips.
    vehicle = join(vehicle, inferred, fleet, _RUN_EMPTY)
    # What is left of the days before and after is driven by the vehicles that the date needs anyway.
    everything = np.ones(len(runs), bool)
    vehicle = join(vehicle, everything, fleet, _OVERNIGHT, gives=day < 0)
    vehicle = join(vehicle, everything, fleet, _OVERNIGHT, takes=day > 0)

    text = "split {} whose trips overlap, change mode or lie too far apart for one vehicle."
    feed.files.warn_count(len(np.unique(day_block[split & (day == 0)])), "block", text)
    return vehicle, inferred


def _number(*columns: Ints) -> Ints:
    """Number the distinct rows."""
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1]


def _join(
    vehicle: Ints,
    chosen: Flags,
    group: Ints,
    rule: _Rule,
    *,
    work: Ints,
    stops_xy: Floats,
    gives: Flags | bool = True,
    takes: Flags | bool = True,
) -> Ints:
    """Join the chosen vehicles of each group, end to start. Arrays are [run]; a vehicle is its first run.

    Only a vehicle whose last run `gives` goes on to other work, and only to work whose first run `takes`.
    """
    last, head = np.arange(len(vehicle)), np.arange(len(vehicle))
    np.maximum.at(last, vehicle, head)
    gives, takes = np.broadcast_to(gives, len(head))[last], np.broadcast_to(takes, len(head))
    pieces = np.column_stack([work[:, :2], work[last, 2:], gives, takes])
    firsts = np.unique(vehicle[chosen])
    firsts = firsts[np.argsort(group[firsts], kind="stable")]
    for rows in np.split(firsts, np.flatnonzero(np.diff(group[firsts])) + 1):
        if len(rows) > 1 and gives[rows].any() and takes[rows].any():
            head[rows] = rows[_chain(pieces[rows], rule, stops_xy)]
    return head[vehicle]


def _end_layovers(vehicle: Ints, work: Ints, stops_xy: Floats) -> Ints:
    """Return when each run's vehicle leaves its last stop: on arrival, or after a short layover."""
    start, first_stop, end, last_stop = work.T
    order = np.argsort(vehicle, kind="stable")
    run, following = order[:-1], order[1:]
    waits = (
        (vehicle[run] == vehicle[following])
        & (start[following] - end[run] <= LAYOVER_SECONDS)
        & (np.hypot(*(stops_xy[first_stop[following]] - stops_xy[last_stop[run]]).T) <= TERMINUS_M)
    )
    until = end.copy()
    until[run[waits]] = start[following[waits]]
    return until


def _chain(pieces: Ints, rule: _Rule, stops_xy: Floats) -> list[int]:
    """Give each piece of work, in order of start, to an idle vehicle. Return the first piece of each one's.

    It comes from the nearest terminus that has one which can get there in time.
    """
    sources = _find_sources(np.unique(pieces[:, 1]), np.unique(pieces[pieces[:, 4] == 1, 3]), rule, stops_xy)
    head: list[int] = []
    busy: list[tuple[int, int, int]] = []  # end, piece, last stop
    idle: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)  # stop -> (since, piece), sorted
    for piece, (start, first_stop, end, last_stop, gives, takes) in enumerate(pieces.tolist()):
        while busy and busy[0][0] <= start:
            since, done, stop = heapq.heappop(busy)
            idle[stop].append((since, done))
        head.append(piece)
        for stop, drive_seconds in sources[first_stop] if takes else ():
            if waiting := idle.get(stop):
                ready = bisect_right(waiting, (start - drive_seconds, piece))
                place = bisect_right(waiting, (start - LAYOVER_SECONDS, -1)) if rule.queue else ready - 1
                if 0 <= place < ready:
                    head[piece] = head[waiting.pop(place)[1]]
                    break
        if gives:
            heapq.heappush(busy, (end, piece, last_stop))
    return head


def _find_sources(
    starts: Ints, ends: Ints, rule: _Rule, stops_xy: Floats
) -> dict[int, list[tuple[int, float]]]:
    """For each stop where work starts, list those where a vehicle may come from, nearest first."""
    ends = ends[np.lexsort(stops_xy[ends].T)]  # so that ties do not depend on the order of stops.txt
    nearest = range(1, min(len(ends), _NEAREST_TERMINI) + 1)
    apart_m, found = KDTree(stops_xy[ends]).query(stops_xy[starts], k=nearest)
    seconds = rule.drive_seconds(apart_m)
    return {
        start: list(zip(ends[found[row, near]].tolist(), seconds[row, near].tolist(), strict=True))
        for row, (start, near) in enumerate(zip(starts.tolist(), apart_m <= rule.reach_m, strict=True))
    }


def describe_duties(feed: Feed, runs: pd.DataFrame) -> pd.DataFrame:
    """Give each `vehicle` of the chained runs its vehicle_id, inferred, and what `_summarise_duties` does.

    The id is that of its block or first trip. Rows are in the order of going out, the date's own first.
    """
    firsts = runs.iloc[np.lexsort((runs["inferred"], runs["day"] != 0))].drop_duplicates("vehicle")
    repeated = firsts["trip"].isin(feed.frequencies["trip"])
    clock = firsts["start"].map(lambda start: f"@{start // 3600 % 24:02}:{start // 60 % 60:02}")
    names = ("block-" + firsts["block_id"]).where(
        ~firsts["inferred"], "from-" + firsts["trip_id"] + clock.astype(object).where(repeated, "")
    )
    while (copy := names.groupby(names).cumcount()).any():
        names = names.where(copy == 0, names + "~" + (copy + 1).astype(str))
    firsts = firsts.assign(vehicle_id=f"{feed.files.name}/" + names).set_index("vehicle")
    return firsts[["vehicle_id", "inferred"]].join(_summarise_duties(feed, runs))


def _summarise_duties(feed: Feed, runs: pd.DataFrame) -> pd.DataFrame:
    """Give each `vehicle` its main route (a row of the feed's), start, end, and whether it is `of_date`.

    What a vehicle drives of the days before and after counts only if it drives nothing of the date itself.
    """
    runs = runs.assign(of_date=runs["day"] == 0, seconds=runs["end"] - runs["start"])
    runs = runs[runs["of_date"] == runs.groupby("vehicle")["of_date"].transform("any")]
    spent = runs.groupby(["vehicle", "route"], sort=False, as_index=False)["seconds"].sum()
    # Some feeds give each direction or variant of a route an id of its own, under one name.
    name = pd.factorize(feed.routes["name"])[0][spent["route"]]
    spent["named_seconds"] = spent.groupby(["vehicle", name])["seconds"].transform("sum")
    main = spent.iloc[np.lexsort((-spent["seconds"], -spent["named_seconds"]))].drop_duplicates("vehicle")
    spans = runs.groupby("vehicle").agg({"start": "min", "end": "max", "of_date": "any"})
    return spans.join(main.set_index("vehicle")["route"])


def list_whole_day(feed: Feed, near: pd.DataFrame, elsewhere: pd.DataFrame) -> pd.DataFrame:
    """List the date's duties wherever they run, from the chained runs `near` the area and the others."""
    if len(elsewhere):
        runs = pd.concat([near[elsewhere.columns], elsewhere], ignore_index=True)
        # The faults of trips that the study does not use are not worth a warning.
        unheard = replace(feed, files=replace(feed.files, warnings=[]))
        near = assign_vehicles(unheard, runs.sort_values(["start", "end"], ignore_index=True))
    duties = _summarise_duties(feed, near)
    return duties.loc[duties["of_date"], ["route", "start", "end"]]


def name_duties(duties: pd.DataFrame, route_labels: pd.Series) -> pd.Series:
    """Call the second duty out on route 30 "30-2". `route` is a row of `route_labels`."""
    ordered = duties.iloc[np.lexsort((duties["start"], ~duties["of_date"]))]
    label = ordered["route"].map(route_labels).astype("str")
    return label + "-" + (label.groupby(label).cumcount() + 1).astype("str")
