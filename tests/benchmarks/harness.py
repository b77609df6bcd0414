"""Timing in CPU seconds, and the row that a benchmark reports."""

import time
from typing import NamedTuple

import numpy as np
from attrs import evolve

from relsim_framework import run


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


def gen_adequacy_years(seconds=2.0):
    """Return how many years of the RTS-79's available capacity gen-adequacy draws in a second."""
    import gen_adequacy

    peer, rng = gen_adequacy.ieee_rts(), np.random.default_rng(1)
    return rate(lambda: peer.generation_trace(rng=rng).size // 8736, seconds)


def years_beside_gen_adequacy(work, study, years, target):
    """Time whole runs and the peer in turn, so that other load on the machine slows both alike."""
    study = evolve(study, stop=evolve(study.stop, cov=0, max_samples=years))
    rates = [(rate(lambda: run(study).samples, 0.5), gen_adequacy_years(0.5)) for _ in range(5)]
    own, theirs = np.median(rates, axis=0)
    return Row(f"{work} years", own, "gen-adequacy, RTS-79", theirs, target)
