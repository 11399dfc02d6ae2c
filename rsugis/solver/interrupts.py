"""Ctrl-C ends a search at its next step, so that its best plan is kept."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FrameType


@dataclass
class _Listener:
    usual: Callable[[int, FrameType | None], object]
    stops: list[Callable[[], None]] = field(default_factory=list)
    has_heard: bool = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if self.has_heard:
            self.usual(number, frame)
        self.has_heard = True
        for stop in self.stops:
            stop()


@contextmanager
def stopping_on_interrupt(stop: Callable[[], None]) -> Iterator[None]:
    """Let a first Ctrl-C call `stop`; a second one raises as usual.

    Blocks may nest. One Ctrl-C then stops them all, and any that begin later inside the outermost.
    """
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    listener = previous if isinstance(previous, _Listener) else _Listener(previous)
    listener.stops.append(stop)
    if listener.has_heard:
        stop()
    signal.signal(signal.SIGINT, listener)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        listener.stops.pop()
