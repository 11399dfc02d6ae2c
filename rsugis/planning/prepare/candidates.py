"""The places that the solver chooses among: sites for poles, and stands for controlled vehicles."""

import numpy as np
import pandas as pd

from rsugis.arrays import Floats, Ints, Lists
from rsugis.planning.deployment import POSITION_DECIMALS

# Beside the best site of each square, a controlled vehicle may stand at this share of the busiest sites.
_BUSIEST_SHARE = 0.05


def in_map_order(sites: pd.DataFrame, square_m: float) -> pd.DataFrame:
    """Sort sites in strips from south to north, so that neighbours lie together in memory too."""
    order = np.lexsort((sites["x"], sites["y"], sites["x"] // (2 * square_m)))
    return sites.iloc[order].reset_index(drop=True).round({"x": POSITION_DECIMALS, "y": POSITION_DECIMALS})


def best_stands(
    xy: Floats, footprints: Lists, weights: Floats, *, square_m: float, spacing_m: float, slot_drive_m: float
) -> Floats:
    """Choose the sites at which a controlled vehicle could want to wait. `weights` is [period, cell]."""
    # Rank each site by the period in which it comes nearest to the best site.
    standing, champions = np.zeros(len(xy)), []
    for period_weights in weights:
        values = footprints.sums(period_weights)
        standing = np.maximum(standing, values / (values.max() or 1))
        champions.append(values.argmax())
    ranked = np.argsort(-standing, kind="stable")

    def best_of_squares(side_m: float) -> Ints:
        return ranked[np.sort(np.unique(xy[ranked] // side_m, axis=0, return_index=True)[1])]

    # Moves join all stands within a slot's drive, so their number grows with the square of the density.
    scale = max(1, round(slot_drive_m / square_m))
    thinned = ranked if scale == 1 else best_of_squares(scale * spacing_m)
    busiest = thinned[: int(_BUSIEST_SHARE * len(thinned))]
    return xy[np.unique(np.concatenate([best_of_squares(scale * square_m), busiest, champions]))]
