"""What the study's evaluator adds to the exact level's, for the inner strategy to work on."""

from collections import defaultdict
from collections.abc import Iterable
from typing import cast

import numpy as np
from attrs import evolve

from relsim_framework import (
    TOLERANCE_MW,
    Evaluator,
    Floats,
    Graded,
    InputError,
    Losses,
    Outcome,
    Problem,
    Samples,
    Spells,
    States,
    Study,
    Tally,
)

WEIGHT = "_largest weight"
"""The key, in `Tally.peaks`, that also shows that a batch came through `Increments`."""
UNSOLVED = "_unsolved "
"""Begins the key, in `Tally.counts`, of what solver failures add to an index's increment."""
_SOLVER_NOISE_MW = 0.01


class Excess:
    """An evaluator that sheds only what `fine` sheds beyond `coarse`. Pilots learn from it."""

    def __init__(self, fine: Evaluator, coarse: Evaluator) -> None:
        self._fine, self._coarse = fine, coarse
        self.seen = False
        """Whether any state has had an excess."""

    def evaluate(self, states: States) -> Outcome:
        """Return the excess, at the buses where the fine level sheds."""
        return self._excess(states, self._fine.evaluate(states))

    def _excess(self, states: States, fine: Outcome) -> Outcome:
        total_mw = fine.total_mw
        excess_mw = _excess_mw(total_mw, self._coarse.evaluate(states))
        share = excess_mw / np.maximum(total_mw, TOLERANCE_MW)
        outcome = evolve(fine, shed_mw=fine.shed_mw * share[:, None])
        self.seen |= bool(outcome.loss.any())
        return outcome


class GradedExcess(Excess):
    """The same, for a `fine` evaluator that gives a stress."""

    def grade(self, states: States) -> Outcome:
        """Do as `evaluate`. A deep shortage with no excess is no nearer than a wide margin."""
        fine = cast("Graded", self._fine).grade(states)
        stress = np.asarray(fine.stress)
        return self._excess(states, fine).graded(stress / np.maximum(stress, 1) ** 2)


def system_indices_only(study: Study) -> Study:
    """Return the study without its breakdowns and records, which the exact level does not have."""
    return evolve(study, output=evolve(study.output, by=()), recorders={})


class Increments(Problem):
    """The same problem, whose tallies hold each sample's indices less those of the exact level."""

    def __init__(self, problem: Problem, coarse: Evaluator) -> None:
        _ = problem.sampler, problem.evaluator  # built once, and shared along with the counts
        vars(self).update(vars(problem))
        self.study = system_indices_only(problem.study)
        self._coarse = coarse

    def tally_losses(
        self,
        lots: Iterable[Losses],
        count: int,
        weight: Floats | None = None,
        samples: Samples | None = None,
    ) -> Tally:
        """Tally the increments. The exact level sheds only where the study's evaluator does."""
        largest = 1.0 if weight is None else float(weight.max(initial=1))
        unsolved: dict[str, float] = defaultdict(float)

        def increments(fine: Losses) -> Losses:
            found = self._increments(fine)
            if found.failed is not None:
                factor = found.failed * (1.0 if weight is None else weight[found.sample])
                for index, added in self.test_functions(found).items():
                    unsolved[f"{UNSOLVED}{index}"] += float(added @ factor)
            return found

        tally = super().tally_losses(map(increments, lots), count, weight)
        return tally + Tally(counts=dict(unsolved), peaks={WEIGHT: largest})

    def _increments(self, fine: Losses) -> Losses:
        """Follow each spell that the levels disagree on by its coarse twin, of negative weight."""
        coarse = self._coarse.evaluate(fine.states)
        differs = _excess_mw(fine.shed_mw.sum(axis=1), coarse) > 0
        weight = differs * (1.0 if fine.weight is None else fine.weight)
        entries = np.zeros(len(fine))
        if counts_entries := fine.entries is not None and fine.weight is None:
            spells = Spells(fine.sample, fine.states, fine.states.time_h + fine.duration_h)
            entries += np.asarray(fine.entries)
            entries[coarse.loss] -= np.asarray(Losses.among(spells, coarse).entries)
        rows = np.flatnonzero(differs | (entries != 0))

        def paired(own: Floats, twin: Floats) -> Floats:
            return np.stack([own[rows], twin[rows]], axis=1).reshape(-1, *own.shape[1:])

        twice = rows.repeat(2)
        return evolve(
            fine,
            sample=fine.sample[twice],
            states=fine.states[twice],
            duration_h=fine.duration_h[twice],
            shed_mw=paired(fine.shed_mw, coarse.shed_mw),
            entries=paired(entries, 0 * entries) if counts_entries else None,
            failed=None if fine.failed is None else fine.failed[twice],
            weight=paired(weight, -weight * coarse.loss),
        )


def _excess_mw(fine_mw: Floats, coarse: Outcome) -> Floats:
    excess_mw = fine_mw - coarse.total_mw * coarse.loss
    if (excess_mw < -_SOLVER_NOISE_MW).any():
        raise InputError(
            "multilevel needs an evaluator that sheds at least the generation deficit, and this "
            f"one shed {-excess_mw.min():.3g} MW less. Use the inner strategy by itself."
        )
    return np.where(excess_mw > TOLERANCE_MW, excess_mw, 0)
