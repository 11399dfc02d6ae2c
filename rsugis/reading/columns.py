"""Finding a table's columns, and reading them as text, flags and numbers."""

import re
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from rsugis.arrays import Flags
from rsugis.errors import InputError
from rsugis.reading.header import name_key, plain_words
from rsugis.reading.source import Source, listed, some_of, suggest, write_columns
from rsugis.reading.values import (
    HALF_WIDTH,
    MAX_NUMBER,
    MIN_NUMBER,
    OTHER_MARK,
    could_be_either,
    proven_mark,
    quote,
    to_degrees,
    to_number,
)

_BLANKS = ("", "-", "–", "—", "na", "n/a", "n.a.", "#n/a", "nan", "nat", "null", "<null>", "none", r"\n")
_CORRECT = "Correct it, or leave it blank."
_PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")
_YES = (
    *("yes", "y", "true", "t", "1", "x", "sim", "sí", "si", "sì", "oui", "ja"),
    *("verdadeiro", "verdadero", "vrai", "wahr", "vero", "waar"),
)
_NO = ("no", "n", "false", "f", "0", "não", "nao", "non", "nein", "nee", "falso", "faux", "falsch", "onwaar")


def check_roles(source: Source, roles: Iterable[str]) -> None:
    """Refuse a role that is neither one of these nor a position, as its column would go unread."""
    known = [*roles, "x", "y", "geometry"]
    for role in source.columns:
        if role not in known:
            cause = f"{quote(role)} is not a role that a column of this file can have"
            raise source.error(cause, suggest(role, known, "roles"))


def find_column(
    table: pd.DataFrame,
    source: Source,
    role: str,
    *usual: str | Iterable[str],
    fits: Callable[[str], object] | None = None,
    required: bool = False,
) -> str | None:
    """The column that has a role: the one that the user named, else the first with a `usual` heading.

    Headings in one list are equally usual, so a table with two of them is asked about. An empty column never
    hides a filled one. `fits` tests the values of a column that is found by its heading.
    A role that the user gave as `[]` has no column.
    """
    if role in source.columns:
        named = listed(source.columns[role])
        if not named and not required:
            return None
        if len(named) != 1:
            raise source.error(f"columns gives a list for {role}", "Name one column for it.")
        return named_column(table, source, named[0])
    ranks = [listed(names) for names in usual]
    found = [columns_called(table, source, names) for names in ranks]
    if fits is not None:
        found = [[name for name in rank if fits(named_column(table, source, name))] for rank in found]
    if sum(map(len, found)) > 1:
        filled = [[name for name in rank if is_filled(table, name)] for rank in found]
        found = filled if any(filled) else found
    rank, best = next(((rank, names) for rank, names in zip(usual, found, strict=True) if names), ("", []))
    _check_distinct(best, source)
    if len(best) > 1 and not isinstance(rank, str):  # "Site #" and "Site" are one heading.
        meaning = "position" if role == "geometry" else role
        cause = f"the columns {' and '.join(map(quote, best))} could each be the {meaning}"
        remedy = f"Name one in the scenario, like {write_columns(source, {role: best[0]})}."
        raise source.error(cause, remedy)
    if required and not best:
        headings = " or ".join([name for names in ranks for name in names][:3])
        remedy = f"Call it {headings}, or name it in the scenario, like {write_columns(source, {role: '…'})}."
        remedy += " " + suggest("", table.columns, "columns")
        raise source.error(f"no column gives the {role}", remedy)
    return best[-1] if best else None


def named_column(table: pd.DataFrame, source: Source, name: str) -> str:
    """The column that a user means by `name`, in any letter case."""
    found = [column for column in table.columns if column == name] or [
        column for column in table.columns if name_key(column) == name_key(name)
    ]
    if not found:
        raise source.error(f"there is no column {quote(name)}", suggest(name, table.columns, "columns"))
    _check_distinct(found[:1] * len(found), source)
    return found[0]


def columns_called(table: pd.DataFrame, source: Source, headings: Iterable[str]) -> list[str]:
    """The columns that have one of these headings, but for those to which the user gave a role."""
    taken = {name_key(name) for names in source.columns.values() for name in listed(names)}
    keys = set(map(name_key, headings)) - taken
    return [name for name in table.columns if name_key(name) in keys]


def distinct_columns(table: pd.DataFrame) -> list[str]:
    """The columns that can be looked into, as no other has the same heading."""
    return list(table.columns.drop_duplicates(keep=False))


def is_filled(table: pd.DataFrame, column: str) -> bool:
    """Whether a column has a cell that is not blank."""
    cells = table[[column]].to_numpy(object).ravel()
    return any(str(cell).strip().lower() not in _BLANKS for cell in cells[pd.notna(cells)])


def show_column(table: pd.DataFrame, column: str) -> str:
    """A column's heading and its first few values, for a message."""
    return f"{quote(column)} ({some_of(filled_text(table, column).unique()[:4])})"


def account_of_columns(table: pd.DataFrame, roles: Mapping[str, str | list[str]]) -> list[str]:
    """For `check`, lines on which columns had each role, and which had none."""

    def spell(names: list[str], most: int) -> str:
        abridged = f"{', '.join(names[: most - 2])} … {''.join(names[-1:])} ({len(names)} columns)"
        return ", ".join(names) if len(names) <= most else abridged

    used = {"geometry", *(name for names in roles.values() for name in listed(names))}
    told = "; ".join(f"{role} = {spell(listed(names), 4)}" for role, names in roles.items() if names)
    return [f"columns: {told}", f"not used: {spell([c for c in table if c not in used], 12) or 'none'}"]


def holds_numbers(table: pd.DataFrame, column: str) -> bool:
    """Whether a column's first cells are mostly numbers."""
    text = filled_text(table[[column]].dropna().head(10_000), column)
    return bool(len(text) and text.str.fullmatch(r"[-+]?[\d.,\s]+").mean() > 0.5)


def read_text(table: pd.DataFrame, column: str) -> pd.Series:
    """Trimmed text, "" for a blank. A whole number that was stored or written as 12.0 is "12"."""

    def spell(cell: object) -> str:
        return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)

    cells = table[column]
    if not isinstance(cells.dtype, pd.StringDtype):
        cells = cells.astype(object).map(spell, na_action="ignore").astype("str")
    text = cells.fillna("").astype("str").str.replace("\u00a0", " ").str.strip()
    # pandas writes 1.0, 2.0 and 3.0 where a column has a blank. Beside 1.1 or 1, 1.0 is a label of its own.
    ends_in_zero = (cell.endswith((".0", ",0")) for cell in filter(_PLAIN_NUMBER.fullmatch, np.asarray(text)))
    if next(ends_in_zero, False) and all(ends_in_zero):
        text = text.str.replace(r"^(-?\d+)[.,]0$", r"\1", regex=True)
    # macOS stores an accent as a character of its own, so that one label could pass for two.
    return text.str.normalize("NFC") if text.str.contains("[\u0300-\u036f]").any() else text


def filled_text(table: pd.DataFrame, column: str) -> pd.Series:
    """The cells that are not blank, with digits and punctuation at their usual width."""
    text = read_text(table, column)
    if text.str.contains("[\uff01-\uff5e]").any():
        text = text.str.translate(HALF_WIDTH)
    return text[~text.str.lower().isin(_BLANKS)]


def first_spelling(names: pd.Series) -> pd.Series:
    """Write the names that differ only in case or spacing as the first of them is written."""
    return names.groupby(names.str.casefold().str.split().str.join(" ")).transform("first")


def cell_error(
    table: pd.DataFrame, source: Source, column: str, label: object, cause: str, remedy: str
) -> InputError:
    """The error for one cell, with its line and column."""
    return source.error(f"{table.index.name or 'row'} {label}, column {quote(column)}: {cause}", remedy)


def check_cells(
    table: pd.DataFrame, source: Source, column: str, wrong: pd.Series, cause: str, remedy: str
) -> None:
    """Refuse the first cell that is `wrong`, if any is. In the cause, {} stands for that cell."""
    if wrong.any():
        cell = quote(read_text(table, column)[wrong.idxmax()])
        raise cell_error(table, source, column, wrong.idxmax(), cause.replace("{}", cell), remedy)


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
            first = text.eq(cell).idxmax()
            raise cell_error(table, source, column, first, error.cause, error.remedy) from None
    return pd.Series(np.array(parsed)[codes], text.index)


def read_flags(table: pd.DataFrame, source: Source, column: str) -> Flags:
    """Yes or no, in the words that people and spreadsheets use. A blank is no."""
    words = filled_text(table, column).str.lower()
    is_unknown = ~words.isin(_YES + _NO)
    check_cells(table, source, column, is_unknown, "{} is neither yes nor no", "Write yes or no, or 1 or 0.")
    return words.isin(_YES).reindex(table.index, fill_value=False).to_numpy()


def read_measures(table: pd.DataFrame, source: Source, column: str, units: Mapping[str, float]) -> pd.Series:
    """Numbers that may have a unit: in the cell, else in the row of units, else at the end of the heading.

    `units` gives the size of each unit that the column may have.
    """
    stated = table.attrs.get("units", {}).get(column, "").casefold()
    size = units.get(stated) or units.get(["", *plain_words(column)][-1], 1.0)
    is_numeric = pd.api.types.is_numeric_dtype(table[column])
    if is_numeric or not table[column].astype(str).str.contains("[^0-9.,]").any():
        return read_numbers(table, source, column) * size
    text = filled_text(table, column)
    with_unit = text[text.str.contains("[^0-9.,]")].astype(object)
    unit = "|".join(map(re.escape, sorted(units, key=len, reverse=True)))
    parts = with_unit.str.extract(rf"(?i)^(?:({unit})\s*)?([-+]?[\d.,].*?)\s*({unit})?\.?$")
    sizes = parts[0].fillna(parts[2]).dropna().map(lambda name: units[name.lower()])
    if len(sizes):
        table = table.assign(**{column: table[column].mask(table.index.isin(sizes.index), parts[1])})
    return read_numbers(table, source, column) * sizes.astype(float).reindex(table.index, fill_value=size)


def read_numbers(table: pd.DataFrame, source: Source, column: str) -> pd.Series:
    """Floats, NaN for a blank, of a size that can be multiplied and divided. A model's 1e-30 is zero."""
    values = read_any_numbers(table, source, column)
    cause = f"{{}} is over the limit of {MAX_NUMBER:g}"
    check_cells(table, source, column, values > MAX_NUMBER, cause, _CORRECT)
    # A vast negative number is a code for "no data", which each reader treats as any other negative.
    return values.mask(values.abs() < MIN_NUMBER, 0.0).clip(lower=-MAX_NUMBER)


def read_any_numbers(table: pd.DataFrame, source: Source, column: str, *, degrees: bool = False) -> pd.Series:
    """Finite floats, NaN for a blank. With `degrees` none reaches a thousand, so 41.150 is not ambiguous."""
    cells = table[column]
    if isinstance(cells.dtype, pd.StringDtype) and cells.str.fullmatch("[0-9]{1,15}", na=False).all():
        return cells.astype("float64")  # as nearly every column of counts is
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.astype("float64")
        check_cells(table, source, column, np.isinf(values), "the number is infinite", "Correct it.")
        return values
    # A number that a workbook stores as a number has no decimal mark to doubt.
    stored = cells.map(_is_number).astype(bool) if cells.dtype == object else pd.Series(False, cells.index)
    text = filled_text(cells[~stored].to_frame(column), column)
    mark = source.decimal or ("." if degrees else _decimal_mark(table, source, column, text))

    def parse(cell: str) -> float:
        if degrees and (angle := to_degrees(cell)) is not None:
            return angle
        cell = _without_sign(cell)
        number = to_number(cell, proven_mark(cell) or ("," if "," in cell else ".") if degrees else mark)
        if number is None:
            other = f" with {mark!r} as the decimal mark" if proven_mark(cell) else ""
            raise InputError(column, f"{quote(cell)} is not a number{other}", _CORRECT)
        return number

    values = pd.Series(np.nan, table.index)
    # Nearly every cell is plain, and need not pass through the whole grammar.
    is_plain = text.str.fullmatch(rf"-?[0-9]{{1,18}}(?:[{'.,' if degrees else mark}][0-9]+)?")
    values.loc[text.index[is_plain]] = text[is_plain].str.replace(",", ".").astype("float64")
    values.loc[text.index[~is_plain]] = parse_cells(table, source, column, text[~is_plain], parse)
    values.loc[stored] = cells[stored].astype("float64")
    return values


def _check_distinct(columns: list[str], source: Source) -> None:
    if len(set(columns)) < len(columns):
        raise source.error(f"two columns are called {quote(columns[-1])}", "Rename or remove one.")


def _is_number(cell: object) -> bool:
    if isinstance(cell, float | np.floating):
        return bool(np.isfinite(cell))
    return isinstance(cell, int | np.integer) and not isinstance(cell, bool) and abs(int(cell)) < 10**308


def _without_sign(cell: str) -> str:
    """A number without its currency or degree sign."""
    return cell.strip("$€£° ") or cell


def _decimal_mark(table: pd.DataFrame, source: Source, column: str, text: pd.Series) -> str:
    """The mark that the column proves, or that the table does where it makes 1,500 thousands."""
    marked = [_without_sign(cell) for cell in text.tolist() if "." in cell or "," in cell]
    if mark := next(filter(None, map(proven_mark, marked)), None):
        return mark
    doubtful = next(filter(could_be_either, marked), None)
    if doubtful is None:
        return "."
    used = "," if "," in doubtful else "."
    first_cells = table.head(200).to_numpy().ravel()
    elsewhere = {proven_mark(cell) for cell in first_cells if isinstance(cell, str)} - {None}
    if not elsewhere and table.attrs.get("delimiter") == ",":
        elsewhere = {"."}
    # The converse does not hold: people paste 41.15 from a web map beside a count of 12.500.
    if elsewhere == {OTHER_MARK[used]}:
        return OTHER_MARK[used]
    cause = f"{quote(doubtful)} is ambiguous, as its mark may set off thousands or decimals"
    remedy = f'In the scenario, give decimal = "{OTHER_MARK[used]}" if it is {doubtful.replace(used, "")}, '
    label = text.map(_without_sign).eq(doubtful).idxmax()
    raise cell_error(table, source, column, label, cause, remedy + f'or else decimal = "{used}".')
