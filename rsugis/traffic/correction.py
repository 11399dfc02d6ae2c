"""The estimate, corrected by volumes and counts, and how far off it still is where nothing was counted."""

from collections.abc import Sequence
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd

from rsugis.arrays import Floats
from rsugis.traffic.estimate import road_classes
from rsugis.traffic.measured import HOURS, Measured
from rsugis.traffic.snapping import RoadIndex
from rsugis.traffic.spreading import PRIOR_STATIONS, Streets, find_streets, scale_classes, spread

MIN_STATIONS_FOR_ERROR = 15
_FOLDS = 20


@dataclass(frozen=True, eq=False)
class Correction:
    hourly: Floats  # [road, 24] vehicles
    weight: Floats  # [road] that measurements have, from 0 to 1
    is_measured: pd.Series  # [road]
    error: float | None
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _Network:
    streets: Streets
    classes: pd.Series
    directions: Floats  # [road] 1 or 2
    estimate: Floats


def correct(
    files: Sequence[Measured],
    roads: gpd.GeoDataFrame,
    index: RoadIndex,
    estimate: Floats,
    profile: Floats,
    *,
    own_profile: bool,
) -> Correction:
    rows = pd.concat(
        [
            file.table.assign(model=file.summary["kind"] == "model", file=number)
            for number, file in enumerate(files)
        ],
        ignore_index=True,
    )
    network = _Network(
        find_streets(roads, index), road_classes(roads), np.where(roads["oneway"], 1.0, 2.0), estimate
    )
    known = _levels(rows, len(roads))
    daily, weight, factors = _predict(known, network)
    told = ", ".join(f"{name} × {factor:.2f}" for name, factor in factors.items() if "_link" not in name)
    notes = [
        "A measured road carries its measurement, which fades along its street into the estimate. "
        f"The estimate was scaled to the measurements: {told or 'links only'}."
    ]

    shares, stations = _shares(rows, len(roads)), known["stations"].to_numpy()
    timed = ~np.isnan(shares[:, 0])
    if timed.any() and not own_profile:
        profile = (stations[timed] @ shares[timed] + PRIOR_STATIONS * profile) / (
            stations[timed].sum() + PRIOR_STATIONS
        )
        notes.append(
            "The hourly profile of the roads that were not measured leans to that of those that were."
        )
    hourly = (daily * network.directions)[:, None] * spread(network.streets, shares, profile)[0]
    return Correction(hourly, weight, known["daily"].notna(), _held_out_error(rows, network), notes)


def _best(rows: pd.DataFrame) -> pd.DataFrame:
    """A model speaks only where nothing was counted."""
    return rows[~rows["model"] | rows.groupby("road")["model"].transform("all")]


def _levels(rows: pd.DataFrame, roads: int) -> pd.DataFrame:
    """A row a road: daily (in one direction; NaN if not measured), and the stations that measured it."""
    level = _best(rows)
    sides = level.assign(daily=level["daily"] * level["weight"]).groupby(["road", "side"])
    daily = (sides["daily"].sum() / sides["weight"].sum()).groupby("road").mean()
    known = pd.DataFrame({"daily": daily, "stations": level.groupby("road")["stations"].sum()})
    return known.reindex(range(roads)).fillna({"stations": 0})


def _shares(rows: pd.DataFrame, roads: int) -> Floats:
    """[road, 24] the hours' shares of the day; NaN if not measured."""
    timed = _best(rows[rows[HOURS[0]].notna()])
    vehicles = timed[HOURS].mul(timed["daily"] * timed["weight"], axis="index").groupby(timed["road"]).sum()
    shares: Floats = vehicles.div(vehicles.sum(axis="columns"), axis="index").reindex(range(roads)).to_numpy()
    return shares


def _predict(known: pd.DataFrame, network: _Network) -> tuple[Floats, Floats, pd.Series]:
    """Each road's daily vehicles in one direction, the weight of measurements, and each class's factor.

    Volumes spread by direction, so that they carry over where a street divides into two carriageways.
    """
    measured, stations = known["daily"].to_numpy(), known["stations"].to_numpy()
    factors = scale_classes(network.classes, network.estimate, measured * network.directions, stations)
    scaled = network.estimate * network.classes.map(factors).to_numpy(float)
    daily, weight = spread(network.streets, measured[:, None], (scaled / network.directions)[:, None])
    return daily[:, 0], weight, factors


def _held_out_error(rows: pd.DataFrame, network: _Network) -> float | None:
    """The sum of absolute errors over the sum of the counts, with each station predicted without it.

    Stations are held out a twentieth at a time. A model's links are never held out, as they are not counts.
    """
    rows = rows.drop(columns=HOURS)
    station = rows[~rows["model"]].groupby(["file", "station"]).ngroup().reindex(rows.index, fill_value=-1)
    if station.max() + 1 < MIN_STATIONS_FOR_ERROR:
        return None
    # Dealt at random, as files list their stations street by street or direction by direction.
    dealt = np.random.default_rng(0).permutation(station.max() + 1) % _FOLDS
    fold = np.where(station >= 0, dealt[station], -1)
    predicted = np.zeros(len(rows))
    for held in np.unique(dealt):
        daily = _predict(_levels(rows[fold != held], len(network.estimate)), network)[0]
        predicted[fold == held] = daily[rows["road"][fold == held]]
    # A flow is the mean along its roads, and a station is the sum of its flows.
    whole = pd.DataFrame({"counted": rows["daily"], "predicted": predicted}).div(rows["part"], axis="index")
    totals = (
        whole.groupby([station, rows["flow"]]).mean().groupby(level=0).sum().drop(index=-1, errors="ignore")
    )
    return float((totals["predicted"] - totals["counted"]).abs().sum() / totals["counted"].sum())
