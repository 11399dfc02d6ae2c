"""Records of one place and time, which may be parts of its traffic or each the whole of it.

Parts must be added up, and repeats averaged. So where a column with no role tells such records apart, the
file is refused, with the role that would settle it. Such a column is a *label*.
"""

import re
from collections.abc import Collection

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.arrays import Flags, Ints, linked_groups
from rsugis.geometry import Shapes
from rsugis.reading.columns import filled_text, read_text, show_column
from rsugis.reading.header import name_key, plain_words, vocabulary
from rsugis.reading.source import write_columns
from rsugis.reading.times import has_dates
from rsugis.traffic.counts.labels import COMPASS, MEASURE_WORDS, understand
from rsugis.traffic.counts.roles import AVERAGED, IF_DAILY, SUMMED, WHEN, CountFile, evident_role
from rsugis.traffic.counts.stations import ACROSS_ROAD_M, SAME_PLACE_M, near_pairs

_ALONG_ROAD_M = 5.0
_ROW_NUMBER = re.compile(r"(object|f|g|ogcf|row|record|global|uu)?id|index|column1|unnamed0")
_DAY_WORDS = vocabulary("day weekday dow dia jour tag wotag dag giorno")
_LANE_WORDS = vocabulary("lane detector det loop channel spur felt voie carril corsia rijstrook")
_SAY_DIRECTIONS = (
    'In the scenario, give directions = "one" if each counts one direction or lane, so that they are added '
    'up, or directions = "both" if each counts the whole road.'
)
_WHAT_ROLES_DO = (
    "Check that this is right: rows that differ in direction, lane or vehicle_class are added up, and those "
    "that differ in date, month or year are averaged. To keep only some of them, use where."
)


def check_repeats(file: CountFile, tallies: pd.DataFrame) -> int:
    """Count the tallies that repeat a station, direction and time. Refuse any that may not be averaged."""
    key = tallies.groupby(["station", "way", "part", "day", "bin"]).ngroup()
    repeats = int(key.duplicated().sum())
    if not repeats:
        return 0
    is_usual, repeated = repeats >= len(key) / 3, tallies[key.duplicated(keep=False)]
    rows, group = repeated["row"].to_numpy(), key[repeated.index].to_numpy()
    _ask_about_labels(file, rows, group, is_usual=is_usual)

    # No column tells them apart. A few repeats, or mere copies, do no harm.
    if not is_usual or _share_varying(repeated["vehicles"].to_numpy(), group) <= 0.5:
        return repeats
    if (
        not file.source.directions
        and _share_varying(file.table.geometry.to_wkb().to_numpy()[rows], group) > 0.5
    ):
        raise file.error(
            "each station has several rows for one time, at different positions", _SAY_DIRECTIONS
        )
    if not file.says_daily and file.source.kind != "aadt":
        cause = "several rows count one station at one time, and no column tells them apart"
        remedy = (
            "Add the one that is missing: the time on the 24-hour clock, the date, the direction or the lane."
        )
        raise file.error(cause, f"{remedy} {IF_DAILY}")
    return repeats


def doubtful_neighbours(
    file: CountFile, flows: gpd.GeoDataFrame, matches: pd.DataFrame, roads: gpd.GeoDataFrame
) -> list[int]:
    """The stations to leave out, as averaging might halve their traffic. Refuse a file that is mostly such.

    Neighbours are known to be repeats if they were counted on different dates, or give the very same figure.
    """
    is_explained = isinstance(file.source.directions, str) and "direction" not in file.roles
    if file.kind == "model" or is_explained or not len(pairs := _side_by_side(flows, matches, roads)):
        return []
    one, other = (flows.iloc[side].reset_index(drop=True) for side in pairs.T)
    figures_differ, involved = one["daily"] != other["daily"], np.unique(pairs)
    if len(involved) < matches["flow"].nunique() / 2:
        doubtful = figures_differ & (one.centroid.distance(other.centroid) <= SAME_PLACE_M)
        return sorted({*one["station"][doubtful], *other["station"][doubtful]})

    rows, place = flows["row"].to_numpy()[involved], linked_groups(pairs, len(flows))[involved]
    names = [name for role, name in file.roles.items() if role in ("station", "name", "ref")]
    _ask_about_labels(file, rows, place, is_usual=True, ignored=names)
    called = file.table[names].astype(str).to_numpy()
    if (differ := figures_differ | (called[one["row"]] != called[other["row"]]).any(axis=1)).any():
        example = f"{one['label'][differ.argmax()]} and {other['label'][differ.argmax()]}"
        raise file.error(f"its stations share their places, as {example} do", _SAY_DIRECTIONS)
    return []


def _side_by_side(flows: gpd.GeoDataFrame, matches: pd.DataFrame, roads: gpd.GeoDataFrame) -> Ints:
    """[pair, 2] the flows of different stations that stand abreast on one road, for one day and way."""
    pairs = near_pairs(flows.geometry, ACROSS_ROAD_M)
    one, other = (flows.iloc[side].reset_index(drop=True) for side in pairs.T)
    laid = matches.groupby("flow")["road"].agg(frozenset).to_dict()
    on_one_road = np.array([bool(laid.get(a, set()) & laid.get(b, set())) for a, b in pairs], bool)
    # Short lines that follow one another are close too, but are not side by side.
    lengths = np.minimum(one.length, other.length)
    may_be_abreast = (lengths == 0) | ((lengths > 2 * ACROSS_ROAD_M) & (one["daily"] != other["daily"]))
    are_alike = (one["day"] == other["day"]) & (one["way"] == other["way"])
    pairs = pairs[on_one_road & may_be_abreast & are_alike & (one["station"] != other["station"])]
    road = matches.groupby("flow")["road"].first()[pairs[:, 0]]
    return pairs[~_follow_one_another(flows.centroid.to_numpy()[pairs], roads.geometry.to_numpy()[road])]


def _follow_one_another(points: Shapes, lines: Shapes) -> Flags:
    """Whether each [pair, 2] of points stands in line along its road, as on either side of a turning."""
    along_m = np.abs(np.diff(shapely.line_locate_point(lines[:, None], points)).ravel())
    return along_m > np.maximum(0.95 * shapely.distance(*points.T), _ALONG_ROAD_M)


def check_unread_directions(file: CountFile) -> list[str]:
    """Refuse a column of directions that has no role, as each row would pass for both. If unsure, warn."""
    if "direction" in (*file.roles, *file.source.columns) or file.source.directions or file.counts[0].way:
        return []
    head, warnings = file.table.head(1000), []
    for name in _spare_columns(file):
        if pd.api.types.is_numeric_dtype(head[name]) or evident_role(head, name) != "direction":
            continue
        # North and South may be districts, or the sides of a junction. More is needed than the words.
        text, shown = filled_text(head, name), show_column(head, name)
        are_bound = text.str.fullmatch(r"(?i)[nsew]/?b|[a-z]+[ -]?bound").mean() > 0.5
        is_headed_so = re.search(
            "dir(?![a-df-z])|sens(?!or)|sentid|richt|kierun|suunta", " ".join(plain_words(name))
        )
        if are_bound or is_headed_so or _differs_across_road(file.table, name):
            remedy = 'If each row counts the whole road, give directions = "both" instead.'
            raise file.error(f"the column {shown} holds directions, but has no role", remedy, direction=name)
        if text.str.len().max() > 2:
            option = write_columns(file.source, {"direction": name})
            warnings.append(f"took each count for both directions. If {shown} says which, give {option}.")
    return warnings


def _differs_across_road(table: gpd.GeoDataFrame, name: str) -> bool:
    """Whether most places have a neighbour with another value in this column."""
    text = read_text(table, name)
    first = ~pd.DataFrame({"label": text, "place": table.geometry.to_wkb()}).duplicated()
    pairs, labels = near_pairs(table.geometry[first], ACROSS_ROAD_M), text[first].to_numpy()
    degrees = pd.Series(labels).map({label: COMPASS.get(understand(label) or "") for label in set(labels)})
    # North beside East are the arms of a junction.
    is_square = np.diff(degrees.to_numpy(float)[pairs]).ravel() % 180 == 90
    differing = pairs[labels[pairs[:, 0]] != labels[pairs[:, 1]]]
    return len(np.setdiff1d(differing, pairs[is_square])) > len(labels) / 2


def _ask_about_labels(
    file: CountFile, rows: Ints, group: Ints, *, is_usual: bool, ignored: Collection[str] = ()
) -> None:
    """Refuse, with the roles that would part them, if a column with no role tells each group's rows apart.

    `rows` are positions in the table, and `group` numbers those that are of one place and time.
    """
    found = {
        name: role
        for name in _spare_columns(file)
        if name not in ignored and (role := _label_role(file, name, rows, group, is_usual)) is not None
    }
    advised: dict[str, str | list[str]] = {}
    shown = []
    # Labels with evident roles go first, and the others only if the rows are still not parted.
    for name in sorted(found, key=lambda name: (not found[name], file.table[name].nunique())):
        codes = pd.factorize(read_text(file.table, name))[0][rows]
        if not _share_varying(codes, group):
            continue
        role = found[name] or _guess_role(file, name, pd.Series(codes).groupby(group).nunique().max())
        if role == "time" and file.is_wide and not has_dates(file.table, name):
            advised["count"] = [c.name for c in file.counts]  # They only looked like bins, as detectors do.
        elif role == "time" and file.is_wide:
            role = "date"
        # A role that is taken gives way to another that is averaged, or added up, as it is.
        alike = AVERAGED if role in AVERAGED else SUMMED if role in SUMMED else ()
        role = next((other for other in (role, *alike) if other not in (*file.roles, *advised)), role)
        advised.setdefault(role, name)
        shown.append(show_column(file.table, name))
        group = pd.Series(group).groupby([group, codes]).ngroup().to_numpy()
    if shown:
        cause = f"several rows count one place at one time, and differ in {' and '.join(shown)}"
        raise file.error(cause, _WHAT_ROLES_DO, **advised)


def _label_role(file: CountFile, name: str, rows: Ints, group: Ints, is_usual: bool) -> str | None:
    """The role that a label's values show, or "". None if the column is no label, as figures are not."""
    table, words = file.table, set(plain_words(name))
    codes, values = pd.factorize(read_text(table, name))
    is_row_number = len(values) == len(table) and _ROW_NUMBER.fullmatch(name_key(name))
    if (
        words & {*MEASURE_WORDS, "volume", "total"}
        or is_row_number
        or _share_varying(codes[rows], group) <= 0.5
    ):
        return None
    evident = evident_role(table, name)
    if evident and words & _LANE_WORDS and not words & _DAY_WORDS:  # Detectors 1 to 24 are not hours.
        evident = "lane"
    if evident:  # Where repeats are few, a time is no reason to refuse: autumn's clocks repeat an hour.
        return evident if is_usual or evident in SUMMED else None
    if not filled_text(table, name).str.fullmatch(r"[-+]?[\d.,]+").all():
        return ""
    has_many_values = len(values) > max(2 * np.bincount(group).max(), len(table) / 20)
    return "" if is_usual and not has_many_values and not values.str.contains(r"[.,]\d").any() else None


def _guess_role(file: CountFile, name: str, values_at_one_place: int) -> str:
    """The likeliest role of a label whose values show none, such as 1 and 2."""
    words = set(plain_words(name))
    highest = pd.to_numeric(filled_text(file.table, name), errors="coerce").max()
    if words & _LANE_WORDS:
        return "lane"
    lacks_time = not (file.is_wide or file.says_daily or "time" in file.roles)
    if lacks_time and 12 < highest <= 24 and values_at_one_place > 7:
        return "time"
    are_days_or_months = 9 < highest <= 31 or values_at_one_place == 7
    return (
        "date"
        if are_days_or_months or words & _DAY_WORDS
        else "direction"
        if values_at_one_place <= 2
        else "lane"
    )


def _spare_columns(file: CountFile) -> list[str]:
    """The columns that do not part one count from another: hints, and those with no role."""
    parting = [name for role, name in file.roles.items() if role in (*WHEN, *SUMMED, "end", "duration")]
    return [name for name in file.other_columns if name not in parting]


def _share_varying(values: np.ndarray, group: Ints) -> float:
    """The share of the groups within which the values differ."""
    return float((pd.Series(values).groupby(group).nunique() > 1).mean())
