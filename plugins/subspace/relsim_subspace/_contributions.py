"""What each period of a resampled path adds to an index, and how it is weighted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import evolve

from relsim_framework import Floats, Ints, Losses, Paths, Problem, ranges


class Pieces(NamedTuple):
    """A chunk of losses, none of which outlasts its period."""

    losses: Losses
    piece: Ints
    """For each spell: its path times the number of periods, plus its period."""

    def contributions(self, index: str) -> tuple[Ints, Floats]:
        """Return the pieces that hold a loss, and what each adds to `index`."""
        losses, first = self.losses, np.flatnonzero(np.diff(self.piece, prepend=-1))
        if index == "PPC":
            return self.piece[first], np.ones(len(first))
        added = np.asarray(losses.entries if index == "LOLF" else losses.duration_h)
        if index == "EENS":
            added = added * losses.shed_mw.sum(axis=1)
        return self.piece[first], np.add.reduceat(added, first)

    def weighted(self, weight: Floats) -> Losses:
        """Give each spell the `weight` of its piece. Indices of whole paths are then absent."""
        own = weight[self.piece]
        return evolve(self.losses, weight=own, entries=own * np.asarray(self.losses.entries))


def pieces_of(problem: Problem, paths: Paths, cuts_h: Floats) -> Iterator[Pieces]:
    """Evaluate `paths`, and cut their losses where periods end.

    A loss that begins at a cut only seems to: what came before belongs to other trajectories.
    """
    periods, slack_h = len(cuts_h) - 1, 1e-13 * paths.hours
    for losses in problem.losses(paths):
        if periods == 1:
            yield Pieces(losses, losses.sample)
            continue
        began = losses.states.time_h
        ended = began + losses.duration_h
        first = np.searchsorted(cuts_h[1:-1], began + slack_h)
        last = np.maximum(np.searchsorted(cuts_h[1:-1], ended - slack_h), first)
        spell, period = ranges(first, last - first + 1)
        start_h = np.maximum(began[spell], cuts_h[period])
        failed = None if losses.failed is None else losses.failed[spell]
        cut = Losses(
            losses.sample[spell],
            evolve(losses.states[spell], time_h=start_h),
            np.minimum(ended[spell], cuts_h[period + 1]) - start_h,
            losses.shed_mw[spell],
            np.asarray(losses.entries)[spell] * (start_h > cuts_h[period] + slack_h),
            losses.failures if failed is None else int(failed.sum()),
            failed=failed,
            cause=losses.cause,
        )
        yield Pieces(cut, cut.sample * periods + period)
