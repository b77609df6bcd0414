"""Many cut sets in one table, so that thousands of them cost about as much as a few."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relsim_anchored._processes.chains import Chains
from relsim_anchored._processes.marginals import marginal
from relsim_framework import Floats, Ints, ranges
from relsim_framework.compiling import kernel


class CutSetTable(NamedTuple):
    """A draw from a set puts its chains in its states, and leaves all others to their own law."""

    size: Ints
    """(sets,)"""
    chain: Ints
    """(members,) end to end."""
    state: Ints
    """(members,) counted from the chain's first."""
    component: Ints
    """(sets,) the mixture component that each belongs to."""
    ranking: Ints
    classes: Floats
    """(sets, classes) the probability of each set and class of time, within its component."""

    @classmethod
    def joined(cls, tables: Sequence["CutSetTable"], classes: int) -> "CutSetTable":
        """Put tables end to end."""
        none = np.zeros(0, np.int64)
        empty = cls(none, none, none, none, none, np.zeros((0, classes)))
        return cls(*map(np.concatenate, zip(empty, *tables, strict=True)))

    def force(self, state: Ints, rows: Ints, sets: Ints) -> None:
        """Give some `rows` of `state` the states of their `sets`."""
        row, member = ranges((np.cumsum(self.size) - self.size)[sets], self.size[sets])
        state[rows[row], self.chain[member]] = self.state[member]


@kernel(error_model="numpy")
def add_ratios(
    chains: Chains,
    table: CutSetTable,
    of_time: Floats,
    instants: tuple[Ints, Ints, Floats, Ints],
    first: int,
    ratios: Floats,
) -> None:
    """Add each set's density, over the nominal one, to its component's if that is from `first` on.

    `instants` holds states, weather years, times and their classes by ranking. `of_time` is
    `table.classes` over the classes' shares of the time.
    """
    state, year, time_h, group = instants
    chance = np.zeros((2, chains.rates.shape[1]))
    for row in range(len(year)):
        end = 0
        for each in range(len(table.size)):
            member, end = end, end + table.size[each]
            while member < end and state[row, table.chain[member]] == table.state[member]:
                member += 1
            if member < end or table.component[each] < first:
                continue
            nominal = 1.0
            for member in range(end - table.size[each], end):
                marginal(chains, table.chain[member], year[row], time_h[row], chance)
                nominal *= chance[0, table.state[member]]
            own = of_time[each, group[row, table.ranking[each]]]
            ratios[row, table.component[each] - first] += own / max(nominal, 1e-200)
