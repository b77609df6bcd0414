"""From samples with a loss to the few outages that caused it."""

import numpy as np
from attrs import evolve

from relsim_framework import Bools, Ints, Problem, Samples, States
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts

_FEW_UNITS = 10
"""A cut names its units only if at most this many were out."""


def minimal_cut_sets(
    problem: Problem, tilts: ExponentialTilts, samples: Samples, happened: Bools
) -> list[tuple[int, ...]]:
    """Restore all the outages that each sample's loss can do without, the least likely first.

    `happened`, (samples, parameters), marks the outages. What is left of them is returned, as
    positions among the parameters. A shortage of many units is left to the exponential tilt.
    """
    rows, states = _worst_states(problem, samples)
    outages = np.flatnonzero(tilts.possible)
    outages = outages[np.argsort(tilts.chances(tilts.nominal.values[0])[outages], kind="stable")]
    trial = _Trial(problem, tilts, states, outages)
    happened = happened[rows][:, outages]
    down = happened & (trial.touching(states.values < 1) > 0)
    kept = np.zeros((len(rows), trial.variable.max(initial=0) + 1), bool)
    kept[np.nonzero(down)[0], trial.variable[np.nonzero(down)[1]]] = True
    network = np.isin(np.arange(kept.shape[1]), trial.variable[tilts.network[outages]])

    trial.reduce(kept, kept & network)
    units = kept & ~network
    few = units.sum(axis=1, keepdims=True) <= _FEW_UNITS
    trial.reduce(kept, units & few)
    kept &= network | few
    left = happened & kept[:, trial.variable]
    left = np.vstack([left, left & tilts.network[outages]])
    distinct = {row.tobytes(): row for row in left[left.any(axis=1)]}
    return [tuple(sorted(outages[distinct[key]].tolist())) for key in sorted(distinct)]


def _worst_states(problem: Problem, samples: Samples) -> tuple[Ints, States]:
    """Return the samples that have a loss, and the state in which each sheds most."""
    if isinstance(samples, States):
        return np.arange(len(samples)), samples
    rows, values, steps = [np.zeros(0, int)], [np.zeros((0, problem.system.columns.width))], []
    for losses in problem.losses(samples):
        order = np.lexsort((-losses.shed_mw.sum(axis=1), losses.sample))
        worst = order[np.diff(losses.sample, prepend=-1) != 0]
        rows.append(losses.sample[worst])
        values.append(losses.states.values[worst])
        steps.append(losses.states.step[worst])
    return np.concatenate(rows), States.of(np.vstack(values), np.concatenate([rows[0], *steps]))


class _Trial:
    """Evaluates states with only some of their variables' outages left in place."""

    def __init__(
        self, problem: Problem, tilts: ExponentialTilts, states: States, outages: Ints
    ) -> None:
        from scipy.sparse import csr_array

        self.problem, self.states = problem, states
        _, first, place = np.unique(tilts.variable[outages], True, True)
        self.variable = np.argsort(np.argsort(first))[place]
        """(outages,) their variables, numbered in the same order of rising chance."""
        columns = [tilts.nominal.parameters.each[at].columns for at in outages[np.sort(first)]]
        ends = np.cumsum([0, *map(len, columns)])
        flat = [column for each in columns for column in each]
        shape = len(columns), problem.system.columns.width
        self.covers = csr_array((np.ones(len(flat)), flat, ends), shape)
        self.restorable = self.covers.sum(axis=0) > 0

    def touching(self, columns: Bools) -> Ints:
        """Count the marked `columns` that each outage's variable sets, (states, outages)."""
        counts: Ints = (columns @ self.covers.T)[:, self.variable]
        return counts

    def reduce(self, kept: Bools, untried: Bools) -> None:
        """Clear in `kept` the `untried` that are not needed. Try all at once, then by halves."""
        block = untried.sum(axis=1)
        while len(rows := np.flatnonzero(untried.any(axis=1))):
            tried = untried[rows] & (np.cumsum(untried[rows], axis=1) <= block[rows, None])
            states, size = self.states[rows], tried.sum(axis=1)
            restored = self.restorable & ((kept[rows] & ~tried) @ self.covers == 0)
            states = evolve(states, values=np.where(restored, 1.0, states.values))
            # An evaluator with memory judges a lone state only when asked for its stress.
            loss = self.problem.evaluate(states, stress=self.problem.has_memory).loss
            settled = loss | (size == 1)
            kept[rows[loss]] &= ~tried[loss]
            untried[rows[settled]] &= ~tried[settled]
            block[rows] = np.where(settled, (untried[rows].sum(axis=1) + 1) // 2, (size + 1) // 2)
