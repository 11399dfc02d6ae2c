"""The time limit and Ctrl-C, for a whole run. Every search of the run stops by the same clock."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from types import FrameType


@dataclass
class _Events:
    """What has happened in a run. A clock and its parts share one."""

    interrupted: bool = False
    cut_short: bool = False  # a step was left out or shortened for lack of time
    has_plan: bool = False


class Clock:
    """The time that is left, and whether the user has had enough.

    Args:
        time_limit: In seconds from now, or None.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        # By the calendar, so that it still holds in the processes of a user's executor.
        self._deadline = math.inf if time_limit is None else time.time() + time_limit
        self._events = _Events()

    def part(self, share: float) -> "Clock":
        """Return the clock of a step that may take this share of the time left. Ctrl-C stops both."""
        part = copy(self)
        if self._deadline < math.inf:
            part._deadline = self._deadline - (1 - share) * self.seconds_left
        return part

    def without_limit(self) -> "Clock":
        """Return the clock of a step that the run cannot do without. Only Ctrl-C stops it."""
        endless = copy(self)
        endless._deadline = math.inf
        return endless

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.time())

    @property
    def interrupted(self) -> bool:
        return self._events.interrupted

    def interrupt(self) -> None:
        self._events.interrupted = True

    def must_stop(self) -> bool:
        """Say whether the next step must be left out. Ask only if there is one: `stopped` remembers."""
        is_late = self.seconds_left == 0
        self._events.cut_short |= is_late
        return is_late or self.interrupted

    def stopped(self, otherwise: str) -> str:
        """Say why the run ended: `interrupted`, `time_limit` if that cut any step short, or `otherwise`."""
        return "interrupted" if self.interrupted else "time_limit" if self._events.cut_short else otherwise

    def note_plan(self) -> None:
        """Remember that the run has a plan to return."""
        self._events.has_plan = True

    def give_up_if_interrupted(self) -> None:
        """With no plan to keep, let Ctrl-C end the run as it does anywhere else."""
        if self.interrupted and not self._events.has_plan:
            raise KeyboardInterrupt

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Let a first Ctrl-C stop this clock; a second one raises as usual. Blocks may nest."""
        usual = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(usual):
            yield
            return

        def hear(number: int, frame: FrameType | None) -> None:
            if self.interrupted:
                usual(number, frame)
            self.interrupt()

        signal.signal(signal.SIGINT, hear)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
