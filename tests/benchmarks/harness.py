"""Timing in CPU seconds, and the row that a benchmark reports."""

import time
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    ours: float
    peer: str
    theirs: float
    target: float
    """The least that `ours / theirs` should be."""


def rate(work, seconds=2.0):
    """Return items per CPU second, after one call to warm up. `work()` returns its item count."""
    work()
    done, began = 0, time.process_time()
    while (spent := time.process_time() - began) < seconds:
        done += work()
    return done / spent
