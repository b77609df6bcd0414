"""Running sums, from which every estimate and its error follow. They merge in any grouping."""

import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from attrs import evolve, field, frozen

from relsim_framework._common.arrays import Floats, Ints
from relsim_framework._results.estimates import BASIS

T = TypeVar("T")


@frozen(eq=False)
class Sums:
    """For each key (a bus, say) and index: the sum over independent units, and of squares."""

    indices: tuple[str, ...]
    keys: Ints
    """(keys,) ascending. A key that is not here has had nothing but zeros."""
    total: Floats
    """(indices, keys)"""
    squares: Floats
    """(indices, keys)"""

    @classmethod
    def of(cls, sample: Ints, key: Ints, values: Mapping[str, Floats]) -> "Sums":
        """Add up rows of `values`: first within each sample, so that the squares are right."""
        keys, place = _distinct(key)
        pairs, pair = _distinct(sample * len(keys) + place)
        within = [np.bincount(pair, column, len(pairs)) for column in values.values()]
        place = pairs % max(1, len(keys))
        total, squares = (
            np.array([np.bincount(place, each**power, len(keys)) for each in within], float)
            for power in (1, 2)
        )
        return cls(tuple(values), keys, total, squares)

    def __add__(self, other: "Sums") -> "Sums":
        if self.indices != other.indices:
            # A checkpoint from before an index was added lacks it, and so then does the result.
            both = min(len(self.indices), len(other.indices))
            if self.indices[:both] != other.indices[:both]:
                raise ValueError(f"cannot merge sums of {self.indices} with {other.indices}")
            left, right = (
                Sums(each.indices[:both], each.keys, each.total[:both], each.squares[:both])
                for each in (self, other)
            )
            return left + right
        if np.array_equal(self.keys, other.keys):
            keys, total, squares = self.keys, self.total + other.total, self.squares + other.squares
            return Sums(self.indices, keys, total, squares)
        keys, place = _distinct(np.concatenate([self.keys, other.keys]))
        total, squares = (
            np.array([np.bincount(place, row, len(keys)) for row in np.hstack(both)], float)
            for both in ((self.total, other.total), (self.squares, other.squares))
        )
        return Sums(self.indices, keys, total, squares)


@frozen
class Largest:
    """The records with the highest scores so far. Of equal scores, the earlier comes first."""

    count: int
    """How many are kept."""
    items: tuple[tuple[float, Mapping[str, Any]], ...] = ()
    """Each score, highest first, with a record that JSON can hold."""

    def __add__(self, other: "Largest") -> "Largest":
        ranked = sorted((*self.items, *other.items), key=lambda item: -item[0])
        return Largest(self.count, tuple(ranked[: self.count]))


@frozen(kw_only=True, eq=False)
class Tally:
    """What some batches found. `Tally()` is empty, and `+` merges.

    A strategy may add entries of its own to `sums`, `counts`, `peaks` and `records`, and read
    them back in `Plan.review`. Counts whose names have no leading underscore become diagnostics.
    """

    samples: int = 0
    units: int = 0
    """How many independent terms are in the sums: samples, or batches."""
    sums: Mapping[str, Sums] = field(factory=dict)
    """By table: "system", "bus" and the other breakdowns."""
    counts: Mapping[str, float] = field(factory=dict)
    """Merged by adding."""
    peaks: Mapping[str, float] = field(factory=dict)
    """Merged by taking the largest."""
    records: Mapping[str, tuple[float, ...]] = field(factory=dict)
    """Merged end to end; meant for a number or so for each batch."""
    largest: Mapping[str, Largest] = field(factory=dict)
    """Merged by keeping the highest scores."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            samples=self.samples + other.samples,
            units=self.units + other.units,
            sums=_merged(self.sums, other.sums, operator.add),
            counts=_merged(self.counts, other.counts, operator.add),
            peaks=_merged(self.peaks, other.peaks, max),
            records=_merged(self.records, other.records, operator.add),
            largest=_merged(self.largest, other.largest, operator.add),
        )

    def as_one_unit(self) -> "Tally":
        """Replace the samples by their mean, for when only whole batches are independent.

        The mean of each system index is also kept in `records`, under the index's name.
        """
        sums = {
            name: evolve(
                each, total=each.total / self.units, squares=(each.total / self.units) ** 2
            )
            for name, each in self.sums.items()
        }
        means = zip(sums["system"].indices, sums["system"].total.sum(axis=1), strict=True)
        records = {index: (float(mean),) for index, mean in means}
        scale = self.samples / self.units  # above 1 if only some of the samples were tallied
        counts = {k: v * scale if k.startswith("_nominal ") else v for k, v in self.counts.items()}
        return evolve(self, units=1, sums=sums, counts=counts, records={**self.records, **records})

    def moments(self, table: str) -> dict[str, tuple[Floats, Floats]]:
        """Return, for each index of a table, the mean of each key and the variance of that mean."""
        sums = self.sums[table]
        mean = sums.total / self.units
        variance = np.maximum(sums.squares / self.units - mean**2, 0) / max(1, self.units - 1)
        return {index: (mean[row], variance[row]) for row, index in enumerate(sums.indices)}

    def hits(self, index: str) -> int:
        """Return how many samples added anything to `index`."""
        return int(self.counts.get(f"_hits {BASIS.get(index, index)}", 0))

    def crude_variance(self, index: str) -> float | None:
        """Estimate the variance of one unweighted sample, if whole samples carry the weights."""
        if not (squares := self.counts.get(f"_nominal {index}")):
            return None
        return max(squares / self.samples - float(self.moments("system")[index][0][0]) ** 2, 0)


def _merged(
    left: Mapping[str, T], right: Mapping[str, T], combine: Callable[[T, T], T]
) -> dict[str, T]:
    return {**left, **{k: combine(left[k], v) if k in left else v for k, v in right.items()}}


def _distinct(values: Ints) -> tuple[Ints, Ints]:
    """Do as `np.unique` with its inverse, and without sorting when the values lie close."""
    if not len(values):
        return values, values
    low = values.min()
    span = int(values.max() - low) + 1
    if span > 16 * len(values) + 1024:
        order = np.argsort(values, kind="stable")  # quick on the sorted runs that these have
        rising = values[order]
        first, place = np.append(True, rising[1:] != rising[:-1]), np.empty(len(values), np.int64)
        place[order] = np.cumsum(first) - 1
        return rising[first], place
    shifted, present, place = values - low, np.zeros(span, bool), np.empty(span, np.int64)
    present[shifted] = True
    found = np.flatnonzero(present)
    place[found] = np.arange(len(found))
    return found + low, place[shifted]
