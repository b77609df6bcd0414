"""The rounds of a pilot run, and the losses of all of them as one weighted sample."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from relsim_framework import Floats, OutOfTime, Problem, Streams
from relsim_framework.tilting import Law, Tiltable
from relsim_montecarlo._learning.evidence import Evidence
from relsim_montecarlo._learning.objective import Measured, Objective, stop_index
from relsim_montecarlo._samplers.likelihood import departures, log_mixture

_ROUND_EVALUATIONS, _ALL_EVALUATIONS = 2_000_000, 30_000_000
"""Only long paths reach these: the first cuts a round short, and the second the pilot."""


class PilotBatch(NamedTuple):
    """Samples that were drawn together."""

    changes: Any
    """Their statistics less `Pilot.centre`, as a SciPy sparse array."""
    log_weight: Floats
    stress: Floats
    losses: Measured


class Pilot:
    """Draws and evaluates rounds of samples, and remembers their losses."""

    def __init__(self, sampler: Tiltable, streams: Streams, objective: Objective) -> None:
        self.sampler, self.streams, self.objective = sampler, streams, objective
        self.problem: Problem = objective.problem
        self.nominal = sampler.law
        """The statistics of a typical nominal sample."""
        usual = sampler.draw_tilted(streams.child("centre"), 15, self.nominal)[1]
        self.centre = np.quantile(usual, 0.5, 0, method="lower")
        self.samples = 0
        """How many have been drawn."""
        self.evidence: Evidence | None = None
        """Every loss so far, weighted as if drawn from the mixture of all the rounds' laws."""
        self._rounds: list[tuple[Floats, Floats]] = []
        """The `Law.linear` of each, with the log of its size added to the constants."""
        self._indices: Any = None
        self._log_density: Floats = np.zeros(0)
        self._evaluations = self.problem.counts["evaluations"] + _ALL_EVALUATIONS

    @property
    def exhausted(self) -> bool:
        """Whether it has used up its evaluations."""
        return self.problem.counts["evaluations"] > self._evaluations

    @property
    def minus_log_probability(self) -> float:
        """How rare the losses are. Where all cost the same, minus the log of their probability.

        In general, the Kullback-Leibler divergence of the zero-variance law from the nominal one.
        """
        if not self.evidence:
            return 0.0
        mean_log_cost = self.evidence.importance @ np.log(self.evidence.cost)
        return max(0.0, float(mean_log_cost) - self.objective.log_mean_cost)

    @property
    def stop_importance(self) -> Floats:
        """(evidence,) each loss's share of the estimate of `stop.index`."""
        assert self.evidence
        log_weight = self.evidence.log_weight
        sizes: Floats = np.exp(log_weight - log_weight.max()) * stop_index(self._indices)
        return sizes / max(float(sizes.sum()), 1e-300)

    def evidence_of(self, changes: Any, log_weight: Floats, cost: Floats) -> Evidence:
        """Return the evidence of some rows of `PilotBatch.changes`."""
        log_nominal = log_mixture(self.centre, changes, self.nominal.linear)
        return Evidence(self.centre, changes, log_nominal, log_weight, cost)

    def run(self, law: Law, count: int) -> None:
        """Draw a round for its losses alone."""
        for _ in self.batches(law, count):
            pass

    def batches(self, law: Law, count: int, *, stress: bool = False) -> Iterator[PilotBatch]:
        """Draw a round. Its losses are remembered when it ends, or when time runs out."""
        streams, counts = self.streams.child("round", len(self._rounds)), self.problem.counts
        found, drawn, before = [], 0, counts["evaluations"]
        try:
            while drawn < count and counts["evaluations"] - before < _ROUND_EVALUATIONS:
                size = min(self.sampler.chunk, count - drawn, 200 + 3 * drawn)
                samples, statistics, log_weight = self.sampler.draw_tilted(streams, size, law)
                losses, highest = self.objective.measure(samples, stress=stress)
                changes = departures(statistics, self.centre)
                found.append((changes[losses.rows], log_weight[losses.rows], losses.indices))
                drawn += size
                yield PilotBatch(changes, log_weight, highest, losses)
        except OutOfTime:
            self._remember(law, drawn, found)
            raise
        self._remember(law, drawn, found)

    def _remember(self, law: Law, count: int, found: list[tuple[Any, Floats, Any]]) -> None:
        """Pool a round with the others, by the balance heuristic of Veach and Guibas."""
        from scipy.sparse import vstack

        if not count:
            return
        self.samples += count
        self._rounds.append((law.linear[0], law.linear[1] + np.log(count)))
        changes, indices = (vstack([each[at] for each in found], "csr") for at in (0, 2))
        log_weight = np.concatenate([each[1] for each in found])
        real = np.flatnonzero((log_weight > -np.inf) & (self.objective.counted(indices)))
        new = self.evidence_of(changes[real], log_weight[real], np.ones(len(real)))
        each = [log_mixture(self.centre, new.changes, linear) for linear in self._rounds]
        density, indices = np.logaddexp.reduce(each, axis=0), indices[real]
        new = evolve(new, log_weight=new.log_weight + each[-1] - np.log(count) - density)
        if old := self.evidence:
            latest = log_mixture(self.centre, old.changes, self._rounds[-1])
            grown = np.logaddexp(self._log_density, latest)
            new = evolve(
                new,
                changes=vstack([old.changes, new.changes], "csr"),
                log_nominal=np.append(old.log_nominal, new.log_nominal),
                log_weight=np.append(old.log_weight + self._log_density - grown, new.log_weight),
            )
            density, indices = np.append(grown, density), vstack([self._indices, indices], "csr")
        if len(density):
            cost = self.objective.rescale(indices, new.log_weight).clip(1e-150)
            self.evidence = evolve(new, cost=cost)
            self._log_density, self._indices = density, indices
