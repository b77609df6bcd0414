"""The relsim strategy `example`."""

import numpy as np
from attrs import frozen

from relsim_framework import Plan, Problem, StrategyPlugin, Streams, Tally, hookimpl, option

__all__ = ["Example"]


@frozen(kw_only=True)
class Example(StrategyPlugin):
    """Evaluates a random share of the samples, and weights those up."""

    share: float = option(0.5, "The chance that a sample is evaluated.", gt=0, le=1)

    def learn(self, problem: Problem, streams: Streams) -> Plan:
        """Return the plan. A pilot run belongs here: see `Problem.costs`."""
        return _Plan(self.share)


@frozen
class _Plan(Plan):
    share: float

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        tally, chunk = Tally(), problem.sampler.chunk
        for first in range(0, size, chunk):
            samples = problem.sampler.draw(streams, min(chunk, size - first))
            kept = streams.rng("kept").random(len(samples)) < self.share
            kept[0] = True  # so that there is always something to evaluate
            weight = np.where(np.flatnonzero(kept) > 0, 1 / self.share, 1.0)
            tally += problem.tally_losses(problem.losses(samples[kept]), len(samples), weight)
        return tally


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register the strategy under the name that users give."""
    return {"example": Example}
