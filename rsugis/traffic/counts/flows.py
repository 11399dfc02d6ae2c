"""Daily volumes, counts and a model's links, each reduced to a day's flow of vehicles at a place."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from rsugis.arrays import Floats
from rsugis.constants import HOUR_SECONDS
from rsugis.reading.columns import read_measures
from rsugis.reading.header import VEHICLE_WORDS
from rsugis.reading.layers import elsewhere, locate
from rsugis.reading.source import Source, count_clauses
from rsugis.traffic.counts.labels import ALONG_LINE, COMPASS
from rsugis.traffic.counts.roles import CountFile, find_roles
from rsugis.traffic.counts.stations import (
    PART,
    TOTAL,
    UNMOTORISED,
    check_repeats,
    check_unread_directions,
    describe_rows,
    with_street_names,
)
from rsugis.traffic.counts.tallies import STREAM, read_tallies
from rsugis.traffic.estimate import Day
from rsugis.traffic.matching import MISPLACED_M

MAX_DAILY = 600_000  # the world's busiest motorways carry about 500,000 vehicles a day
_MISSING_CODES = (999, 9_999, 99_999, 999_999, 9_999_999, 32_767, 65_535)
_MISSED_VEHICLES = 100  # hours that usually see so many are not empty by chance
_MOST_OF_DAY_HOURS = 18  # real traffic may rise all morning, but not for so long
_OUTAGE = "dropped {} of its counts for being zero in hours that are busy on other days"
_PER_DAY = ("", "/d", "/day", " per day", "/24h", "/j", "/jour", "/día", "/dia", "/tag")
_VEHICLES = dict.fromkeys(("vpd", *(word + per for word in VEHICLE_WORDS for per in _PER_DAY)), 1.0)


@dataclass(frozen=True, eq=False)
class Flows:
    # geometry (points or lines), kind, station, label, daily, and hints: name, ref, level, bearing (x + iy).
    # sense: "both" directions together, "one" of two, or the "only" one that there is.
    # directed: whether the traffic runs the way of the bearing or the line, and not just along that axis.
    # way, row (of `file`) and day (a number) are those of its first count.
    table: gpd.GeoDataFrame
    shares: Floats  # [flow, 24] of the day's vehicles; NaN where no hours were measured
    records: pd.Series  # [station] the rows that it rests on
    dropped: int  # rows
    warnings: tuple[str, ...]  # clauses, to follow the file's name
    file: CountFile  # with only its rows in the city
    streams: pd.DataFrame  # a row a station, way and part: the sum that led to its day
    bin_seconds: list[float]  # the lengths of the bins, the commonest first


def read_flows(table: pd.DataFrame, source: Source, roads: gpd.GeoDataFrame, day: Day) -> Flows:
    """Sum directions and lanes, average days and years, and fill the hours not counted by the profile."""
    file = find_roles(locate(table, source, crs=roads.crs), source)
    figures = {n: read_measures(table, source, c.name, _VEHICLES) for n, c in enumerate(file.counts)}
    vehicles = _without_codes(pd.DataFrame(figures))
    usable, near, warnings = _sift(file, vehicles, roads)
    file = with_street_names(replace(file, table=file.table[near]), roads)
    warnings += check_unread_directions(file)
    rows = describe_rows(file, vehicles[near].sum(axis="columns")).join(vehicles)
    read, cover, assumed = read_tallies(file, rows, day.timezone)

    spanned = {"hour": cover.argmax(axis=1)[read["bin"]], "hours": cover.sum(axis=1)[read["bin"]]}
    tallies, dropped, faults = _clean(read.assign(**spanned).dropna(subset="vehicles"), file.kind)
    if tallies.empty:
        remedy = "Check that the right columns are read, and the times and counts in them."
        raise file.error("none of its records in this city has a count above zero and a time", remedy)
    _check_not_running_totals(file, tallies)
    # Keep the days of the study's kind, for each stream that has any.
    fits = tallies["weekend"] != float(not day.is_weekend)
    has_any = fits.groupby([tallies[key] for key in STREAM]).transform("any")
    other_days, kept = tallies.loc[~has_any, "station"].unique(), tallies[fits | ~has_any]
    repeats = check_repeats(file, kept)
    streams = _add_up(kept, cover, day.profile)

    ways = read[read["left_out"] == ""].groupby("station")["way"].nunique()
    flows, hourly = _merge_ways(streams, ways, rows, file.table.geometry)
    if (daily := flows["daily"]).max() > MAX_DAILY:
        label = flows["label"][daily.idxmax()]
        cause = f"{label} comes to {daily.max():,.0f} vehicles a day, which no road carries"
        raise file.error(cause, "Check that it holds vehicles a day or a bin, not a year's total.")
    timed = flows["timed"] & ~flows["station"].isin(other_days) & (daily > 0)
    set_aside = tallies["row"].nunique() - kept["row"].nunique()
    partial = streams["station"][streams["partial"]]
    counted = {
        f"set aside {{}} of its records, as the study is of a {day.kind}": set_aside,
        f"took the volume, not the hours, from {{}} stations with no {day.kind} count": len(other_days),
        "scaled {} of its stations from part of a day to a whole one, by the profile": partial.nunique(),
        "averaged in {} of its counts that repeated a station, direction and time": repeats,
    }
    return Flows(
        table=flows.assign(kind=file.kind),
        shares=hourly / daily.where(timed).to_numpy()[:, None],
        records=read[~read["row"].isin(dropped)].groupby("station")["row"].nunique(),
        dropped=int((~usable).sum()) + len(dropped),
        warnings=(*warnings, *assumed, *faults, *count_clauses(counted)),
        file=file,
        streams=streams.assign(told=_spell_streams(streams, rows, file)),
        bin_seconds=list((kept["hours"] * HOUR_SECONDS).round().value_counts().index),
    )


def _without_codes(vehicles: pd.DataFrame) -> pd.DataFrame:
    """Blank the codes for "not counted": negative numbers, and such as 9999 far above every real count."""
    is_code = vehicles.isin(_MISSING_CODES)
    highest = vehicles.mask(is_code).max(axis=None)
    return vehicles.mask((vehicles < 0) | (is_code & (vehicles > 3 * highest)))


def _sift(
    file: CountFile, vehicles: pd.DataFrame, roads: gpd.GeoDataFrame
) -> tuple[pd.Series, pd.Series, list[str]]:
    """The rows that have a place and a count, those of them in the city, and the faults of the others."""
    shapes = file.table.geometry
    if shapes.geom_type.isin(["Polygon", "MultiPolygon", "GeometryCollection"]).any():
        raise file.error("it holds areas", "Give traffic on points or lines.")
    placed, blank = shapes.notna(), vehicles.isna()
    usable = placed & ~blank.all(axis="columns")
    if not usable.any():
        remedy = "Check that this is the column of vehicles, or name another in the scenario."
        raise file.error(f"no record with a position has a count in {file.counts[0].name!r}", remedy)
    near = usable & shapes.intersects(shapely.box(*roads.total_bounds).buffer(MISPLACED_M))
    if not near.any():
        raise elsewhere(file.source, "none of its records is on the city's roads", shapes, roads)
    has_blank = usable & blank.any(axis="columns")
    clauses = {
        "dropped {} of its records for having no position": ~placed,
        "dropped {} of its records for a blank or negative count": placed & ~usable,
        "passed over a blank or negative count beside good ones in {} of its records": has_blank,
    }
    return usable, near, count_clauses(clauses)


def _clean(tallies: pd.DataFrame, kind: str) -> tuple[pd.DataFrame, list[int], list[str]]:
    """Drop totals of other rows, counts with no known time, and the days on which a counter was dead."""
    day_ran, stream_ran, station_ran = (
        tallies.groupby(keys)["vehicles"].transform("max") > 0
        for keys in ([*STREAM, "day"], STREAM, "station")
    )
    # A stream that is always empty beside busy ones is the other direction of a one-way street.
    is_dead = ~day_ran & (stream_ran | ~station_ran) & (kind != "model")
    hours, day = tallies["hours"], [tallies[key] for key in (*STREAM, "day")]
    in_short_bins = hours.where(hours <= 1).groupby(day).transform("sum")
    left_out = tallies["left_out"].mask((hours > 1) & (in_short_bins >= hours - 1e-6), TOTAL)  # as 07-19 is
    faults = {
        **{f"dropped {{}} of its records for {why}": left_out == why for why in (TOTAL, PART, UNMOTORISED)},
        "dropped {} of its records for having no time, or one of unknown length": tallies["bin"] < 0,
        "dropped {} of its records for counting nothing all day, as a dead counter does": is_dead,
        _OUTAGE: _in_outage(tallies) & (kind == "counts"),
    }
    fault = pd.Series(np.select(list(faults.values()), list(faults), ""), tallies.index)
    lost = fault[(fault != "").groupby(tallies["row"]).transform("all")].groupby(tallies["row"]).first()
    clauses = dict(lost.value_counts().sort_index()) | {_OUTAGE: int((fault == _OUTAGE).sum())}
    return tallies[fault == ""], list(lost.index), count_clauses(clauses)


def _in_outage(tallies: pd.DataFrame) -> pd.Series:
    """Whether each tally is in empty hours that are busy on other days, as before a counter was laid."""
    by_hour = tallies.groupby([*STREAM, "day", "hour"])
    vehicles = by_hour["vehicles"].sum()
    usual = vehicles.groupby([*STREAM, "hour"]).transform("mean")
    missed = usual.where(vehicles == 0).groupby([*STREAM, "day"]).transform("sum")
    is_out = (vehicles == 0) & (missed > _MISSED_VEHICLES)
    return pd.Series(is_out.to_numpy()[by_hour.ngroup()], tallies.index)


def _check_not_running_totals(file: CountFile, tallies: pd.DataFrame) -> None:
    """Refuse a file in which most days' counts rise from hour to hour and never fall."""
    day = [*STREAM, "day"]
    steps = tallies.groupby([*day, "hour"])["vehicles"].mean().groupby(day).diff()
    days = steps.groupby(day).agg(["size", "min", "median", "max"])
    days = days[days["size"] >= _MOST_OF_DAY_HOURS]
    # The steps of a running total are the hours' traffic, so those of the peak are far above the night's.
    is_running = (days["min"] >= 0) & (days["median"] > 0) & (days["max"] > 3 * days["min"])
    if is_running.sum() > len(days) / 2:
        remedy = "Subtract from each count the one before it, so that it holds the vehicles of its own bin."
        raise file.error("its counts never fall through the day, so they seem to be running totals", remedy)


def _add_up(tallies: pd.DataFrame, cover: Floats, profile: Floats) -> pd.DataFrame:
    """A row a station, way and part: its vehicles in hours 0 to 23, and whether it is timed or partial."""
    once = tallies.groupby([*STREAM, "day", "bin"], as_index=False).agg({"vehicles": "mean", "row": "first"})
    by_stream = once.groupby(STREAM, as_index=False)
    cells = by_stream.ngroup(), once["bin"]
    shape = by_stream.ngroups, len(cover)
    profile = np.maximum(profile, 1e-6)  # a user's profile may give nothing to an hour that was counted
    split = cover * profile / np.maximum(cover @ profile, 1e-12)[:, None]
    seen = sparse.csr_array((once["vehicles"], cells), shape=shape) @ split
    watched = sparse.csr_array((np.ones(len(once)), cells), shape=shape) @ cover
    rate = np.divide(seen, watched, out=np.zeros_like(seen), where=watched > 0)
    level = rate.sum(axis=1) / ((watched > 0) @ profile)
    streams = by_stream.agg(
        row=("row", "first"),
        day=("day", "min"),
        days=("day", "nunique"),
        counts=("bin", "size"),
        vehicles=("vehicles", "sum"),
    )
    streams["hours"], streams["daily"] = np.minimum(watched, 1).sum(axis=1), level
    streams["partial"] = (watched == 0).any(axis=1)
    streams["timed"] = (once["bin"].groupby(cells[0]).nunique() > 1).to_numpy()
    return streams.join(pd.DataFrame(np.where(watched > 0, rate, level[:, None] * profile)))


def _spell_streams(streams: pd.DataFrame, rows: pd.DataFrame, file: CountFile) -> pd.Series:
    """Each stream's direction, lane and class as the file has them, and its column if several are summed."""
    counts, told = file.counts, pd.Series(rows["told"].to_numpy()[streams["row"]], streams.index)
    by_way = streams["way"].map({c.way: c.way.removeprefix("way ").upper() for c in counts if c.way})
    if len(counts) > 1 and not any(c.when or c.way for c in counts):
        return (told + " " + [counts[part % len(counts)].name for part in streams["part"]]).str.strip()
    return (by_way.astype(object).fillna("") + " " + told).str.strip()


def _merge_ways(
    streams: pd.DataFrame, ways: pd.Series, rows: pd.DataFrame, shapes: gpd.GeoSeries
) -> tuple[gpd.GeoDataFrame, Floats]:
    """Sum a station's streams, but keep apart directions that can be placed. `ways`: how many it lists."""
    hours = list(range(24))
    streams = streams.copy()
    is_line = (shapes.length > 0).to_numpy()[streams["row"]]
    streams["directed"] = streams["way"].isin(COMPASS) | (streams["way"].isin(ALONG_LINE) & is_line)
    streams["directed"] = streams.groupby("station")["directed"].transform("all")
    runs = streams[hours].sum(axis="columns") > 0
    streams["moving"] = streams["way"].where(runs).groupby(streams["station"]).transform("nunique")
    streams["counted"] = streams.groupby("station")["way"].transform("nunique")
    # The empty direction of a one-way street is no flow of its own.
    streams = streams[(streams["moving"] == 0) | runs]
    by_flow = streams.groupby(["station", streams["way"].where(streams["directed"], "")], sort=True)
    hourly = by_flow[hours].sum().to_numpy()
    first = by_flow[["row", "day", "way", "directed", "moving", "counted", "timed"]].first()
    first = first.reset_index(drop=True)

    flows = rows.iloc[first["row"]].reset_index(drop=True)
    # A direction that is blank was not counted, but on a model's link it does not exist.
    listed = flows["station"].map(ways).where(first["way"].isin(ALONG_LINE), first["counted"])
    only = flows["only"] | ((listed > 1) & (first["moving"] == 1))
    one = first["directed"] | ((first["way"] != "") & (first["moving"] <= 1))
    degrees = first["way"].map(COMPASS).where(first["directed"]).fillna(flows["bearing"]).to_numpy(float)
    geometry = shapes.to_numpy()[first["row"]]
    table = flows[["station", "label", "name", "ref", "level"]].assign(
        daily=hourly.sum(axis=1),
        **{name: first[name] for name in ("timed", "row", "day", "way")},
        sense=np.select([only, one], ["only", "one"], "both"),
        directed=first["directed"],
        bearing=np.exp(1j * np.radians(90 - degrees)),
    )
    geometry = np.where(first["way"] == "ba", shapely.reverse(geometry), geometry)
    return gpd.GeoDataFrame(table, geometry=geometry, crs=shapes.crs), hourly
