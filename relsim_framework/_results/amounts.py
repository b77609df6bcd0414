"""The weighted hours and energy of some losses, in the forms that breakdowns share out."""

from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from attrs import frozen

from relsim_framework._common.arrays import Floats, Ints
from relsim_framework._results.outcomes import Losses
from relsim_framework._results.tally import Sums
from relsim_framework._system.system import System

T = TypeVar("T")


def for_each_system(function: Callable[[System], T]) -> Callable[[System], T]:
    """Keep what `function` returns for as long as the system lives."""
    kept: WeakKeyDictionary[System, T] = WeakKeyDictionary()

    @wraps(function)
    def cached(system: System) -> T:
        if system not in kept:
            kept[system] = function(system)
        return kept[system]

    return cached


class Amounts(NamedTuple):
    """The weighted hours and energy of some stretches of time, in order of sample."""

    sample: Ints
    hours: Floats
    energy: Floats

    def shared(self, row: Ints | slice, key: Ints, share: Floats | float = 1.0) -> Sums:
        """Give each `key` a `share` of the hours and energy of a `row`."""
        values = {"LOLE": self.hours[row] * share, "EENS": self.energy[row] * share}
        return Sums.of(self.sample[row], key, values)


class Outages(NamedTuple):
    """Each component that is out or derated in some stretches, and the share that it lacks."""

    stretches: Amounts
    row: Ints
    column: Ints
    lack: Floats


@frozen(eq=False, slots=False)
class Weighted:
    """Some losses, with each spell's sample weight and weighted addition to each index."""

    system: System
    hours: float
    losses: Losses
    factor: Floats
    added: Mapping[str, Floats]
    energy_mwh: Floats
    """Each spell's own, without its sample's weight."""

    @cached_property
    def amounts(self) -> Amounts:
        """What each spell adds."""
        return Amounts(self.losses.sample, self.added["LOLE"], self.added["EENS"])

    @cached_property
    def outages(self) -> Outages:
        """What is out. Spells that differ only in their load are joined first, as most do."""
        spells, values = self.amounts, self.losses.states.values
        if self.losses.entries is not None and len(values):
            weights = _fingerprint(self.system)
            same = np.diff(values[:, : len(weights)] @ weights) == 0
            first = np.flatnonzero(np.append(True, ~same | (np.diff(spells.sample) != 0)))
            hours, energy = (np.add.reduceat(each, first) for each in spells[1:])
            spells, values = (
                Amounts(spells.sample[first], hours, energy),
                values.take(first, axis=0),
            )
        count = len(self.system.components)
        row, column = np.divmod(np.flatnonzero(values[:, :count] < 1), max(count, 1))
        return Outages(spells, row, column, 1 - values[row, column])


@for_each_system
def _fingerprint(system: System) -> Floats:
    """Return weights under which two different states of the components have different sums."""
    return np.random.default_rng(0).uniform(1, 2, len(system.components))
