"""Rows that must not be added to the others of their station: totals, and people on foot or on bicycles."""

import numpy as np
import pandas as pd

from rsugis.reading.header import plain_words
from rsugis.traffic.read.directions import COMPASS
from rsugis.traffic.read.words import ALL_CLASSES, ALL_WORDS, CLASS_WORDS, UNMOTORISED_WORDS, means_all

TOTAL = "being totals of other records"
PART = "counting only a part of a total that the file also gives"
UNMOTORISED = "counting pedestrians or bicycles"


def find_totals(splits: pd.DataFrame, station: pd.Series, vehicles: pd.Series) -> pd.Series:
    """Why each row is left out, or "". `splits` holds its direction, lane and vehicle_class."""
    classes = splits["vehicle_class"]
    words = {label: set(plain_words(label)) for label in classes.unique()}
    on_foot = [label for label in words if words[label] & UNMOTORISED_WORDS and "motor" not in words[label]]
    reasons = pd.Series(np.where(classes.isin(on_foot), UNMOTORISED, ""), splits.index, dtype=object)
    for role in splits.columns[splits.nunique() > 1]:
        kept = reasons == ""
        labels = splits.loc[kept, role]
        # The mean for each label, added up over the other two roles, does not depend on how many days it has.
        means = vehicles[kept].groupby([station, *(splits[other] for other in splits)]).mean()
        sums = means.groupby(level=[station.name, role]).sum().rename("vehicles").reset_index()
        by_station, label = sums.groupby(station.name)["vehicles"], sums[role]

        # A blank beside named ones is a total too, or else cannot be placed.
        is_total = label.map(lambda text: text in ("", *ALL_CLASSES) or means_all(text))
        unknown = _possible_totals(labels, role)
        adds_up = np.isclose(2 * sums["vehicles"], by_station.transform("sum"), rtol=0.005)
        is_total |= (
            label.isin(unknown) & adds_up & (by_station.transform("size") > 2) & (sums["vehicles"] > 0)
        )

        # "Total EB" and "Total WB" beside the lanes that they add up.
        is_subtotal = ~is_total & label.map(lambda text: bool(ALL_WORDS.intersection(plain_words(text))))
        subtotals, others = (
            sums["vehicles"].where(chosen).groupby(sums[station.name]).transform("sum")
            for chosen in (is_subtotal, ~is_subtotal & ~is_total)
        )
        is_subtotal &= np.isclose(subtotals, others, rtol=0.005)

        total = sums["vehicles"].where(is_total).groupby(sums[station.name]).transform("max")
        parts = sums["vehicles"].mask(is_total | is_subtotal).groupby(sums[station.name]).transform("sum")
        # Such as "all vehicles" beside "trucks" alone: the total is the better figure.
        use_total = parts < 0.9 * total
        if role != "direction":  # or beside classes that overlap, as "all HGVs" and "rigid HGVs" do
            use_total |= (
                (parts > 1.02 * total)
                & (total > 0)
                & (label != "").groupby(sums[station.name]).transform("all")
            )
        is_best = sums["vehicles"] == total
        sums["reason"] = np.select(
            [use_total & ~is_total, is_subtotal | (is_total & ~(use_total & is_best))], [PART, TOTAL], ""
        )
        found = sums.set_index([station.name, role])["reason"]
        reasons[kept] = (
            found.reindex(pd.MultiIndex.from_arrays([station[kept], labels])).fillna("").to_numpy()
        )
    return reasons


def _possible_totals(labels: pd.Series, role: str) -> set[str]:
    """The labels that are totals if their figures add up: unknown words, and codes like 0 or 99."""
    distinct = set(labels.unique())
    if role == "direction":
        return distinct - set(COMPASS)

    def is_possible(label: str) -> bool:
        if label.isdecimal():
            return not {str(int(label) - 1), str(int(label) + 1)} & distinct or label == "0"
        return not (
            len(label) < 3 or any(map(str.isdigit, label)) or CLASS_WORDS.intersection(plain_words(label))
        )

    return set(filter(is_possible, distinct))
