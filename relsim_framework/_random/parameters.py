"""The parameters of a tiltable law: what each one is, apart from its value."""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from attrs import frozen

from relsim_framework._common.arrays import Bools, Floats, Ints


class Parameter(NamedTuple):
    """One number in a law. Its `kind` says what its statistic is.

    - "probability": of one category. The statistic is 1 if the sample is in it, else 0.
    - "rate": of one transition of a Markov path, per hour. The statistic counts its jumps.
    - "mean", "sigma": of a Gaussian, in that order. The statistics are its value and the square.
    """

    id: str
    """Its random variable, usually a process. The parameters of one variable lie together."""
    name: str
    kind: Literal["probability", "rate", "mean", "sigma"]
    columns: tuple[int, ...]
    """The columns that its variable sets."""
    strain: float = 0.0
    """The share of those columns' capacity that its statistic takes away, or of their load that
    it adds. It only guides a learner."""
    outage: bool = False
    """Whether it is the chance or the rate of a failure."""
    limits: tuple[float, float] = (-np.inf, np.inf)
    """Where a Gaussian is cut off."""


@frozen(eq=False, slots=False)
class Parameters:
    """A law's parameters, with their positions by kind and by variable."""

    each: tuple[Parameter, ...]

    def __len__(self) -> int:
        return len(self.each)

    @property
    def width(self) -> int:
        """The number of statistics: one for each parameter, then one more for each rate.

        The latter are the hours that the path spent in the state which the transition leaves.
        """
        return len(self) + len(self.rates)

    @cached_property
    def probabilities(self) -> Ints:
        """The positions of the probabilities."""
        return self._of_kind("probability")

    @cached_property
    def rates(self) -> Ints:
        """The positions of the rates."""
        return self._of_kind("rate")

    @cached_property
    def means(self) -> Ints:
        """The positions of the means. Each one's sigma comes next."""
        return self._of_kind("mean")

    @cached_property
    def outage(self) -> Bools:
        """(parameters,) which are chances or rates of failure."""
        return np.array([each.outage for each in self.each], bool)

    @cached_property
    def by_id(self) -> dict[str, list[int]]:
        """The positions of each variable's parameters."""
        places: dict[str, list[int]] = {}
        for place, each in enumerate(self.each):
            places.setdefault(each.id, []).append(place)
        return places

    def within_variables(self, values: Floats) -> Floats:
        """Give each of `values`, (parts, probabilities), the sum over its variable's categories."""
        first, size = self._categories
        return np.add.reduceat(values, first, axis=1).repeat(size, axis=1)

    @cached_property
    def _categories(self) -> tuple[Ints, Ints]:
        ids = np.array([self.each[place].id for place in self.probabilities], object)
        first = np.flatnonzero(np.append(len(ids) > 0, ids[1:] != ids[:-1]))
        return first, np.diff(first, append=len(ids))

    def _of_kind(self, kind: str) -> Ints:
        return np.flatnonzero([each.kind == kind for each in self.each])
