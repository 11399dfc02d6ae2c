"""Which rows of a count file belong to one station, direction and lane, and which are totals of others."""

import dataclasses
from collections.abc import Collection, Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Ints, linked_groups
from rsugis.errors import InputError
from rsugis.reading.columns import cell_error, check_cells, filled_text
from rsugis.reading.header import name_key, plain_words
from rsugis.reading.source import Source, some_of, suggest, write
from rsugis.reading.values import quote
from rsugis.traffic.counts import labels
from rsugis.traffic.counts.labels import BOTH, COMPASS, compass_point, understand
from rsugis.traffic.counts.roles import CountFile
from rsugis.traffic.matching import name_words

STATION_SPREAD_M = 200.0  # rows of one id that lie further apart are different stations
SAME_PLACE_M = 10.0
ACROSS_ROAD_M = 30.0
OPPOSITE_M = 60.0  # the farthest that one direction's counter stands from the other's

# Why a row is not added to the others of its station.
TOTAL = "being totals of other records"
PART = "counting only a part of a total that the file also gives"
UNMOTORISED = "counting pedestrians or bicycles"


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
    return (
        dataclasses.replace(file, roles=file.roles | {"name": best}) if best and count_streets(best) else file
    )


def near_pairs(shapes: gpd.GeoSeries, distance_m: float) -> Ints:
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
    pairs = near_pairs(table.geometry[first.index], SAME_PLACE_M)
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
                raise InputError(source.name, cause, suggest(label, texts, "directions"))
            meanings[by_key[label.casefold()]] = _stated_meaning(meaning, label, source)
    elif stated:
        meanings |= {label: _stated_meaning(stated, label, source) for label in texts if not meanings[label]}
    return meanings


def _stated_meaning(meaning: str, label: str, source: Source) -> str:
    known = understand(meaning)
    if known is None:
        remedy = 'Give "both", "one", or a point of the compass such as "north".'
        raise InputError(source.name, f"{quote(meaning)} is not what a direction can mean", remedy)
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
    pairs = near_pairs(file.table.geometry[ways.index], OPPOSITE_M)
    differ = ways["way"].to_numpy()[pairs[:, 0]] != ways["way"].to_numpy()[pairs[:, 1]]
    # Beside "East", a word that is not a point of the compass is as likely to mean the total.
    is_point = ways["way"].isin(COMPASS)
    is_opposed = (at_station > 1) & ~is_point.groupby(ways["station"]).transform("any")
    is_opposed |= np.isin(np.arange(len(ways)), pairs[differ & ~is_point.to_numpy()[pairs].any(axis=1)])
    if (alone := ways["is_unknown"] & (is_opposed.groupby(ways["way"]).transform("mean") < 0.5)).any():
        label = text[alone.idxmax()]
        cause = f"the direction {quote(label)} is not understood, so it may be one direction or both"
        if file.text("direction").nunique() == 1:  # The label may be a mere flag.
            remedy = 'directions = "both" if each count is of the whole road, or else directions = "one".'
        else:
            remedy = f'directions = {{{write(label)} = "one"}}, or "both".'
        raise cell_error(
            file.table, file.source, name, alone.idxmax(), cause, f"In the scenario, give {remedy}"
        )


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
    reasons = pd.Series("", splits.index, dtype=object).mask(
        splits["vehicle_class"].isin(on_foot), UNMOTORISED
    )
    for role in splits.columns[splits.nunique() > 1]:
        kept = reasons == ""
        # The mean for each label, added up over the other two roles, does not depend on how many days it has.
        means = vehicles[kept].groupby([station, *(splits[other] for other in splits)]).mean()
        found = _judge_labels(means.groupby(level=["station", role]).sum(), role)
        reasons[kept] = (
            found.reindex(pd.MultiIndex.from_arrays([station, splits[role]])[kept]).fillna("").array
        )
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

    total, parts = (
        at_station(vehicles.where(is_total), "max"),
        at_station(vehicles.mask(is_total | is_subtotal)),
    )
    parts_fall_short = parts < 0.9 * total  # as "trucks" alone do beside "all vehicles"
    # As "all HGVs" and "rigid HGVs" do.
    parts_overlap = (
        (parts > 1.02 * total) & (total > 0) & at_station(label != "", "all") & (role != "direction")
    )
    use_total = parts_fall_short | parts_overlap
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
