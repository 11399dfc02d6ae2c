"""The traffic on every road: the class estimate, corrected by whatever was measured."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from rsugis.arrays import Flags, Floats, Ints, Singles
from rsugis.constants import DAY_SECONDS
from rsugis.reading.source import Source
from rsugis.traffic.estimate import CLASSES, Day, estimate_daily, estimate_profile, is_weekend, road_classes
from rsugis.traffic.matching import RoadIndex, cosine, index_roads
from rsugis.traffic.measured import HOURS, read_measured
from rsugis.traffic.traces import follow_sample

# The distance over which a measurement's weight falls to 1/e. Traffic turns off a lesser road sooner.
FADE_M = {"motorway": 4000.0, "trunk": 3000.0, "primary": 1500.0, "secondary": 1000.0, "tertiary": 700.0}
LOCAL_FADE_M = 300.0
MIN_WEIGHT = 0.1  # below this a road is left to the estimate
PRIOR_STATIONS = 3.0  # the default figures weigh as much as this many stations
MAX_RATIO = 20.0  # one closed road or mistyped count must not rescale its class
MIN_STATIONS_FOR_ERROR = 15
_FOLDS = 20


@dataclass(frozen=True, eq=False)
class Traffic:
    """How many vehicles use each road and when, and how we know."""

    daily_traffic: Floats  # [road] vehicles a day on that line, both directions if two-way
    hourly_shares: Singles  # [road, 24] rows sum to 1; read-only
    basis: NDArray[np.str_]  # [road] "measured", "inferred" or "estimated"
    sources: tuple[dict[str, Any], ...]  # a file each: file, kind, records, matched, unmatched, dropped
    notes: tuple[str, ...]  # the assumptions, as sentences for the report
    warnings: tuple[str, ...]
    error: float | None = None  # of the counts, each predicted without it; None with too few
    doubts: tuple[str, ...] = ()  # volumes that fail the check of sense; also the first of the warnings
    accounts: tuple[tuple[str, ...], ...] = ()  # a file each: lines on how it was read


def assess_traffic(
    roads: gpd.GeoDataFrame,
    sources: Sequence[Source],
    *,
    date: datetime.date | None = None,
    timezone: str | None = None,
    daily_traffic: Mapping[str, float] | None = None,
    hourly_profile: Sequence[float] | None = None,
) -> Traffic:
    """Estimate the traffic on a city's roads, and correct it by the files of measurements in `sources`."""
    daily, profile = estimate_daily(roads, daily_traffic), estimate_profile(date, hourly_profile)
    day = Day((0, DAY_SECONDS), is_weekend(date), timezone, daily, profile)
    notes = _assumptions(day, daily_traffic, has_own_profile=hourly_profile is not None)
    if not sources:
        everywhere = np.broadcast_to(profile.astype(np.float32), (len(roads), 24))
        return Traffic(daily, everywhere, np.full(len(roads), "estimated"), (), tuple(notes), ())

    index = index_roads(roads)
    files, summaries = zip(*(read_measured(source, roads, index, day) for source in sources), strict=True)
    hourly, weight, basis = daily[:, None] * profile, np.zeros(len(roads)), np.full(len(roads), "estimated")

    error = None
    if volumes := [file for file in files if file.kind != "traces"]:
        tables = (file.table.assign(model=file.kind == "model", file=n) for n, file in enumerate(volumes))
        rows, streets = pd.concat(tables, ignore_index=True), _find_streets(roads, index, daily)
        known, shares = _levels(rows, len(roads)), _shares(rows, len(roads))
        each_way, weight, factors = _predict(known, streets)
        told = ", ".join(f"{name} × {factor:.2f}" for name, factor in factors.items() if "_link" not in name)
        notes.append(
            "A measured road carries its measurement, which fades along its street into the estimate. "
            f"The estimate was scaled to the measurements: {told or 'links only'}."
        )
        usual, stations = profile, known["stations"].to_numpy() * ~np.isnan(shares[:, 0])
        if stations.any() and hourly_profile is None:
            profiles = np.vstack([np.nan_to_num(shares), profile])
            usual = np.average(profiles, axis=0, weights=np.append(stations, PRIOR_STATIONS))
            notes.append(
                "The hourly profile of the roads that were not measured leans to that of those that were."
            )
        hourly = (each_way * streets.directions)[:, None] * _spread(streets, shares, usual)[0]
        basis[weight > 0], basis[known["daily"].notna()] = "inferred", "measured"
        error = _held_out_error(rows, streets)
    if samples := [file.table for file in files if file.kind == "traces"]:
        driven = pd.concat(t.assign(trip=t["trip"] * len(samples) + n) for n, t in enumerate(samples))
        hourly, reached, hours = follow_sample(hourly, driven, roads, freedom=1 - weight)
        basis[reached & (basis == "estimated")] = "inferred"
        notes.append(
            "GPS traces are a sample. They set the pattern, not the level, in the area that they cover "
            f"and in the hours {_spell_hours(hours)} local time. Other places and hours keep their figures."
        )

    daily = hourly.sum(axis=1)
    everywhere = np.tile(profile, (len(roads), 1))
    shares = np.divide(hourly, daily[:, None], out=everywhere, where=daily[:, None] > 0)
    doubts = tuple(doubt for file in files for doubt in file.doubts)
    return Traffic(
        daily_traffic=daily,
        hourly_shares=shares.astype(np.float32),
        basis=basis,
        sources=summaries,
        notes=tuple(notes),
        warnings=(*doubts, *(warning for file in files for warning in file.warnings)),
        error=error,
        doubts=doubts,
        accounts=tuple(tuple(file.account) for file in files),
    )


def _assumptions(day: Day, daily_traffic: Mapping[str, float] | None, *, has_own_profile: bool) -> list[str]:
    own = f", except for {', '.join(map(str, daily_traffic))}, which you set" if daily_traffic else ""
    kind = "weekend day" if day.is_weekend else "weekday"
    return [
        "Where it is not measured, daily traffic is an estimate from road class and lanes, after the FHWA's "
        f"averages for US urban roads in 2008, and is lower where roads are sparse{own}.",
        "The hourly profile is the one that you set."
        if has_own_profile
        else f"The hourly profile is an estimate, after the US EPA's default for an urban {kind}.",
    ]


def _spell_hours(hours: Ints) -> str:
    runs = np.split(hours, np.flatnonzero(np.diff(hours) > 1) + 1)
    return ", ".join(f"{run[0]:02}:00-{run[-1] + 1:02}:00" for run in runs if len(run))


@dataclass(frozen=True, eq=False)
class _Streets:
    """Which roads continue one another, and what is assumed of each."""

    pairs: Ints  # [pair, 2] roads, each pair in both orders
    length_m: Floats  # [road]
    classes: pd.Series
    directions: Floats  # 1 or 2
    estimate: Floats  # vehicles a day


def _find_streets(roads: gpd.GeoDataFrame, index: RoadIndex, estimate: Floats) -> _Streets:
    """Join roads that meet end to end, are of like class, and keep their name or run straight on."""
    real = np.flatnonzero(np.diff(index.first) > 0)
    outward = np.concatenate([index.vector[index.first[real]], -index.vector[index.first[real + 1] - 1]])
    oneway = roads["oneway"].to_numpy()[real].astype(int)
    ends = pd.DataFrame(
        {
            "node": np.concatenate([roads["u"].to_numpy()[real], roads["v"].to_numpy()[real]]),
            "road": np.tile(real, 2),
            "outward": outward / np.abs(outward),
            "leaves": np.concatenate([oneway, -oneway]),
        }
    )
    ends["degree"] = ends.groupby("node")["road"].transform("size")
    meets = ends.merge(ends, on=["node", "degree"])
    # No traffic passes between two one-way roads that both leave a node, or both enter it.
    meets = meets[(meets["road_x"] != meets["road_y"]) & (meets["leaves_x"] * meets["leaves_y"] <= 0)]
    a, b = meets["road_x"].to_numpy(), meets["road_y"].to_numpy()

    def same(column: str) -> Flags:
        values = roads[column].to_numpy()
        return (values[a] == values[b]) & (values[a] != "")

    classes = road_classes(roads)
    usual = classes.map({name: volume for name, (volume, _) in CLASSES.items()}).to_numpy(float)
    like_class = same("highway") | (np.abs(np.log(usual[a] / usual[b])) < np.log(3))
    straight = -cosine(meets["outward_x"], meets["outward_y"])
    goes_on = (
        ((same("name") | same("ref")) & (straight > -0.2))
        | (same("highway") & (straight > 0.9))
        | ((meets["degree"].to_numpy() == 2) & (straight > -0.2))
    )
    pairs = np.column_stack([a, b])[like_class & goes_on & same("public")]
    length_m, directions = np.maximum(roads["length_m"].to_numpy(), 1.0), np.where(roads["oneway"], 1.0, 2.0)
    return _Streets(pairs, length_m, classes, directions, estimate)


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
    return vehicles.div(vehicles.sum(axis="columns"), axis="index").reindex(range(roads)).to_numpy()


def _predict(known: pd.DataFrame, streets: _Streets) -> tuple[Floats, Floats, pd.Series]:
    """Each road's daily vehicles in one direction, the weight of measurements, and each class's factor.

    Volumes spread by direction, so that they carry over where a street divides into two carriageways.
    """
    measured, stations = known["daily"].to_numpy(), known["stations"].to_numpy()
    factors = _scale_classes(streets, measured * streets.directions, stations)
    scaled = streets.estimate * streets.classes.map(factors).to_numpy(float)
    daily, weight = _spread(streets, measured[:, None], (scaled / streets.directions)[:, None])
    return daily[:, 0], weight, factors


def _spread(streets: _Streets, measured: Floats, fallback: Floats) -> tuple[Floats, Floats]:
    """Fill the NaN rows of `measured` [road, k], and give the weight that measurements have in each row.

    Along a street, values solve v'' = v / fade², held at the measured roads. So they pass smoothly from one
    measurement to the next, and away from all they fade exponentially, to be made up by `fallback`.
    """
    known = ~np.isnan(measured[:, 0])
    a, b = streets.pairs.T
    half_m = np.where(known, 0.5, streets.length_m / 2)  # a measurement holds right to its road's end
    links = sparse.csr_array((1 / (half_m[a] + half_m[b]), (a, b)), shape=(len(known), len(known)))
    _, street = connected_components(links, directed=False)
    free = np.flatnonzero(np.isin(street, street[known]) & ~known)

    values = np.column_stack([known, np.nan_to_num(measured)])
    if len(free):
        fade_m = streets.classes.map(FADE_M).fillna(LOCAL_FADE_M).to_numpy(float)
        loss = links.sum(axis=1) + streets.length_m / fade_m**2
        system = sparse.diags_array(loss[free]) - links[free][:, free]
        values[free] = splu(system.tocsc()).solve(links[free] @ values)
    reach = values[:, :1]
    weight = np.clip((reach - MIN_WEIGHT) / (1 - MIN_WEIGHT), 0, 1)
    return weight * values[:, 1:] / np.maximum(reach, MIN_WEIGHT) + (1 - weight) * fallback, weight[:, 0]


def _scale_classes(streets: _Streets, measured: Floats, stations: Floats) -> pd.Series:
    """The factor by which to scale each class's estimate. `stations` [road] is how many measured the road.

    It is the geometric mean of measured over estimated, drawn towards that of all classes where the class has
    few stations, which is in turn drawn towards 1.
    """
    known, classes, estimate = stations > 0, streets.classes, streets.estimate
    ratio = np.log(np.clip((measured[known] + 1) / (estimate[known] + 1), 1 / MAX_RATIO, MAX_RATIO))
    sums = pd.DataFrame({"ratio": ratio * stations[known], "stations": stations[known]})
    sums = sums.groupby(classes.to_numpy()[known]).sum().reindex(sorted(classes.unique()), fill_value=0.0)
    # A thousand motorway stations say little more of the side streets than ten do.
    say = sums["stations"] / (sums["stations"] + PRIOR_STATIONS)
    overall = (sums["ratio"] / (sums["stations"] + PRIOR_STATIONS)).sum() / (say.sum() + 1)
    return np.exp((sums["ratio"] + PRIOR_STATIONS * overall) / (sums["stations"] + PRIOR_STATIONS))


def _held_out_error(rows: pd.DataFrame, streets: _Streets) -> float | None:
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
        daily = _predict(_levels(rows[fold != held], len(streets.estimate)), streets)[0]
        predicted[fold == held] = daily[rows["road"][fold == held]]
    # A flow is the mean along its roads, and a station is the sum of its flows.
    whole = pd.DataFrame({"counted": rows["daily"], "predicted": predicted}).div(rows["part"], axis="index")
    flows = whole.groupby([station, rows["flow"]]).mean()
    totals = flows.groupby(level=0).sum().drop(index=-1, errors="ignore")
    return float((totals["predicted"] - totals["counted"]).abs().sum() / totals["counted"].sum())
