"""Records of one place and time, which may be parts of its traffic or each the whole of it.

Parts must be added up, and repeats averaged. So where a column with no role tells such records apart, the
file is refused, with the role that would settle it.
"""

from collections.abc import Collection

import geopandas as gpd
import pandas as pd

from rsugis.arrays import Ints
from rsugis.errors import InputError
from rsugis.reading.columns import filled_text
from rsugis.reading.header import name_key
from rsugis.reading.source import Source, write, write_columns
from rsugis.reading.values import quote
from rsugis.traffic.read.advice import AVERAGED, LOOKS, SUMMED, show_values
from rsugis.traffic.read.clock import has_dates
from rsugis.traffic.read.headings import CountColumn, is_daily
from rsugis.traffic.read.layout import Layout
from rsugis.traffic.read.spare import Label, find_labels, likely_roles, share_varying

SAY_DIRECTIONS = (
    'In the scenario, give directions = "one" if each counts one direction or lane, so that they are added '
    'up, or directions = "both" if each counts the whole road.'
)


def check_repeats(tallies: pd.DataFrame, table: gpd.GeoDataFrame, source: Source, layout: Layout) -> int:
    """Count the tallies that repeat a station, direction and time. Refuse any that may not be averaged."""
    key = tallies.groupby(["station", "way", "part", "day", "bin"]).ngroup()
    repeats = int(key.duplicated().sum())
    if not repeats:
        return 0
    is_usual = repeats >= len(key) / 3
    repeated = tallies[key.duplicated(keep=False)]
    rows, group = repeated["row"].to_numpy(), key[repeated.index].to_numpy()
    ask_about_labels(table, source, layout, rows, group, is_usual=is_usual)

    # No column tells them apart. A few repeats, or mere copies, do no harm.
    if not is_usual or share_varying(repeated["vehicles"].to_numpy(), group) <= 0.5:
        return repeats
    if not source.directions and share_varying(table.geometry.to_wkb().to_numpy()[rows], group) > 0.5:
        cause = "each station has several rows for one time, at different positions"
        raise InputError(source.name, cause, SAY_DIRECTIONS)
    if not is_daily(layout.counts[0]) and source.kind != "aadt":
        raise InputError(
            source.name,
            "several rows count one station at one time, and no column tells them apart",
            "Add the column that is missing: the time on the 24-hour clock, the date, the direction or the "
            'lane. If each figure is a whole day\'s in both directions, give kind = "aadt".',
        )
    return repeats


def ask_about_labels(
    table: gpd.GeoDataFrame,
    source: Source,
    layout: Layout,
    rows: Ints,
    group: Ints,
    *,
    is_usual: bool,
    ignored: Collection[str] = (),
) -> None:
    """Refuse, with the roles that would part them, if a column with no role tells each group's rows apart.

    `rows` are positions in the table, and `group` numbers those that are of one place and time.
    Where such groups are not usual in the file, dates and mere numbers are no reason to refuse it:
    the clock change in autumn repeats an hour.
    """
    labels = find_labels(table, layout, rows, group, ignored)
    if not is_usual:
        labels = [
            label for label in labels if label.evident in SUMMED or not (label.evident or label.is_numeric)
        ]
    if not labels:
        return
    advised, doubts = _advise_roles(table, source, layout, labels, group)
    names = advised.values() or [label.name for label in labels]
    shown = " and ".join(f"{quote(name)} ({show_values(table, name)})" for name in names)
    remedy = " ".join([f"Give the role in the scenario, like {write_columns(source, advised)}.", *doubts])
    raise InputError(
        source.name,
        f"several rows count one place at one time, and differ in {shown}",
        remedy if advised else "Keep the rows of one of its values, with where in the scenario.",
    )


def _advise_roles(
    table: pd.DataFrame, source: Source, layout: Layout, labels: list[Label], group: Ints
) -> tuple[dict[str, str], list[str]]:
    """The column for each role that would part the groups, and sentences on what else each might be."""
    advised: dict[str, str] = {}
    doubts = []
    for label in labels:
        if not share_varying(label.codes, group):  # The labels before it have parted the rows already.
            continue
        _check_a_role_would_do(table, source, layout, label)
        taken = {*layout.roles, *advised}
        likeliest, *others = likely_roles(table, label, group, layout)
        role = _free_role(likeliest, taken)
        if not role or role in advised:
            continue
        advised[role] = label.name
        group = pd.Series(group).groupby([group, label.codes]).ngroup().to_numpy()
        doubts += [
            f"That is right only if {quote(label.name)} holds {_spell_role(likeliest)}. "
            f"If it holds {_spell_role(other)}, write {instead} in place of {role}."
            for other in others
            if (instead := _free_role(other, taken))
        ]
    return advised, doubts


def _check_a_role_would_do(table: pd.DataFrame, source: Source, layout: Layout, label: Label) -> None:
    """Refuse, each with its own remedy, the three kinds of label that no role alone would mend."""
    name, text = label.name, filled_text(table, label.name)
    if "time" in layout.roles and set(text.str.lower()) <= {"am", "pm"}:
        cause = f"its times are on the 12-hour clock, with the half of the day in {quote(name)}"
        raise InputError(source.name, cause, "Write them in one column, like 19:00 or 7:00 PM.")

    # Numbered detectors and bands of speed have headings that look like the bins of a day.
    if label.evident == "time" and layout.counts[0].when and not has_dates(table, name):
        total = next((other for other in table.columns if name_key(other) == "total"), None)
        option = write_columns(source, {"time": name, "count": total or [c.name for c in layout.counts]})
        cause = f"its rows are times, by {quote(name)}, and its headings look like times too"
        raise InputError(source.name, cause, f"If each row is a bin, give {option} in the scenario.")

    # A column may say which statistic each row holds, of which "AADT" is one.
    daily = next((value for value in text.unique()[:20] if is_daily(CountColumn(value))), None)
    if daily and not label.evident:
        cause = f"its rows hold several kinds of figure, by {quote(name)} ({show_values(table, name)})"
        remedy = f"Keep the daily volumes in the scenario, with where = {{{write(name)} = {write(daily)}}}."
        raise InputError(source.name, cause, remedy)


def _free_role(role: str, taken: Collection[str]) -> str | None:
    """The role, or if a column has it, another that is averaged or added up as it is."""
    for alike in (AVERAGED, SUMMED):
        if role in alike:
            return next((other for other in (role, *alike) if other not in taken), None)
    return role


def _spell_role(role: str) -> str:
    return f"{LOOKS[role]}, which are {'averaged' if role in AVERAGED else 'added up'}"
