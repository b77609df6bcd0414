"""The sampler `snapshot`: single states from the steady state."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from relsim_framework import (
    CELLS,
    Chain,
    Horizon,
    InputError,
    Instantaneous,
    Normal,
    Observable,
    Process,
    SamplerPlugin,
    States,
    Streams,
    System,
)
from relsim_montecarlo._chains import Chains
from relsim_montecarlo.histories import gaussian


@frozen(kw_only=True)
class Snapshot(SamplerPlugin):
    """Draw single states from the steady state, each at a random time."""

    provides = (Instantaneous,)

    def __attrs_post_init__(self) -> None:
        if self.start != "steady" or self.out:
            raise InputError(
                "snapshots come from the steady state, so they cannot start in service or with "
                "components out. Use --sampler sequential."
            )

    def build(self, system: System, processes: Sequence[Process], horizon: Horizon) -> "_Sampler":
        """Return the sampler."""
        for process in processes:
            if not isinstance(process, Chain | Normal | Observable):
                raise InputError(
                    f"the model of {process.id} has no steady state that a snapshot can be drawn "
                    "from. Use --sampler sequential."
                )
        return _Sampler(system, processes, horizon)


class _Sampler:
    def __init__(self, system: System, processes: Sequence[Process], horizon: Horizon) -> None:
        self.timeline, self.width, self.hours = system.timeline, system.columns.width, horizon.hours
        self.chains = Chains([p for p in processes if isinstance(p, Chain)], horizon)
        self.normals = [p for p in processes if isinstance(p, Normal)]
        self.others = [p for p in processes if isinstance(p, Observable)]
        self.chunk = int(np.clip(CELLS // self.width, 1, 1 << 16))

    def draw(self, streams: Streams, count: int) -> States:
        year = streams.rng("weather year").integers(0, self.timeline.years, count)
        time_h = streams.rng("time").uniform(0, self.hours, count)
        values = np.ones((count, self.width))
        self.chains.scatter(self.chains.jump(streams.rng("chains"), count, 0.0), values)
        for normal in self.normals:
            rng = streams.rng(f"process {normal.id}")
            values[:, normal.columns] *= gaussian(normal, rng, count)[:, None]
        for process in self.others:
            rng = streams.rng(f"process {process.id}")
            values[:, process.columns] *= process.observe(rng, year, time_h)
        return States(values, self.timeline.step_at(time_h, year), time_h)
