"""Name a city's junctions, and count the signalised ones that poles reach or equip."""

import numpy as np

from rsugis.arrays import Floats, Ints
from rsugis.city.bearings import Texts
from rsugis.city.city import City
from rsugis.city.names import name_places
from rsugis.city.signals import SignalJunctions, group_signals
from rsugis.constants import ROAD_CLASSES
from rsugis.radio.protocol import Radio
from rsugis.radio.spots import on_nearest_roads
from rsugis.results.summary import SignalFacts


def count_signals(city: City, radio: Radio, pole_xy: Floats) -> SignalFacts | None:
    """Count the signalised junctions, those in range of these poles, and those at which one stands."""
    junctions = group_signals(city.nodes)
    if not len(junctions):
        return None
    equipped = junctions.equipped(pole_xy)
    in_range = equipped.copy()
    in_range[radio.reaches(pole_xy, on_nearest_roads(city.roads, junctions.xy)).items] = True
    return {"junctions": len(junctions), "in_range": int(in_range.sum()), "equipped": int(equipped.sum())}


def name_signals(city: City, junctions: SignalJunctions) -> Texts:
    """[junction]: its name."""
    return name_junctions(city, junctions.xy, junctions.node, junctions.junction)


def name_junctions(city: City, xy: Floats, node: Ints, junction: Ints) -> Texts:
    """Name the junctions at `xy` after the roads that meet there. Each `node` belongs to one `junction`."""
    node_junction = np.full(len(city.nodes), -1)
    node_junction[node] = junction
    arm_junction = node_junction[city.roads[["u", "v"]].to_numpy().ravel()]
    arms = np.flatnonzero(arm_junction >= 0)
    rank = city.roads["highway"].map({name: -rank for rank, name in enumerate(ROAD_CLASSES)})
    return name_places(city, xy, arm_junction[arms], arms // 2, rank.to_numpy(np.float64)[arms // 2])
