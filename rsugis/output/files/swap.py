"""Replace a set of files in a folder, all of them or none.

The new files are written in a hidden work folder. Then come three steps, each made of renames:

1. the earlier files move to `old`;
2. `new` is renamed `ready`, which is the point of no return;
3. the files in `ready` move into the folder.

An error undoes the renames. After a kill, the work folder shows how far they came, and `recover` undoes
step 1 or finishes step 3.

No system renames several files at once, but Linux and macOS can exchange two folders. So there, `stand_in`
hides the steps from other programs: a copy made of hard links takes the folder's place for a moment, and
stays there, whole, if the run is killed. The real folder then comes back, which keeps its permissions and
every terminal that is open in it.
"""

import ctypes
import errno
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

_MAX_ENTRIES = 2_000  # a home folder or a whole project is not worth mirroring for a few renames
WORK = ".rsugis-saving"
_SCRATCH = "rsugis-scratch-"
_WAIT_SECONDS = 120
_PAUSES_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.75, 1.5, 2, 2.5, 2.5)  # ten seconds in all


def replace_files(folder: Path, write: Callable[[Path], Sequence[str]]) -> None:
    """Give `folder`, a resolved path, the files that `write` puts in the empty folder that it is handed.

    `write` returns the names of the earlier files that must go: all those that it replaces, and stale ones.
    """
    beside = folder.parent / f".{folder.name[:50]}{WORK}"
    if not folder.exists() or beside.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _workplace(beside) as work:
            if not folder.exists():  # unless another run made it while we waited
                _stage(work, write)
                _move(work / "new", folder)
                return
    with _workplace(folder / WORK) as work:
        earlier = _stage(work, write)
        with stand_in(folder) as real:
            _swap(real, earlier)
        for parent in sorted({p for name in earlier for p in Path(name).parents[:-1]}, reverse=True):
            with suppress(OSError):  # it still holds files
                (folder / parent).rmdir()


def recover(folder: Path) -> None:
    """Make the folder whole again if a run was killed between two renames."""
    if (folder / WORK / "old").exists():
        with _workplace(folder.resolve() / WORK):
            pass


def list_files(folder: Path) -> list[str]:
    """The files in a folder and below it, by their relative names."""
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _stage(work: Path, write: Callable[[Path], Sequence[str]]) -> Sequence[str]:
    new = work / "new"
    new.mkdir()
    earlier = write(new)
    for name in list_files(new):
        # Some file systems report a full disk only now, and a power cut must not leave empty files.
        with (new / name).open("r+b") as file:
            os.fsync(file.fileno())
    return earlier


def _swap(folder: Path, earlier: Sequence[str]) -> None:
    old, new, ready = (folder / WORK / name for name in ("old", "new", "ready"))
    moves = [(folder / name, old / name) for name in sorted({*earlier}) if os.path.lexists(folder / name)]
    moves += [(new, ready), *((ready / name, folder / name) for name in list_files(new))]
    old.mkdir()
    done = []
    try:
        for source, target in moves:
            _move(source, target)
            done.append((source, target))
    except OSError:
        for source, target in reversed(done):
            _move(target, source)
        raise


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    _patiently(lambda: source.replace(target))


def _patiently(change: Callable[[], object]) -> None:
    """Try again while the system refuses: a virus scanner or an indexer holds new files for a moment."""
    for pause_seconds in _PAUSES_SECONDS:
        try:
            change()
        except PermissionError:
            time.sleep(pause_seconds)
        else:
            return
    change()


def _settle(work: Path) -> None:
    """Finish or undo whatever swap the work folder shows, and empty it. This too may be cut short."""
    source = work / "ready" if (work / "ready").exists() else work / "old"
    _refuse_link(source)
    for name in list_files(source):
        _move(source / name, work.parent / name)
    # `old` goes before `ready`: alone, it would be taken for a swap to undo.
    for name in ("old", "ready", "new"):
        if (work / name).exists():
            _patiently(partial(shutil.rmtree, work / name))


def _refuse_link(path: Path) -> None:
    if path.is_symlink():
        raise OSError(errno.ELOOP, f"{WORK} holds a link that rsugis did not make")


@contextmanager
def _workplace(work: Path) -> Iterator[Path]:
    """Hold the work folder, which is settled before and after, and then removed."""
    lock = _wait_for_lock(work / "lock")
    try:
        if work.name == WORK:
            clear_aside(work.parent)  # first, while each file aside still has its twin here
        _settle(work)
        try:
            yield work
        finally:
            _settle(work)
    finally:
        if sys.platform == "win32":  # it cannot delete an open file
            os.close(lock)
        with suppress(OSError):  # another run has moved in already
            (work / "lock").unlink()
            work.rmdir()
        if sys.platform != "win32":
            os.close(lock)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder, having removed those of runs that were killed."""
    with (
        TemporaryDirectory(prefix=_SCRATCH, ignore_cleanup_errors=True) as own,
        Path(own, "lock").open("wb") as lock,
    ):
        _try_lock(lock.fileno())
        Path(own, "files").mkdir()
        if not _is_abandoned(Path(own)):  # or this disk has no locks to tell by
            for other in filter(_is_abandoned, Path(own).parent.glob(f"{_SCRATCH}*")):
                shutil.rmtree(other, ignore_errors=True)
        yield Path(own, "files")


def _is_abandoned(scratch: Path) -> bool:
    """A run holds its lock from before it makes `files` until it is done with them."""
    with suppress(OSError), (scratch / "lock").open("r+b") as lock:  # another user's cannot be opened
        return (scratch / "files").is_dir() and _try_lock(lock.fileno())
    return False


def _wait_for_lock(path: Path) -> int:
    """Take turns with other runs. The system frees the lock of a run that is killed."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while time.monotonic() < deadline:
        _refuse_link(path.parent)
        with suppress(FileExistsError):  # `exist_ok` would still raise if the last run removed it just then
            path.parent.mkdir()
        with suppress(FileNotFoundError):  # or it removes it now
            lock = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            with suppress(FileNotFoundError):
                if _try_lock(lock) and os.path.samestat(os.fstat(lock), path.stat()):
                    return lock
            os.close(lock)
        time.sleep(0.05)
    raise OSError(errno.EBUSY, "another run of rsugis is saving here")


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error means a file system with no locks, which is no reason not to save.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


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
