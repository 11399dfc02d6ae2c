"""Districts, corridors and points on the map, in a size that a page can carry however many there are."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from rsugis.geometry import Shapes
from rsugis.output import commitments, drawing
from rsugis.output.terms import plan_terms
from rsugis.output.web.map_data import Data
from rsugis.output.web.packing import METRES_PER_DEGREE, pack, pack_areas, pack_lines, pack_points, pack_text
from rsugis.output.wording import number, percent
from rsugis.results.contents import PlanContents

MOST_POINTS = 20_000
_MOST_CORNERS = 100_000  # of all districts together


def place_data(plan: PlanContents) -> Data:
    """The layers that the plan has, by name."""
    makers = {"districts": _districts, "corridors": _corridors, "points": _points}
    return {name: make(plan) for name, make in makers.items() if len(getattr(plan, name))}


def simplified(areas: Shapes, tolerance: float) -> Shapes:
    """Areas to within the tolerance, or as much more as keeps their corners few."""
    for factor in (1, 4, 16, 64, 256):
        simpler = shapely.simplify(areas, factor * tolerance)
        if shapely.get_num_coordinates(simpler).sum() <= _MOST_CORNERS:
            break
    return simpler


def _districts(plan: PlanContents) -> Data:
    table, terms = plan.districts, plan_terms(plan.summary)
    share = [f"{percent(share)} of {terms.whole} here" for share in table["share"].fillna(0)]
    facts = {
        terms.state.capitalize(): np.where(table["demand"] > 0, share, f"no {terms.demand} here").tolist(),
        "Minimum": [percent(least) if least > 0 else "" for least in table["min_share"]],
    }
    areas = simplified(drawing.shapes(table), 2 / METRES_PER_DEGREE)
    return {**_popups(table, "District", facts), "areas": pack_areas(areas)}


def _corridors(plan: PlanContents) -> Data:
    table, facts = plan.corridors, {}
    for kind, label in (("max_gap_m", "Longest gap"), ("signals", "Junctions equipped")):
        said = {
            row.name: "{2}; asked: {1}".format(
                *commitments.requirement_words(plan, kind, row.asked, row.achieved)
            )
            for row in plan.requirements[plan.requirements["kind"] == kind].itertuples()
        }
        facts[label] = [said.get(name, "") for name in table["name"]]
    facts["Met"] = ["yes" if met else "no" for met in table["met"]]
    lines, corridor = shapely.get_parts(drawing.shapes(table), return_index=True)
    return {
        **_popups(table, "Corridor", facts),
        "lines": pack_lines(lines, tolerance_m=3),
        "corridor": pack(corridor),
        "met": pack(table["met"]),
        "unmet": not table["met"].all(),
    }


def _points(plan: PlanContents) -> Data:
    table = plan.points.head(MOST_POINTS)
    weight = table["weight"].to_numpy()
    facts = {
        "Weight": list(map(number, weight)),
        "In range": list(map(commitments.point_reach, table["share"])),
    }
    return {
        **_popups(table, "Point", facts),
        "size": pack(100 * np.sqrt(weight / weight.max()) if commitments.is_weighted(table) else 0 * weight),
        "reached": pack(table["share"] >= 0.5),
        "count": len(plan.points),
        "drawn": len(table),
        "on": plan_terms(plan.summary).objective == "points",
    }


def _popups(table: gpd.GeoDataFrame, kind: str, facts: dict[str, list[str]]) -> Data:
    """Each row's popup as columns of text, which repeats, and the spot that it points to."""
    anchors = shapely.point_on_surface(drawing.shapes(table))
    xy = np.nan_to_num(shapely.bounds(anchors)[:, :2])  # an empty shape has no spot
    return {
        "kind": kind,
        "titles": pack_text(table["name"]),
        "facts": [(label, pack_text(pd.Series(texts, dtype="str"))) for label, texts in facts.items()],
        "anchors": pack_points(xy),
    }
