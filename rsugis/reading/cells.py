"""Parsing a column cell by cell, so that an error names the line."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from rsugis.errors import InputError
from rsugis.reading.source import Source
from rsugis.reading.values import quote


def cell_error(
    table: pd.DataFrame, source: Source, column: str, label: object, cause: str, remedy: str
) -> InputError:
    """The error for one cell, with its line and column."""
    return InputError(
        source.name, f"{table.index.name or 'row'} {label}, column {quote(column)}: {cause}", remedy
    )


def parse_cells(
    table: pd.DataFrame, source: Source, column: str, text: pd.Series, parse: Callable[[str], object]
) -> pd.Series:
    """Parse each distinct cell once, and blame the first line of one that fails."""
    codes, distinct = pd.factorize(text)
    parsed = []
    for cell in distinct.tolist():
        try:
            parsed.append(parse(cell))
        except InputError as error:
            raise cell_error(
                table, source, column, text.eq(cell).idxmax(), error.cause, error.remedy
            ) from None
    return pd.Series(np.array(parsed)[codes], text.index)
