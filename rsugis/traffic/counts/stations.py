"""Which rows of a count file belong to one station, direction and lane, and which are totals or repeats.

Records of one place and time may be parts of its traffic, which must be added up, or each the whole of it,
which must be averaged. So where a column with no role tells such records apart, the file is refused, with
the role that would settle it. Such a column is a *label*.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Ints, linked_groups
from rsugis.geometry import Shapes
from rsugis.reading.columns import cell_error, check_cells, filled_text, read_text, show_column
from rsugis.reading.header import name_key, plain_words, vocabulary
from rsugis.reading.source import Source, some_of, suggest, write, write_columns
from rsugis.reading.times import has_dates
from rsugis.reading.values import quote
from rsugis.traffic.counts import labels
from rsugis.traffic.counts.labels import BOTH, COMPASS, MEASURE_WORDS, compass_point, understand
from rsugis.traffic.counts.roles import AVERAGED, IF_DAILY, SUMMED, WHEN, CountFile, evident_role
from rsugis.traffic.matching import name_words

STATION_SPREAD_M = 200.0  # rows of one id that lie further apart are different stations
_SAME_PLACE_M = 10.0
_ACROSS_ROAD_M = 30.0
OPPOSITE_M = 60.0  # the farthest that one direction's counter stands from the other's

# Why a row is not added to the others of its station.
TOTAL = "being totals of other records"
PART = "counting only a part of a total that the file also gives"
UNMOTORISED = "counting pedestrians or bicycles"

_ALONG_ROAD_M = 5.0
_ROW_NUMBER = re.compile(r"(object|f|g|ogcf|row|record|global|uu)?id|index|column1|unnamed0")
_DIRECTION_STEM = re.compile("dir(?![a-df-z])|sens(?!or)|sentid|richt|kierun|suunta")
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


def describe_rows(file: CountFile, vehicles: pd.Series) -> pd.DataFrame:
    """Each row's station and part (numbers), way ("" for both), and the hints that find its road.

    `left_out` says why a row is not to be counted, such as that it repeats the sum of others, or else is "".
    `told` spells its direction, lane and class, and `only` marks the one direction that its road has.
    """
    table, text, ids = file.table, file.text, file.text("station")
    rows = pd.DataFrame({role: text(role) for role in ("name", "ref")})
    rows = rows.assign(bearing=_read_hint(file, "bearing"), level=_read_hint(file, "level"))
    rows["station"] = _number_stations(table, ids, rows)
    rows["label"] = ids.where(ids != "", rows["name"])
    rows["label"] = rows["label"].where(rows["label"] != "", f"{table.index.name} " + table.index.astype(str))

    splits = pd.DataFrame({role: text(role).str.lower() for role in ("lane", "vehicle_class")})
    splits["direction"], is_unknown = _read_ways(file, rows["station"])
    rows["station"] = _join_stations(table, rows, splits)
    rows["left_out"] = _find_totals(splits, rows["station"], vehicles)
    rows["part"] = splits.groupby(["lane", "vehicle_class"]).ngroup()
    rows["way"] = splits["direction"].replace(BOTH, "")
    lane = text("lane").mask(text("lane").str.isdecimal(), "lane " + text("lane"))
    rows["told"] = (text("direction") + " " + lane + " " + text("vehicle_class")).str.strip()
    _check_ways(file, rows.assign(is_unknown=is_unknown)[rows["left_out"] == ""])

    is_line = table.geometry.length > 0
    rows["only"] = is_line & text("oneway").str.lower().isin(("yes", "true", "1", "-1", "y", "t", "ft", "tf"))
    if is_line.any():
        paired = _has_reverse(table, text("from_node"), text("to_node"))
        if paired.mean() > 0.1:  # a network of directed links
            is_directed = is_line & (splits["direction"] != BOTH)
            rows["only"] = is_directed & ~paired
            rows["way"] = rows["way"].mask(is_directed & paired & ~rows["way"].isin(COMPASS), "ab")
    return rows


def with_street_names(file: CountFile, roads: gpd.GeoDataFrame) -> CountFile:
    """Where no heading gives the street names, take the column that holds most of the city's."""
    if "name" in (*file.roles, *file.source.columns):
        return file
    streets = set(map(name_words, roads["name"].unique()))

    def count_streets(name: str) -> int:
        cells = file.table[name].dropna()
        texts = cells.unique()[:200] if pd.api.types.is_string_dtype(cells) else []
        names = (text for text in texts if sum(map(str.isalpha, text)) > 3)
        return sum(name_words(text) in streets and not compass_point(name_key(text)) for text in names)

    others = [name for name in file.other_columns if name != file.roles.get("direction")]
    best = max(others, key=count_streets, default=None)
    return replace(file, roles=file.roles | {"name": best}) if best and count_streets(best) else file


def _near_pairs(shapes: gpd.GeoSeries, distance_m: float) -> Ints:
    """[pair, 2] the positions in `shapes` of those whose middles are this close."""
    middles = shapely.get_coordinates(shapely.centroid(shapes.to_numpy()))
    return KDTree(middles).query_pairs(distance_m, output_type="ndarray")


def _read_hint(file: CountFile, role: str) -> pd.Series:
    """A bearing or a level. A column that only shares the heading, such as a CAD "layer", is passed over."""
    table, source, name = file.table, file.source, file.roles.get(role)
    text = filled_text(table, name) if name else pd.Series(dtype=str)
    numbers = pd.to_numeric(text.str.replace(",", ".").str.rstrip("°"), errors="coerce").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    if role == "bearing":
        words = text[numbers.isna()]
        points = {word: COMPASS.get(compass_point(name_key(word)), np.nan) for word in words.unique()}
        numbers = numbers.fillna(words.map(points).astype(float))
    if name and role in source.columns:
        remedy = f"Correct it, or leave {role} out of columns."
        check_cells(table, source, name, numbers.isna(), f"{{}} is not a {role}", remedy)
    return numbers.reindex(table.index)


def _number_stations(table: gpd.GeoDataFrame, ids: pd.Series, rows: pd.DataFrame) -> pd.Series:
    corner = table.geometry.bounds[["minx", "miny"]].groupby(ids)
    together = (corner.transform("max") - corner.transform("min")).max(axis="columns") <= STATION_SPREAD_M
    by_id = (ids != "") & together & (table.geometry.length == 0)
    place = pd.Series(pd.factorize(table.geometry.to_wkb())[0], table.index)
    anonymous = ids == ""
    keys = [ids, place.mask(by_id, -1), rows["name"].where(anonymous, ""), rows["ref"].where(anonymous, "")]
    return table.groupby(keys, sort=False).ngroup()


def _join_stations(table: gpd.GeoDataFrame, rows: pd.DataFrame, splits: pd.DataFrame) -> pd.Series:
    """Join the stations at one place on one street that each count other directions, lanes or classes."""
    labelled = (splits != "").any(axis="columns")
    first = rows[labelled].drop_duplicates("station")
    if len(first) < 2:
        return rows["station"]
    pairs = _near_pairs(table.geometry[first.index], _SAME_PLACE_M)
    streets = first["name"].map(name_words).to_numpy()
    on_one_street = streets[pairs[:, 0]] == streets[pairs[:, 1]]
    place = pd.Series(linked_groups(pairs[on_one_street], len(first)), first["station"])
    kinds = splits.assign(station=rows["station"])[labelled].drop_duplicates()
    kinds["place"] = kinds.pop("station").map(place)
    overlapping = kinds.loc[kinds.duplicated(), "place"]
    place = place[~place.isin(overlapping)]
    joined = place.index.to_series().groupby(place).transform("min")
    return rows["station"].map(joined).fillna(rows["station"]).astype(int)


def _read_ways(file: CountFile, station: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The meaning of each row's direction, "" for a blank, and whether it is not understood."""
    table, source, text = file.table, file.source, file.text("direction")
    ways, is_unknown = pd.Series("", table.index), pd.Series(False, table.index)
    if name := file.roles.get("direction"):
        text = text[text != ""] if (text == "+").any() else filled_text(table, name)  # "-" is no blank by "+"
        meanings = _meanings(list(text.unique()), source)
        is_unknown = text.map(meanings).isna().reindex(table.index, fill_value=False)
        named = {label: meaning or f"way {label.casefold()}" for label, meaning in meanings.items()}
        ways = text.map(named).astype(str).reindex(table.index, fill_value="")
    elif isinstance(source.directions, str):
        meaning = _stated_meaning(source.directions, "", source)
        # With no labels, each station and position is a way of its own.
        place = table.groupby([station, table.geometry.to_wkb()]).ngroup().astype(str)
        ways += meaning if meaning in (BOTH, *COMPASS) else meaning + place
    elif source.directions:
        raise file.error("directions is given, but no column is known to hold them", direction="…")
    return ways, is_unknown


def _meanings(texts: Collection[str], source: Source) -> dict[str, str | None]:
    """What each label of direction means, by the option `directions` or else by its words."""
    meanings, stated = {label: understand(label, texts) for label in texts}, source.directions
    if isinstance(stated, Mapping):
        by_key = {label.casefold() + end: label for end in (".0", "") for label in texts}
        for label, meaning in stated.items():
            if label.casefold() not in by_key:
                cause = f"directions names {quote(label)}, which no row has"
                raise source.error(cause, suggest(label, texts, "directions"))
            meanings[by_key[label.casefold()]] = _stated_meaning(meaning, label, source)
    elif stated:
        meanings |= {label: _stated_meaning(stated, label, source) for label in texts if not meanings[label]}
    return meanings


def _stated_meaning(meaning: str, label: str, source: Source) -> str:
    known = understand(meaning)
    if known is None:
        remedy = 'Give "both", "one", or a point of the compass such as "north".'
        raise source.error(f"{quote(meaning)} is not what a direction can mean", remedy)
    return known if known in (BOTH, *COMPASS, *labels.ALONG_LINE) else f"way {label.casefold()}"


def _check_ways(file: CountFile, rows: pd.DataFrame) -> None:
    """Refuse a label that is not understood, unless it mostly stands opposite one other, as 1 does to 2."""
    if not rows["is_unknown"].any():
        return
    ways = rows[rows["way"] != ""].drop_duplicates(["station", "way"])
    name, text = file.roles["direction"], file.text("direction")[ways.index]
    at_station = ways.groupby("station")["way"].transform("size")
    if (crowded := ways["is_unknown"] & (at_station > 2)).any():
        row = crowded.idxmax()
        there = list(text[ways["station"] == ways["station"][row]])
        cause = f"{ways['label'][row]} has {len(there)} directions in {quote(name)} ({some_of(there)})"
        remedy = 'That averages them. To add them up, give directions = "one" instead, or if one is a total, '
        raise file.error(cause, remedy + f'directions = {{{write(text[row])} = "both"}}.', date=name)
    pairs = _near_pairs(file.table.geometry[ways.index], OPPOSITE_M)
    differ = ways["way"].to_numpy()[pairs[:, 0]] != ways["way"].to_numpy()[pairs[:, 1]]
    # Beside "East", a word that is not a point of the compass is as likely to mean the total.
    is_point = ways["way"].isin(COMPASS)
    is_opposed = (at_station > 1) & ~is_point.groupby(ways["station"]).transform("any")
    is_opposed |= np.isin(np.arange(len(ways)), pairs[differ & ~is_point.to_numpy()[pairs].any(axis=1)])
    if (alone := ways["is_unknown"] & (is_opposed.groupby(ways["way"]).transform("mean") < 0.5)).any():
        row = alone.idxmax()
        cause = f"the direction {quote(text[row])} is not understood, so it may be one direction or both"
        if file.text("direction").nunique() == 1:  # The label may be a mere flag.
            remedy = 'directions = "both" if each count is of the whole road, or else directions = "one".'
        else:
            remedy = f'directions = {{{write(text[row])} = "one"}}, or "both".'
        raise cell_error(file.table, file.source, name, row, cause, f"In the scenario, give {remedy}")


def _has_reverse(table: gpd.GeoDataFrame, from_node: pd.Series, to_node: pd.Series) -> Flags:
    """Whether another line runs the same course the other way, by the lines' nodes or by their shapes."""
    xy, owner = shapely.get_coordinates(table.geometry.to_numpy(), return_index=True)
    vertices = xy.round().astype(np.int64) @ (1, 2**32)
    first = vertices[np.searchsorted(owner, np.arange(len(table)))]
    last = vertices[np.searchsorted(owner, np.arange(len(table)), side="right") - 1]
    length = table.geometry.length.round()

    def reversed_among(*keys: object) -> Flags:
        start, end, *rest = keys
        backward = pd.MultiIndex.from_arrays([end, start, *rest])
        return backward.isin(pd.MultiIndex.from_arrays(keys)) & np.asarray(start != end)

    return reversed_among(first, last, length) | reversed_among(from_node, to_node)


def _find_totals(splits: pd.DataFrame, station: pd.Series, vehicles: pd.Series) -> pd.Series:
    """Why each row is left out, or "". `splits` holds its direction, lane and vehicle_class."""
    words = {label: set(plain_words(label)) for label in splits["vehicle_class"].unique()}
    on_foot = [label for label, own in words.items() if own & labels.UNMOTORISED_WORDS and "motor" not in own]
    reasons = pd.Series("", splits.index, dtype=object)
    reasons[splits["vehicle_class"].isin(on_foot)] = UNMOTORISED
    for role in splits.columns[splits.nunique() > 1]:
        kept = reasons == ""
        # The mean for each label, added up over the other two roles, does not depend on how many days it has.
        means = vehicles[kept].groupby([station, *(splits[other] for other in splits)]).mean()
        found = _judge_labels(means.groupby(level=["station", role]).sum(), role)
        own = pd.MultiIndex.from_arrays([station, splits[role]])[kept]
        reasons[kept] = found.reindex(own).fillna("").array
    return reasons


def _judge_labels(vehicles: pd.Series, role: str) -> pd.Series:
    """Why each label of each station is left out, or "", by its words and by the vehicles that it has."""
    label = pd.Series(vehicles.index.get_level_values(role), vehicles.index)

    def at_station(values: pd.Series, how: str = "sum") -> pd.Series:
        return values.groupby(level="station").transform(how)

    # A blank beside named ones is a total too, or else cannot be placed.
    is_total = label.map(lambda text: text in ("", *labels.ALL_CLASSES) or labels.means_all(text))
    is_sum_of_others = np.isclose(2 * vehicles, at_station(vehicles), rtol=0.005) & (vehicles > 0)
    is_total |= label.isin(_possible_totals(label, role)) & is_sum_of_others & (at_station(label, "size") > 2)

    # "Total EB" and "Total WB" beside the lanes that they add up.
    is_subtotal = ~is_total & label.map(lambda text: bool(labels.ALL_WORDS.intersection(plain_words(text))))
    others = at_station(vehicles.mask(is_subtotal | is_total))
    is_subtotal &= np.isclose(at_station(vehicles.where(is_subtotal)), others, rtol=0.005)

    total = at_station(vehicles.where(is_total), "max")
    parts = at_station(vehicles.mask(is_total | is_subtotal))
    parts_fall_short = parts < 0.9 * total  # as "trucks" alone do beside "all vehicles"
    parts_overlap = (parts > 1.02 * total) & (total > 0)  # as "all HGVs" and "rigid HGVs" do
    use_total = parts_fall_short | (parts_overlap & at_station(label != "", "all") & (role != "direction"))
    is_unused_total = is_subtotal | (is_total & ~(use_total & (vehicles == total)))
    return pd.Series(np.select([use_total & ~is_total, is_unused_total], [PART, TOTAL], ""), vehicles.index)


def _possible_totals(texts: pd.Series, role: str) -> set[str]:
    """The labels that are totals if their figures add up: unknown words, and codes like 0 or 99."""
    distinct = set(texts.unique())

    def is_possible(label: str) -> bool:
        if label.isdecimal():
            return not {str(int(label) - 1), str(int(label) + 1)} & distinct or label == "0"
        is_word = len(label) >= 3 and not any(map(str.isdigit, label))
        return is_word and not labels.CLASS_WORDS.intersection(plain_words(label))

    return distinct - set(COMPASS) if role == "direction" else set(filter(is_possible, distinct))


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
    places = file.table.geometry.to_wkb().to_numpy()[rows]
    if not file.source.directions and _share_varying(places, group) > 0.5:
        cause = "each station has several rows for one time, at different positions"
        raise file.error(cause, _SAY_DIRECTIONS)
    if not file.says_daily and file.source.kind != "aadt":
        cause = "several rows count one station at one time, and no column tells them apart"
        missing = "the time on the 24-hour clock, the date, the direction or the lane"
        raise file.error(cause, f"Add the one that is missing: {missing}. {IF_DAILY}")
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
        doubtful = figures_differ & (one.centroid.distance(other.centroid) <= _SAME_PLACE_M)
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
    pairs = _near_pairs(flows.geometry, _ACROSS_ROAD_M)
    one, other = (flows.iloc[side].reset_index(drop=True) for side in pairs.T)
    laid = matches.groupby("flow")["road"].agg(frozenset).to_dict()
    on_one_road = np.array([bool(laid.get(a, set()) & laid.get(b, set())) for a, b in pairs], bool)
    # Short lines that follow one another are close too, but are not side by side.
    lengths = np.minimum(one.length, other.length)
    may_be_abreast = (lengths == 0) | ((lengths > 2 * _ACROSS_ROAD_M) & (one["daily"] != other["daily"]))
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
        is_headed_so = _DIRECTION_STEM.search(" ".join(plain_words(name)))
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
    pairs, labels = _near_pairs(table.geometry[first], _ACROSS_ROAD_M), text[first].to_numpy()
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
    is_figure = words & {*MEASURE_WORDS, "volume", "total"}
    if is_figure or is_row_number or _share_varying(codes[rows], group) <= 0.5:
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
    if are_days_or_months or words & _DAY_WORDS:
        return "date"
    return "direction" if values_at_one_place <= 2 else "lane"


def _spare_columns(file: CountFile) -> list[str]:
    """The columns that do not part one count from another: hints, and those with no role."""
    parting = [name for role, name in file.roles.items() if role in (*WHEN, *SUMMED, "end", "duration")]
    return [name for name in file.other_columns if name not in parting]


def _share_varying(values: np.ndarray, group: Ints) -> float:
    """The share of the groups within which the values differ."""
    return float((pd.Series(values).groupby(group).nunique() > 1).mean())
