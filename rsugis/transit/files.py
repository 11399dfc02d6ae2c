"""Find the feeds, and their tables, in whatever a user gives: a zip, a folder, a URL or a gtfs-kit Feed."""

import io
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO
from urllib.parse import unquote, urlsplit

from rsugis.errors import InputError
from rsugis.reading.download import download
from rsugis.reading.files import check_unpacked_size, open_zip, unreadable
from rsugis.transit.types import FeedSource, FeedTables

REQUIRED = ("stops", "routes", "trips", "stop_times")
TABLES = (*REQUIRED, "agency", "calendar", "calendar_dates", "frequencies", "shapes", "transfers")
_MAX_DEPTH = 4  # folders searched, so that a home folder given by mistake is refused at once

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True, eq=False)
class FeedFiles:
    """The tables of one feed, unread, and the warnings that reading them gives rise to."""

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

    def warn_count(self, count: int, noun: str, text: str) -> None:
        """Note a sentence whose `{}` stands for so many of `noun`, unless there are none."""
        if count:
            self.warn(text.replace("{}", f"{count:,} {noun}{'' if count == 1 else 's'}", 1))

    def error(self, cause: str, remedy: str = "Download or export the feed again.") -> InputError:
        return InputError(self.source, cause, remedy)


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
        return io.BytesIO(getattr(feed, table).to_csv(index=False).encode())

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
        missing = " or ".join(f"{table}.txt" for table in REQUIRED if table not in tables)
        raise InputError(
            inner(folder)[0], f"the feed has no {missing}", "Give the operator's whole GTFS feed."
        )
    return feeds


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
