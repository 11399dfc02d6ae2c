"""Progress bars for long steps: shown in a terminal or a notebook, silent when piped."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

_NOTEBOOK_REFRESH_SECONDS = 0.5
_LONG_WAIT_SECONDS = 4.0
_TELL: ContextVar[Callable[[str], None]] = ContextVar("tell", default=lambda news: None)


@contextmanager
def step(text: str) -> Iterator[Callable[[str], None]]:
    """Show `text` while the block runs. Yields a function that puts the latest news beside it."""
    with _bar(text) as tell:
        token = _TELL.set(tell)
        try:
            yield tell
        finally:
            _TELL.reset(token)


def tell(news: str) -> None:
    """Put the latest news beside the step that is running, if one is."""
    _TELL.get()(news)


def notify(text: str) -> None:
    """Say what the user must know at once. Unlike a bar, this is also written to a log."""
    print(text, file=sys.stderr, flush=True)


@contextmanager
def _bar(text: str) -> Iterator[Callable[[str], None]]:
    console = Console(stderr=True)
    _listen_for_compiling()
    if threading.current_thread() is not threading.main_thread():
        yield lambda news: None
    elif console.is_jupyter:
        with _notebook_bar(text) as tell:
            yield tell
    else:
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(12)
        news_column = TextColumn("{task.fields[news]}", markup=False)
        hidden = not console.file.isatty()
        with Progress(
            *columns, TimeElapsedColumn(), news_column, console=console, transient=True, disable=hidden
        ) as bar:
            task = bar.add_task(text, total=None, news="")
            yield lambda news: bar.update(task, news=news)


@contextmanager
def _notebook_bar(text: str) -> Iterator[Callable[[str], None]]:
    """Draw the browser's own bar; rich's needs ipywidgets, which many notebooks lack."""
    from html import escape

    from IPython.display import display

    def page(news: str) -> dict[str, str]:
        return {"text/html": f"<progress></progress> {escape(text)} {escape(news)}", "text/plain": text}

    handle = display(page(""), raw=True, display_id=True)
    shown = time.monotonic()

    def tell(news: str) -> None:
        nonlocal shown
        if time.monotonic() - shown > _NOTEBOOK_REFRESH_SECONDS:
            shown = time.monotonic()
            handle.update(page(news), raw=True)

    try:
        yield tell
    finally:
        handle.update({"text/plain": ""}, raw=True)


@dataclass
class _Compiling:
    """Adds up the time that numba spends on our functions, and explains the wait once it is a long one."""

    seconds: float = 0.0
    depth: int = 0  # a function is compiled within those that call it
    last_event: float = 0.0
    has_told: bool = False

    def note(self, function: Any, change: int) -> None:
        if not function.py_func.__module__.startswith("rsugis."):
            return
        now = time.monotonic()
        self.seconds += now - self.last_event if self.depth > 0 else 0.0
        self.depth, self.last_event = max(self.depth + change, 0), now
        if self.seconds >= _LONG_WAIT_SECONDS and not self.has_told:
            self.has_told = True
            notify(
                "Compiling the parts of rsugis that this run needs. "
                + (
                    "They are kept for later runs."
                    if function.stats.cache_path is not None
                    else "Every run will do so, until you set RSUGIS_CACHE to a folder that you can write to."
                )
            )


_COMPILING = _Compiling()


@cache
def _listen_for_compiling() -> None:
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, started: event.Event) -> None:
            _COMPILING.note(started.data["dispatcher"], 1)

        def on_end(self, ended: event.Event) -> None:
            _COMPILING.note(ended.data["dispatcher"], -1)

    event.register("numba:compile", Listener())
