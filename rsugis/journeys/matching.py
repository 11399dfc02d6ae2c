"""GPS traces laid on the roads, so that a journey follows the streets between its fixes.

Each fix may be on any of the roads near it. Viterbi's algorithm picks the sequence that keeps close to the
fixes and is quick to drive, after Newson and Krumm's hidden Markov map matching.
"""

import numpy as np
import pandas as pd

from rsugis.journeys.candidates import choose_places, places_near
from rsugis.journeys.journeys import Legs
from rsugis.journeys.routing import Network, drive, find_ways
from rsugis.traffic.matching import RoadIndex, index_roads

_SEARCH_M = 50.0
_CANDIDATES = 6
_GPS_ERROR_M = 12.0
# A detour of this length is as unlikely as a fix that is 1.4 times the GPS error from its road.
_DETOUR_SECONDS = 4.0
# Fixes that are closer together tell more of the receiver's noise than of the way taken.
_SPACING_M = 60.0
# After more fixes than this near no road, the vehicle has left the map, and no way is made up for it.
_MOST_MISSED = 2
_FIXES_AT_ONCE = 20_000


def match_traces(network: Network, fixes: pd.DataFrame) -> Legs:
    """Match fixes to the roads. They have `journey`, `point` (x + iy) and `seconds`, and come in order."""
    fixes, index = _thin(fixes), index_roads(network.roads)
    first_fix = np.searchsorted(fixes["journey"], fixes["journey"])
    batches = [_match(network, index, batch) for _, batch in fixes.groupby(first_fix // _FIXES_AT_ONCE)]
    return Legs(*map(np.concatenate, zip(*batches, strict=True)))


def _thin(fixes: pd.DataFrame) -> pd.DataFrame:
    """Keep the ends of each journey, and a fix in every `_SPACING_M` between them."""
    journey, point = fixes["journey"].to_numpy(), fixes["point"].to_numpy()
    is_end = (np.diff(journey, prepend=-1) != 0) | (np.diff(journey, append=-1) != 0)
    driven_m = pd.Series(np.abs(np.diff(point, prepend=0)) * (np.diff(journey, prepend=-1) == 0))
    stretch = driven_m.groupby(journey).cumsum().to_numpy() // _SPACING_M
    return fixes[is_end | (np.diff(stretch, prepend=-1) != 0)]


def _match(network: Network, index: RoadIndex, fixes: pd.DataFrame) -> Legs:
    place_m, offset_m = places_near(network, index, fixes["point"].to_numpy(), _SEARCH_M, _CANDIDATES)
    kept = np.flatnonzero(np.isfinite(offset_m[:, 0]))
    place_m, offset_m = place_m[kept], offset_m[kept]
    journey, point, seconds = (fixes[name].to_numpy()[kept] for name in ("journey", "point", "seconds"))
    follows = (np.diff(journey) == 0) & (np.diff(kept) <= 1 + _MOST_MISSED)

    # A way may take a crawl's time over the straight line, or rather more than the vehicle really took.
    straight_m = np.abs(np.diff(point))
    limit = np.maximum(40 + straight_m / 3, 1.5 * np.diff(seconds) * (straight_m > _SPACING_M))
    known = np.isfinite(offset_m)
    step, here, there = np.nonzero(follows[:, None, None] & known[:-1, :, None] & known[1:, None, :])
    ways = find_ways(network, place_m[step, here], place_m[step + 1, there], limit_seconds=limit[step])
    # With no way between two fixes the journey goes on regardless, at the cost of the longest way allowed.
    driving = np.repeat(limit, _CANDIDATES**2).reshape(-1, _CANDIDATES, _CANDIDATES)
    driving[step, here, there] = np.minimum(ways.seconds, limit[step])

    choice = choose_places((offset_m / _GPS_ERROR_M) ** 2 / 2, driving / _DETOUR_SECONDS, follows)
    taken = np.flatnonzero((here == choice[step]) & (there == choice[step + 1]))
    step = step[taken]
    legs = drive(network, ways.take(taken), seconds[step], seconds[step + 1])
    return legs._replace(journey=journey[step][legs.journey])
