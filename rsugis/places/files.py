"""What the readers of points, districts and corridors share: names and warnings."""

from pathlib import Path

import numpy as np
import pandas as pd

from rsugis.arrays import Flags
from rsugis.reading.columns import read_text
from rsugis.reading.source import Source, some_of


def read_labels(table: pd.DataFrame, column: str | None) -> pd.Series:
    """Return a column's text, or blanks if there is no such column."""
    return read_text(table, column) if column else pd.Series("", table.index, dtype="str")


def number_namesakes(names: pd.Series) -> pd.Series:
    """Add " (2)" to the second of two equal names, and so on."""
    while (number := names.groupby(names).cumcount() + 1).gt(1).any():
        names = names.where(number == 1, names + " (" + number.astype(str) + ")")
    return names


def count_left_out(source: Source, left_out: Flags, what: str, names: pd.Series | None = None) -> list[str]:
    """Return the warning that counts these rows, if there are any."""
    examples = "" if names is None else f" ({some_of(names[np.asarray(left_out)].tolist())})"
    warning = f"{Path(source.name).name}: left out {left_out.sum():,} of {len(left_out):,} {what}{examples}."
    return [warning] if left_out.any() else []
