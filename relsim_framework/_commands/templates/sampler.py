"""The relsim sampler `example`."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from relsim_framework import (
    CELLS,
    Chain,
    Floats,
    Horizon,
    InputError,
    Instantaneous,
    Process,
    SamplerPlugin,
    States,
    Streams,
    System,
    hookimpl,
)

__all__ = ["Example"]


def _uniforms(rng: np.random.Generator, chain: Chain, count: int) -> Floats:
    """Draw the numbers in [0, 1) that choose the chain's state in each sample."""
    return rng.random(count)


@frozen(kw_only=True)
class Example(SamplerPlugin):
    """Draws single states from the steady state."""

    provides = (Instantaneous,)
    independent = True

    def build(self, system: System, processes: Sequence[Process], horizon: Horizon) -> "_Sampler":
        """Return the sampler, or refuse what it cannot draw."""
        chains = [process for process in processes if isinstance(process, Chain)]
        if len(chains) < len(processes) or horizon != Horizon(horizon.hours):
            raise InputError("example needs Markov chains in steady state. Use another sampler.")
        return _Sampler(system, chains, horizon.hours, max(1, CELLS // system.columns.width))


@frozen
class _Sampler:
    system: System
    chains: list[Chain]
    hours: float
    chunk: int

    def draw(self, streams: Streams, count: int) -> States:
        values, timeline = np.ones((count, self.system.columns.width)), self.system.timeline
        for chain in self.chains:
            drawn = _uniforms(streams.rng(f"chain {chain.id}"), chain, count)
            state = np.searchsorted(np.cumsum(chain.steady[:-1]), drawn, side="right")
            values[:, chain.columns] *= chain.levels[state]
        time_h = streams.rng("time").uniform(0, self.hours, count)
        year = streams.rng("weather year").integers(0, timeline.years, count)
        return States(values, timeline.step_at(time_h, year), time_h)


@hookimpl
def relsim_samplers() -> dict[str, type[SamplerPlugin]]:
    """Register the sampler under the name that users give."""
    return {"example": Example}
