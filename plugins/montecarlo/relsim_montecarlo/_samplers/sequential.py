"""The sampler `sequential`: whole histories, event by event in continuous time."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import frozen

from relsim_framework import (
    CELLS,
    Chain,
    Chronological,
    Events,
    Floats,
    Horizon,
    Ints,
    Normal,
    Paths,
    Process,
    SamplerPlugin,
    Streams,
    System,
)
from relsim_framework.tilting import Law, Tiltable
from relsim_montecarlo._markov.chains import Chains, Jumps
from relsim_montecarlo._samplers.likelihood import log_ratio
from relsim_montecarlo._samplers.variables import Variables
from relsim_montecarlo.histories import (
    draw_weather_years,
    held,
    interleaved,
    require_history,
    simulate,
)

_EVENTS = CELLS // 4
_PROBE = 8


@frozen(kw_only=True)
class Sequential(SamplerPlugin):
    """Simulate whole histories, event by event in continuous time."""

    provides = (Chronological, Tiltable)

    def build(self, system: System, processes: Sequence[Process], horizon: Horizon) -> "Histories":
        """Return the sampler."""
        return Histories(system, processes, horizon)


class Histories:
    """The built sampler."""

    def __init__(self, system: System, processes: Sequence[Process], horizon: Horizon) -> None:
        self.system, self.horizon, self.years = system, horizon, system.timeline.years
        self.chains = Chains([p for p in processes if isinstance(p, Chain)], horizon)
        self.others = [p for p in processes if not isinstance(p, Chain)]
        self.normals = [p for p in processes if isinstance(p, Normal)]
        for process in self.others:
            require_history(process)
        columns = [column for process in processes for column in process.columns]
        self.plain = not self.others and len(set(columns)) == len(columns) == len(processes)
        self.plain &= all(len(process.columns) == 1 for process in processes)

        chains = self.chains
        events = chains.expected(horizon.hours, chains.start[None], chains.rates[None])[0]
        probe = self.simulated(self.others, Streams(0), np.zeros(_PROBE, np.int64))
        events += sum(len(each.sample) for each in probe) / _PROBE
        statistics = len(chains.start) / 16  # a tilted draw holds a few numbers for each state
        self.chunk = int(np.clip(_EVENTS / (events + statistics + 1), 1, 1 << 16))

    @cached_property
    def variables(self) -> Variables:
        """The chains and Gaussians as a law."""
        return Variables(self.system, self.chains, self.normals, self.horizon.hours)

    @property
    def law(self) -> Law:
        """The nominal law."""
        return self.variables.law

    def draw(self, streams: Streams, count: int) -> Paths:
        """Draw paths from the nominal law."""
        year = draw_weather_years(streams, self.years, count)
        jumps = self.chains.jump(streams.rng("chains"), count, self.horizon.hours)
        return self.paths(jumps, self.simulated(self.others, streams, year), year)

    def draw_tilted(self, streams: Streams, count: int, law: Law) -> tuple[Paths, Floats, Floats]:
        """Draw paths from `law`, with their statistics and log weights."""
        year = draw_weather_years(streams, self.years, count)
        mixture_component = law.pick(streams.rng("part"), count)
        jumps, factors, statistics = self.variables.draw(streams, law, mixture_component)
        loads = [held(n.columns, factor) for n, factor in zip(self.normals, factors, strict=True)]
        rest = [p for p in self.others if not isinstance(p, Normal)]
        paths = self.paths(jumps, loads + self.simulated(rest, streams, year), year)
        return paths, statistics, log_ratio(self.law, law, statistics, self.variables.idle)

    def simulated(self, processes: Sequence[Process], streams: Streams, year: Ints) -> list[Events]:
        """Draw the histories of `processes`, each from its own stream."""
        return [simulate(p, streams.rng(f"process {p.id}"), year, self.horizon) for p in processes]

    def paths(self, jumps: Jumps, others: Sequence[Events], year: Ints) -> Paths:
        """Put the chains' `jumps` and the other processes' events together."""
        chains, hours = self.chains, self.horizon.hours
        if self.plain:  # each jump sets one column, which no other process touches
            column, value = chains.column[jumps.state], chains.level[jumps.state]
            return Paths(jumps.offsets, jumps.time_h, column, value, year, hours)
        events, owner = chains.events(jumps)
        owners = [np.full(len(e.sample), len(chains.chains) + i) for i, e in enumerate(others)]
        return interleaved([events, *others], [owner, *owners], year, hours)
