"""Score poles in a small town, in metres of road that can be checked by eye."""

import shapely

from rsugis import Study
from tests.city.towns import CRS, ORIGIN
from tests.planning.cases import EVEN, layer, points

# With EVEN, a metre of street has a thousandth of a vehicle-km in this one minute.
MINUTE = {"hours": "08:00-08:01", **EVEN}


def score(city, *poles, buildings=None, **settings):
    """The plan that has only these poles."""
    outlines = None if buildings is None else layer(buildings)
    return Study(city, existing=points(*poles), buildings=outlines, **MINUTE | settings).solve(0)


def metres_covered(plan):
    return 1000 * plan.covered


def reach(plan, unit=0):
    """What a pole reaches, in metres from the town's origin."""
    return shapely.transform(plan.reach.to_crs(CRS).geometry.iloc[unit], lambda xy: xy - ORIGIN)


def reaches(plan, x, y, unit=0):
    return reach(plan, unit).distance(shapely.Point(x, y)) < 0.1
