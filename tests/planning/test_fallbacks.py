"""Each pole's fallbacks, held against scoring every swap."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from rsugis import Costs, Study
from tests.city.towns import box
from tests.places.cases import line
from tests.planning.cases import DATE, EVEN, QUICK, grid_town, layer, metres, points

CITY = grid_town(signals=[(400, 400)])
POLES = [(400, 400), (800, 500)]
OTHERS = [(420, 400), (200, 400), (600, 400), (400, 650), (800, 760), (1000, 400), (2000, 2000)]
SITES = points(*POLES, *OTHERS, cost=range(10, 19))
CASES = {
    "traffic": {"existing": points((1200, 400))},
    "rotation": {"rotation": "fleet", "spares": 1},
    "visits": {"objective": "visits"},
    "trips": {"objective": "trips"},
    "points": {"objective": "points", "points": points((0, 400), (400, 900), (1250, 400), weight=[1, 2, 4])},
    "buildings": {"buildings": layer([box(410, 410, 790, 790)])},
    "district": {"districts": layer([box(700, 500, 1300, 1100)], min_share=[0.1])},
    "corridor": {"corridors": layer([line((0, 400), (800, 400))], max_gap_m=[150], signals=["no"])},
    "signals": {"corridors": layer([line((0, 400), (800, 400))], signals=["yes"])},
    "must_reach": {"must_reach": points((650, 400), poles=[2])},
}


@pytest.mark.parametrize("case", CASES)
def test_the_fallbacks_are_the_best_swaps_that_break_nothing(feed, case):
    study = Study(CITY, sites=SITES, gtfs=feed, date=DATE, hours="08:00-08:30", **EVEN, **CASES[case])
    plan = study.replace(require=SITES[:2]).solve(23, costs=Costs(transit=1), **QUICK)
    assert plan.fallbacks.empty  # a required site has none
    plan = study.score(plan, compare=False)
    assert len(plan.transit)
    assert plan.requirements["met"].all()

    as_planned, fallbacks = plan.static, plan.fallbacks
    for row, xy in enumerate(metres(as_planned)):
        swaps, distance_m = [], cdist([xy], OTHERS)[0]
        for site in np.flatnonzero((distance_m > 30) & (distance_m <= 300)):
            plan.static = as_planned.copy()
            plan.static.loc[row, "geometry"] = SITES.to_crs(4326).geometry[2 + site]
            swapped = study.score(plan, compare=False)
            if swapped.requirements["met"].all():
                swaps.append((-round(swapped.summary["share"], 8), 12 + site, round(distance_m[site])))
        own = fallbacks[fallbacks["unit_id"] == as_planned["unit_id"][row]]
        expected = np.reshape(sorted(swaps)[:2], (-1, 3)) * [-1, 1, 1]
        assert own[["share", "cost", "distance_m"]].to_numpy() == pytest.approx(expected, abs=1e-6)
