"""A study's processes: those that are anchored, and the rest, which are drawn as usual."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from attrs import evolve, frozen
from relsim_montecarlo.histories import merge

from relsim_anchored._processes.bridges import Holds, Jumps, bridge
from relsim_anchored._processes.chains import chains_of
from relsim_anchored._processes.gaussians import Bands
from relsim_anchored._processes.marginals import marginals, total_jump_rates
from relsim_anchored._processes.rest import Rest, look_up
from relsim_framework import (
    Bools,
    Chain,
    Events,
    Floats,
    Horizon,
    Ints,
    Normal,
    Paths,
    Process,
    States,
    Streams,
    System,
    ranges,
)
from relsim_framework.compiling import kernel
from relsim_framework.tilting import StepChain

_UP_DOWN = np.array([[1.0], [0.0]])
_Levels: TypeAlias = tuple[Ints, Ints, Ints, Floats]


@frozen(eq=False)
class Instants:
    """States of the processes, each at one time of one weather year."""

    state: Ints
    """(n, chains) counted from each chain's first."""
    year: Ints
    time_h: Floats
    factor: Floats
    """(n, Gaussians) their values."""
    history: Ints
    """(n,) each one's path in `rest`."""
    exposure: Floats
    """(n,) as `Rest.exposure` gives it."""
    rest: Paths | None
    """Histories of the processes that are not anchored, if there are any."""

    def __len__(self) -> int:
        return len(self.year)

    def __getitem__(self, rows: Any) -> "Instants":
        kept = self.state[rows], self.year[rows], self.time_h[rows], self.factor[rows]
        return Instants(*kept, self.history[rows], self.exposure[rows], self.rest)


class Entries(NamedTuple):
    """The states that chains enter along some paths, grouped by sample."""

    paths: int
    sample: Ints
    time_h: Floats
    state: Ints


class Processes:
    """Chains and Gaussians are anchored. A Gaussian is a chain of bands that never moves."""

    def __init__(self, system: System, processes: Sequence[Process], horizon: Horizon) -> None:
        self.system, self.horizon = system, horizon
        self.bands = [Bands.of(each) for each in processes if isinstance(each, Normal)]
        chains: list[Chain | StepChain] = [each.chain for each in self.bands]
        others: list[Process] = []
        for each in processes:
            if isinstance(each, Chain) or (isinstance(each, StepChain) and len(each.columns) == 1):
                chains.append(each)
            elif not isinstance(each, Normal):
                others.append(each)
        self.rest = Rest(others, horizon, system.columns.width)
        self.ids, self.chains = [each.id for each in chains], chains_of(chains, horizon)
        self.owner = np.repeat(np.arange(len(chains)), np.diff(self.chains.first))
        """(states,) whose each is."""
        levels = [each.levels if isinstance(each, Chain) else _UP_DOWN for each in chains]
        self.first_level = np.cumsum([0, *(len(row) for each in levels for row in each)])
        """(states + 1,) where each state's entries begin in `column` and `level`."""
        columns = (np.tile(c.columns, len(each)) for c, each in zip(chains, levels, strict=True))
        self.column = np.concatenate([np.zeros(0, np.int64), *columns])
        self.level = np.concatenate([np.zeros(0), *(each.ravel() for each in levels)])
        self._silent = np.zeros(len(self.owner), np.int64)
        self._silent[self.chains.first[:-1]] = [(each[0] == 1).all() for each in levels]
        self._silent[: self.chains.first[len(self.bands)]] = 1
        self._layer = _layers([each.columns for each in chains])[self.owner]
        steps = np.where(self.chains.step_h > 0, self.chains.step_h, 1)[self.owner]
        chance = np.maximum(self.chains.limit, 0)
        self.events = float(
            chance @ np.minimum(self.chains.leaving / steps, 1e3) * horizon.hours
            + chance @ (1 - self._silent)
        )
        """About how many jumps a path holds."""

    def instants(
        self, streams: Streams, year: Ints, time_h: Floats, sample: Ints, moved: Bools
    ) -> Instants:
        """Return instants that have no states yet. `moved` is as for `Rest.exposure`.

        Rows of one `sample` and weather year share a history of the rest.
        """
        history, rest, years = sample, None, self.system.timeline.years
        if self.rest.processes:
            pairs, history = np.unique(sample * years + year, return_inverse=True)
            rest = self.rest.draw(streams, pairs % years)
        time_h, exposure = self.rest.exposure(rest, history, time_h, moved)
        nothing = np.zeros((len(year), 0))
        return Instants(nothing.astype(np.int16), year, time_h, nothing, history, exposure, rest)

    def completed(self, streams: Streams, instants: Instants, state: Ints) -> Instants:
        """Give `instants` the chains' `state`, and draw the Gaussians within their bands."""
        factor = np.empty((len(state), len(self.bands)))
        for place, bands in enumerate(self.bands):
            factor[:, place] = bands.draw(streams.rng(f"process {bands.chain.id}"), state[:, place])
        return evolve(instants, state=state, factor=factor)

    def states(self, instants: Instants) -> States:
        """Return what evaluators take."""
        values = np.ones((len(instants), self.system.columns.width))
        if instants.rest is not None:
            look_up(instants.rest, instants.history, instants.time_h, values)
        levels = self.chains.first, self.first_level, self.column, self.level
        _multiply(
            np.ascontiguousarray(instants.state), self._silent, len(self.bands), levels, values
        )
        for bands, factor in zip(self.bands, instants.factor.T, strict=True):
            values[:, bands.chain.columns] *= factor[:, None]
        step = self.system.timeline.step_at(instants.time_h, instants.year)
        return States(values, step, instants.time_h)

    def marginals(self, year: Ints, time_h: Floats, chains: Ints | None = None) -> Floats:
        """Return the probabilities of the states of some `chains`, or all: (times, states)."""
        chains = np.arange(len(self.ids)) if chains is None else chains
        table = np.empty((len(year), np.diff(self.chains.first)[chains].sum()))
        marginals(self.chains, chains, year, time_h, table)
        return table

    def jump_rate_per_h(self, instants: Instants) -> Floats:
        """Return the rate of jumps in continuous time, forwards plus backwards, from each."""
        return total_jump_rates(self.chains, instants.state, instants.year, instants.time_h)

    def paths(
        self, streams: Streams, anchors: Instants, forcing: Floats, holds: Holds
    ) -> tuple[Paths, Entries]:
        """Draw a history through each anchor; `forcing` and `holds` are as for `bridge`."""
        count = len(anchors)
        keys = streams.rng("histories").integers(0, 1 << 64, count, np.uint64)
        given = keys, anchors.state, anchors.year, anchors.time_h, forcing
        needed, room = int(count * (1.2 * self.events + 16)) + 256, 0
        while needed > room:
            room = needed
            jumps = Jumps(np.empty(count + 1, np.int64), np.empty(room), np.empty(room, np.int64))
            needed = bridge(self.chains, self._silent, given, holds, jumps)
        sample = np.repeat(np.arange(count), np.diff(jumps.offsets))
        time_h, state = jumps.time_h[:needed], jumps.state[:needed]

        parts = []
        for layer in range(self._layer.max(initial=-1) + 1):
            own = np.flatnonzero(self._layer[state] == layer) if self._layer.any() else slice(None)
            parts.append(self._events(sample[own], time_h[own], state[own]))
        for bands, factor in zip(self.bands, anchors.factor.T, strict=True):
            column = np.tile(bands.chain.columns, count)
            row = np.arange(count).repeat(len(bands.chain.columns))
            parts.append(Events(row, np.zeros(len(row)), column, factor[row]))
        if anchors.rest is not None:
            rest = anchors.rest[anchors.history]
            parts.append(Events(rest.sample, rest.time_h, rest.column, rest.value))
        return merge(parts, anchors.year, self.horizon.hours), Entries(count, sample, time_h, state)

    def continuous(self, entries: Entries) -> Entries:
        """Return the jumps that `jump_rate_per_h` counts."""
        free = (self.chains.step_h[self.owner] == 0)[entries.state] & (entries.time_h > 0)
        return Entries(entries.paths, *(each[free] for each in entries[1:]))

    def _events(self, sample: Ints, time_h: Floats, state: Ints) -> Events:
        if len(self.column) == len(self.owner):  # each state sets one column
            return Events(sample, time_h, self.column[state], self.level[state])
        jump, each = ranges(self.first_level[state], np.diff(self.first_level)[state])
        return Events(sample[jump], time_h[jump], self.column[each], self.level[each])


def _layers(columns: Sequence[Sequence[int]]) -> Ints:
    """Group chains so that no two of a group set the same column."""
    depth: dict[int, int] = {}
    layer = np.zeros(len(columns), np.int64)
    for chain, own in enumerate(columns):
        layer[chain] = max((depth.get(column, 0) for column in own), default=0)
        depth.update(dict.fromkeys(own, layer[chain] + 1))
    return layer


@kernel
def _multiply(state: Ints, silent: Ints, skip: int, levels: _Levels, to: Floats) -> None:
    first, first_level, column, level = levels
    loud = 1 - silent[first[:-1]]
    for row in range(len(state)):
        for chain in range(skip, state.shape[1]):
            if state[row, chain] | loud[chain]:
                own = first[chain] + state[row, chain]
                for each in range(first_level[own], first_level[own + 1]):
                    to[row, column[each]] *= level[each]
