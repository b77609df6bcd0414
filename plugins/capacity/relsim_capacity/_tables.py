"""Convolves independent outages into an outage table: on a lattice, sparsely, or on a fine grid.

Three measures travel together: probability, the flow into each state by transitions that lower
the margin, and the flow out by them. Flows follow the product rule. Above any level, flow in
less flow out is the frequency with which the outage crosses that level upwards.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import lcm
from typing import TypeAlias

import numpy as np
from attrs import frozen

from relsim_framework import TOLERANCE_MW, Floats, Ints, check_time

_QUANTUM_MW = 1e-9
_MOST_CELLS = 1 << 22
_LATTICE_WORK = 4e9
_GRID_WORK = 2e8
"""Limits on cells times groups."""
_SPARSE_WORK = 8e6
"""The limit on the states that a sparse convolution merges, over all its steps."""


@frozen(eq=False)
class Table:
    """The upper tails of the total outage."""

    outage_mw: Floats
    """(points,) ascending"""
    tails: Floats
    """(4, points + 1) the three measures from each point up, and the expected MW above it."""
    blur_mw: float
    """The width over which each point's mass is spread."""

    @classmethod
    def of(cls, outage_mw: Floats, measures: Floats, blur_mw: float = 0.0) -> "Table":
        """Add up `measures`, (3, points), from the top, so that small tails keep their digits."""
        tails = np.zeros((4, len(outage_mw) + 1))
        tails[:3, -2::-1] = np.cumsum(measures[:, ::-1], axis=1)
        tails[3, :-2] = np.cumsum((tails[0, 1:-1] * np.diff(outage_mw))[::-1])[::-1]
        return cls(outage_mw, tails, blur_mw)

    def beyond(self, margin_mw: Floats) -> Floats:
        """Return the three measures of the states that exceed each margin, and the MW shed."""
        place = np.searchsorted(self.outage_mw, margin_mw + TOLERANCE_MW, "right")
        found = self.tails[:, place]
        found[3] += found[0] * (self.outage_mw.take(place, mode="clip") - margin_mw)
        if self.blur_mw:
            edges = self.outage_mw - self.blur_mw / 2
            found[:3] = [np.interp(margin_mw, edges, tail[:-1]) for tail in self.tails[:3]]
        return found


Convolution: TypeAlias = Callable[[Sequence[Floats]], tuple[Table, ...]]
"""From the groups' measures to the table; if that is not exact, also to a floor and a ceiling."""


def convolution(outages: Sequence[Floats], top_mw: float) -> Convolution:
    """Choose how to add up `outages`, each at least 0, when no margin is above `top_mw`."""
    sizes = np.unique(np.concatenate([[0.0], *outages]))
    span = min(sum(outage.max() for outage in outages), max(top_mw, sizes[-1]))
    unit = _common_unit(sizes[sizes > _QUANTUM_MW])
    if unit and span / unit <= min(_MOST_CELLS, _LATTICE_WORK / max(1, len(outages))):
        cells = [np.rint(outage / unit).astype(int) for outage in outages]
        return lambda measures: (Table.of(*_on_lattice(cells, measures, unit, span)),)
    if sparse := Sparse.of([outage[:, None] for outage in outages], 1):
        return lambda measures: (Table.of(sparse.outage_mw[:, 0], sparse.convolved(measures)),)
    # With a power of two, whole MW stay exact.
    unit = 2 ** np.ceil(np.log2(span / min(_MOST_CELLS / 4, _GRID_WORK / len(outages))))
    return lambda measures: _on_grid(outages, measures, unit, span)


@frozen(eq=False)
class Sparse:
    """Every distinct total of some outages, which may be vectors."""

    outage_mw: Floats
    """(points, shapes) ascending if there is one shape."""
    _merges: Sequence[Ints]

    @classmethod
    def of(cls, outages: Sequence[Floats], shapes: int, most: float = np.inf) -> "Sparse | None":
        """Find the totals, unless there are more than `most` or it would take too long."""
        points, merges, work = np.zeros((1, shapes), np.int64), [], 0
        mixer = np.uint64(0x9E3779B97F4A7C15) ** np.arange(shapes, dtype=np.uint64)
        for outage in outages:
            if (work := work + points.size * len(outage)) > _SPARSE_WORK:
                return None
            quanta = np.rint(outage / _QUANTUM_MW).astype(np.int64)
            sums = (quanta[:, None] + points).reshape(-1, shapes)
            _, first, merge = np.unique(sums.view(np.uint64) @ mixer, True, True)
            points = sums[first]
            merges.append(merge)
            if len(points) > most:
                return None
        return cls(points * _QUANTUM_MW, merges)

    def convolved(self, measures: Sequence[Floats]) -> Floats:
        """Return the measures of the totals, (3, points), from those of each group."""
        total = np.eye(3, 1)
        for merge, group in zip(self._merges, measures, strict=True):
            check_time()
            pairs = np.hstack(list(_product_rule(group) @ total))
            total = np.array([np.bincount(merge, each) for each in pairs])
        return total


def _product_rule(measures: Floats) -> Floats:
    """Return the matrix by which each of a group's states acts on the others' measures."""
    matrices = measures[0, :, None, None] * np.eye(3)
    matrices[:, :, 0] = measures.T
    return matrices


def _common_unit(sizes: Floats) -> float:
    """Return the largest MW of which all `sizes`, ascending, are multiples; else 0."""
    if not len(sizes):
        return 1.0
    groups = 1
    for ratio in sizes / sizes[0]:
        groups = lcm(groups, Fraction(ratio).limit_denominator(_MOST_CELLS).denominator)
        if groups > _MOST_CELLS:
            return 0.0
    unit = float(sizes[0] / groups)
    return unit if np.abs(sizes - unit * np.rint(sizes / unit)).max() < _QUANTUM_MW else 0.0


def _on_lattice(
    cells: Sequence[Ints], measures: Sequence[Floats], unit_mw: float, span_mw: float
) -> tuple[Floats, Floats]:
    """Return the outages and their measures. All that is past the span is one point, its mean."""
    size, total = int(span_mw / unit_mw) + 2, np.eye(3, 1)
    past, moment = np.zeros(3), 0.0
    for shifts, group in zip(cells, measures, strict=True):
        check_time()
        grown, matrices = np.zeros((3, total.shape[1] + shifts.max())), _product_rule(group)
        for shift, matrix in zip(shifts, matrices, strict=True):
            grown[:, shift : shift + total.shape[1]] += matrix @ total
        total, spilt = grown[:, :size], grown[:, size:]
        moment += past[0] * (group[0] @ shifts) + spilt[0] @ np.arange(spilt.shape[1])
        past = matrices.sum(axis=0) @ past + spilt.sum(axis=1)
    last = total.shape[1] + (moment / past[0] if past[0] else 0)
    return unit_mw * np.append(np.arange(total.shape[1]), last), np.column_stack([total, past])


def _on_grid(
    outages: Sequence[Floats], measures: Sequence[Floats], unit_mw: float, span_mw: float
) -> tuple[Table, ...]:
    """Split each outage between the two nearest cells, keeping its mean; and round down and up."""
    floors = [np.floor(outage / unit_mw).astype(int) for outage in outages]
    ceilings = [np.ceil(outage / unit_mw).astype(int) for outage in outages]
    cells, halves = [], []
    for outage, floor, ceiling, group in zip(outages, floors, ceilings, measures, strict=True):
        share, between = outage / unit_mw - floor, ceiling > floor
        cells.append(np.append(floor, ceiling[between]))
        halves.append(np.hstack([group * (1 - share), (group * share)[:, between]]))
    return (
        Table.of(*_on_lattice(cells, halves, unit_mw, span_mw), blur_mw=unit_mw),
        *(Table.of(*_on_lattice(each, measures, unit_mw, span_mw)) for each in (floors, ceilings)),
    )
