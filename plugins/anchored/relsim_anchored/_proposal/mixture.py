"""The distribution that candidate anchors are drawn from: a mixture of tilted ones."""

from functools import cached_property

import numpy as np
from attrs import frozen

from relsim_anchored._processes.chains import Chains
from relsim_anchored._processes.marginals import marginal
from relsim_anchored._processes.processes import Instants, Processes
from relsim_anchored._processes.uniforms import mix, uniform
from relsim_anchored._proposal.times import Cells
from relsim_framework import Floats, Ints, Streams
from relsim_framework.compiling import kernel

NOMINAL = 0
"""The mixture component that tilts nothing."""


@frozen(eq=False, slots=False)
class Mixture:
    """Each mixture component draws a time by its class, and then each chain's state.

    A state's probability is in proportion to its own at that time, times its tilt.
    """

    weight: Floats
    """(mixture components,)"""
    log_tilt: Floats
    """(mixture components, states), 0 at each chain's first state."""
    ranking: Ints
    """(mixture components,) each one's row of `orders`."""
    classes: Floats
    """(mixture components, classes) the probability of each."""
    orders: Ints
    """(rankings, cells) the cells, with those nearest to a loss of load first."""
    cells: Cells

    @cached_property
    def class_of(self) -> Ints:
        """(rankings, cells) the class of each."""
        return self.cells.classes(self.orders)

    @cached_property
    def _tilt(self) -> Floats:
        return np.exp(self.log_tilt)

    def times(self, streams: Streams, count: int, each: int) -> tuple[Ints, Ints, Floats]:
        """Draw a mixture component, weather year and time, `each` times for `count` samples.

        A sample's draws are stratified over the mixture components and classes.
        """
        along, rank, within = streams.rng("times").random((3, count, each))
        below = np.cumsum(self.weight[:, None] * self.classes)
        along = (np.arange(each) + along).ravel() / each * below[-1]
        drawn = np.searchsorted(below, along, "right").clip(max=len(below) - 1)
        component, group = np.divmod(drawn, self.classes.shape[1])
        bounds = self.cells.bounds
        place = bounds[group] + (rank.ravel() * np.diff(bounds)[group]).astype(np.int64)
        cell = self.orders[self.ranking[component], place]
        return component, *self.cells.when(cell, within.ravel())

    def states(self, chains: Chains, keys: Ints, component: Ints, year: Ints, at_h: Floats) -> Ints:
        """Draw the chains' states, (n, chains), by a random key for each row."""
        state = np.empty((len(keys), len(chains.key)), np.int16)
        _draw(chains, self._tilt, keys, component, year, np.minimum(at_h, chains.hours), state)
        return state

    def ratios(self, processes: Processes, instants: Instants, first: int = 0) -> Floats:
        """Return the density of each mixture component from `first` on, over the nominal one."""
        chains, log_tilt, tilt = processes.chains, self.log_tilt[first:], self._tilt[first:]
        logs = np.zeros((len(instants), len(tilt)))
        if len(chains.key):
            mean = np.add.reduceat(tilt * chains.limit, chains.first[:-1], axis=1)
            logs -= np.log(mean[:, chains.settled_h == 0]).sum(axis=1)
            by_state = np.ascontiguousarray(log_tilt.T), np.ascontiguousarray(tilt.T)
            _add_logs(chains, *by_state, instants.state, instants.year, instants.time_h, logs)
        group = self.class_of[:, self.cells.holding(instants.year, instants.time_h)].T
        of_time = (self.classes / self.cells.share)[first:]
        own = of_time[np.arange(len(tilt)), group[:, self.ranking[first:]]]
        ratios: Floats = np.exp(logs.clip(-500, 500)) * own
        return ratios


@kernel(error_model="numpy")
def _draw(
    chains: Chains, tilt: Floats, keys: Ints, component: Ints, year: Ints, time_h: Floats, to: Ints
) -> None:
    chance = np.zeros((2, chains.rates.shape[1]))
    for row in range(len(keys)):
        own = component[row]
        for chain in range(len(chains.key)):
            first = chains.first[chain]
            size, left = (
                chains.first[chain + 1] - first,
                uniform(mix(keys[row] ^ chains.key[chain])),
            )
            if size == 2 and chains.settled_h[chain] == 0:
                down = chains.limit[first + 1] * tilt[own, first + 1]
                to[row, chain] = left * (chains.limit[first] + down) < down
                continue
            marginal(chains, chain, year[row], time_h[row], chance)
            total, chosen = 0.0, 0
            for state in range(size):
                chance[0, state] *= tilt[own, first + state]
                total += chance[0, state]
            left *= total
            for state in range(size - 1, -1, -1):  # rare states first, so that they stay exact
                if left >= 0 and chance[0, state] > 0:
                    left, chosen = left - chance[0, state], state
            to[row, chain] = chosen


@kernel(error_model="numpy")
def _add_logs(
    chains: Chains,
    log_tilt: Floats,
    tilt: Floats,
    state: Ints,
    year: Ints,
    time_h: Floats,
    logs: Floats,
) -> None:
    """Add the log tilts of the states, less the log mean tilts of the chains that vary."""
    components = logs.shape[1]
    chance, product = np.zeros((2, chains.rates.shape[1])), np.ones(components)
    for row in range(len(year)):
        for chain in range(len(chains.key)):
            first = chains.first[chain]
            if state[row, chain]:
                for each in range(components):
                    logs[row, each] += log_tilt[first + state[row, chain], each]
            if chains.settled_h[chain] == 0:
                continue
            marginal(chains, chain, year[row], time_h[row], chance)
            for each in range(components):
                mean = 0.0
                for own in range(chains.first[chain + 1] - first):
                    mean += chance[0, own] * tilt[first + own, each]
                product[each] *= mean
                if not 1e-100 < product[each] < 1e100:
                    logs[row, each] -= np.log(product[each])
                    product[each] = 1.0
        for each in range(components):
            if product[each] != 1:
                logs[row, each] -= np.log(product[each])
                product[each] = 1.0
