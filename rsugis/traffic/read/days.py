"""The day that each row was counted on, and whether it is of the weekend."""

import numpy as np
import pandas as pd

from rsugis.errors import InputError
from rsugis.reading.columns import cell_error, filled_text, read_datetimes, read_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source, write, write_columns
from rsugis.reading.values import month_number, quote
from rsugis.traffic.read.advice import show_values
from rsugis.traffic.read.clock import has_dates
from rsugis.traffic.read.words import is_weekend_label


def read_dates(table: pd.DataFrame, source: Source, roles: dict[str, str]) -> pd.Series | None:
    """Each row's date, from one column or from those of the year, month and day. None if they give none."""
    date = roles.get("date")
    if not date:
        return None
    text = filled_text(table, date)
    is_serial = len(text) > 0 and text.str.fullmatch(r"[34]\d{4}|5[0-4]\d{3}").all()  # Excel's, 1982 to 2050
    if has_dates(table, date) or is_serial or source.date_format:
        return read_datetimes(table, source, date).dt.tz_localize(None).dt.normalize()
    if not {"year", "month"} <= roles.keys():
        return None
    year, month, day = (filled_text(table, roles[role]) for role in ("year", "month", "date"))
    month = month.map({name: month_number(name.rstrip(".")) or name for name in month.unique()})
    parts = (
        pd.DataFrame({"year": year, "month": month, "day": day})
        .dropna()
        .apply(pd.to_numeric, errors="coerce")
    )
    if parts.empty or parts.isna().any(axis=None):
        return None
    dates = pd.to_datetime(parts.assign(year=parts["year"] + 2000 * (parts["year"] < 100)), errors="coerce")
    if dates.isna().any():
        label = dates.isna().idxmax()
        cause = f"there is no day {day[label]} in month {month[label]} of {year[label]}"
        raise cell_error(
            table, source, date, label, cause, "Check which columns are the year, month and date."
        )
    return dates.reindex(table.index)


def number_days(
    table: pd.DataFrame, source: Source, roles: dict[str, str], dates: pd.Series | None, station: pd.Series
) -> tuple[pd.DataFrame, list[str]]:
    """Each row's day (a number) and weekend (1, 0, or NaN if unknown), and the warnings."""
    if dates is not None:
        weekend = (dates.dt.day_of_week >= 5).astype(float).where(dates.notna())
        # A column that the user says to average over parts the rows even where the dates do not.
        named = [read_text(table, roles[r]) for r in ("year", "month", "date") if source.columns.get(r)]
        day = table.groupby([dates, *named], dropna=False).ngroup()
        return pd.DataFrame({"day": day, "weekend": weekend}), []
    keys = [read_text(table, roles[role]) for role in ("year", "month", "date") if role in roles]
    days = pd.DataFrame({"day": table.groupby(keys).ngroup() if keys else 0, "weekend": np.nan}, table.index)
    if not (date := roles.get("date")):
        return days, []
    text = filled_text(table, date)
    days["weekend"] = text.map({label: is_weekend_label(label) for label in text.unique()}).astype(float)
    unknown = text[days["weekend"].isna() & (text.groupby(station).transform("nunique") > 1)]
    if unknown.empty:
        return days, []
    is_of_month = unknown.str.fullmatch(r"[0-3]?\d").all() and not any(
        word in name_key(date) for word in ("week", "woche", "type")
    )
    if not is_of_month and "date" not in source.columns:
        raise InputError(
            source.name,
            f"{quote(unknown.iloc[0])} in {quote(date)} is not understood as a date or a day of the week",
            "To average all its values, name it in the scenario, "
            f"like {write_columns(source, {'date': date})}. "
            f"To keep some, give where = {{{write(date)} = [{write(unknown.iloc[0])}]}}. "
            "For dates, give date_format.",
        )
    shown = f"{quote(date)} ({show_values(table, date)})"
    return days, [f"averaged all the days in {shown}, as it does not show which are weekends."]
