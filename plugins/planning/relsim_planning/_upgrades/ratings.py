"""The fall in unserved energy for each MW more of a branch's or link's rating."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from relsim_framework import Floats, Ints, Pooled, Problem, RatingSensitive, Samples, States, Study
from relsim_planning._pairing.plans import difference
from relsim_planning._variants import uprated

_KEPT = 64
"""How many uprated systems keep their evaluators."""


class Ratings:
    """Uses the evaluator's duals if it has any, and otherwise finite differences."""

    def __init__(self, problem: Problem) -> None:
        system, self._problem = problem.system, problem
        self.ids = [each.id for each in (*system.branches, *system.links)]
        ratings = [each.rating_cont_mva for each in system.branches]
        ratings += [max(each.forward_mw, each.backward_mw) or 1e9 for each in system.links]
        pooled = Pooled in problem.study.evaluator.provides
        self.limited = tuple(place for place, mw in enumerate(ratings) if mw and not pooled)
        """The places in `ids` of those whose rating can matter."""
        self._step_mw = min([1.0, *(0.01 * mw for mw in ratings if mw)])
        self._variant = lru_cache(_KEPT)(lambda group: problem.variant(self.study(group)))

    def study(self, group: tuple[int, ...]) -> Study:
        """Return the study with a little more rating at the places `group`."""
        return uprated(self._problem.study, {self.ids[place] for place in group}, self._step_mw)

    def of_states(self, states: States) -> Floats:
        """Return the MW less that each state sheds, (states, ids)."""
        evaluator = self._problem.evaluator
        if self.limited and len(states) and isinstance(evaluator, RatingSensitive):
            lots = []
            for first in range(0, len(states), 32):
                self._problem.check_time()
                lots.append(evaluator.rating_sensitivity(states[first : first + 32]))
            return np.concatenate(lots)
        return self._of(lambda problem, rows: problem.evaluate(states[rows]).total_mw, len(states))

    def of_samples(self, samples: Samples, energy_mwh: Floats) -> Floats:
        """Return the MWh less than `energy_mwh` that each sample fails to serve, (samples, ids)."""

        def energy(problem: Problem, rows: Ints) -> Floats:
            return np.zeros(len(rows)) + problem.costs(samples[rows]).get("EENS", 0)

        return self.falls(lambda group, rows: energy(self._variant(group), rows), energy_mwh)

    def _of(self, measure: Callable[[Problem, Ints], Floats], count: int) -> Floats:
        before = measure(self._problem, np.arange(count)) if count else np.zeros(0)
        return self.falls(lambda group, rows: measure(self._variant(group), rows), before)

    def falls(self, measure: Callable[[tuple[int, ...], Ints], Floats], before: Floats) -> Floats:
        """Uprate all, then halves of them, and so on, for the rows that each group helps.

        More rating never sheds more, so what a whole group does not help, none of its members do.
        """
        falls = np.zeros((len(before), len(self.ids)))
        pending = [(self.limited, np.arange(len(before)))]
        while pending:
            group, rows = pending.pop()
            if not (group and len(rows)):
                continue
            fall = difference(before[rows], measure(group, rows)) / self._step_mw
            if len(group) == 1:
                falls[rows, group[0]] = fall.clip(0)
            else:
                half, helped = len(group) // 2, rows[fall > 0]
                pending += (group[:half], helped), (group[half:], helped)
        return falls
