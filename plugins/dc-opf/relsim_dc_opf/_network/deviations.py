"""States as lists of the columns that are not 1, which are few even in a large system."""

from typing import NamedTuple

import numpy as np

from relsim_dc_opf._network.presets import routine
from relsim_framework import Floats, Ints


class Deviations(NamedTuple):
    """A batch of states. Those of state `i` are `offsets[i] : offsets[i + 1]`."""

    offsets: Ints
    column: Ints
    value: Floats
    step: Ints
    """(n,) the row of the table of profiles."""


def new_deviations(step: Ints, most: int) -> Deviations:
    """Return room for `most` deviations in all. Memory that is never written costs nothing."""
    offsets = np.zeros(len(step) + 1, np.int64)
    return Deviations(offsets, np.empty(most + 1, np.uint32), np.empty(most + 1), step)


def deviations_of(values: Floats, step: Ints) -> Deviations:
    """Return the deviations of `values`, (n, columns)."""
    states = new_deviations(step, values.size)
    _find(values, states)
    return states


def values_of(states: Deviations, rows: Ints, width: int) -> Floats:
    """Return every column of some of the states, (rows, width)."""
    values = np.ones((len(rows), width))
    _scatter(states, rows, values)
    return values


@routine
def _find(values: Floats, states: Deviations) -> None:
    count = np.uint64(0)
    for row in range(len(values)):
        for column in range(values.shape[1]):
            states.column[count] = column  # overwritten unless it counts: no branch to mispredict
            count += np.uint64(values[row, column] != 1)
        states.offsets[row + 1] = count
        for each in range(states.offsets[row], states.offsets[row + 1]):
            states.value[each] = values[row, states.column[each]]


@routine
def _scatter(states: Deviations, rows: Ints, values: Floats) -> None:
    for place, row in enumerate(rows):
        for each in range(states.offsets[row], states.offsets[row + 1]):
            values[place, states.column[each]] = states.value[each]
