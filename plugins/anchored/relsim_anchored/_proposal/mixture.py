"""The distribution that candidate anchors are drawn from: a mixture of tilted ones."""

from functools import cached_property

import numpy as np
from attrs import frozen

from relsim_anchored._processes.chains import Chains
from relsim_anchored._processes.marginals import marginal
from relsim_anchored._processes.processes import Instants, Processes
from relsim_anchored._processes.uniforms import uniform
from relsim_anchored._proposal.cut_set_table import CutSetTable, add_ratios
from relsim_anchored._proposal.times import Cells
from relsim_framework import Bools, Floats, Ints, Streams
from relsim_framework.compiling import kernel

NOMINAL = 0
"""The mixture component that tilts nothing."""
EXPOSED = -1
"""The ranking of a component whose times follow `Rest.exposure`, in any weather year alike."""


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
    """(mixture components, classes) the probability of each; 0 for a component of cut sets."""
    cut_sets: CutSetTable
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

    @cached_property
    def _below(self) -> Floats:
        """The running sum of the probabilities of each row and class: components, then sets."""
        of_sets = self.weight[self.cut_sets.component, None] * self.cut_sets.classes
        return np.cumsum(np.vstack([self.weight[:, None] * self.classes, of_sets]))

    def times(self, streams: Streams, count: int, each: int) -> tuple[Ints, Ints, Floats, Bools]:
        """Draw a row of the mixture, a weather year and a time, `each` times for `count` samples.

        Also return which times have yet to be moved by their exposure. A sample's draws are
        stratified over the rows and classes.
        """
        along, rank, within = streams.rng("times").random((3, count, each))
        below, bounds = self._below, self.cells.bounds
        along = (np.arange(each) + along).ravel() / each * below[-1]
        drawn = np.searchsorted(below, along, "right").clip(max=len(below) - 1)
        row, group = np.divmod(drawn, self.classes.shape[1])
        place = bounds[group] + (rank.ravel() * np.diff(bounds)[group]).astype(np.int64)
        ranking = np.append(self.ranking, self.cut_sets.ranking)[row]
        year, time_h = self.cells.when(self.orders[ranking, place], within.ravel())
        moved = ranking == EXPOSED
        time_h[moved] *= self.cells.hours / self.cells.span_h
        return row, year, time_h, moved

    def states(self, chains: Chains, keys: Ints, row: Ints, instants: Instants) -> Ints:
        """Draw the chains' states, (n, chains), by a random key and a `row` of the mixture each."""
        state, components = np.empty((len(keys), len(chains.key)), np.int16), len(self.weight)
        of_sets = np.flatnonzero(row >= components)
        component = np.where(row < components, row, NOMINAL)
        time_h = np.minimum(instants.time_h, chains.hours)
        _draw(chains, self._tilt, keys, component, instants.year, time_h, state)
        self.cut_sets.force(state, of_sets, row[of_sets] - components)
        return state

    def ratios(self, processes: Processes, instants: Instants, first: int = 0) -> Floats:
        """Return the density of each mixture component from `first` on.

        It is per hour, and over the nominal probability of the weather year and state.
        """
        chains, log_tilt, tilt = processes.chains, self.log_tilt[first:], self._tilt[first:]
        logs = np.zeros((len(instants), len(tilt)))
        if len(chains.key):
            mean = np.add.reduceat(tilt * chains.limit, chains.first[:-1], axis=1)
            logs -= np.log(mean[:, chains.settled_h == 0]).sum(axis=1)
            by_state = np.ascontiguousarray(log_tilt.T), np.ascontiguousarray(tilt.T)
            _add_logs(chains, *by_state, instants.state, instants.year, instants.time_h, logs)
        cells, ranking = self.cells, self.ranking[first:]
        group = self.class_of.T[cells.holding(instants.year, instants.time_h)]
        class_h = cells.share * cells.span_h
        own = (self.classes / class_h)[first:][np.arange(len(tilt)), group[:, ranking]]
        own[:, ranking == EXPOSED] = instants.exposure[:, None]
        ratios: Floats = np.exp(logs.clip(-450, 450)) * own
        given = instants.state, instants.year, instants.time_h, np.ascontiguousarray(group)
        add_ratios(chains, self.cut_sets, self.cut_sets.classes / class_h, given, first, ratios)
        return ratios


@kernel(error_model="numpy")
def _draw(
    chains: Chains, tilt: Floats, keys: Ints, component: Ints, year: Ints, time_h: Floats, to: Ints
) -> None:
    chance, key = np.zeros((2, chains.rates.shape[1])), chains.key
    down, harder, count = np.zeros((len(tilt), len(key))), np.empty(len(key), np.int64), 0
    for chain in range(len(key)):
        first = chains.first[chain]
        if chains.first[chain + 1] - first != 2 or chains.settled_h[chain]:
            harder[count], count = chain, count + 1
            continue
        for own in range(len(tilt)):
            odds = chains.limit[first + 1] * tilt[own, first + 1]
            down[own, chain] = odds / (chains.limit[first] + odds)
    for row in range(len(keys)):
        own, bits = component[row], keys[row]
        for chain in range(len(key)):  # with no branch, this loop is vectorised
            to[row, chain] = uniform(bits ^ key[chain]) < down[own, chain]
        for chain in harder[:count]:
            first, left = chains.first[chain], uniform(bits ^ key[chain])
            size = chains.first[chain + 1] - first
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
