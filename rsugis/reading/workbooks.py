"""Excel workbooks, new (.xlsx) and old (.xls)."""

import io
import warnings
from pathlib import Path

import pandas as pd

from rsugis.errors import InputError
from rsugis.reading.header import HEAD_ROWS, find_header, name_columns, names_known_columns
from rsugis.reading.source import Source, suggest
from rsugis.reading.values import quote


def read_workbook(path: Path, source: Source) -> pd.DataFrame:
    """Read the named sheet, or the only one with a table. Cells keep their type; the index is the row."""
    sheets = {name: cells for name, cells in _read_sheets(path, source).items() if not cells.empty}
    heads = {
        name: [list(map(str, row)) for row in cells.head(HEAD_ROWS).to_numpy()]
        for name, cells in sheets.items()
    }
    if not sheets:
        raise InputError(source.name, "the workbook is empty", "Check that it is the right file.")
    if source.layer:
        chosen = [name for name in sheets if name.strip().casefold() == source.layer.strip().casefold()]
        if not chosen:
            remedy = suggest(source.layer, sheets, "sheets")
            raise InputError(source.name, f"no sheet {quote(source.layer)} holds a table", remedy)
    else:
        known = [name for name in sheets if any(names_known_columns(row, source) for row in heads[name])]
        chosen = known or list(sheets)
    if len(chosen) > 1:
        raise InputError(
            source.name,
            f"several sheets hold a table: {', '.join(map(quote, chosen))}",
            f'Name one in the scenario, like layer = "{chosen[0]}".',
        )
    cells = sheets[chosen[0]].map(lambda cell: cell.strip() if isinstance(cell, str) else cell).astype(object)
    cells.index = pd.RangeIndex(1, len(cells) + 1, name="row")
    header = find_header(heads[chosen[0]], lambda row: names_known_columns(row, source))
    return name_columns(cells.iloc[header:], source)


def _read_sheets(path: Path, source: Source) -> dict[str, pd.DataFrame]:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions, which do not matter here
        is_new = file.read(2) == b"PK"
        file.seek(0)
        try:
            return pd.read_excel(
                file,
                sheet_name=None,
                header=None,
                dtype=object,
                na_filter=False,
                engine="openpyxl" if is_new else "xlrd",
                engine_kwargs={} if is_new else {"logfile": io.StringIO()},
            )
        except ImportError as error:  # pandas refuses a library that is older than it wants
            library = "openpyxl" if is_new else "xlrd"
            cause = f"reading this workbook needs {library}, which is missing or too old"
            remedy = f"Run pip install --upgrade {library}, or save the file as CSV."
            raise InputError(source.name, cause, remedy) from error
        except Exception as error:  # Both libraries let any error of their parsers out.
            raise InputError(
                source.name,
                "the file is not an Excel workbook, or is damaged or locked with a password",
                "Open it, and save it again as .xlsx or CSV.",
            ) from error
