"""Find the feeds in whatever a user gives, and read their tables and fields."""

import math
import os
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from io import BytesIO
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import unquote, urlsplit

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from rsugis.arrays import Flags, Floats
from rsugis.errors import InputError
from rsugis.reading.delimited import find_layout, parse_rows, whole_rows
from rsugis.reading.download import download
from rsugis.reading.files import check_unpacked_size, decode_blocks, guess_code_page, open_zip, unreadable
from rsugis.reading.values import clock_seconds, parse_date
from rsugis.transit.options import FeedSource, FeedTables

REQUIRED = ("stops", "routes", "trips", "stop_times")
TABLES = (*REQUIRED, "agency", "calendar", "calendar_dates", "frequencies", "shapes", "transfers")
_MAX_DEPTH = 4  # folders searched, so that a home folder given by mistake is refused at once

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

BLOCK_BYTES = 4 * 2**20

UNREADABLE = -1.0  # a time that is neither blank (NaN) nor a time

# `600.000` is left alone: some programs write every number with three decimals.
_THOUSANDS = re.compile(r"\d{1,3}(?:[,\s]\d{3})+|\d{1,2}\.(?!000)\d{3}")


@dataclass(frozen=True, eq=False)
class FeedFiles:
    """The tables of one feed, read on request, and the warnings that reading them gives rise to."""

    name: str  # short, and unique in a study: it prefixes the vehicles' ids
    source: str  # for errors: the path as given
    base_name: str  # for warnings
    tables: Mapping[str, Opener]
    bundled: bool = False  # it came in one zip or folder with other feeds
    warnings: list[str] = field(default_factory=list)

    def warn(self, text: str) -> None:
        """Note a sentence, once, however often a table is read."""
        if (warning := f"{self.base_name}: {text}") not in self.warnings:
            self.warnings.append(warning)

    def warn_count(self, amounts: ArrayLike, noun: str, text: str) -> None:
        """Note a sentence whose `{}` stands for so many of `noun` as `amounts` add up to, if any."""
        if count := int(np.asarray(amounts).sum()):
            self.warn(text.replace("{}", f"{count:,} {noun}{'' if count == 1 else 's'}", 1))

    def error(self, cause: str, remedy: str = "Download or export the feed again.") -> InputError:
        return InputError(self.source, cause, remedy)

    def read_chunks(
        self, table: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Iterator[pd.DataFrame]:
        """Yield the named columns as str objects, indexed by line. An absent optional column is blank.

        Cells may end in spaces: `convert` trims them, once for each distinct value.
        """
        if table not in self.tables:
            return
        name = f"{table}.txt"
        with self.tables[table]() as stream:
            blocks = iter(partial(stream.read, BLOCK_BYTES), b"")
            texts = decode_blocks(blocks, name, partial(_code_page, self))
            try:
                yield from _parse(self, name, whole_rows(texts, name), required, optional)
            except InputError as error:
                if error.source != name:
                    raise
                raise self.error(f"in {name}, {error.cause}", error.remedy) from None

    def read_whole(self, table: str, required: Sequence[str], optional: Sequence[str] = ()) -> pd.DataFrame:
        """Read a small table, trimmed and without duplicate rows. An absent table has no rows."""
        chunks = [chunk.map(str.strip) for chunk in self.read_chunks(table, required, optional)]
        if not chunks:
            return pd.DataFrame(columns=[*required, *optional], dtype=object)
        return pd.concat(chunks).astype(object).drop_duplicates()

    def read_text_of(self, table: str, keys: pd.Index, columns: Sequence[str]) -> pd.DataFrame:
        """Read a table again for the text of the rows with these keys, in their order. The id is first."""
        parts = [pd.DataFrame(columns=columns, dtype=object)]
        for rows in self.read_chunks(table, columns[:1], columns[1:]) if len(keys) else ():
            found = keys.get_indexer(to_keys(rows[columns[0]]))
            text = {name: to_text(rows[name][found >= 0]) for name in columns}
            parts.append(pd.DataFrame(text, index=found[found >= 0], dtype=object))
        texts = pd.concat(parts)
        return texts[~texts.index.duplicated()].reindex(range(len(keys)))

    def require(self, table: str, column: pd.Series, valid: Flags, form: str) -> None:
        """Refuse the first value that is not valid, by its line. `form` says what belongs there."""
        if not valid.all():
            row = int(np.argmin(valid))
            cause = f"{column.name} on line {column.index[row]} of {table}.txt is {column.iloc[row][:40]!r}"
            raise self.error(cause, f"Write it as {form}, or download the feed again.")


@contextmanager
def open_feeds(given: Sequence[FeedSource]) -> Iterator[list[FeedFiles]]:
    """Yield every feed in what was given. Zips within zips are on disk until the block ends."""
    with ExitStack() as stack:
        feeds = [feed for item in given for feed in _feeds_in(item, stack)]
        names: set[str] = set()
        for index, feed in enumerate(feeds):
            name, copies = feed.name, 1
            while name in names:
                copies += 1
                name = f"{feed.name}-{copies}"
            names.add(name)
            if copies > 1:
                feeds[index] = replace(feed, name=name, base_name=f"{feed.base_name} ({name})")
        yield feeds


def _feeds_in(item: FeedSource, stack: ExitStack) -> list[FeedFiles]:
    if not isinstance(item, str | os.PathLike):
        return [_from_memory(item)]
    source = os.fspath(item).strip()
    if source.lower().startswith(("http://", "https://")):
        path = download(source, verify=partial(_verify_download, url=source))
        # Only the address's last part is shown in a plan: its query may hold a key.
        base_name = PurePosixPath(unquote(urlsplit(source).path)).name or "gtfs"
    else:
        path = Path(source).expanduser()
        base_name = path.absolute().name
        if not source or not path.exists():
            raise InputError(source or "gtfs", "there is no such file or folder", "Check the feed's path.")
    feeds = _search(path, source, base_name, stack)
    if not feeds:
        cause = "it holds no GTFS feed (stops.txt, routes.txt, trips.txt and stop_times.txt)"
        raise InputError(source, cause, "Give the operator's GTFS zip, or the folder that it unpacks to.")
    if len(feeds) == 1:
        return [replace(feeds[0], name=_stem(base_name), base_name=base_name)]
    names = ", ".join(feed.name for feed in feeds)
    feeds[0].warnings.append(f"{base_name}: read as {len(feeds)} separate feeds ({names}).")
    return [replace(feed, bundled=True) for feed in feeds]


def _from_memory(feed: FeedTables) -> FeedFiles:
    if not isinstance(feed, FeedTables):
        cause = f"a {type(feed).__name__} is not a feed"
        raise InputError("gtfs", cause, "Give a path, a URL or a gtfs_kit.Feed.")

    # Going through text gives a Feed the same checks and repairs as a file.
    def as_file(table: str) -> IO[bytes]:
        return BytesIO(getattr(feed, table).to_csv(index=False).encode())

    tables = {table: partial(as_file, table) for table in TABLES if getattr(feed, table, None) is not None}
    return FeedFiles("gtfs", "the gtfs-kit feed", "The gtfs-kit feed", tables)


def _verify_download(path: Path, *, url: str) -> None:
    try:
        with open_zip(path):
            pass
    except InputError:
        raise InputError(url, "the reply is not a whole zip file", "Give the link to the GTFS zip.") from None


def _search(
    path: Path, source: str, base_name: str, stack: ExitStack, *, nested: bool = False
) -> list[FeedFiles]:
    """Find the feeds among the files of a zip or folder or, if there are none, in the zips among them."""
    files = _list_folder(path) if path.is_dir() else _list_zip(path, source)
    folders: dict[PurePosixPath, dict[str, Opener]] = {}
    copies = Counter((file.parent, file.name.lower()) for file, _ in files)
    for file, opener in sorted(files, key=lambda entry: entry[0]):  # a .txt sorts after a .csv, and wins
        if _is_table(file):
            if copies[file.parent, file.name.lower()] > 1:
                raise InputError(source, f"it holds {file.name} twice", "Put each feed in a zip of its own.")
            folders.setdefault(file.parent, {})[file.stem.lower()] = opener

    def inner(file: PurePosixPath) -> tuple[str, str]:
        return (f"{source}/{file}", f"{base_name}/{file}") if file.name else (source, base_name)

    feeds = [
        FeedFiles(folder.name or _stem(base_name), *inner(folder), tables)
        for folder, tables in sorted(folders.items())
        # A folder with no stop times beside a whole feed is an extra, not a broken feed.
        if "stop_times" in tables and "trips" in tables
    ]
    zips = [] if nested else sorted((e for e in files if _is_zip(e[0])), key=lambda entry: entry[0])
    if feeds:
        feeds[0].warn_count(len(zips), "zip file", "ignored {} beside the feed's tables.")
        return feeds
    for file, opener in zips:
        archive = path / file if path.is_dir() else _unpack(opener, stack)
        feeds += _search(archive, *inner(file), stack, nested=True)
    if folders and not feeds:
        folder, tables = max(folders.items(), key=lambda entry: len(entry[1]))
        require_tables(inner(folder)[0], tables)
    return feeds


def require_tables(source: str, tables: Mapping[str, Opener]) -> None:
    if missing := " or ".join(f"{table}.txt" for table in REQUIRED if table not in tables):
        raise InputError(source, f"the feed has no {missing}", "Give the operator's whole GTFS feed.")


def _list_folder(root: Path) -> list[tuple[PurePosixPath, Opener]]:
    files: list[tuple[PurePosixPath, Opener]] = []
    for folder, subfolders, names in os.walk(root):
        within = PurePosixPath(Path(folder).relative_to(root).as_posix())
        deeper = len(within.parts) + 1 < _MAX_DEPTH
        subfolders[:] = [name for name in subfolders if deeper and not _is_hidden(name)]
        found = [within / name for name in names if not _is_hidden(name)]
        files += [
            (file, partial(_open_file, root / file))
            for file in found
            if (_is_table(file) or _is_zip(file)) and (root / file).is_file()
        ]
    return files


def _list_zip(path: Path, source: str) -> list[tuple[PurePosixPath, Opener]]:
    if _is_table(PurePosixPath(path.name)):
        raise InputError(source, "this is one table of a feed", "Give the folder or zip that holds them all.")
    with open_zip(path, source) as archive:
        members = [(PurePosixPath(info.filename.replace("\\", "/")), info) for info in archive.infolist()]
    members = [(file, info) for file, info in members if not any(map(_is_hidden, file.parts))]
    used = [(file, info) for file, info in members if _is_table(file)]
    zips = [(file, info) for file, info in members if _is_zip(file)]
    check_unpacked_size([info for _, info in used or zips], source)
    return [(file, partial(_open_member, path, info.filename, source)) for file, info in used + zips]


@contextmanager
def _open_member(path: Path, member: str, source: str) -> Iterator[IO[bytes]]:
    with open_zip(path, source) as archive, archive.open(member) as stream:
        yield stream


@contextmanager
def _open_file(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise unreadable(str(path), error) from error


def _unpack(opener: Opener, stack: ExitStack) -> Path:
    path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "feed.zip"
    with opener() as packed, path.open("wb") as unpacked:
        shutil.copyfileobj(packed, unpacked)
    return path


def _is_table(file: PurePosixPath) -> bool:
    return file.suffix.lower() in (".txt", ".csv") and file.stem.lower() in TABLES


def _is_zip(file: PurePosixPath) -> bool:
    return file.suffix.lower() == ".zip"


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def _stem(base_name: str) -> str:
    file = PurePosixPath(base_name)
    return (file.stem if _is_zip(file) else file.name) or "gtfs"


def _parse(
    feed: FeedFiles, name: str, blocks: Iterator[str], required: Sequence[str], optional: Sequence[str]
) -> Iterator[pd.DataFrame]:
    head = next(filter(str.strip, blocks), "")
    if not head:
        return
    layout = find_layout(head, name, lambda row: set(required) <= set(_field_names(row)))
    header = _field_names(layout.rows[0])
    if missing := [field for field in required if field not in header]:
        raise feed.error(f"{name} has no column {' or '.join(missing)}", "Give a feed that follows GTFS.")
    fields = {header.index(field): field for field in (*required, *optional) if field in header}
    line, overlong = layout.line + 1, False
    for block in chain(head.split("\n", layout.line)[layout.line :], blocks):
        rows = parse_rows(block, name, layout, line, only=[*fields, len(header)]).rename(columns=fields)
        line += len(rows)
        beyond = rows.pop(len(header)).to_numpy()
        shifted = [row for row in np.flatnonzero(beyond != "") if beyond[row].strip()]
        if shifted and not overlong:
            overlong = True
            feed.warn(
                f"{name} has rows with more values than its header, first on line {rows.index[shifted[0]]}. "
                "They may be misread: put quotes around names that hold a comma."
            )
        blank = rows[required[0]].to_numpy() == ""
        if blank.any():
            blank[blank] = (rows[blank].to_numpy() == "").all(axis=1)
            rows = rows[~blank]
        if len(rows):
            absent = [field for field in optional if field not in header]
            yield rows.assign(**dict.fromkeys(absent, pd.Series("", rows.index, dtype=object)))


def _field_names(row: Sequence[str]) -> list[str]:
    names = [cell.strip().strip('"').lower().replace(" ", "_") for cell in row]
    while names and not names[-1]:
        names.pop()
    return names


def _code_page(feed: FeedFiles, sample: bytes) -> str:
    """One code page for the whole feed, from the names of its stops, so that ids match between tables."""
    if guess_code_page(sample) is None:
        feed.warn(
            "its text is neither UTF-8 nor in a Latin alphabet, so names are garbled. Save it as UTF-8."
        )
    with feed.tables.get("stops", BytesIO)() as stops:
        return guess_code_page(stops.read(2**20)) or "cp1252"


def convert(column: pd.Series, parse: Callable[[str], object], dtype: type = float) -> NDArray[Any]:
    """Parse each distinct value once: a column of a million rows has few."""
    codes, values = pd.factorize(column.to_numpy())
    return np.array([parse(value.strip()) for value in values], dtype=dtype)[codes]


def to_text(column: pd.Series) -> NDArray[np.object_]:
    return convert(column, str, object)


def to_keys(column: pd.Series) -> NDArray[np.uint64]:
    """Hash ids to 64 bits, so that a nation's trips and stops can be looked up without keeping their text."""
    codes, values = pd.factorize(column.to_numpy())
    return pd.util.hash_array(np.array([value.strip() for value in values], object), categorize=False)[codes]


def parse_float(text: str) -> float:
    """Read a number, also with a decimal comma. Anything else is NaN."""
    try:
        number = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


def parse_whole(text: str) -> float:
    """Read a field that GTFS defines as a whole number, where `1,800` is therefore not 1.8."""
    return parse_float(re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text)


def to_seconds(column: pd.Series) -> Floats:
    """Read times such as `7:05:00` or `25:10:00`. A blank is NaN, and anything else UNREADABLE."""
    codes, values = pd.factorize(column.to_numpy())
    if not len(values):
        return np.empty(0)
    # A feed that gives seconds has too many distinct times to parse singly, so plain ones are done at once.
    text = values.astype("U9")  # one more than a plain time has, so that longer text shows
    digits = np.strings.rjust(text, 8, "0").astype("U8").view(np.int32).reshape(-1, 8) - ord("0")
    lowest, highest = (np.array([ord(sign) - ord("0") for sign in form]) for form in ("00:00:00", "99:59:59"))
    plain = np.isin(np.strings.str_len(text), (7, 8)) & ((lowest <= digits) & (digits <= highest)).all(axis=1)
    seconds = digits @ np.array([36_000.0, 3_600, 0, 600, 60, 0, 10, 1])
    seconds[~plain] = [_parse_time(value.strip()) for value in values[~plain]]
    return seconds[codes]


def _parse_time(text: str) -> float:
    if not text:
        return math.nan
    seconds = clock_seconds(text) if ":" in text else None  # a bare 730 may as well be minutes
    return UNREADABLE if seconds is None else seconds


def parse_day(text: str) -> float:
    """Read a date as its ordinal. Anything else, an ambiguous date too, is NaN."""
    try:
        return parse_date(text.removesuffix(".0"), "date").toordinal()
    except InputError:
        return math.nan


def to_lonlat(lon: pd.Series, lat: pd.Series) -> Floats:
    """Read positions as [row, 2]. One that is blank, off the globe or at 0,0 is NaN."""
    try:
        lonlat = np.column_stack([lon.to_numpy().astype(float), lat.to_numpy().astype(float)])
    except ValueError:
        lonlat = np.column_stack([convert(lon, parse_float), convert(lat, parse_float)])
    size = np.abs(lonlat)
    lonlat[~(size <= (180, 90)).all(axis=1) | (size < 1e-3).all(axis=1)] = np.nan
    return lonlat
