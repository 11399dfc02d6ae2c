"""Array types, and the two ways in which array code runs fast: compiled, and on several cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rsugis.folders import cache_folder, check_writable

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_MIN_WORK_PER_THREAD = 400_000
_NUMBA_CONFIG: Any = numba.config  # it makes its attributes as it runs


def compiled(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk if there is a folder for it.

    Numba notices changes only in a function's own file, so compiled functions call none from another.
    """
    return _compile_later(function)


def kernel(function: _Function) -> _Function:
    """Like `compiled`, for a function that makes no array or list, and writes into those it is given.

    Numba then counts no references, which about halves the time that it takes to compile.
    """
    return _compile_later(function, _nrt=False)


def subroutine(function: _Function) -> _Function:
    """Like `kernel`, for a function that only kernels call. Python cannot: that entry is not compiled."""
    return _compile_later(function, _nrt=False, no_cpython_wrapper=True)


def _compile_later(function: _Function, **options: bool) -> _Function:
    folder = _folder_for_compiled(Path(function.__code__.co_filename).parent)
    # Numba settles on a folder when it wraps a function. Its own search for one can hang (see `folders`).
    usual, _NUMBA_CONFIG.CACHE_DIR = _NUMBA_CONFIG.CACHE_DIR, folder or ""
    try:
        every: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        return cast(_Function, numba.njit(cache=folder is not None, **every)(function))
    finally:
        _NUMBA_CONFIG.CACHE_DIR = usual


def needs_compiling(module: ModuleType) -> bool:
    """Say whether a module's compiled functions can be kept on disk, and none is there yet."""
    source = Path(module.__file__ or "")
    folders = {value.stats.cache_path for value in vars(module).values() if numba.extending.is_jitted(value)}
    indexes = (index for folder in folders if folder for index in Path(folder).glob(f"{source.stem}.*.nbi"))
    return None not in folders and all(index.stat().st_mtime < source.stat().st_mtime for index in indexes)


@cache
def _folder_for_compiled(source_folder: Path) -> str | None:
    """Return the first that can be written: NUMBA_CACHE_DIR, "" for beside the source, or our cache."""
    if (chosen := _NUMBA_CONFIG.CACHE_DIR) and _is_usable(Path(chosen)):
        return chosen
    if _is_usable(source_folder / "__pycache__"):
        return ""
    with suppress(OSError):
        if _is_usable(folder := cache_folder().absolute() / "compiled"):
            return str(folder)
    return None


def _is_usable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        check_writable(folder)
    except OSError:
        return False
    return True


class Lists(NamedTuple):
    """Lists of indices, end to end: list `i` is `items[start[i]:start[i + 1]]`."""

    start: Ints  # int64 [list + 1]
    items: Ints  # int32

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Lists":
        """List the columns of each row."""
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False))

    @classmethod
    def none(cls) -> "Lists":
        """Return no lists at all."""
        return cls(np.zeros(1, np.int64), np.empty(0, np.int32))

    @property
    def sizes(self) -> Ints:
        return np.diff(self.start)

    def matrix(self, width: int, dtype: type = np.float64) -> sparse.csr_array:
        """Return the 0/1 matrix with a row for each list."""
        # With 64-bit row starts scipy would copy the items to 64 bits too.
        start = self.start.astype(np.int32) if len(self.items) < 2**31 else self.start
        return sparse.csr_array((np.ones(len(self.items), dtype), self.items, start), (len(start) - 1, width))

    def inverted(self, width: int) -> "Lists":
        """For each of `width` items, list the lists that hold it."""
        return Lists.of(self.matrix(width, np.bool_).T.tocsr())

    def take(self, rows: Ints) -> "Lists":
        """Return the given lists, in that order."""
        sizes = self.start[rows + 1] - self.start[rows]
        start = starts_of(sizes)
        return Lists(
            start, self.items[np.repeat(self.start[rows] - start[:-1], sizes) + np.arange(start[-1])]
        )

    def then(self, others: "Lists") -> "Lists":
        """Return these lists followed by others."""
        start = np.concatenate([self.start, self.start[-1] + others.start[1:]])
        return Lists(start, np.concatenate([self.items, others.items]))

    def sums(self, values: Floats) -> Floats:
        """Add up `values[item]` over each list."""
        out = np.empty(len(self.start) - 1)
        in_shares(sum_lists, self.start, self, values, out)
        return out


def starts_of(sizes: Ints) -> Ints:
    """Return where lists of these sizes start, and where the last one ends."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(sizes, dtype=np.int64)])


def count_up(sizes: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes laid end to end, return each member's group and its place in the group."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    return group, np.arange(len(group)) - starts_of(sizes)[group]


def linked_groups(pairs: Ints, count: int) -> Ints:
    """Number the groups into which `pairs`, [pair, 2], join `count` items."""
    links = sparse.coo_array((np.ones(len(pairs), np.bool_), tuple(pairs.T)), shape=(count, count))
    return sparse.csgraph.connected_components(links, directed=False)[1]


@kernel
def sum_lists(first: int, last: int, lists: Lists, values: Floats, out: Floats) -> None:
    # Unsigned indices, here and in other hot loops, spare numba's check for negative ones.
    start, items = lists
    for row in range(first, last):
        total = 0.0
        for at in range(np.uint64(start[row]), np.uint64(start[row + 1])):
            total += values[np.uint32(items[at])]
        out[row] = total


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_shares(function: Callable[..., None], work: Ints, *arguments: object) -> None:
    """Run `function(first, last, *arguments)` on all rows, in as many threads as `work` (cumulative) repays.

    Each row is written by one thread, so the result does not depend on the number of cores. These are plain
    threads because numba's own pools are unsafe under the threads and forks of a user's executor.
    """
    rows, shares = len(work) - 1, int(work[-1]) // _MIN_WORK_PER_THREAD
    if shares < 2 or (shares := min(shares, cores())) < 2:
        function(0, rows, *arguments)
        return
    cuts = [0, *np.searchsorted(work, work[-1] * np.arange(1, shares) // shares).tolist(), rows]
    with ThreadPoolExecutor(shares - 1) as pool:
        others = [pool.submit(function, cuts[i], cuts[i + 1], *arguments) for i in range(1, shares)]
        function(0, cuts[1], *arguments)
        for other in others:
            other.result()


@contextmanager
def meanwhile(function: Callable[[], _Result]) -> Iterator[Future[_Result]]:
    """Run `function` in another thread while the block runs. Neither may change what the other reads."""
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(function)


def sums(group: Ints, amounts: Floats | Ints, groups: int = 0) -> Floats:
    """Add up amounts by group. Unlike `bincount`, it gives floats even when there is nothing to add."""
    return np.bincount(group, amounts, groups).astype(np.float64)
