"""A run's plan: restored from a checkpoint, learned, or given up for lack of time."""

from collections.abc import Mapping
from typing import Any

from attrs import frozen

from relsim_framework._common.clock import seconds_left, time_limit
from relsim_framework._common.errors import OutOfTime
from relsim_framework._plugins.bases import Answer, Plan
from relsim_framework._random.streams import Streams
from relsim_framework._results.tally import Tally
from relsim_framework._study.problem import Problem

_NO_TIME = "_no time"


@frozen
class Unweighted(Plan):
    """Samples as the sampler draws them, for a strategy that ran out of time."""

    size: int

    @classmethod
    def of(cls, problem: Problem) -> "Unweighted":
        """Make the plan. Batches of dependent samples cannot be cut to fit, so they are small."""
        return cls(4 * problem.sampler.chunk if problem.study.sampler.independent else 4)

    @property
    def batch_size(self) -> int:
        """The samples in a batch."""
        return self.size

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Draw and tally `size` samples."""
        chunk = problem.sampler.chunk
        counts = (min(chunk, size - first) for first in range(0, size, chunk))
        return sum((problem.tally(problem.sampler.draw(streams, n)) for n in counts), Tally())

    def saved(self) -> Mapping[str, Any]:
        """Note that a resumed run must go on in the same way."""
        return {_NO_TIME: True}

    def review(self, problem: Problem, tally: Tally) -> Answer:
        """Say that the strategy was not used."""
        name = problem.study.registry.name_of(problem.study.strategy)
        warning = (
            f"The strategy {name} needs more time than stop.max_seconds leaves it, so this run "
            "used crude Monte Carlo instead."
        )
        return Answer(warnings=(warning,))


def learned(problem: Problem, saved: Mapping[str, Any] | None) -> Plan | Answer:
    """Return what a checkpoint has `saved`, or else what the strategy learns in its time."""
    study, strategy = problem.study, problem.study.strategy
    if saved is not None and _NO_TIME in saved:
        return Unweighted.of(problem)
    if saved is not None and (plan := strategy.restore(problem, saved)) is not None:
        return plan
    seconds = min(study.stop.max_seconds or float("inf"), seconds_left())
    try:
        with time_limit(seconds * strategy.learning_share):
            return strategy.learn(problem, Streams(study.seed).child("learn"))
    except OutOfTime:
        return Unweighted.of(problem)
