"""The sampler `snapshot`: single states from the steady state."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import frozen

from relsim_framework import (
    CELLS,
    Bools,
    Chain,
    Floats,
    Horizon,
    InputError,
    Instantaneous,
    Ints,
    Normal,
    Observable,
    Process,
    SamplerPlugin,
    States,
    Streams,
    System,
)
from relsim_framework.tilting import Law, StepChain, Tiltable
from relsim_montecarlo._markov.chains import Chains, Jumps
from relsim_montecarlo._markov.step_chains import StepChains
from relsim_montecarlo._samplers.likelihood import log_ratio
from relsim_montecarlo._samplers.step_variables import StepVariables
from relsim_montecarlo._samplers.times import LoadClasses
from relsim_montecarlo._samplers.variables import Variables
from relsim_montecarlo.histories import draw_weather_years, gaussian


@frozen(kw_only=True)
class Snapshot(SamplerPlugin):
    """Draw single states from the steady state, each at a random time."""

    provides = (Instantaneous, Tiltable)

    def __attrs_post_init__(self) -> None:
        if self.start != "steady" or self.out:
            raise InputError(
                "snapshots come from the steady state, so they cannot start in service or with "
                "components out. Use --sampler sequential."
            )

    def build(self, system: System, processes: Sequence[Process], horizon: Horizon) -> "Snapshots":
        """Return the sampler."""
        for process in processes:
            if not isinstance(process, Chain | Normal | Observable | StepChain):
                raise InputError(
                    f"the model of {process.id} has no steady state that a snapshot can be drawn "
                    "from. Use --sampler sequential."
                )
        return Snapshots(system, processes, horizon)


class Snapshots:
    """The built sampler."""

    def __init__(self, system: System, processes: Sequence[Process], horizon: Horizon) -> None:
        self.system, self.hours, self.width = system, horizon.hours, system.columns.width
        self.chains = Chains([p for p in processes if isinstance(p, Chain)], horizon)
        self.normals = [p for p in processes if isinstance(p, Normal)]
        rest = [p for p in processes if not isinstance(p, Chain)]
        self.steps = StepChains([p for p in rest if isinstance(p, StepChain)], horizon)
        self.others = [
            p for p in rest if isinstance(p, Observable) and not isinstance(p, StepChain)
        ]
        # Evaluators work on blocks of states, so a wide system's chunk stays a few whole blocks.
        self.chunk = int(np.clip(CELLS // self.width // 32 * 32, 128, 1 << 16))

    @cached_property
    def classes(self) -> LoadClasses:
        """The times of the horizon, by load."""
        return LoadClasses(self.system, self.hours, self.steps)

    @cached_property
    def step_variables(self) -> StepVariables:
        """The chains in discrete time, as parameters of the law."""
        return StepVariables(self.steps, on_paths=False)

    @cached_property
    def variables(self) -> Variables:
        """The chains and Gaussians as a law, with the class of the time first."""
        leading = [*self.classes.parameters, *self.step_variables.pairs]
        return Variables(self.system, self.chains, self.normals, 0.0, leading)

    @property
    def law(self) -> Law:
        """The nominal law."""
        return self.variables.law

    def draw(self, streams: Streams, count: int) -> States:
        """Draw states from the nominal law."""
        year = draw_weather_years(streams, self.system.timeline.years, count)
        time_h = streams.rng("time").uniform(0, self.hours, count)
        jumps = self.chains.jump(streams.rng("chains"), count, 0.0)
        factors = [gaussian(n, streams.rng(f"process {n.id}"), count) for n in self.normals]
        down = None
        if self.steps:
            uniform = self.steps.uniforms(streams.rng("step chains"), count)
            down = uniform < self.steps.at(year, time_h)
        return self._states(streams, year, time_h, jumps, down, factors)

    def draw_tilted(self, streams: Streams, count: int, law: Law) -> tuple[States, Floats, Floats]:
        """Draw states from `law`, with their statistics and log weights."""
        mixture_component = law.pick(streams.rng("part"), count)
        jumps, factors, statistics = self.variables.draw(streams, law, mixture_component)
        year, time_h = self.classes.draw(streams.rng("time"), law, mixture_component, statistics)
        down = None
        if self.steps:
            rng, chance = streams.rng("step chains"), self.steps.at(year, time_h)
            first = len(self.classes.parameters)
            down = self.step_variables.states(
                rng, chance, law, mixture_component, first, statistics
            )
        states = self._states(streams, year, time_h, jumps, down, factors)
        return states, statistics, log_ratio(self.law, law, statistics, self.variables.idle)

    def _states(
        self,
        streams: Streams,
        year: Ints,
        time_h: Floats,
        jumps: Jumps,
        down: Bools | None,
        factors: Sequence[Floats],
    ) -> States:
        values = np.ones((len(year), self.width))
        self.chains.scatter(jumps, values)
        if down is not None:
            sample, chain = np.nonzero(down)
            values[sample, self.steps.columns[chain]] = 0
        for normal, factor in zip(self.normals, factors, strict=True):
            values[:, normal.columns] *= factor[:, None]
        for process in self.others:
            rng = streams.rng(f"process {process.id}")
            values[:, process.columns] *= process.observe(rng, year, time_h)
        return States(values, self.system.timeline.step_at(time_h, year), time_h)
