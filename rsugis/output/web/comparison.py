"""comparison.html: several plans side by side on one basis, in one file that needs no network."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rsugis.output import answer, drawing, palette, statements
from rsugis.output.bill import plan_bill
from rsugis.output.doubts import open_ground
from rsugis.output.web import pages
from rsugis.output.web.layers import Layer, Marker, Themes, existing_markers, unit_data, zone_data
from rsugis.output.web.map import OfflineMap, base_data, time_data
from rsugis.output.web.packing import building_data
from rsugis.output.wording import LABELS, TYPES, capital, counted, listed, percent, plan_terms
from rsugis.results.contents import PlanContents

_SYMBOLS = ("square", "diamond", "triangle")  # so that colour is not all that tells two plans apart
_MOSTLY = 0.5  # of a road, for it to count as covered


def plan_colour(plan: int) -> str:
    return palette.PLANS[plan % len(palette.PLANS)]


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
    terms = plan_terms(first.summary)
    shares = {name: [plan.roads["covered_share"]] for name, plan in plans.items()}
    data = {
        **base_data(first.roads, zone_data(first.zones, terms, []), terms, _road_themes(plans), shares),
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
        f"{terms.road_title}, compared": ([kind], tuple((i, *style) for i, style in enumerate(classes)))
    }
    for name, plan in plans.items():
        themes[f"{terms.road_title}: {name}"] = ([plan.roads["covered_share"]], drawing.COVERAGE_CLASSES)
    return themes


# The table's other shares of the plan's own measure, with their labels.
_VARIANTS = {
    "share_unweighted": "The same, without priority zones",
    "share_if_route": "The same, if fitted vehicles only keep to one route",
    "share_if_fleet": "The same, if fitted vehicles are moved between routes",
    "share_on_bad_day": "The same, on the worst day in ten",
}


@dataclass(frozen=True)
class Cell:
    text: str
    share: float | None = None  # drawn as a bar
    is_best: bool = False
    mark: str = ""
    note: str = ""


@dataclass(frozen=True)
class Line:
    """One figure of every plan."""

    label: str
    cells: list[Cell]
    is_objective: bool = False


def render_comparison(table: pd.DataFrame, plans: Mapping[str, PlanContents]) -> str:
    """The whole page. Its figures are those of `table`, which has a row for each of the scored `plans`."""
    plans = {name: plans[name] for name in table["plan"]}
    first, places = next(iter(plans.values())), drawing.pole_places(plans)
    map_html, map_script = comparison_map(plans, places).embed()
    summaries = [plan.summary for plan in plans.values()]
    return pages.render(
        "comparison.html",
        summary=first.summary,
        alert=answer.ALERT,
        names=list(plans),
        colours=[plan_colour(i) for i in range(len(plans))],
        headline=_headline(plans),
        ranking=statements.ranking(table, first.summary),
        overlap=_overlap(plans, places),
        groups={
            "What it was made for": _origin_lines(table),
            "What it reaches": _reach_lines(table, first),
            "What it costs": _cost_lines(list(plans.values())),
            "What it buys": _unit_lines(table),
        },
        alerts=_by_plan({name: answer.alerts(plan) for name, plan in plans.items()}),
        notes=[statements.meaning(first), _prices(table), *_caveats(plans)],
        warnings=_by_plan({name: plan.summary["warnings"] for name, plan in plans.items()}),
        credits=list(dict.fromkeys(credit for summary in summaries for credit in summary["credits"])),
        same_place_m=drawing.SAME_PLACE_M,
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
    result = f"{shares[best]} of {plan_terms(plans[best].summary).name}"
    if len(plans) == 1:
        lead = f"The plan's share is {result}."
    elif len(leaders) == len(plans):
        lead = f"The plans have the same share: {result}."
    else:
        lead = f"{_names(leaders)} {'has' if len(leaders) == 1 else 'have'} the highest share: {result}."
    costs = {name: plan.summary["cost"] for name, plan in plans.items()}
    if len(set(costs.values())) == 1:
        return lead, f"Each costs {plan_bill(plans[best]).cost}."
    cheapest = min(plans, key=lambda name: (costs[name], -plans[name].summary["share"]))
    least = f"“{cheapest}” costs the least, {plan_bill(plans[cheapest]).cost}"
    if cheapest in leaders:
        return lead, f"{least}."
    subject = "It" if len(leaders) == 1 else f"“{best}”"
    return lead, f"{subject} costs {plan_bill(plans[best]).cost}. {least}, and has {shares[cheapest]}."


def _overlap(plans: Mapping[str, PlanContents], places: pd.DataFrame) -> str:
    if places.empty:
        return "No plan has a new pole."
    shared, everyone = int(places["is_shared"].sum()), "both plans" if len(plans) == 2 else "every plan"
    return (
        f"The plans put poles at {counted(len(places), 'place')}: {shared:,} in {everyone}, "
        f"and {len(places) - shared:,} where they differ."
    )


def _origin_lines(table: pd.DataFrame) -> list[Line]:
    lines = [Line("Made for", [Cell(capital(aim) or "Given as it is") for aim in table["made_for"]])]
    if table["left_out"].any():
        lines.append(Line("Left out here", [Cell(capital(text) or "Nothing") for text in table["left_out"]]))
    return lines


def _reach_lines(table: pd.DataFrame, first: PlanContents) -> list[Line]:
    summary, terms = first.summary, plan_terms(first.summary)
    lines = [Line(capital(terms.measure), _shares(table["share"]), is_objective=True)]
    lines += [Line(label, _shares(table[column])) for column, label in _VARIANTS.items() if column in table]
    if "worst_district" in table:
        cells = zip(_shares(table["worst_district_share"]), table["worst_district"], strict=True)
        lines.append(
            Line("The same, in the district that gets least", [replace(c, note=name) for c, name in cells])
        )
    labels = {name: plan_terms(summary, name).name for name in ("traffic", "trips", "visits", "points")}
    for name, label in (labels | {"signals": statements.SIGNALS}).items():
        if name != terms.objective and name in table and table[name].notna().any():
            lines.append(Line(capital(label), _shares(table[name])))
    if "requirements" in table:
        met = [Cell(f"{row.requirements_met:,} of {row.requirements:,}") for row in table.itertuples()]
        lines.append(Line("Requirements met", met))
    return lines


def _shares(shares: pd.Series) -> list[Cell]:
    """The best is marked unless all print the same."""
    known = [share for share in shares if pd.notna(share)]
    best = percent(max(known)) if len({percent(share) for share in known}) > 1 else ""
    return [
        Cell("–") if pd.isna(share) else Cell(percent(share), share, percent(share) == best)
        for share in shares
    ]


def _cost_lines(plans: Sequence[PlanContents]) -> list[Line]:
    bills = [plan_bill(plan) for plan in plans]
    lines = [Line("Cost", [Cell(bill.price(bill.summary["cost"]), mark=bill.mark) for bill in bills])]
    if any(bill.summary.get("running_cost") for bill in bills):
        lines.append(
            Line("Upkeep", [Cell(bill.yearly(bill.summary.get("running_cost", 0))) for bill in bills])
        )
    return lines


def _unit_lines(table: pd.DataFrame) -> list[Line]:
    labels = {**{kind: LABELS[kind] for kind in TYPES}, "own_poles": "Poles that no other plan has"}
    return [
        Line(label, [Cell(f"{count:,.0f}") for count in table[column]])
        for column, label in labels.items()
        if column in table and table[column].any()
    ]


def _prices(table: pd.DataFrame) -> str:
    said = "All are scored on the same roads, demand, radio and day, so a plan's own report may differ."
    if not (own := table.attrs.get("own_prices")):
        return f"{said} All are priced alike."
    poles = listed(f"{counted(count, 'pole')} in “{name}”" for name, count in own.items())
    return f"{said} They are not priced alike. Some poles keep the price that came with their plan: {poles}."


def _caveats(plans: Mapping[str, PlanContents]) -> list[str]:
    """The plans share their study, so only their prices can differ."""
    summary = next(iter(plans.values())).summary
    ground, terms = open_ground(summary), plan_terms(summary)
    said = [f"Each share is less if {ground.condition}. {ground.evidence}"] if ground else []
    if terms.objective == "trips":
        said.append(statements.journey_basis(summary))
    elif terms.objective != "points" and statements.has_estimated_traffic(summary):
        said.append(statements.traffic_basis(summary))
    cautions = {name: plan_bill(plan).caution for name, plan in plans.items()}
    return [*filter(None, said), *_by_plan({name: [text] if text else [] for name, text in cautions.items()})]


def _by_plan(texts: Mapping[str, Sequence[str]]) -> list[str]:
    """Each text once, after the names of the plans that it holds for, unless it holds for all."""
    said = []
    for text in dict.fromkeys(text for own in texts.values() for text in own):
        names = [name for name, own in texts.items() if text in own]
        said.append(text if len(names) == len(texts) else f"{_names(names)}: {text}")
    return said


def _names(names: Sequence[str]) -> str:
    return listed(f"“{name}”" for name in names)
