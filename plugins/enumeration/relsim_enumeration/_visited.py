"""What the visited states add to each index, and how much the others could."""

from collections import defaultdict

import numpy as np

from relsim_enumeration._frequency import loss_of_load_frequency
from relsim_enumeration._state_space import StateSpace
from relsim_framework import CELLS, Bools, Breakdown, Estimate, Floats, Ints, Problem, States

_NAMED_ORDER = 3
"""Larger contingencies are lumped, as they are in a sampled result."""


class VisitedStates:
    """Evaluates states at every distinct step. Each pair of sums is LOLE and then EENS."""

    def __init__(self, problem: Problem, space: StateSpace, possible: int) -> None:
        self._problem, self._space, self._possible = problem, space, possible
        buses = problem.system.buses
        self._areas = list(dict.fromkeys(bus.area for bus in buses))
        self._in_area = np.equal.outer([bus.area for bus in buses], self._areas).astype(float)
        self._by_place = np.zeros((2, len(buses) + len(self._areas)))
        self._by_state = np.zeros((2, 0))
        self._by_failure = np.zeros(2)
        self._failed: list[Ints] = []
        """The state and row of each evaluation on which the solver failed."""
        self._states: Ints = np.zeros((0, len(space.chains)), np.int16)
        self._chances: Floats = np.zeros((0, len(space.hours)))
        self._lost = np.zeros((0, len(space.rows)), bool)

    def __len__(self) -> int:
        return len(self._states)

    def visit(self, states: Ints) -> None:
        """Evaluate more states, and add their load curtailment."""
        chances, by_place = self._space.chances(states), np.zeros_like(self._by_place)
        lost, failed = np.zeros((2, len(states), len(self._space.rows)), bool)
        sums, by_failure = np.zeros((2, len(states))), np.zeros(2)
        batch = max(1, CELLS // self._problem.system.columns.width)
        group = max(1, batch // lost.shape[1])
        for first in range(0, len(states), group):
            values = self._space.values(states[first : first + group])
            hours = chances[first : first + group] @ self._space.hours
            for start in range(0, hours.size, batch):
                cells = np.arange(start, min(start + batch, hours.size))
                state, row = np.divmod(cells, lost.shape[1])
                loss, shed_mw, unsolved = self._shed(
                    States.of(values[state], self._space.rows[row])
                )
                state, row = state[loss], row[loss]
                weight, places = hours[state, row], self._with_areas(shed_mw)
                by_place += [weight @ (places > 0), weight @ places]
                lost[first + state, row], failed[first + state, row] = True, unsolved
                added = np.array([weight, weight * shed_mw.sum(axis=1)])
                np.add.at(sums.T, first + state, added.T)
                by_failure += added @ unsolved
        # Nothing is kept until here, so that running out of time leaves the sums whole.
        self._failed.append(np.argwhere(failed) + np.array([len(self), 0]))
        self._states, self._lost = np.vstack([self._states, states]), np.vstack([self._lost, lost])
        self._chances = np.vstack([self._chances, chances])
        self._by_state = np.hstack([self._by_state, sums])
        self._by_place += by_place
        self._by_failure += by_failure

    def failure_shares(self) -> dict[str, float]:
        """Return the share of each index that would go if the unsolved states had no loss."""
        if not self._by_failure.any():
            return {}
        lole, eens = (self._by_failure / self._by_state.sum(axis=1)).tolist()
        solved = self._lost.copy()
        solved[tuple(np.vstack(self._failed).T)] = False
        found, without = (
            loss_of_load_frequency(self._space, self._states, self._chances, lost)[0]
            for lost in (self._lost, solved)
        )
        lolf = min(1.0, abs(1 - without / found)) if found else 0.0
        return {"LOLE": lole, "EENS": eens, "LOLF": lolf}

    @property
    def left_out(self) -> Floats:
        """The probability, at each node, of the states that were not visited."""
        rounding = 2e-16 * len(self._space.chains)
        left: Floats = np.maximum(1 - np.asfortranarray(self._chances).sum(axis=0), 0) + rounding
        return left * (len(self) < self._possible)

    def indices(self, *, frequency: bool = True) -> dict[str, Estimate]:
        """Return the indices of the visited states, bounded above as if the rest lost all load."""
        hours, energy = self._unvisited_bounds()
        indices = _bounded(self._by_state.sum(axis=1), hours, energy.sum(), self._by_failure)
        if frequency:
            found, unseen = loss_of_load_frequency(
                self._space, self._states, self._chances, self._lost
            )
            unseen += self.left_out @ self._space.instants.sum(axis=1)
            high = found + unseen * (len(self) < self._possible)
            indices["LOLF"] = Estimate.exact(found, (found, high))
        return indices

    def breakdowns(self) -> dict[str, Breakdown]:
        """Return LOLE and EENS by bus, area and contingency, as far as the study asks for them."""
        (hours, energy), buses = self._unvisited_bounds(), self._problem.system.buses
        places = [
            _bounded(sums, hours * (most > 0), most)
            for sums, most in zip(self._by_place.T, self._with_areas(energy), strict=True)
        ]
        tables: dict[str, Breakdown] = {
            "bus": {bus.id: row for bus, row in zip(buses, places, strict=False)},
            "contingency": {
                label: _bounded(sums, hours, energy.sum())
                for label, sums in self._by_contingency().items()
            },
        }
        if len(self._areas) > 1:
            tables["area"] = dict(zip(self._areas, places[len(buses) :], strict=True))
        return {name: t for name, t in tables.items() if name in self._problem.study.output.by}

    def _shed(self, states: States) -> tuple[Ints, Floats, Bools]:
        outcome = self._problem.evaluate(states)
        loss = np.flatnonzero(outcome.loss)
        shed_mw = outcome.shed_mw[loss]
        failed = np.zeros(len(loss), bool) if outcome.failed is None else outcome.failed[loss]
        return loss, np.where(shed_mw > outcome.tolerance_mw / shed_mw.shape[1], shed_mw, 0), failed

    def _with_areas(self, by_bus: Floats) -> Floats:
        return np.concatenate([by_bus, by_bus @ self._in_area], axis=-1)

    def _unvisited_bounds(self) -> tuple[float, Floats]:
        """Return the hours that were left out, and the most that each bus could lose in them."""
        hours = np.maximum(self.left_out @ self._space.hours, 0)
        return float(hours.sum()), hours @ self._space.highest_load_mw()

    def _by_contingency(self) -> dict[str, Floats]:
        ids = np.array([component.id for component in self._problem.system.components], object)
        losing = np.flatnonzero(self._by_state[0] > 0)
        sums: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
        for rows in np.array_split(losing, 1 + len(losing) * len(ids) // CELLS):
            out = self._space.values(self._states[rows])[:, : len(ids)] < 1
            named = out.sum(axis=1) <= _NAMED_ORDER
            for which, each in zip(out[named], self._by_state.T[rows[named]], strict=True):
                sums[" + ".join(ids[which]) or "nothing out"] += each
            if not named.all():
                sums[f"{_NAMED_ORDER + 1} or more out"] += self._by_state[:, rows[~named]].sum(
                    axis=1
                )
        return dict(sorted(sums.items(), key=lambda item: -item[1][1]))


def _bounded(
    sums: Floats, hours: float, energy_mwh: float, unsolved: Floats | float = 0.0
) -> dict[str, Estimate]:
    low, high = np.maximum(sums - unsolved, 0), sums + np.array([hours, energy_mwh])
    return {
        index: Estimate.exact(sums[at], (low[at], high[at]))
        for at, index in enumerate(("LOLE", "EENS"))
    }
