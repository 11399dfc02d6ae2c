"""Describe duties, each a day's work of one vehicle: their ids, names, main routes and number."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rsugis.transit.chaining import assign_vehicles
from rsugis.transit.feed import Feed


def describe_duties(feed: Feed, runs: pd.DataFrame) -> pd.DataFrame:
    """Give each `vehicle` of the chained runs its vehicle_id, inferred, and what `summarise_duties` does.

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
    return firsts[["vehicle_id", "inferred"]].join(summarise_duties(feed, runs))


def summarise_duties(feed: Feed, runs: pd.DataFrame) -> pd.DataFrame:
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
    duties = summarise_duties(feed, near)
    return duties.loc[duties["of_date"], ["route", "start", "end"]]


def name_duties(duties: pd.DataFrame, route_labels: pd.Series) -> pd.Series:
    """Call the second duty out on route 30 "30-2". `route` is a row of `route_labels`."""
    ordered = duties.iloc[np.lexsort((duties["start"], ~duties["of_date"]))]
    label = ordered["route"].map(route_labels).astype("str")
    return label + "-" + (label.groupby(label).cumcount() + 1).astype("str")
