"""Reduces states that are losses to minimal events, and keeps those."""

import numpy as np

from relsim_cross_entropy._dangerous.variables import Variables
from relsim_framework import Bools, Floats, Ints, Problem

_HALVINGS = 18
_LARGEST_BATCH = 4096
_AVOIDED = 500
"""How many of the smallest known events are kept out of new samples."""
Key = tuple[tuple[int, float], ...]


class MinimalEvents:
    """Events in which no variable can move towards its usual value without ending the loss."""

    def __init__(self, problem: Problem, variables: Variables, rng: np.random.Generator) -> None:
        self.problem, self.variables, self.rng = problem, variables, rng
        self._batch = 1
        self.found: dict[Key, tuple[float, Floats]] = {}
        """Each one's probability and row. Its key gives a Gaussian's direction, not its value."""
        chances = [
            variables.probability({place: each.levels[-1]}) if each.levels else 0.5
            for place, each in enumerate(variables.each)
        ]
        self._log_chance = np.log(np.maximum(chances, 1e-300))

    def add(self, rows: Floats) -> None:
        """Find the events, if any, that make each of `rows` a loss.

        They are taken in growing batches, so that little is lost when time runs out.
        """
        while len(rows):
            self._add(rows[: self._batch])
            rows, self._batch = rows[self._batch :], min(4 * self._batch, _LARGEST_BATCH)

    def _add(self, rows: Floats) -> None:
        rows = np.unique(self._without_known(rows), axis=0)
        rows = rows[self._is_loss(rows)]
        self._restore(rows)
        self._soften(rows)
        distinct = {self._key(row): row for row in rows}
        new = {key: row for key, row in distinct.items() if key not in self.found}
        rows = np.array(list(new.values())).reshape(len(new), rows.shape[1])
        self._bisect(rows)
        for key, row in zip(new, rows, strict=True):
            self.found[key] = self.variables.probability({at: row[at] for at, _ in key}), row

    def likeliest(self, count: int | None = None) -> list[Key]:
        """Return the keys of the most probable events."""
        return sorted(self.found, key=lambda key: (-float(f"{self.found[key][0]:.9g}"), key))[
            :count
        ]

    def _without_known(self, rows: Floats) -> Floats:
        """Restore a member of each known event that a row holds, lest it hide the others."""
        rows, variables = rows.copy(), self.variables
        away = rows != variables.usual
        for key in sorted(self.found, key=len)[:_AVOIDED]:
            places, values = (np.array(each) for each in zip(*key, strict=True))
            if not variables.gaussian[places].any():
                holds = np.flatnonzero(away[:, places[0]])
                holds = holds[(rows[np.ix_(holds, places)] == values).all(axis=1)]
                member = self.rng.choice(places, len(holds))
                rows[holds, member] = variables.usual[member]
        return rows

    def _restore(self, rows: Floats) -> None:
        """Put back each variable that the loss does not need; mostly the least probable first.

        An outage can relieve a network, so a row that has changed is gone through again.
        """
        usual, pending = self.variables.usual, np.arange(len(rows))
        while len(pending):
            away = rows[pending] != usual
            rank = np.where(away, self._log_chance + self.rng.gumbel(size=away.shape), np.inf)
            order, sizes, changed = np.argsort(rank), away.sum(axis=1), np.zeros(len(away), bool)
            for turn in range(sizes.max()):
                live = np.flatnonzero(sizes > turn)
                place = order[live, turn]
                changed[live] |= self._try(rows, pending[live], place, usual[place])
            pending = pending[changed]

    def _soften(self, rows: Floats) -> None:
        """Give each variable that has several levels the mildest that keeps the loss."""
        for place, variable in enumerate(self.variables.each):
            for level in variable.levels[:-1]:
                usual = self.variables.usual[place]
                worse = np.flatnonzero((rows[:, place] - level) * (level - usual) > 0)
                self._try(rows, worse, place, level)

    def _bisect(self, rows: Floats) -> None:
        """Draw each row's Gaussians towards their means, to where the loss begins."""
        shift = (rows - self.variables.usual) * self.variables.gaussian
        moving = np.flatnonzero(shift.any(axis=1))
        for halving in range(1, _HALVINGS + 1):
            trial = rows[moving] - shift[moving] / 2**halving
            loss = self._is_loss(trial)
            rows[moving[loss]] = trial[loss]

    def _try(self, rows: Floats, which: Ints, place: Ints | int, value: Floats | float) -> Bools:
        """Set a variable in each of some rows, where the loss outlasts that. Say where it does."""
        trial = rows[which]
        trial[np.arange(len(which)), place] = value
        loss = self._is_loss(trial)
        rows[which[loss]] = trial[loss]
        return loss

    def _is_loss(self, rows: Floats) -> Bools:
        if not len(rows):
            return np.zeros(0, bool)
        return self.problem.evaluate(self.variables.states(rows)).loss

    def _key(self, row: Floats) -> Key:
        usual = self.variables.usual
        marks = np.where(self.variables.gaussian, np.sign(row - usual), row)
        return tuple((int(place), float(marks[place])) for place in np.flatnonzero(row != usual))
