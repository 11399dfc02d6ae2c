"""The map's nodes that matter: traffic signals, motorway exits and named places."""

import numpy as np
import pandas as pd

from rsugis.arrays import Flags
from rsugis.city.read.tags import has_word, parse_column, short_list

PLACES = ("city", "town", "village", "hamlet", "suburb", "quarter", "neighbourhood")
WANTED_NODES = (
    ("highway", "traffic_signals"),
    ("highway", "motorway_junction"),
    *(("place", kind) for kind in PLACES),
)
NODE_TAGS = ("highway", "place", "name", "ref", "exit_to")


def is_signal(tags: pd.DataFrame) -> Flags:
    return has_word(tags, "highway", {"traffic_signals"})


def is_wanted(tags: pd.DataFrame) -> Flags:
    """Whether each node is a signal or a landmark."""
    return has_word(tags, "highway", {"traffic_signals", "motorway_junction"}) | has_word(
        tags, "place", PLACES
    )


def name_nodes(tags: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's kind, "exit" or "place", and its name, which is "" if it is no landmark."""
    names, numbers, signs = (
        parse_column(column, short_list)
        for _, column in tags.reindex(columns=["name", "ref", "exit_to"]).items()
    )
    is_exit = has_word(tags, "highway", {"motorway_junction"})
    texts = np.where(has_word(tags, "place", PLACES), names, "")
    texts[is_exit] = list(map(_name_exit, numbers[is_exit], np.where(names != "", names, signs)[is_exit]))
    return np.where(is_exit, "exit", "place"), texts


def _name_exit(number: str, name: str) -> str:
    if number and name:
        return f"exit {number} ({name})"
    return f"exit {number or name}" if number or name else ""
