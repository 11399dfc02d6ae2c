"""The cache folder, and writing to folders that may refuse.

On Windows, `tempfile` takes a refusal for a name that is in use, and tries two billion more
(https://github.com/python/cpython/issues/66305). So it must not be aimed at a folder before that is checked.
"""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """Where downloads are kept: $RSUGIS_CACHE, else the user's cache folder. Raise OSError with no home."""
    if chosen := os.environ.get("RSUGIS_CACHE"):
        return Path(chosen)
    try:
        folder = Path(platformdirs.user_cache_dir("rsugis", appauthor=False))
    except RuntimeError:
        folder = Path("~")
    if not folder.is_absolute():
        raise FileNotFoundError(errno.ENOENT, "this user has no home folder")
    return folder


def check_writable(folder: Path) -> None:
    """Raise OSError, at once, unless a file can be made in the folder."""
    probe = _unused_name(folder)
    probe.touch(exist_ok=False)
    probe.unlink()


@contextmanager
def whole_or_nothing(path: Path) -> Iterator[Path]:
    """Yield a new, empty file, which becomes `path` if the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = _unused_name(path.parent)
    partial.touch(exist_ok=False)
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _unused_name(folder: Path) -> Path:
    return folder / f".rsugis-{uuid.uuid4().hex}"
