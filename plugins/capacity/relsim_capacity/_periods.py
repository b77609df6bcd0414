"""Integration over a horizon in which state probabilities drift and profiles move in steps."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen
from numpy.polynomial import legendre

from relsim_framework import Chain, Floats, Horizon, Ints, System, check_time

NODES = 16
_GROWTH = 3.0
"""Each period ends this many times later than the one before, since transients slow down."""


@frozen(eq=False)
class Period:
    """A stretch of the horizon in which Markov chains' probabilities are polynomials in time.

    Let `f[node, row]` be the expectation of something at each node and profile row. Its integral
    over the period, averaged over weather years, is `(hours * f).sum()`. A settled period has a
    single node.
    """

    start_h: float
    end_h: float
    probabilities: Sequence[Floats]
    """For each chain, (nodes, states)."""
    rows: Ints
    """(rows,) ascending rows of the timeline. Of equal rows, the first stands for all."""
    hours: Floats
    """(nodes, rows)"""
    changes: Ints
    """(2, changes) the places in `rows` before and after each change of profile."""
    instants: Floats
    """(nodes, changes) weights that add up a function's values at the instants of change."""

    @classmethod
    def covering(cls, system: System, chains: Sequence[Chain], horizon: Horizon) -> list["Period"]:
        """Cut the horizon into periods."""
        return Calendar(system, chains, horizon).periods()


class Calendar:
    """Makes the periods of one study."""

    def __init__(self, system: System, chains: Sequence[Chain], horizon: Horizon) -> None:
        self._chains, self._hours, self._timeline = chains, horizon.hours, system.timeline
        self._initial = [chain.initial(horizon) for chain in chains]
        self._begins_h = system.timeline.changes(horizon.hours)
        _, first, kind = np.unique(
            system.timeline.table, axis=0, return_index=True, return_inverse=True
        )
        self._first_alike = first[kind.ravel()]

    def periods(self) -> list[Period]:
        """Return ever longer periods until the probabilities settle, and then the rest as one."""
        hours, final = self._hours, self._at(np.array([self._hours]))
        pace = sum(chain.rates_per_h.sum(axis=1).max() for chain in self._chains)
        start, end = 0.0, min(hours, *self._begins_h[1:2], 8 / pace if pace else hours)
        periods: list[Period] = []
        now = self._at(np.zeros(1))
        while start < hours:
            if np.allclose(_flat(now), _flat(final), rtol=1e-10, atol=0):
                return [*periods, self.period(start, hours, nodes=1)]
            periods.append(self.period(start, end))
            start, end, now = end, min(_GROWTH * end, hours), self._at(np.array([end]))
        return periods

    def period(self, start: float, end: float, nodes: int = NODES) -> Period:
        """Return the period between two times, with Gauss-Legendre nodes."""
        timeline, begins, half = self._timeline, self._begins_h, (end - start) / 2
        first, last = np.searchsorted(begins, start, "right") - 1, np.searchsorted(begins, end)
        pieces, years = np.arange(first, last), np.arange(timeline.years)[:, None]
        steps = timeline.step_at(begins[[np.maximum(pieces - 1, 0), pieces]][:, None], years)
        rows, place = np.unique(self._first_alike[steps], return_inverse=True)
        before, after = place.reshape(2, -1)
        changes, change = np.unique(before * len(rows) + after, return_inverse=True)

        points = legendre.leggauss(nodes)[0]
        lagrange = np.linalg.inv(legendre.legvander(points, nodes - 1))
        edges = (np.append(begins[pieces], end).clip(min=start) - start) / half - 1
        spans = half * np.diff(legendre.legval(edges, legendre.legint(lagrange)))
        opens_inside = (begins[pieces] >= start) & (pieces > 0)
        openings = legendre.legval(edges[:-1], lagrange) * opens_inside

        def gathered(weights: Floats, key: Ints, size: int) -> Floats:
            tiled = np.tile(weights / len(years), len(years))
            return np.array([np.bincount(key, each, size) for each in tiled])

        return Period(
            start,
            end,
            self._at(start + half * (1 + points)),
            rows,
            gathered(spans, after, len(rows)),
            np.array(np.divmod(changes, len(rows))),
            gathered(openings, change, len(changes)),
        )

    def _at(self, times_h: Floats) -> list[Floats]:
        return [_evolved(*each, times_h) for each in zip(self._chains, self._initial, strict=True)]


def _evolved(chain: Chain, initial: Floats, times_h: Floats) -> Floats:
    """Uniformise, and square. No term is negative, so tiny probabilities keep their digits."""
    leaving = chain.rates_per_h.sum(axis=1)
    if not leaving.any() or np.array_equal(initial, chain.steady):
        return np.tile(initial, (len(times_h), 1))
    check_time()
    squarings = int(np.ceil(np.log2(max(1.0, 4 * leaving.max() * times_h.max()))))
    shifted = chain.rates_per_h + np.diag(leaving.max() - leaving)
    step = shifted * (times_h / 2.0**squarings)[:, None, None]
    moved = identity = np.eye(len(initial))
    for power in range(len(initial) + 11, 0, -1):
        moved = identity + step @ moved / power
    for _ in range(squarings):
        moved = moved / moved.sum(axis=2, keepdims=True)
        moved = moved @ moved
    probabilities: Floats = initial @ (moved / moved.sum(axis=2, keepdims=True))
    return probabilities


def _flat(probabilities: Sequence[Floats]) -> Floats:
    return np.concatenate([[], *(each.ravel() for each in probabilities)])
