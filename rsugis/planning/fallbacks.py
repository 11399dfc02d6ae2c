"""The best other sites for each pole, for a surveyor to carry in case its own site will not do."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from rsugis.arrays import Flags, Floats, Ints, Lists, sums
from rsugis.city.sites import SAME_PLACE_M, SAME_SPOT_M
from rsugis.objectives.protocol import Positions, cell_demand, covered_on_the_move
from rsugis.places.districts import SHARE_ROUNDING
from rsugis.planning import prices
from rsugis.planning.deployment import Deployment
from rsugis.planning.layers import as_layer
from rsugis.planning.stages import Stages
from rsugis.settings.costs import Costs

_FALLBACKS = 2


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
    both, demand = stages.objective.recast(both), cell_demand(stages.objective)
    reach = both.footprints.take(both.sites)
    has_pole, changes = _changes(reach, len(xy), pole, site, len(demand))
    left = demand - covered_on_the_move(stages.objective, both)
    covered = demand - left * ~has_pole
    gains = changes @ sparse.diags_array(left)

    is_allowed = _keeps_minimums(stages, demand, covered, gains)
    is_allowed &= _keeps_quotas(stages, xy, sites[["x", "y"]].to_numpy(), pole, site)
    table = sites[["site_id", "name", "x", "y"]].reset_index(drop=True)
    table = (
        table.assign(cost=prices.pole_prices(stages, sites, costs)["cost"]).iloc[other].set_axis(swaps.index)
    )
    share = ((covered.sum() + gains.sum(axis=1)) / demand.sum()).clip(0, 1).round(10)
    swaps = swaps.join(table).assign(share=share)[is_allowed]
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


def _changes(reach: Lists, poles: int, pole: Ints, site: Ints, cells: int) -> tuple[Flags, sparse.csr_array]:
    """Flag the cells that a pole reaches. Also return `[swap, cell]`: 1 if gained, and -1 if lost."""
    matrix = reach.matrix(cells, np.int8)
    count = np.bincount(reach.items[: reach.start[poles]], minlength=cells)
    gained, alone = (matrix @ sparse.diags_array(count == each, dtype=np.int8) for each in (0, 1))
    at_stake = alone[pole]
    return count > 0, gained[site] - at_stake + at_stake.multiply(alone[site])


def _keeps_minimums(stages: Stages, demand: Floats, covered: Floats, gains: sparse.csr_array) -> Flags:
    """[swap]: no district that has its minimum falls below it. The amounts are by cell."""
    is_kept = np.ones(gains.shape[0], np.bool_)
    minimums = stages.districts and stages.districts.minimums(stages.radio.cell_district)
    if minimums:
        districts, district = len(minimums.shares), minimums.cell_district + 1
        has, whole = (sums(district, amounts, districts + 1) for amounts in (covered, demand))
        spare = has - (np.append(0, minimums.shares) - SHARE_ROUNDING) * whole
        change = (gains @ Lists(np.arange(len(demand) + 1), district).matrix(districts + 1)).tocoo()
        is_kept[change.row[(spare[change.col] >= 0) & (change.data < -spare[change.col])]] = False
    return is_kept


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
