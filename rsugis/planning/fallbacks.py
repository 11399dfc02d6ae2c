"""The best other sites for each pole, for a surveyor to carry in case its own site will not do."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, sums
from rsugis.city.sites import SAME_PLACE_M, SAME_SPOT_M
from rsugis.objectives.protocol import Positions, cell_demand, covered_on_the_move
from rsugis.places.districts import SHARE_ROUNDING
from rsugis.planning import prices
from rsugis.planning.deployment import Deployment
from rsugis.planning.layers import as_layer
from rsugis.planning.stages import Stages
from rsugis.settings.costs import Costs

_FALLBACKS = 2
_SWAPS_AT_ONCE = 2_000


def sites_near(sites: pd.DataFrame, xy: Floats, within_m: float, *, taken_xy: Floats) -> pd.DataFrame:
    """Pair each position, the `pole`, with each `site` within this `distance_m` that has no pole yet."""
    site_xy = sites[["x", "y"]].to_numpy()
    pairs = KDTree(xy).sparse_distance_matrix(KDTree(site_xy), within_m, output_type="ndarray")
    table = pd.DataFrame(pairs).set_axis(["pole", "site", "distance_m"], axis=1)
    is_free = KDTree(taken_xy).query(site_xy[table["site"]])[0] > SAME_PLACE_M
    return table[is_free].sort_values(["pole", "site"], ignore_index=True)


def find_fallbacks(
    stages: Stages, everything: Deployment, positions: Positions, new_poles: int, costs: Costs
) -> pd.DataFrame:
    """Return the best swaps of a `pole` for another site, with that site's columns and the plan's `share`.

    `positions` are those of `everything`, whose last poles are the new ones. A required site has no fallback.
    """
    poles, xy = everything.poles, everything.pole_xy
    swaps = sites_near(stages.sites, xy, stages.settings.range_m, taken_xy=xy)
    may_move = (poles.index >= len(poles) - new_poles) & ~poles["required"].to_numpy()
    swaps = swaps[may_move[swaps["pole"]] & (swaps["distance_m"] > SAME_SPOT_M)]
    if swaps.empty:
        return swaps
    others, other = np.unique(swaps["site"], return_inverse=True)
    sites, pole, site = stages.sites.iloc[others], swaps["pole"].to_numpy(), len(xy) + other

    # The other sites follow the poles, as if they were built too.
    footprints = positions.footprints.then(stages.positions.footprints.take(others))
    added = len(positions.footprints.sizes) + np.arange(len(others), dtype=np.int32)
    both = replace(positions, footprints=footprints, sites=np.append(positions.sites, added))
    share, is_allowed = _score_swaps(stages, stages.objective.recast(both), len(xy), pole, site)
    is_allowed &= _keeps_quotas(stages, xy, sites[["x", "y"]].to_numpy(), pole, site)

    table = sites[["site_id", "name", "x", "y"]].reset_index(drop=True)
    table["cost"] = prices.pole_prices(stages, sites, costs)["cost"]
    swaps = swaps.join(table.iloc[other].set_axis(swaps.index)).assign(share=share)[is_allowed]
    best_first = swaps.sort_values(["share", "cost", "distance_m"], ascending=[False, True, True])
    return best_first.groupby("pole").head(_FALLBACKS)


def map_fallbacks(
    stages: Stages, swaps: pd.DataFrame, pole_ids: pd.Series, order: pd.Series
) -> gpd.GeoDataFrame:
    """Make the plan's layer. `pole_ids` is [pole] of `find_fallbacks`, and `order` lists the new ids."""
    if swaps.empty:
        return as_layer(stages, "fallbacks", pd.DataFrame(), [])
    swaps = swaps.assign(unit_id=pole_ids.to_numpy()[swaps["pole"]], distance_m=swaps["distance_m"].round())
    table = order.to_frame().merge(swaps)
    return as_layer(stages, "fallbacks", table, shapely.points(table[["x", "y"]].to_numpy()))


def _score_swaps(
    stages: Stages, units: Positions, poles: int, pole: Ints, site: Ints
) -> tuple[Floats, Flags]:
    """Return the share with each swap, and whether every district that has its minimum keeps it.

    `units` are in the objective's terms, and their first sites are the `poles` that stand.
    """
    demand, reach = cell_demand(stages.objective), units.footprints.take(units.sites)
    count = np.bincount(reach.items[: reach.start[poles]], minlength=len(demand))
    left = demand - covered_on_the_move(stages.objective, units)  # which only a pole can cover
    covered = demand - left * (count == 0)

    # Cells are grouped by their district. Group 0 holds those of which no minimum is asked.
    minimums = stages.districts and stages.districts.minimums(stages.radio.cell_district)
    group = minimums.cell_district + 1 if minimums else np.zeros(len(demand), np.int64)
    asked = np.append(0, minimums.shares if minimums else [])
    spare = sums(group, covered - (asked[group] - SHARE_ROUNDING) * demand, len(asked))
    spare[(asked == 0) | (spare < 0)] = np.inf
    worth = sparse.csr_array((left, group, np.arange(len(demand) + 1)), (len(demand), len(asked)))

    # A swap gains the site's cells that no pole reaches, and loses those that only its pole does.
    matrix = reach.matrix(len(demand), np.int8)
    unreached, alone = (matrix @ sparse.diags_array(count == each, dtype=np.int8) for each in (0, 1))
    gained, gain, is_kept = unreached @ worth, np.empty(len(pole)), np.ones(len(pole), np.bool_)
    for swaps in np.array_split(np.arange(len(pole)), len(pole) // _SWAPS_AT_ONCE + 1):
        lost = alone[pole[swaps]] > alone[site[swaps]]
        change = (gained[site[swaps]] - lost @ worth).tocoo()
        gain[swaps] = sums(change.row, change.data, len(swaps))
        is_kept[swaps[change.row[change.data < -spare[change.col]]]] = False
    return ((covered.sum() + gain) / demand.sum()).clip(0, 1).round(10), is_kept


def _keeps_quotas(stages: Stages, pole_xy: Floats, site_xy: Floats, pole: Ints, site: Ints) -> Flags:
    """[swap]: no requirement on poles that is met is broken. `site` counts on from the poles."""
    is_kept, xy = np.ones(len(pole), np.bool_), np.vstack([pole_xy, site_xy])
    for kind in stages.pole_requirements:
        met = kind.only(kind.achieved(stages.radio, pole_xy).query("met"))
        for quotas in met.quotas(stages.radio, xy):
            members = quotas.sites.matrix(len(xy), np.int32)
            has_none_to_spare = members[:, : len(pole_xy)].sum(axis=1) <= quotas.least
            tight = members[has_none_to_spare].T.tocsr()
            is_kept &= (tight[pole] > tight[site]).sum(axis=1) == 0
    return is_kept
