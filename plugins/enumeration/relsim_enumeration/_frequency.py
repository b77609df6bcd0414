"""LOLF: the flow of probability from visited states that serve the load to those that do not."""

from collections.abc import Iterator

import numpy as np

from relsim_enumeration._state_space import StateSpace
from relsim_framework import CELLS, Bools, Floats, Ints


def loss_of_load_frequency(
    space: StateSpace, states: Ints, chances: Floats, lost: Bools
) -> tuple[float, float]:
    """Return the expected entries into loss among `states`, and the transitions not among them.

    `lost` is (states, rows). Any transition to or from an unvisited state may be an entry.
    """
    before, after = space.changes
    batch, hours = max(1, CELLS // max(len(before), *space.hours.shape)), chances @ space.node_hours
    losing = np.asarray(lost.any(axis=1))
    found = unseen = 0.0
    for rows in _batches(np.flatnonzero(losing), batch):
        entering = lost[rows][:, after] & ~lost[rows][:, before]
        found += np.vdot(entering @ space.instants.T, chances[rows])
    for chain, probabilities in zip(space.chains, space.probabilities, strict=True):
        unseen += space.node_hours @ probabilities @ chain.rates_per_h.sum(axis=1)
    for source, target, rate in _transitions(space, states):
        unseen -= rate * hours[source].sum()
        for pairs in _batches(np.flatnonzero(losing[target]), batch):
            entering = lost[target[pairs]] & ~lost[source[pairs]]
            found += rate * np.vdot(entering @ space.hours.T, chances[source[pairs]])
    return float(found), max(float(unseen), 0.0)


def _transitions(space: StateSpace, states: Ints) -> Iterator[tuple[Ints, Ints, float]]:
    """Yield the pairs of `states` that each transition of each chain joins, and its rate.

    A state is looked up by the sum of a 64-bit code for each chain's state.
    """
    rng, keys = np.random.default_rng(0), np.zeros(len(states), np.uint64)
    codes = [rng.integers(0, 1 << 64, len(chain.levels), np.uint64) for chain in space.chains]
    for code, state in zip(codes, states.T, strict=True):
        keys += code[state]
    order = np.argsort(keys)
    keys = keys[order]
    for chain, code, state in zip(space.chains, codes, states[order].T, strict=True):
        rates = chain.rates_per_h
        for low, high in np.argwhere(np.triu(rates + rates.T)):
            upper = np.flatnonzero(state == high)
            wanted = keys[upper] - code[high] + code[low]
            lower = np.searchsorted(keys[:-1], wanted)
            lower, upper = (order[each[keys[lower] == wanted]] for each in (lower, upper))
            yield lower, upper, rates[low, high]
            yield upper, lower, rates[high, low]


def _batches(rows: Ints, size: int) -> Iterator[Ints]:
    return (rows[first : first + size] for first in range(0, len(rows), size))
