"""The rounds of a pilot run, and the losses of all of them as one weighted sample."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import evolve

from relsim_framework import Floats, Problem, Samples, Streams
from relsim_framework.tilting import Law, Tiltable
from relsim_montecarlo._learning.evidence import Evidence

_ROUND_EVALUATIONS, _ALL_EVALUATIONS = 2_000_000, 30_000_000
"""Only long paths reach these: the first cuts a round short, and the second the pilot."""


class PilotBatch(NamedTuple):
    """Samples that were drawn together."""

    samples: Samples
    statistics: Floats
    log_weight: Floats
    cost: Floats
    stress: Floats


class Pilot:
    """Draws and evaluates rounds of samples, and remembers their losses."""

    def __init__(self, problem: Problem, sampler: Tiltable, streams: Streams, index: str) -> None:
        self.problem, self.sampler, self.streams, self.index = problem, sampler, streams, index
        self.nominal = sampler.law
        self.rounds: list[tuple[Law, int]] = []
        self.evidence: Evidence | None = None
        """Every loss so far, weighted as if drawn from the mixture of all the rounds' laws."""
        self._log_density: Floats = np.zeros(0)
        self._deadline = time.perf_counter() + (problem.study.stop.max_seconds or np.inf) / 2
        self._evaluations = problem.counts["evaluations"] + _ALL_EVALUATIONS

    @property
    def exhausted(self) -> bool:
        """Whether it has used up its evaluations, or half of any time limit."""
        late = time.perf_counter() > self._deadline
        return late or self.problem.counts["evaluations"] > self._evaluations

    @property
    def samples(self) -> int:
        """How many have been drawn."""
        return sum(count for _, count in self.rounds)

    @property
    def minus_log_probability(self) -> float:
        """How rare a loss is: minus the log of the chance that a nominal sample has one."""
        return max(0.0, -np.logaddexp.reduce(self.evidence.log_weight)) if self.evidence else 0.0

    def run(self, law: Law, count: int) -> None:
        """Draw a round for its losses alone."""
        for _ in self.batches(law, count):
            pass

    def batches(self, law: Law, count: int, *, stress: bool = False) -> Iterator[PilotBatch]:
        """Draw a round, in batches. Its losses are remembered once it has been run through."""
        streams, counts = self.streams.child("round", len(self.rounds)), self.problem.counts
        found, drawn, before = [], 0, counts["evaluations"]
        while drawn < count and counts["evaluations"] - before < _ROUND_EVALUATIONS:
            size = min(self.sampler.chunk, count - drawn, 100 + 20 * drawn)
            samples, statistics, log_weight = self.sampler.draw_tilted(streams, size, law)
            batch = PilotBatch(samples, statistics, log_weight, *self._costs(samples, stress))
            rows = (batch.cost > 0) & (log_weight > -np.inf)
            found.append((statistics[rows], log_weight[rows], batch.cost[rows]))
            drawn += size
            yield batch
        self._remember(law, drawn, *map(np.concatenate, zip(*found, strict=True)))

    def _costs(self, samples: Samples, stress: bool) -> tuple[Floats, Floats]:
        costs = self.problem.costs(samples, stress=stress)
        if stress and self.problem.has_memory:
            costs |= self.problem.costs(samples)  # stress is found without the memory
        nothing = np.zeros(len(samples))
        return costs.get(self.index, costs.get("LOLE", nothing)), costs.get("stress", nothing)

    def _remember(self, law: Law, count: int, statistics: Floats, *rest: Floats) -> None:
        from scipy.sparse import csr_array, vstack

        old, density = self.evidence, self._log_density
        self.rounds.append((law, count))
        if old:
            grown = np.logaddexp(density, np.log(count) + old.explained(law)[0])
            old, density = evolve(old, log_weight=old.log_weight + density - grown), grown
        if len(statistics):
            new = Evidence.of(self.nominal, statistics, *rest)
            each = [new.explained(law)[0] + np.log(count) for law, count in self.rounds]
            pooled = np.logaddexp.reduce(each, axis=0)
            new = evolve(new, log_weight=new.log_weight + each[-1] - np.log(count) - pooled)
            if old:
                changes = vstack([old.changes, csr_array(statistics - old.centre)], format="csr")
                columns = ("log_nominal", "log_weight", "cost")
                joined = (np.append(getattr(old, name), getattr(new, name)) for name in columns)
                new = Evidence(old.centre, changes, *joined)
            old, density = new, np.append(density, pooled)
        self.evidence, self._log_density = old, density
