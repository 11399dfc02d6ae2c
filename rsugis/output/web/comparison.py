"""comparison.html: several plans side by side on one basis, in one file that needs no network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rsugis.geometry import reproject
from rsugis.output import drawing, palette, statements
from rsugis.output.bill import plan_bill
from rsugis.output.web import pages
from rsugis.output.web.layers import Layer, Marker, Themes, existing_markers, unit_data
from rsugis.output.web.map import OfflineMap, base_data, time_data
from rsugis.output.web.packing import building_data
from rsugis.output.wording import LABELS, TYPES, counted, listed, percent, plan_terms
from rsugis.results.contents import PlanContents

SAME_PLACE_M = 5
_SYMBOLS = ("square", "diamond", "triangle")  # so that colour is not all that tells two plans apart
_MOSTLY = 0.5  # of a road, for it to count as covered


def plan_colour(plan: int) -> str:
    return palette.PLANS[plan % len(palette.PLANS)]


def pole_places(plans: Mapping[str, PlanContents]) -> pd.DataFrame:
    """A row for each place where a plan has a pole: first those where the plans differ.

    `owners` are the positions of the plans that have a pole there, and `unit_id` is that of the first's.
    """
    crs = next(iter(plans.values())).summary["grid"]["crs"]
    poles = pd.concat(
        [
            pd.DataFrame(static[["unit_id", "name"]]).assign(
                plan=i, lon=static.geometry.x, lat=static.geometry.y
            )
            for i, static in enumerate(plan.static.sort_values("rank") for plan in plans.values())
        ],
        ignore_index=True,
    )
    xy = reproject(poles[["lon", "lat"]].to_numpy(float), 4326, crs)
    pairs = KDTree(xy).query_pairs(SAME_PLACE_M, output_type="ndarray")
    near = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(poles), len(poles)))
    by_place = poles.groupby(connected_components(near, directed=False)[1], sort=False)
    owners = [tuple(sorted(set(own))) for _, own in by_place["plan"]]
    places = by_place.first().assign(owners=owners, is_shared=[len(own) == len(plans) for own in owners])
    places = places.astype({"is_shared": bool}).sort_values("is_shared", kind="stable")
    return places.assign(id=[f"place:{number}" for number in range(1, len(places) + 1)])


def comparison_map(plans: Mapping[str, PlanContents], places: pd.DataFrame) -> OfflineMap:
    first = next(iter(plans.values()))
    start, end = drawing.read_window(first.summary["hours"])
    owned = drawing.unit_stays(first).merge(
        first.existing.loc[first.existing["type"] == "static", ["unit_id"]]
    )
    stays = pd.concat([places.assign(unit_id=places["id"], start=start, end=end), owned], ignore_index=True)
    markers = [marker for marker in existing_markers(first) if marker.number]
    markers += _pole_markers(list(plans), places)
    reaches = [plan.reach.set_index("unit_id").geometry for plan in plans.values()]
    reach = {place.id: reaches[place.plan].get(place.unit_id) for place in places.itertuples()}
    reach |= {unit_id: reaches[0].get(unit_id) for unit_id in owned["unit_id"]}
    routes: dict[str, object] = {}
    for i, plan in enumerate(plans.values()):
        for route in (*plan.transit.geometry, *plan.controlled.geometry):
            markers.append(Marker(f"route:{len(routes)}", f"vehicles{i}", "", "", []))
            routes[markers[-1].id] = route
    lines = (pd.Series(shapes, dtype=object) for shapes in (routes, reach))
    terms, shares = (
        plan_terms(first.summary),
        {name: plan.roads["covered_share"] for name, plan in plans.items()},
    )
    data = {
        **base_data(first.roads, first.zones.drop(columns="share"), terms, _road_themes(plans), shares),
        "key": "A plan counts for a road if it covers at least half of it.",
        "buildings": building_data(first.buildings, first.reach),
        "units": unit_data(first, _layers(list(plans)), markers, stays, *lines),
        "time": time_data(first),
        "osm": any("OpenStreetMap" in credit for credit in first.summary["credits"]),
        "tiles": False,
    }
    everywhere = pd.concat([drawing.unit_stays(plan) for plan in plans.values()])
    return OfflineMap(data, drawing.plan_bounds(first, everywhere))


def _layers(names: list[str]) -> tuple[Layer, ...]:
    own = [Layer(f"only{i}", f"Only in “{n}”", plan_colour(i), _SYMBOLS[i % 3]) for i, n in enumerate(names)]
    routes = [
        Layer(f"vehicles{i}", "", plan_colour(i), "square", routes=f"Vehicles' routes in “{name}”")
        for i, name in enumerate(names)
    ]
    return (
        Layer("shared", "In both plans" if len(names) == 2 else "In every plan", palette.SHARED, "circle"),
        Layer("several", "In several plans", palette.PARTLY_SHARED, "circle"),
        *own,
        Layer("existing_static", drawing.EXISTING_LABELS["static"], palette.EXISTING, "triangle"),
        *routes,
    )


def _pole_markers(names: list[str], places: pd.DataFrame) -> list[Marker]:
    markers = []
    for number, place in enumerate(places.itertuples(), 1):
        layer = "shared" if place.is_shared else "several" if len(place.owners) > 1 else f"only{place.plan}"
        facts = [
            (name, "has a pole here" if i in place.owners else "has none") for i, name in enumerate(names)
        ]
        markers.append(
            Marker(place.id, layer, place.name or f"Place {number}", f"Place {number}", facts, str(number))
        )
    return markers


def _road_themes(plans: Mapping[str, PlanContents]) -> Themes:
    """Which plans cover each road, and then each plan alone."""
    terms = plan_terms(next(iter(plans.values())).summary)
    covers = np.array([plan.roads["covered_share"] >= _MOSTLY for plan in plans.values()])  # [plan, road]
    count, alone = covers.sum(axis=0), len(plans) > 1
    classes = [
        (palette.NOT_COVERED, "By none"),
        (palette.COVERED, "By both" if len(plans) == 2 else "By all"),
    ]
    classes += [(plan_colour(i), f"Only by “{name}”") for i, name in enumerate(plans) if alone]
    classes += [(palette.PARTLY_COVERED, "By several")] * (len(plans) > 2)
    kind = np.select(
        [count == 0, count == len(plans), count == 1], [0, 1, 2 + covers.argmax(axis=0)], len(classes) - 1
    )
    themes: Themes = {
        f"{terms.road_title}, compared": (kind, tuple((i, *style) for i, style in enumerate(classes)))
    }
    for name, plan in plans.items():
        themes[f"{terms.road_title}: {name}"] = (plan.roads["covered_share"], drawing.COVERAGE_CLASSES)
    return themes


_ROTATIONS = {"route": "keep only to their routes", "fleet": "take any duty"}


@dataclass(frozen=True)
class Cell:
    text: str
    share: float | None = None  # drawn as a bar
    is_best: bool = False
    mark: str = ""


@dataclass(frozen=True)
class Line:
    """One figure of every plan."""

    label: str
    cells: list[Cell]
    is_objective: bool = False


def render_comparison(table: pd.DataFrame, plans: Mapping[str, PlanContents]) -> str:
    """The whole page. `table` has a row for each of the `plans`, which are all scored under one study."""
    plans = {name: plans[name] for name in table["plan"]}
    first, places = next(iter(plans.values())), pole_places(plans)
    map_html, map_script = comparison_map(plans, places).embed()
    summaries = [plan.summary for plan in plans.values()]
    return pages.render(
        "comparison.html",
        summary=first.summary,
        terms=plan_terms(first.summary),
        bill=plan_bill(first),
        names=list(plans),
        colours=[plan_colour(i) for i in range(len(plans))],
        headline=_headline(plans),
        overlap=_overlap(plans, places),
        groups={
            "What it reaches": _reach_lines(table, list(plans.values())),
            "What it costs": _cost_lines(list(plans.values())),
            "What it buys": _unit_lines(table, places),
        },
        alerts=_by_plan(
            {name: [text for _, text in statements.alerts(plan.summary)] for name, plan in plans.items()}
        ),
        caveats=_by_plan({name: _caveats(plan) for name, plan in plans.items()}),
        warnings=_by_plan({name: plan.summary["warnings"] for name, plan in plans.items()}),
        credits=list(dict.fromkeys(credit for summary in summaries for credit in summary["credits"])),
        same_place_m=SAME_PLACE_M,
        places=list(places.itertuples(index=False)),
        map_head=pages.map_head(),
        map_html=map_html,
        map_script=map_script,
    )


def _headline(plans: Mapping[str, PlanContents]) -> tuple[str, str]:
    """Which plan reaches most, and which costs least."""
    shares = {name: percent(plan.summary["share"]) for name, plan in plans.items()}
    best = max(plans, key=lambda name: plans[name].summary["share"])
    leaders = [name for name in plans if shares[name] == shares[best]]
    result = plan_terms(plans[best].summary).result(plans[best].summary["share"])
    if len(leaders) == len(plans):
        lead = (
            f"{'The plan reaches' if len(plans) == 1 else 'The plans reach as much as each other:'} {result}."
        )
    else:
        lead = f"{_names(leaders)} reach{'es' if len(leaders) == 1 else ''} the most: {result}."
    costs = {name: plan.summary["cost"] for name, plan in plans.items()}
    if len(set(costs.values())) == 1:
        return lead, f"Each costs {plan_bill(plans[best]).cost}."
    cheapest = min(plans, key=lambda name: (costs[name], -plans[name].summary["share"]))
    least = f"“{cheapest}” costs the least, {plan_bill(plans[cheapest]).cost}"
    if cheapest in leaders:
        return lead, f"{least}."
    subject = "It" if len(leaders) == 1 else f"“{best}”"
    return lead, f"{subject} costs {plan_bill(plans[best]).cost}. {least}, and reaches {shares[cheapest]}."


def _overlap(plans: Mapping[str, PlanContents], places: pd.DataFrame) -> str:
    if places.empty:
        return "No plan has a new pole."
    shared, everyone = int(places["is_shared"].sum()), "both plans" if len(plans) == 2 else "every plan"
    return (
        f"The plans put poles at {counted(len(places), 'place')}: {shared:,} in {everyone}, "
        f"and {len(places) - shared:,} where they differ."
    )


def _reach_lines(table: pd.DataFrame, plans: Sequence[PlanContents]) -> list[Line]:
    summary, terms = plans[0].summary, plan_terms(plans[0].summary)
    lines = [Line(terms.measure, _shares(table["share"].tolist()), is_objective=True)]

    def add(label: str, share_of: Callable[[PlanContents], float | None]) -> None:
        if any(share is not None for share in map(share_of, plans)):
            lines.append(Line(label, _shares([share_of(plan) for plan in plans])))

    if summary["zones"]:
        add("the same without priority zones", lambda plan: plan.summary.get("share_unweighted"))
    rotations = [facts for plan in plans if (facts := plan.summary.get("rotation"))]
    for mode, habit in _ROTATIONS.items():
        if rotations and mode in rotations[0]["shares"] and mode != rotations[0]["mode"]:
            lines.append(
                Line(f"the same if fitted vehicles {habit}", _shares([_rotated(p, mode) for p in plans]))
            )
    if any(statements.rotates(plan.summary) for plan in plans):
        add("the same on a bad day, one in ten", _bad_day)
    add("the same in the district that gets least", _least_district)
    labels = {name: plan_terms(summary, name).measure for name in ("traffic", "trips", "visits", "points")}
    for name, label in (labels | {"signals": statements.SIGNALS}).items():
        if name != terms.objective and name in table and table[name].notna().any():
            lines.append(Line(label, _shares(table[name].tolist())))
    if len(plans[0].requirements):
        met = [Cell(f"{p.requirements['met'].sum():,} of {len(p.requirements):,}") for p in plans]
        lines.append(Line("requirements met", met))
    return lines


def _rotated(plan: PlanContents, mode: str) -> float | None:
    """A plan with no transit unit has nothing to lose."""
    facts = plan.summary.get("rotation")
    return facts["shares"].get(mode) if facts else plan.summary["share"]


def _bad_day(plan: PlanContents) -> float | None:
    facts = plan.summary.get("rotation")
    return facts["bad_day"] if facts else plan.summary["share"]


def _least_district(plan: PlanContents) -> float | None:
    shares = plan.districts["share"][plan.districts["demand"] > 0]
    return float(shares.min()) if len(shares) else None


def _shares(shares: list[float | None]) -> list[Cell]:
    """The best is marked unless all print the same."""
    known = [share for share in shares if share is not None and pd.notna(share)]
    best = percent(max(known)) if len({percent(share) for share in known}) > 1 else ""
    return [
        Cell("–") if share is None or pd.isna(share) else Cell(percent(share), share, percent(share) == best)
        for share in shares
    ]


def _cost_lines(plans: Sequence[PlanContents]) -> list[Line]:
    bills = [plan_bill(plan) for plan in plans]
    lines = [Line("cost", [Cell(bill.price(bill.summary["cost"]), mark=bill.mark) for bill in bills])]
    if any(bill.summary.get("running_cost") for bill in bills):
        lines.append(
            Line("upkeep", [Cell(bill.yearly(bill.summary.get("running_cost", 0))) for bill in bills])
        )
    return lines


def _unit_lines(table: pd.DataFrame, places: pd.DataFrame) -> list[Line]:
    lines = [
        Line(LABELS[kind], [Cell(f"{n:,.0f}") for n in table[kind]]) for kind in TYPES if table[kind].any()
    ]
    if len(places) and len(table) > 1:
        own = [sum(owners == (i,) for owners in places["owners"]) for i in range(len(table))]
        lines.insert(1, Line("poles that no other plan has", [Cell(f"{n:,}") for n in own]))
    return lines


def _caveats(plan: PlanContents) -> list[str]:
    summary = plan.summary
    traffic = (
        f"Traffic is {statements.traffic_basis(summary)}" if statements.rests_on_estimate(summary) else ""
    )
    return [text for text in (statements.open_ground(summary), traffic, plan_bill(plan).caution) if text]


def _by_plan(texts: Mapping[str, Sequence[str]]) -> list[str]:
    """Each text once, after the names of the plans that it holds for, unless it holds for all."""
    said = []
    for text in dict.fromkeys(text for own in texts.values() for text in own):
        names = [name for name, own in texts.items() if text in own]
        said.append(text if len(names) == len(texts) else f"{_names(names)}: {text}")
    return said


def _names(names: Sequence[str]) -> str:
    return listed(f"“{name}”" for name in names)
