"""The time limit of the work in hand, and the display that is told of its progress.

Both belong to the context and not to a `Problem`, so that they reach every problem that a
strategy or command builds for itself. The clock stands still while kernels compile.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from relsim_framework._common.errors import OutOfTime

_SLICE_SHARE = 0.03
"""The share of a time limit that one call of an evaluator should take."""
_GROWTH = 4

_limit: ContextVar[tuple[float, float]] = ContextVar("limit", default=(math.inf, math.inf))
"""The deadline, and the seconds that a slice should take."""
_watcher: ContextVar[Callable[[int], None] | None] = ContextVar("watcher", default=None)
_stopped_s = [0.0]


def now() -> float:
    """Return the time in seconds, less all that has been spent on compiling."""
    return time.perf_counter() - _stopped_s[0]


def discount(seconds: float) -> None:
    """Take time that was spent on compiling off the clock."""
    _stopped_s[0] += seconds


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Make evaluations raise `OutOfTime` after `seconds`, or at an earlier limit around this."""
    deadline, slice_s = _limit.get()
    if seconds is not None:
        deadline = min(deadline, now() + seconds)
        slice_s = min(slice_s, max(0.01, _SLICE_SHARE * seconds))
    token = _limit.set((deadline, slice_s))
    try:
        yield
    finally:
        _limit.reset(token)


@contextmanager
def watched_by(watcher: Callable[[int], None]) -> Iterator[None]:
    """Call `watcher` whenever the time is checked, with the evaluations since the last call."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def seconds_left() -> float:
    """Return the time to the deadline, which is infinite if there is none."""
    return _limit.get()[0] - now()


def check_time(evaluations: int = 0) -> None:
    """Report progress, and raise `OutOfTime` if the deadline has passed."""
    if watcher := _watcher.get():
        watcher(evaluations)
    if seconds_left() < 0:
        raise OutOfTime("stop.max_seconds ran out before there was an estimate. Allow more time.")


class Pace:
    """Cuts a batch into slices that are short beside the time limit. With no limit it is whole."""

    def __init__(self) -> None:
        self._per_second = 0.0

    def slices(self, count: int) -> Iterator[slice]:
        """Yield slices of `count` samples, timing the work that is done between them."""
        slice_s, first = _limit.get()[1], 0
        if math.isinf(slice_s) or not count:
            yield slice(0, count)
            return
        size = self._per_second * slice_s / _GROWTH**3  # these may be far harder than the last
        while first < count:
            began, last = now(), min(count, first + max(1, int(size)))
            yield slice(first, last)
            self._per_second = (last - first) / max(now() - began, 1e-6)
            size, first = min(_GROWTH * (last - first), self._per_second * slice_s), last
