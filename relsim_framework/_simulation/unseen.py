"""Looks for large losses of load that a run has not sampled yet.

Samples cannot show a variance that they have not met. Beside a small, frequent loss, a run would
stop long before it saw a large, rare one. So before it stops, this searches for minimal cut sets
that shed more than any sample did, and adds up their probabilities times their curtailment. That
is roughly a lower bound on the EENS that has not been seen.
"""

from collections import Counter
from copy import copy
from functools import cached_property

import numpy as np
from attrs import evolve

from relsim_framework._common.arrays import Bools, Floats, Ints
from relsim_framework._common.clock import time_limit
from relsim_framework._common.errors import InputError, RunError
from relsim_framework._random.streams import Streams
from relsim_framework._simulation.outages import Outage, mildest_state, outages_of
from relsim_framework._study.problem import Problem
from relsim_framework._system.samples import States

_STRATA = 16
"""The horizon is represented by this many times, at evenly spaced quantiles of the net load."""
_OUT_AT_ONCE = 2, 4, 8
_STARTS, _REDUCED = 96, 24
_LARGER = 1.05
"""A loss counts as unseen if it is this many times the largest that was sampled."""
_TIME_SHARE = 0.05


class UnseenLosses:
    """The search on one problem. The same seed and threshold give the same answer."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._found = copy(problem), dict[float, float]()
        self._problem.counts = Counter()
        self._stored_mw = 0.0
        if problem.has_memory and problem.system.storages:  # stores are taken to be always full
            self._problem.evaluator = Problem(evolve(problem.study, models=())).evaluator
            stores = problem.system.storages
            self._stored_mw = sum(store.discharge_mw + store.inflow_mw for store in stores)
        self._mildest = mildest_state(problem.system, problem.processes)
        evaluator = problem.evaluator
        carries = hasattr(evaluator, "resume") and not hasattr(evaluator, "follow")
        self._possible = bool(self._stored_mw) or not (problem.has_memory or carries)

    def energy_mwh(self, largest_seen_mw: float) -> float:
        """Return the expected energy of the losses that are larger than any that was seen."""
        if largest_seen_mw not in self._found:
            limit = self._problem.study.stop.max_seconds
            try:
                with time_limit(limit and _TIME_SHARE * limit):
                    self._found[largest_seen_mw] = self._search(_LARGER * largest_seen_mw)
            except (RunError, InputError):  # out of time, or states that the evaluator refuses
                self._found[largest_seen_mw] = 0.0
        return self._found[largest_seen_mw]

    def _search(self, threshold_mw: float) -> float:
        if self._mildest is None or not self._possible or not self._outages:
            return 0.0
        starts, shed = self._starts
        starts = starts[shed > threshold_mw]
        starts = starts[np.argsort(-(starts @ self._log_chance), kind="stable")[:_REDUCED]]
        cuts = np.unique(self._minimal(starts, threshold_mw), axis=0)
        chances = np.array([outage.chance for outage in self._outages])
        chance = np.array([chances[cut].prod(axis=0) for cut in cuts]).reshape(-1, _STRATA)
        cuts, chance = (each[np.argsort(-chance.sum(axis=1))[:6]] for each in (cuts, chance))
        time_h, year = self._times
        rows, where = np.unique(self._problem.system.timeline.step_at(time_h, year), False, True)
        shed = self._shed_mw(cuts.repeat(len(rows), axis=0), np.tile(rows, len(cuts)))
        shed = shed.reshape(len(cuts), len(rows))[:, where]
        mw = (chance * shed * (shed > threshold_mw)).sum() / _STRATA
        return float(mw * self._problem.horizon.hours)

    def _minimal(self, out: Bools, threshold_mw: float) -> Bools:
        """Put back each outage, the least likely first, if enough is still shed without it."""
        out, untried = out.copy(), out.copy()
        while len(rows := np.flatnonzero(untried.any(axis=1))):
            column = np.where(untried[rows], self._log_chance, np.inf).argmin(axis=1)
            untried[rows, column] = out[rows, column] = False
            out[rows, column] = self._shed_mw(out[rows], self._peak) <= threshold_mw
        return out

    @cached_property
    def _starts(self) -> tuple[Bools, Floats]:
        """States with several outages, of any components or of large units, and what they shed."""
        system, rng = self._problem.system, self._streams.rng("starts")
        size = np.append(system.p_max_mw, np.zeros(system.columns.width))
        lost_mw = np.array([size[each.columns] @ (1 - each.levels) for each in self._outages])
        kinds = [np.ones(len(lost_mw)), lost_mw**2, 1.0 * (lost_mw == 0)]
        shares = [
            kind / kind.sum() * count for kind in kinds if kind.any() for count in _OUT_AT_ONCE
        ]
        chance = np.minimum(np.resize(shares, (_STARTS, len(lost_mw))), 0.7)
        out = rng.random(chance.shape) < chance
        owner = np.array([each.process for each in self._outages])
        for row in out:  # a process is in one state at a time
            chosen = rng.permutation(np.flatnonzero(row))
            row[:] = False
            row[chosen[np.unique(owner[chosen], return_index=True)[1]]] = True
        out = np.unique(out, axis=0)
        return out, self._shed_mw(out, self._peak)

    def _shed_mw(self, out: Bools, step: Ints | int) -> Floats:
        values = np.tile(np.asarray(self._mildest), (len(out), 1))
        for number in np.flatnonzero(out.any(axis=0)):
            outage = self._outages[number]
            values[np.flatnonzero(out[:, number])[:, None], outage.columns] *= outage.levels
        if not len(values):
            return np.zeros(0)
        outcome = self._problem.evaluate(States.of(values, step))
        solved = True if outcome.failed is None else ~outcome.failed
        return np.array((outcome.total_mw - self._stored_mw) * solved)

    @cached_property
    def _outages(self) -> list[Outage]:
        problem, rng = self._problem, self._streams.rng("histories")
        every = outages_of(problem.system, problem.processes, problem.horizon, *self._times, rng)
        return [outage for outage in every if outage.chance.max() > 0]

    @cached_property
    def _log_chance(self) -> Floats:
        return np.log([outage.chance.mean() for outage in self._outages])

    @cached_property
    def _times(self) -> tuple[Floats, Ints]:
        """The time and weather year of each stratum, by rising net load."""
        system, points = self._problem.system, 64 * _STRATA
        timeline = system.timeline
        time_h = np.tile((np.arange(points) + 0.5) / points, timeline.years)
        time_h, year = (
            time_h * self._problem.horizon.hours,
            np.arange(timeline.years).repeat(points),
        )
        rows = timeline.step_at(time_h, year)
        capacity = np.bincount(timeline.unit_profile, system.p_max_mw, timeline.table.shape[1])
        order = np.argsort(
            system.total_load_mw[rows] - timeline.table[rows] @ capacity, stable=True
        )
        middles = order[len(order) // (2 * _STRATA) :: len(order) // _STRATA]
        return time_h[middles], year[middles]

    @cached_property
    def _peak(self) -> int:
        return int(self._problem.system.timeline.step_at(*self._times)[-1])

    @cached_property
    def _streams(self) -> Streams:
        return Streams(self._problem.study.seed).child("unseen")
