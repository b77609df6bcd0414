"""A study's joint states: their values, and their probabilities over the horizon."""

import numpy as np
from relsim_capacity import Period

from relsim_framework import (
    Chain,
    Floats,
    InputError,
    Ints,
    Problem,
    listing,
)


class StateSpace:
    """All the horizon's periods as one quadrature. `Period` says what its arrays mean."""

    def __init__(self, problem: Problem) -> None:
        self.system, self.chains = problem.system, _chains(problem)
        periods = Period.covering(problem.system, self.chains, problem.horizon)
        self.probabilities = [
            np.vstack(each) for each in zip(*(p.probabilities for p in periods), strict=True)
        ]
        self.rows = np.unique(np.concatenate([period.rows for period in periods]))
        nodes = np.cumsum([0, *(len(period.hours) for period in periods)])
        ends = np.cumsum([0, *(period.changes.shape[1] for period in periods)])
        self.hours = np.zeros((nodes[-1], len(self.rows)))
        self.changes = np.zeros((2, ends[-1]), np.int64)
        self.instants = np.zeros((nodes[-1], ends[-1]))
        for number, period in enumerate(periods):
            own, changes = slice(*nodes[number : number + 2]), slice(*ends[number : number + 2])
            place = np.searchsorted(self.rows, period.rows)
            self.hours[own, place], self.instants[own, changes] = period.hours, period.instants
            self.changes[:, changes] = place[period.changes]
        self.node_hours: Floats = self.hours.sum(axis=1)

    def mean_probabilities(self) -> list[Floats]:
        """Return each chain's probabilities, averaged over the horizon."""
        return [self.node_hours @ each / self.node_hours.sum() for each in self.probabilities]

    def chances(self, states: Ints) -> Floats:
        """Return the probability of each of `states` at each node, (states, nodes)."""
        chances = np.ones((len(states), len(self.hours)))
        for probabilities, state in zip(self.probabilities, states.T, strict=True):
            chances *= probabilities.T[state]
        return chances

    def values(self, states: Ints) -> Floats:
        """Return the columns of each of `states`."""
        values = np.ones((self.system.columns.width, len(states)))
        for chain, state in zip(self.chains, states.T, strict=True):
            values[list(chain.columns)] *= chain.levels[state].T
        return np.ascontiguousarray(values.T)

    def highest_load_mw(self) -> Floats:
        """Return the most that each bus can shed at each row, (rows, buses)."""
        system, factor = self.system, np.ones(self.system.columns.width)
        for chain in self.chains:
            factor[list(chain.columns)] *= np.abs(chain.levels).max(axis=0)
        profiles = system.timeline.table[self.rows][:, system.timeline.load_profile]
        highest: Floats = np.abs(profiles * system.p_peak_mw) * factor[system.columns.buses]
        return highest


def _chains(problem: Problem) -> list[Chain]:
    if problem.has_memory:
        raise InputError(
            "enumeration cannot follow an evaluator with memory, as with storage. Use "
            "--strategy crude or, without storage, --sampler snapshot."
        )
    if others := [process.id for process in problem.processes if not isinstance(process, Chain)]:
        raise InputError(
            f"enumeration needs finite Markov chains, and the model of {listing(others, 3)} is not "
            'one. Use a sampling strategy, or give a Gaussian load the "seven-step" distribution.'
        )
    return [process for process in problem.processes if isinstance(process, Chain)]
