"""Which services run on which dates, and which date is a typical weekday."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsugis.arrays import Floats
from rsugis.errors import InputError
from rsugis.transit.files import FeedFiles, convert, parse_day, parse_float, to_keys

WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
# Feeds write "for ever" as the year 9999. Days are counted from a Monday, so that day % 7 is the weekday.
_FIRST = datetime.date(1990, 1, 1).toordinal()
_DAYS = datetime.date(2101, 1, 1).toordinal() - _FIRST


@dataclass(frozen=True, eq=False)
class Calendar:
    """When a feed's services run. Services are keys, and dates are days."""

    spans: pd.DataFrame  # see _to_spans
    trips: Floats  # [day] departures in trips.txt and frequencies.txt

    @property
    def first_date(self) -> datetime.date:
        return _date(np.flatnonzero(self.trips)[0])

    @property
    def last_date(self) -> datetime.date:
        return _date(np.flatnonzero(self.trips)[-1])

    @property
    def span(self) -> str:
        return f"{self.first_date} to {self.last_date}"

    @property
    def usual_trips(self) -> float:
        """The trips of a median weekday. A skeleton service that runs on for years does not count."""
        on_weekdays = self.trips[np.arange(_DAYS) % 7 < 5]
        trips = on_weekdays if on_weekdays.any() else self.trips
        return float(np.quantile(trips[trips >= 0.4 * trips.max()], 0.5, method="higher"))

    def trips_on(self, date: datetime.date) -> int:
        day = date.toordinal() - _FIRST
        return int(self.trips[day]) if 0 <= day < _DAYS else 0

    def services_on(self, date: datetime.date) -> NDArray[np.uint64]:
        week, weekday = divmod(date.toordinal() - _FIRST, 7)
        spans = self.spans[self.spans["weekday"] == weekday]
        spans = spans[(spans["first_week"] <= week) & (week <= spans["last_week"])]
        running = spans.groupby("service_id")["sign"].sum() > 0
        return running.index[running].to_numpy()


def read_calendar(feed: FeedFiles, trips_by_service: pd.Series) -> Calendar:
    """Read calendar.txt and calendar_dates.txt. Either may be absent."""
    weekly = _read_dated(feed, "calendar", ["start_date", "end_date"], WEEKDAYS, (0, 1))
    exceptions = _read_dated(feed, "calendar_dates", ["date"], ["exception_type"], (1, 2))
    if weekly.empty and exceptions.empty:
        raise feed.error("neither calendar.txt nor calendar_dates.txt gives the days on which its trips run")
    listed = trips_by_service.index.isin(np.concatenate([weekly["service_id"], exceptions["service_id"]]))
    text = "dropped {} whose service is in no calendar. If that is unexpected, the calendar may be cut short."
    feed.warn_count(trips_by_service[~listed], "trip", text)
    spans = _to_spans(weekly, exceptions)
    trips = _count_daily_trips(spans, trips_by_service)
    if not trips.any():
        raise feed.error("its calendar runs no trip on any date")
    return Calendar(spans, trips)


def choose_date(calendars: Sequence[Calendar]) -> datetime.date | None:
    """Pick the first day, midweek if possible, on which every feed is nearest its usual weekday service."""
    shared = np.logical_and.reduce([calendar.trips > 0 for calendar in calendars])
    if not shared.any():
        return None
    oddness = sum(np.abs(calendar.trips / calendar.usual_trips - 1) for calendar in calendars)
    # Mondays and Fridays border on the weekend's night service; a weekend day is the last resort.
    oddness = oddness + np.array([0.05, 0, 0, 0, 0.05, 100, 100])[np.arange(_DAYS) % 7]
    # Many calendars list no holidays, and run from New Year's Day.
    dates = np.datetime64(_date(0)) + np.arange(_DAYS)
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int)
    oddness += 0.1 * ((day_of_year < 7) | (day_of_year > 353))
    return _date(np.argmin(np.where(shared, oddness, np.inf)))


def settle_date(
    feeds: Sequence[FeedFiles], calendars: Sequence[Calendar], date: datetime.date | None
) -> datetime.date:
    """Check the given date against every feed, or choose one."""
    typical = choose_date(calendars)
    if date is None:
        if typical is None:
            spans = "; ".join(
                f"{f.base_name} runs from {c.span}" for f, c in zip(feeds, calendars, strict=True)
            )
            raise InputError("gtfs", f"the feeds share no date ({spans})", "Give feeds for the same period.")
        return typical
    some_run = any(calendar.trips_on(date) for calendar in calendars)
    for feed, calendar in zip(feeds, calendars, strict=True):
        trips = calendar.trips_on(date)
        suggestion = typical or choose_date([calendar])
        if not trips:
            fact = f"no trip runs on {date:%A} {date}; the feed's dates are {calendar.span}"
            # An operator may rest on a Sunday while others run, but an expired feed is a mistake.
            if not (some_run and (feed.bundled or calendar.first_date <= date <= calendar.last_date)):
                raise feed.error(fact, f"Set the date to one with service, such as {suggestion}.")
            feed.warn(f"{fact}.")
        elif date.weekday() < 5 and trips < calendar.usual_trips / 2:
            feed.warn(
                f"{date} has {trips / calendar.usual_trips:.0%} of a usual weekday's trips. "
                f"A typical date is {suggestion}."
            )
    return date


def _read_dated(
    feed: FeedFiles, table: str, dates: list[str], flags: list[str], choices: tuple[int, int]
) -> pd.DataFrame:
    empty = {"service_id": np.empty(0, np.uint64)} | {name: np.empty(0, np.int32) for name in dates + flags}
    parts = [pd.DataFrame(empty)]
    for rows in feed.read_chunks(table, ["service_id", *dates, *flags]):
        part: dict[str, NDArray[np.uint64 | np.int32]] = {"service_id": to_keys(rows["service_id"])}
        for name in dates:
            days = convert(rows[name], parse_day)
            feed.require(table, rows[name], ~np.isnan(days), "a date such as 20230912")
            part[name] = (days - _FIRST).astype(np.int32)
        for name in flags:
            values = convert(rows[name], lambda text: parse_float(text or "0"))
            feed.require(table, rows[name], np.isin(values, choices), f"{choices[0]} or {choices[1]}")
            part[name] = values.astype(np.int32)
        parts.append(pd.DataFrame(part))
    return pd.concat(parts, ignore_index=True).drop_duplicates()


def _to_spans(weekly: pd.DataFrame, exceptions: pd.DataFrame) -> pd.DataFrame:
    """Put both calendar tables in one form: service_id, weekday, first_week, last_week and a sign of ±1.

    A service runs on a day if the signs of its spans that hold the day add up to more than 0.
    """
    row, weekday = np.nonzero(weekly[WEEKDAYS].to_numpy())
    regular = weekly.iloc[row].assign(weekday=weekday, sign=1)
    regular["first_week"] = (regular["start_date"] - weekday + 6) // 7
    regular["last_week"] = (regular["end_date"] - weekday) // 7
    regular = regular[regular["first_week"] <= regular["last_week"]]
    # An exception cancels the weekly pattern for its day, and a removal overrides an addition.
    days = exceptions.groupby(["service_id", "date"], as_index=False)["exception_type"].max()
    days["week"], days["weekday"] = divmod(days["date"], 7)
    cancelled = days.merge(regular, on=["service_id", "weekday"]).query("first_week <= week <= last_week")
    single = pd.concat([cancelled.assign(sign=-1), days[days["exception_type"] == 1].assign(sign=1)])
    single["first_week"] = single["last_week"] = single["week"]
    return pd.concat([regular, single])[["service_id", "weekday", "first_week", "last_week", "sign"]]


def _count_daily_trips(spans: pd.DataFrame, trips_by_service: pd.Series) -> Floats:
    trips = spans["sign"] * spans["service_id"].map(trips_by_service).fillna(0)
    changes = np.zeros((_DAYS // 7 + 2, 7))  # [week, weekday]; the last week takes all that lie beyond
    for week, change in ((spans["first_week"], trips), (spans["last_week"] + 1, -trips)):
        np.add.at(changes, (week.clip(0, len(changes) - 1), spans["weekday"]), change.to_numpy())
    return changes.cumsum(axis=0).ravel()[:_DAYS]


def _date(day: int | np.intp) -> datetime.date:
    return datetime.date.fromordinal(_FIRST + int(day))
