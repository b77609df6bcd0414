"""The sampler `stepped`: histories of Markov models, which can be stopped and restarted."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from attrs import frozen

from relsim_framework import (
    Chain,
    Chronological,
    Floats,
    Horizon,
    InputError,
    Normal,
    Paths,
    Process,
    SamplerPlugin,
    Simulable,
    Spells,
    States,
    Streams,
    System,
    option,
)
from relsim_framework.restarting import Leg, Restartable, Saved, Steppable
from relsim_montecarlo._markov.chains import Chains
from relsim_montecarlo._samplers.sequential import Sequential
from relsim_montecarlo._samplers.stepped_grid import Grid, OnGrid
from relsim_montecarlo.histories import draw_weather_years, gaussian


@frozen(kw_only=True)
class Stepped(SamplerPlugin):
    """Simulate histories that can be restarted, with models such as wind that move in steps."""

    provides = (Chronological, Restartable)

    step_hours: float | None = option(
        None, "The step; by default a model's own, or else that of the series, up to 1 h.", gt=0
    )

    def build(self, system: System, processes: Sequence[Process], horizon: Horizon) -> "_Sampler":
        """Return the sampler."""
        return _Sampler(system, processes, horizon, self.step_hours)


class _Sampler:
    """A saved row holds the chains' states, then the Gaussian values, then the stepped states."""

    def __init__(
        self, system: System, processes: Sequence[Process], horizon: Horizon, step_h: float | None
    ) -> None:
        self.system, self.horizon = system, horizon
        self.chains = Chains([p for p in processes if isinstance(p, Chain)], horizon)
        self.normals = [p for p in processes if isinstance(p, Normal)]
        self.stepping = [p for p in processes if isinstance(p, Steppable)]
        self.others = [p for p in processes if not isinstance(p, Chain | Normal | Steppable)]
        self.grid = Grid.of(step_h, self.stepping, system, horizon.hours)

        whole = [
            OnGrid(p.id, p.columns, p, self.grid)
            if isinstance(p, Steppable) and not isinstance(p, Simulable)
            else p
            for p in processes
        ]
        self.histories = Sequential().build(system, whole, horizon)
        self.chunk = self.histories.chunk

        changes = np.union1d(self.grid.start_h, system.timeline.changes(horizon.hours))
        self.cuts = np.append(changes, horizon.hours)
        self.is_step = np.isin(self.cuts, self.grid.start_h)
        self.held = len(self.chains.chains) + len(self.normals)
        rng, year = np.random.default_rng(0), np.zeros(1, np.int64)
        sizes = [process.begin(rng, year, horizon).shape[1] for process in self.stepping]
        self.places = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=self.held))]

    def draw(self, streams: Streams, count: int) -> Paths:
        return self.histories.draw(streams, count)

    def begin(self, streams: Streams, count: int) -> Saved:
        if self.others:
            raise InputError(
                f"the model of {self.others[0].id} is not Markov, so its paths cannot be "
                "restarted. Choose a strategy that draws whole paths, such as --strategy crude."
            )
        chains = self.chains
        year = draw_weather_years(streams, self.system.timeline.years, count)
        jumps = chains.jump(streams.rng("chains"), count, 0.0)
        parts = [np.tile(chains.first_state[:-1].astype(float), (count, 1))]
        sample = np.repeat(np.arange(count), np.diff(jumps.offsets))
        parts[0][sample, chains.chain[jumps.state]] = jumps.state
        parts += [gaussian(p, _rng(streams, p), count)[:, None] for p in self.normals]
        for process in self.stepping:
            rng, time_h = _rng(streams, process), np.zeros((count, 1))
            before = process.begin(rng, year, self.horizon)
            parts.append(process.advance(rng, before, year, time_h, self.grid.step_h)[:, 0])
        return Saved(np.hstack(parts), np.zeros(count), year)

    def advance(self, streams: Streams, saved: Saved, spells: int) -> Leg:
        from relsim_montecarlo._samplers.stepped_kernel import walk

        chains, room = self.chains, len(saved) * spells
        ends = Saved(saved.state.copy(), saved.time_h.copy(), saved.year)
        out: tuple[Any, ...] = (
            np.empty(room, np.int64),
            np.empty(room),
            np.empty(room),
            np.empty((room, saved.state.shape[1])),
            np.ones((room, self.system.columns.width)),
        )
        leaving = np.bincount(chains.source, chains.rates, len(chains.start)).astype(float)
        rows = walk(
            streams.rng("chains").integers(0, 1 << 64, len(saved), np.uint64),
            chains.keys,
            (chains.first_edge, chains.target, chains.rates, leaving),
            (chains.first_level, chains.column, chains.level),
            self.cuts,
            self.is_step,
            self._ahead(streams, saved, spells),
            ends.state,
            ends.time_h,
            out,
        )
        sample, start_h, end_h, state, values = (each[:rows] for each in out)
        starts = Saved(state, start_h, saved.year[sample])
        self._apply(starts, values)
        states = States(values, self.system.timeline.step_at(start_h, starts.year), start_h)
        return Leg(Spells(sample, states, end_h), starts, ends)

    def _ahead(self, streams: Streams, saved: Saved, steps: int) -> Floats:
        """Draw the stepped processes' states in the steps that follow the saved ones."""
        step_h = self.grid.step_h
        parts: list[Floats] = [np.empty((len(saved), steps, 0))]
        time_h = np.add.outer(self.grid.step_at(saved.time_h), np.arange(1, steps + 1)) * step_h
        for process, place in zip(self.stepping, self.places, strict=True):
            rng = _rng(streams, process)
            parts.append(process.advance(rng, saved.state[:, place], saved.year, time_h, step_h))
        return np.ascontiguousarray(np.concatenate(parts, axis=2))

    def _apply(self, saved: Saved, values: Floats) -> None:
        """Multiply `values` by those of the processes that are not chains."""
        for place, normal in enumerate(self.normals, len(self.chains.chains)):
            values[:, normal.columns] *= saved.state[:, place, None]
        time_h = self.grid.start_h[self.grid.step_at(saved.time_h)]
        for process, own in zip(self.stepping, self.places, strict=True):
            values[:, process.columns] *= process.values(saved.state[:, own], saved.year, time_h)


def _rng(streams: Streams, process: Process) -> np.random.Generator:
    return streams.rng(f"process {process.id}")
