"""From states with a loss of load to the few outages that caused it."""

from typing import TypeAlias

import numpy as np
from attrs import evolve

from relsim_framework import Bools, Floats, Ints, States
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts
from relsim_montecarlo._learning.objective import Objective

CutSet: TypeAlias = tuple[int, ...]
"""Outages, as positions among a law's parameters."""

_FEW_UNITS = 10
"""A cut set names its units only if at most this many were out."""


def minimal_cut_sets(
    objective: Objective, tilts: ExponentialTilts, states: States, happened: Bools
) -> dict[CutSet, float]:
    """Restore the outages that each state's cost can do without. Return the rest, and their cost.

    `happened`, (states, parameters), marks the outages. One stays if it turns a small loss into a
    large one, so that both are found. A shortage of many units is left to the exponential tilt.
    """
    outages = np.flatnonzero(tilts.possible & happened.any(axis=0))
    if not len(outages):
        return {}
    outages = outages[np.argsort(tilts.nominal_chances[outages], kind="stable")]
    trial = _Trial(objective, tilts, states, outages)
    happened = happened[:, outages]
    down = happened & (trial.touching(states.values < 1) > 0)
    kept = np.zeros((len(states), trial.variable.max() + 1), bool)
    kept[np.nonzero(down)[0], trial.variable[np.nonzero(down)[1]]] = True
    network = np.isin(np.arange(kept.shape[1]), trial.variable[tilts.network[outages]])

    trial.reduce(kept, kept & ~network, by_halves=False)
    trial.reduce(kept, kept & network)
    units = kept & ~network
    few = units.sum(axis=1, keepdims=True) <= _FEW_UNITS
    trial.reduce(kept, units & few)
    kept &= network | few
    left, found = happened & kept[:, trial.variable], dict[CutSet, float]()
    for row, cost in zip(left, trial.cost.tolist(), strict=True):
        for members in outages[row], outages[row & tilts.network[outages]]:
            if cost and (cut_set := tuple(sorted(members.tolist()))):
                found[cut_set] = max(cost, found.get(cut_set, 0.0))
    return found


class _Trial:
    """Evaluates states with only some of their variables' outages left in place."""

    def __init__(
        self, objective: Objective, tilts: ExponentialTilts, states: States, outages: Ints
    ) -> None:
        from scipy.sparse import csr_array

        self.objective, self.states = objective, states
        self.cost: Floats = objective.of_states(states)
        _, first, place = np.unique(tilts.variable[outages], True, True)
        self.variable = np.argsort(np.argsort(first))[place]
        """(outages,) their variables, numbered in the same order of rising chance."""
        each = outages[np.sort(first)]
        # An outage of chance p that multiplies the cost by r adds p r^2 to the relative variance.
        self.least = np.minimum(np.sqrt(10 * tilts.nominal_chances[each]), 0.5)
        """(variables,) the share of a state's cost that must remain for each to be restored."""
        columns = [tilts.nominal.parameters.each[at].columns for at in each]
        ends = np.cumsum([0, *map(len, columns)])
        flat = [column for own in columns for column in own]
        shape = len(columns), states.values.shape[1]
        self.covers = csr_array((np.ones(len(flat)), flat, ends), shape)
        self.restorable = self.covers.sum(axis=0) > 0

    def touching(self, columns: Bools) -> Ints:
        """Count the marked `columns` that each outage's variable sets, (states, outages)."""
        counts: Ints = (columns @ self.covers.T)[:, self.variable]
        return counts

    def reduce(self, kept: Bools, untried: Bools, *, by_halves: bool = True) -> None:
        """Clear in `kept` the `untried` that are not needed. Try all at once, then by halves."""
        block = untried.sum(axis=1)
        while len(rows := np.flatnonzero(untried.any(axis=1))):
            tried = untried[rows] & (np.cumsum(untried[rows], axis=1) <= block[rows, None])
            states, size = self.states[rows], tried.sum(axis=1)
            restored = self.restorable & ((kept[rows] & ~tried) @ self.covers == 0)
            states = evolve(states, values=np.where(restored, 1.0, states.values))
            cost = self.objective.of_states(states)
            holds = cost > self.cost[rows] * (tried * self.least).max(axis=1)
            settled = holds | (size == 1) | (not by_halves)
            self.cost[rows[holds]] = cost[holds]
            kept[rows[holds]] &= ~tried[holds]
            untried[rows[settled]] &= ~tried[settled]
            block[rows] = np.where(settled, (untried[rows].sum(axis=1) + 1) // 2, (size + 1) // 2)
