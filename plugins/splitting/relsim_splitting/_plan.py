"""The plan: each batch is one run through all the levels. Its samples are its trials."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from attrs import asdict, frozen

from relsim_framework import Answer, Plan, Problem, Streams, Tally
from relsim_splitting._diagnostics import review, run_statistics
from relsim_splitting._roulette import Roulette
from relsim_splitting._simulator import Entrances, TrialSimulator
from relsim_splitting._stage import Level, run_stages


@frozen
class Runs(Plan):
    """Independent runs of fixed-number-of-successes splitting."""

    levels: tuple[Level, ...]
    successes: int
    """The paper's r. The levels' own numbers give the variance that it would at each."""
    continuations: int
    continued_at_once: int

    @property
    def batch_size(self) -> int:
        """One run."""
        return 1

    @property
    def independent(self) -> bool:
        """A run's trials share their entrances."""
        return False

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Make one run."""
        simulator = TrialSimulator(problem, streams)
        stages = run_stages(simulator, self.levels)
        probability = math.prod(stage.probability for stage in stages)
        tally = self._conditional(simulator, stages[-1].entrances, probability)
        statistics = run_statistics(stages, self.levels, tally)
        return tally + Tally(samples=sum(stage.trials for stage in stages), counts=statistics)

    def _conditional(
        self, simulator: TrialSimulator, entrances: Entrances, probability: float
    ) -> Tally:
        """Tally paths that go on from their first loss (15), weighted by its `probability`.

        They are picked systematically, so that entrances of equal weight get equally many.
        """
        if not len(entrances):
            return simulator.problem.tally_losses([simulator.no_losses()], 1, np.zeros(1))
        count, tally = self.successes * self.continuations, Tally()
        offset = simulator.streams.rng("continuations").random()
        picks = entrances.at_quantiles((np.arange(count) + offset) / count)
        for first in range(0, count, self.continued_at_once):
            starts = picks[first : first + self.continued_at_once]
            weight = np.full(len(starts), probability)
            tally += simulator.problem.tally_losses([simulator.losses(starts)], len(starts), weight)
        return tally

    def review(self, problem: Problem, tally: Tally) -> Answer:
        """Set the paper's bounds beside what the runs showed."""
        return review(tally, self.levels, self.successes)

    def saved(self) -> Mapping[str, Any]:
        """Return the levels and the numbers of paths."""
        levels = [level._asdict() | {"roulette": level.roulette._asdict()} for level in self.levels]
        return asdict(self, recurse=False) | {"levels": levels}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Self:
        """Undo `saved`."""
        tables = (each | {"roulette": Roulette(**each["roulette"])} for each in saved["levels"])
        return cls(**{**saved, "levels": tuple(Level(**table) for table in tables)})
