"""Show a folder unchanged while its files are replaced one by one.

No system renames several files at once, but Linux and macOS can exchange two folders. So a copy made of
hard links takes the folder's place for a moment, and stays there, whole, if the run is killed. The real
folder then comes back, which keeps its permissions and every terminal that is open in it.
"""

import ctypes
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

_MAX_ENTRIES = 2_000  # a home folder or a whole project is not worth mirroring for a few renames


@contextmanager
def stand_in(folder: Path) -> Iterator[Path]:
    """Yield where the real folder is for now: aside, or in its place if it cannot have a stand-in."""
    aside, identity = _aside(folder), folder.stat()

    def is_aside() -> bool:
        # Asking the disk leaves no moment at which Ctrl-C could part a flag from the truth.
        return not os.path.samestat(folder.stat(), identity)

    try:
        with suppress(OSError):  # a mount point, a read-only parent, no hard links
            if sys.platform in ("linux", "darwin") and _is_small(folder):
                shutil.copytree(folder, aside, symlinks=True, copy_function=os.link)
                _exchange(folder, aside)
        yield aside if is_aside() else folder
    finally:
        if is_aside():
            _exchange(folder, aside)
        clear_aside(folder)


def clear_aside(folder: Path) -> None:
    """Remove whichever of a folder and its stand-in was left aside, but never the last copy of a file."""
    with suppress(OSError):
        if _aside(folder).is_symlink():
            return
        for parent, folders, files in os.walk(_aside(folder), topdown=False):
            for path in (Path(parent, name) for name in files + folders):
                if path.is_symlink() or (path.is_file() and path.stat().st_nlink > 1):
                    path.unlink()
            with suppress(OSError):
                Path(parent).rmdir()


def _aside(folder: Path) -> Path:
    return folder.parent / f".{folder.name}.rsugis-aside"


def _is_small(folder: Path) -> bool:
    return next(islice(folder.rglob("*"), _MAX_ENTRIES, None), None) is None


def _exchange(first: Path, second: Path) -> None:
    libc = ctypes.CDLL(None, use_errno=True)
    here, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE on Linux and RENAME_SWAP on macOS
    if hasattr(libc, "renameat2"):
        failed = libc.renameat2(here, bytes(first), here, bytes(second), swap)
    elif hasattr(libc, "renamex_np"):
        failed = libc.renamex_np(bytes(first), bytes(second), swap)
    else:
        raise OSError("this system cannot exchange two folders")
    if failed:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
