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
from relsim_framework.tilting import Law, StepChain, Tiltable
from relsim_montecarlo._markov.chains import Chains, Jumps
from relsim_montecarlo._markov.step_chains import StepChains
from relsim_montecarlo._samplers.likelihood import log_ratio
from relsim_montecarlo._samplers.step_variables import StepVariables
from relsim_montecarlo._samplers.variables import Variables
from relsim_montecarlo.histories import (
    draw_weather_years,
    held,
    interleaved,
    require_history,
    simulate,
)

_EVENTS = 2 * CELLS // 3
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
        rest = [p for p in processes if not isinstance(p, Chain)]
        self.steps = StepChains([p for p in rest if isinstance(p, StepChain)], horizon)
        self.others = [p for p in rest if not isinstance(p, StepChain)]
        self.normals = [p for p in rest if isinstance(p, Normal)]
        for process in self.others:
            require_history(process)
        columns = [column for process in processes for column in process.columns]
        self.plain = not self.others and len(set(columns)) == len(columns) == len(processes)
        self.plain &= all(len(process.columns) == 1 for process in processes)
        self._column = np.append(self.chains.column, self.steps.columns.repeat(2))
        self._level = np.append(self.chains.level, np.tile([1.0, 0.0], len(self.steps)))

        chains = self.chains
        events = chains.expected(horizon.hours, chains.start[None], chains.rates[None])[0]
        probe = self.simulated(self.others, Streams(0), np.zeros(_PROBE, np.int64))
        events += sum(len(each.sample) for each in probe) / _PROBE + self.steps.expected
        # A tilted draw holds a few numbers for each state.
        statistics = len(chains.start) / 16 + len(self.steps) / 4
        self.chunk = int(np.clip(_EVENTS / (events + statistics + 1), 1, 1 << 16))

    @cached_property
    def step_variables(self) -> StepVariables:
        """The chains in discrete time, as the first parameters of the law."""
        return StepVariables(self.steps, on_paths=True)

    @cached_property
    def variables(self) -> Variables:
        """The chains and Gaussians as a law."""
        leading = self.step_variables.pairs
        return Variables(self.system, self.chains, self.normals, self.horizon.hours, leading)

    @property
    def law(self) -> Law:
        """The nominal law."""
        return self.variables.law

    def draw(self, streams: Streams, count: int) -> Paths:
        """Draw paths from the nominal law."""
        year = draw_weather_years(streams, self.years, count)
        jumps = self.chains.jump(streams.rng("chains"), count, self.horizon.hours)
        flips = None
        if self.steps:
            rng = streams.rng("step chains")
            down = self.steps.uniforms(rng, count) < self.steps.at_start(year)
            flips = self.steps.flip(rng, year, down)[0]
        return self.paths(jumps, flips, self.simulated(self.others, streams, year), year)

    def draw_tilted(self, streams: Streams, count: int, law: Law) -> tuple[Paths, Floats, Floats]:
        """Draw paths from `law`, with their statistics and log weights."""
        year = draw_weather_years(streams, self.years, count)
        mixture_component = law.pick(streams.rng("part"), count)
        jumps, factors, statistics = self.variables.draw(streams, law, mixture_component)
        flips = None
        if self.steps:
            rng = streams.rng("step chains")
            flips = self.step_variables.paths(rng, year, law, mixture_component, statistics)
        loads = [held(n.columns, factor) for n, factor in zip(self.normals, factors, strict=True)]
        rest = [p for p in self.others if not isinstance(p, Normal)]
        paths = self.paths(jumps, flips, loads + self.simulated(rest, streams, year), year)
        return paths, statistics, log_ratio(self.law, law, statistics, self.variables.idle)

    def simulated(self, processes: Sequence[Process], streams: Streams, year: Ints) -> list[Events]:
        """Draw the histories of `processes`, each from its own stream."""
        return [simulate(p, streams.rng(f"process {p.id}"), year, self.horizon) for p in processes]

    def paths(
        self, jumps: Jumps, flips: Jumps | None, others: Sequence[Events], year: Ints
    ) -> Paths:
        """Put together the chains' `jumps`, the step chains' `flips` and the other events.

        The states of the first two are used up.
        """
        from relsim_montecarlo._markov.path_kernels import merge_sorted, settings

        chains, hours = self.chains, self.horizon.hours
        if self.plain:  # each jump sets one column, which no other process touches
            offsets, time_h, state = jumps
            if flips and chains.chains:
                later = flips.offsets, flips.time_h, flips.state + len(chains.start)
                offsets, time_h, state = merge_sorted((offsets, time_h, state), later)
            elif flips:
                offsets, time_h, state = flips
            return Paths(offsets, time_h, *settings(state, self._column, self._level), year, hours)
        events, owner = chains.events(jumps)
        parts, owners, count = [events], [owner], len(chains.chains) + len(self.steps)
        if flips:
            events, owner = self.steps.events(flips)
            parts, owners = [*parts, events], [*owners, owner + len(chains.chains)]
        owners += [np.full(len(each.sample), count + at) for at, each in enumerate(others)]
        return interleaved([*parts, *others], owners, year, hours)
