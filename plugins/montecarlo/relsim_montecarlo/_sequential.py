"""The sampler `sequential`: whole histories, event by event in continuous time."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from relsim_framework import (
    CELLS,
    Chain,
    Chronological,
    Events,
    Horizon,
    Ints,
    Paths,
    Process,
    SamplerPlugin,
    Streams,
    System,
)
from relsim_montecarlo._chains import Chains, Jumps
from relsim_montecarlo.histories import interleaved, require_history, simulate

_EVENTS = CELLS // 4
_PROBE = 8


@frozen(kw_only=True)
class Sequential(SamplerPlugin):
    """Simulate whole histories, event by event in continuous time."""

    provides = (Chronological,)

    def build(self, system: System, processes: Sequence[Process], horizon: Horizon) -> "_Sampler":
        """Return the sampler."""
        return _Sampler(system, processes, horizon)


class _Sampler:
    def __init__(self, system: System, processes: Sequence[Process], horizon: Horizon) -> None:
        self.horizon, self.years = horizon, system.timeline.years
        self.chains = Chains([p for p in processes if isinstance(p, Chain)], horizon)
        self.others = [p for p in processes if not isinstance(p, Chain)]
        for process in self.others:
            require_history(process)
        columns = [column for process in processes for column in process.columns]
        self.plain = not self.others and len(set(columns)) == len(columns) == len(processes)
        self.plain &= all(len(process.columns) == 1 for process in processes)

        events = self.chains.expected(horizon.hours)
        probe = self._others(Streams(0), np.zeros(_PROBE, np.int64))
        events += sum(len(each.sample) for each in probe) / _PROBE
        self.chunk = int(np.clip(_EVENTS / (events + 1), 1, 1 << 16))

    def draw(self, streams: Streams, count: int) -> Paths:
        year = streams.rng("weather year").integers(0, self.years, count)
        jumps = self.chains.jump(streams.rng("chains"), count, self.horizon.hours)
        return self._paths(jumps, self._others(streams, year), year)

    def _others(self, streams: Streams, year: Ints) -> list[Events]:
        return [
            simulate(p, streams.rng(f"process {p.id}"), year, self.horizon) for p in self.others
        ]

    def _paths(self, jumps: Jumps, others: Sequence[Events], year: Ints) -> Paths:
        chains, hours = self.chains, self.horizon.hours
        if self.plain:  # each jump sets one column, which no other process touches
            column, value = chains.column[jumps.state], chains.level[jumps.state]
            return Paths(jumps.offsets, jumps.time_h, column, value, year, hours)
        events, owner = chains.events(jumps)
        owners = [np.full(len(e.sample), len(chains.chains) + i) for i, e in enumerate(others)]
        return interleaved([events, *others], [owner, *owners], year, hours)
