"""CSV and its dialects, for a planner's tables, which are read whole, and a feed's, which are streamed."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsugis.arrays import Ints
from rsugis.errors import InputError
from rsugis.reading.files import EXPORT_AGAIN, RIGHT_FILE
from rsugis.reading.header import HEAD_ROWS, find_header, name_columns, names_known_columns
from rsugis.reading.source import Source

_DELIMITERS = "\t;|,"  # Commas are last, as they also stand in numbers and names.
_HEAD_CHARACTERS = 120_000  # within the csv module's limit on a cell
_MAX_ROW_CHARACTERS = 2**20  # in a table that is streamed
_MARGIN_COLUMNS = 100  # that are read beyond the last heading


class Layout(NamedTuple):
    delimiter: str
    line: int  # of the header, from 1
    rows: list[list[str]]  # the header, and the first rows below it


def read_delimited(text: str, source: Source) -> pd.DataFrame:
    """Read every cell as trimmed text. The index holds line numbers, and attrs["delimiter"] the delimiter."""
    layout = find_layout(text, source.name, lambda row: names_known_columns(row, source))
    text = text.split("\n", layout.line - 1)[-1]
    # A sheet with a stray cell far to the right is saved with thousands of empty columns.
    width = len("".join("x" if cell else " " for cell in layout.rows[0]).rstrip()) + _MARGIN_COLUMNS
    only = range(width) if len(layout.rows[0]) > width else None
    cells = parse_rows(text, source.name, layout, layout.line, only).astype("str")
    if text.count("\n") + (not text.endswith("\n")) > len(cells):  # some cells hold line breaks
        breaks = np.sum([cells[column].str.count("\n") for column in cells], axis=0)
        cells.index += np.cumsum(breaks) - breaks
        _check_quotes(text, layout.delimiter, cells.index.to_numpy(), breaks, source)
    cells = cells.apply(lambda column: column.str.strip())
    overflow = cells.iloc[:, len(layout.rows[0]) :].ne("").any(axis="columns")
    if overflow.any():
        raise _too_many_cells(source.name, overflow.idxmax(), layout.delimiter)
    table = name_columns(cells, source)
    table.attrs["delimiter"] = layout.delimiter
    return table


def find_layout(text: str, name: str, is_header: Callable[[Sequence[str]], bool]) -> Layout:
    """Find the delimiter, and the header among titles and notes. `is_header` knows a header by its names."""
    if not text or text.isspace():
        raise InputError(name, "the file is empty", RIGHT_FILE)
    stated = re.match(r'"?sep=([\t;|, :])"?[,;\t]*(?=\n)', text, re.IGNORECASE)
    head = text[stated.end() if stated else 0 : _HEAD_CHARACTERS]

    def fit(delimiter: str) -> tuple[tuple[bool, bool, float], Layout]:
        rows, lines = _split(head, delimiter)
        at = find_header(rows, is_header)
        alike = sum(len(row) == len(rows[at]) for row in rows[at + 1 :]) / len(rows)
        return (is_header(rows[at]), len(rows[at]) > 1, alike), Layout(delimiter, lines[at], rows[at:])

    (is_known, *_), layout = max(map(fit, stated[1] if stated else _DELIMITERS), key=lambda fitted: fitted[0])
    if not is_known and len(layout.rows[0]) == 1 and is_header(layout.rows[0][0].split()):
        return fit(" ")[1]
    return layout


def parse_rows(
    text: str, name: str, layout: Layout, first_line: int, only: Sequence[int] | None = None
) -> pd.DataFrame:
    """Split text into cells, in numbered columns. A last, spare column shows rows that a delimiter shifts.

    `only` keeps those columns, as str objects, and lets a row run past the spare one.
    """
    width = max(map(len, layout.rows)) + 1
    try:
        cells = pd.read_csv(
            io.BytesIO(f"{layout.delimiter.join('-' * width)}\n{text}".encode()),  # Row one sets the width.
            sep=layout.delimiter,
            header=None,
            usecols=only,
            dtype=object if only else str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        if match := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many_cells(name, int(match[1]) + first_line - 2, layout.delimiter) from error
        cause = "a quotation mark is never closed, so the file is cut short or has a stray one"
        raise InputError(name, cause, EXPORT_AGAIN) from error
    cells.index = pd.RangeIndex(first_line, first_line + len(cells), name="line")
    if _stops_within_row(text, layout, cells):
        cause = f"line {cells.index[-1]}, the last, has too few cells, so the file seems cut short"
        raise InputError(name, cause, "Export or download it again, or complete that line.")
    return cells


def whole_rows(texts: Iterable[str], name: str) -> Iterator[str]:
    """Cut a stream of text anew, so that each piece ends where a row does."""
    rest = ""
    for text in texts:
        rest += text
        end = _end_of_rows(rest)
        yield rest[:end]
        rest = rest[end:]
        if len(rest) > _MAX_ROW_CHARACTERS:
            raise InputError(name, "the file is damaged, or is not a text table", EXPORT_AGAIN)
    yield rest


def _end_of_rows(text: str) -> int:
    """Find the last line end that is not inside a quoted value."""
    last = end = text.rfind("\n") + 1
    quotes = text.count('"', 0, end)
    for _ in range(50):
        if quotes % 2 == 0:
            return end
        previous = text.rfind("\n", 0, end - 1) + 1
        quotes -= text.count('"', previous, end)
        end = previous
    return last  # the odd one is an inch sign or the like, not the start of a long value


def _split(head: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows that are not empty lines, and the line on which each starts."""
    reader = csv.reader(io.StringIO(head), delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], 1
    for row in reader:
        if row:
            rows.append(row)
            lines.append(line)
        if len(rows) == HEAD_ROWS:
            break
        line = reader.line_num + 1
    return rows or [[""]], lines or [1]


def _check_quotes(text: str, delimiter: str, lines: Ints, breaks: Ints, source: Source) -> None:
    """Refuse a stray quotation mark, which would swallow every line up to the next one."""
    physical, mark = text.split("\n"), re.escape(delimiter)
    quoted_cell = re.compile(rf'(?<![^{mark}]) *"(?:[^"]|"")*+" *(?![^{mark}])')
    for line, count in zip(lines[breaks > 0], breaks[breaks > 0], strict=True):
        first = line - lines[0]
        if "\n" in quoted_cell.sub("", "\n".join(physical[first : first + count + 1])):
            raise source.error(f"line {line} has a stray quotation mark", "Remove it, or close it.")


def _stops_within_row(text: str, layout: Layout, cells: pd.DataFrame) -> bool:
    """Whether the text ends within a row. Other short rows only leave out their last, blank cells."""
    last = text[text.rfind("\n") + 1 :]
    if not last.strip() or last.count('"') % 2 or (len(cells) > 1 and cells.iloc[-2].eq("").all()):
        return False  # A note under the table follows an empty row.
    shortest = min(map(len, layout.rows[:-1] or layout.rows))
    return re.sub(r'"[^"]*"', "", last).count(layout.delimiter) + 1 < shortest


def _too_many_cells(name: str, line: object, delimiter: str) -> InputError:
    return InputError(
        name,
        f"line {line} has more cells than the header",
        f"Put quotation marks around any cell that holds {delimiter!r}, or export the table again.",
    )
