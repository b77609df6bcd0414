"""One process's empirical distribution (7.1), partitioned into subspaces (7.26).

A trajectory is cut into a piece for each period. Pieces are alternatives to each other within a
cell: one period of one weather year. Only the pieces in which something happens are stored.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from attrs import evolve, frozen

from relsim_framework import Events, Floats, Ints, ranges


class Outages(NamedTuple):
    """The stretches of trajectories in which a column is not 1, each within one period."""

    piece: Ints
    """The trajectory times the number of periods, plus the period. Ascending."""
    column: Ints
    value: Floats
    start_h: Floats
    end_h: Floats

    @classmethod
    def of(cls, events: Events, first: int, cuts_h: Floats) -> Self:
        """Find them in the histories of trajectories `first`, `first + 1` and so on."""
        owner = events.sample * (events.column.max(initial=0) + 1) + events.column
        order = np.argsort(owner, kind="stable")
        start = events.time_h[order]
        end = np.where(np.diff(owner[order], append=-1) == 0, np.roll(start, -1), cuts_h[-1])
        kept = (events.value[order] != 1) & (end > start)
        event, start, end = order[kept], start[kept], end[kept]
        period = np.searchsorted(cuts_h, start, "right") - 1
        row, period = ranges(period, np.searchsorted(cuts_h, end) - period)
        piece = (first + events.sample[event[row]]) * (len(cuts_h) - 1) + period
        order = np.argsort(piece, kind="stable")
        row, period = row[order], period[order]
        return cls(
            piece[order],
            events.column[event[row]],
            events.value[event[row]],
            np.maximum(start[row], cuts_h[period]),
            np.minimum(end[row], cuts_h[period + 1]),
        )


@frozen(eq=False)
class Pool:
    """Pieces, in groups that each are one subspace of one cell. No group is empty.

    Subspace 0 holds the pieces in which nothing happens. Being alike, they are stored as one.
    """

    outages: Outages
    first_outage: Ints
    """(stored pieces,) which lie group by group."""
    outage_count: Ints
    first_piece: Ints
    """(groups + 1,)"""
    cell: Ints
    """(groups,) ascending."""
    subspace: Ints
    mass: Floats
    """(groups,) the share of the cell's pieces that is in each."""

    @classmethod
    def of(
        cls, chunks: Iterable[Outages], size: int, cells: int, subspaces: int, first_bus: int
    ) -> Self:
        """Gather `size` pieces for each cell. Those that fail are ranked by their shortfall."""
        outages = Outages(*map(np.concatenate, zip(*chunks, strict=True)))
        first = np.flatnonzero(np.diff(outages.piece, prepend=-1))
        count, cell = np.diff(first, append=len(outages.piece)), outages.piece[first] % cells
        shortfall = np.where(outages.column < first_bus, 1 - outages.value, outages.value - 1)
        severity = np.add.reduceat(shortfall * (outages.end_h - outages.start_h), first)
        shares = np.arange(1, subspaces - 1) / (subspaces - 1)
        limits = np.quantile(severity, shares) if len(first) else shares
        key = cell * subspaces + 1 + np.searchsorted(limits, severity, "right")

        members = np.bincount(key, minlength=cells * subspaces)
        members[::subspaces] = size - np.bincount(cell, minlength=cells)
        groups = np.flatnonzero(members)
        quiet = groups[groups % subspaces == 0]
        key = np.append(key, quiet)
        order, nothing = np.argsort(key, kind="stable"), np.zeros_like(quiet)
        return cls(
            outages,
            np.append(first, nothing)[order],
            np.append(count, nothing)[order],
            np.append(np.searchsorted(key[order], groups), len(key)),
            groups // subspaces,
            groups % subspaces,
            members[groups] / size,
        )

    def per_trajectory(self) -> Self:
        """Return the same pool with each stored piece as a group of its own."""
        sizes = np.diff(self.first_piece)
        return evolve(
            self,
            first_piece=np.arange(sizes.sum() + 1),
            cell=self.cell.repeat(sizes),
            subspace=self.subspace.repeat(sizes),
            mass=(self.mass / sizes).repeat(sizes),
        )

    def normalised(self, weight: Floats) -> Floats:
        """Scale a `weight` for each group to add up to 1 in each cell, or else use `mass`."""
        total = np.bincount(self.cell, weight)[self.cell]
        return np.asarray(np.divide(weight, total, out=self.mass.copy(), where=total > 0))

    def choose(
        self, rng: np.random.Generator, probabilities: Floats, row: Ints, cell: Ints
    ) -> Ints:
        """Draw a group in each `cell`, by that `row` of `probabilities`, (rows, groups)."""
        bounds = np.searchsorted(self.cell, np.arange(self.cell[-1] + 2))
        place = row * (len(bounds) - 1) + cell + rng.random(len(cell))
        group = np.searchsorted(probabilities.cumsum(), place, "right") - row * len(self.cell)
        return np.asarray(group.clip(bounds[cell], bounds[cell + 1] - 1))  # against rounding

    def events(self, rng: np.random.Generator, group: Ints, periods: int) -> Events:
        """Draw a piece from each `group`, evenly, and join them `periods` at a time."""
        busy = np.flatnonzero(self.subspace[group])
        piece = rng.integers(self.first_piece[group[busy]], self.first_piece[group[busy] + 1])
        owner, outage = ranges(self.first_outage[piece], self.outage_count[piece])
        _, column, value, start_h, end_h = self.outages
        return Events(
            (busy[owner] // periods).repeat(2),
            np.column_stack([start_h[outage], end_h[outage]]).ravel(),
            column[outage].repeat(2),
            np.column_stack([value[outage], np.ones(len(outage))]).ravel(),
        )
