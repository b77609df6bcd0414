"""The strategy `crude`: plain Monte Carlo."""

from attrs import frozen

from relsim_framework import Plan, Problem, StrategyPlugin, Streams, Tally


@frozen(kw_only=True)
class Crude(StrategyPlugin):
    """Sample from the system's own law, with no weights."""

    def learn(self, problem: Problem, streams: Streams) -> Plan:
        """Return the plan; there is nothing to learn."""
        return _Plan(getattr(problem.sampler, "batch_size", 1 << 17))


@frozen
class _Plan(Plan):
    batch_size: int

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        tally, chunk = Tally(), problem.sampler.chunk
        for first in range(0, size, chunk):
            tally += problem.tally(problem.sampler.draw(streams, min(chunk, size - first)))
        return tally
