"""Sampling the increment, and bounding it when it is seldom seen."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve, frozen

from relsim_framework import (
    Answer,
    Estimate,
    EvaluatorPlugin,
    InputError,
    Plan,
    Problem,
    Streams,
    Tally,
)
from relsim_multilevel._increments import UNSOLVED, WEIGHT, Increments

_ENOUGH_HITS = 100
_Z = 1.96


@frozen(eq=False)
class TwoLevels(Plan):
    """The inner strategy's plan, tallied as increments on the `exact` indices."""

    inner: Plan
    coarse: EvaluatorPlugin
    exact: Mapping[str, float]
    fewest: int
    warnings: tuple[str, ...] = ()

    @property
    def batch_size(self) -> int:
        """The inner plan's."""
        return self.inner.batch_size

    @property
    def min_samples(self) -> int:
        """The total may meet its target long before the skewed increment has a sound error."""
        return max(self.fewest, self.inner.min_samples)

    @property
    def independent(self) -> bool:
        """Whether the inner plan's samples are."""
        return self.inner.independent

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Run a batch of the inner plan."""
        increments = Increments(problem, self.coarse.build(problem.system))
        tally = self.inner.batch(increments, streams, size)
        if WEIGHT not in tally.peaks:
            raise InputError("strategy.inner: it keeps its own tally. Choose another, or crude.")
        return tally

    def known(self) -> Mapping[str, float]:
        """Return the indices of the exact level."""
        return self.exact

    def saved(self) -> Mapping[str, Any] | None:
        """Return the exact level and what the inner strategy learned, if that is its own."""
        inner = None if self.warnings else self.inner.saved()
        return inner and {"inner": inner, "exact": dict(self.exact), "fewest": self.fewest}

    def settled(self, problem: Problem, tally: Tally) -> bool:
        """Whether the target is met even if the worst that may have gone unseen is there."""
        stop = problem.study.stop
        estimate = self._cautious(problem, tally).get(stop.basis)
        return bool(estimate and estimate.ci95[1] is not None and estimate.cov <= stop.cov)

    def review(self, problem: Problem, tally: Tally) -> Answer:
        """Give each level's share, and the inner plan's own diagnostics."""
        inner = self.inner.review(problem, tally)
        levels = {
            index: {"exact": self.exact[index], "increment": float(mean[0])}
            for index, (mean, _) in tally.moments("system").items()
            if index in self.exact
        }
        diagnostics = {**inner.diagnostics, "levels": levels}
        if tally.counts.get("solver_failures"):
            diagnostics["solver_failure_share"] = {
                index: min(1.0, abs(tally.counts.get(UNSOLVED + index, 0)) / tally.samples / total)
                for index, each in levels.items()
                if (total := sum(each.values())) > 0
            }
        return Answer(
            indices=self._cautious(problem, tally),
            diagnostics=diagnostics,
            warnings=(*self.warnings, *inner.warnings),
        )

    def _cautious(self, problem: Problem, tally: Tally) -> dict[str, Estimate]:
        """With few hits, allow for a blackout at the largest weight in 3 samples of those drawn.

        What is rarer than that goes unseen in over 5% of runs. With enough hits, return nothing.
        """
        if tally.hits("EENS") >= _ENOUGH_HITS:
            return {}
        hours = problem.horizon.hours * 3 * tally.peaks[WEIGHT] / tally.units
        unseen = {"LOLE": hours, "EENS": hours * problem.system.total_load_mw.max()}
        moments, indices = tally.moments("system"), {}
        for index, most in unseen.items():
            exact, (mean, variance) = self.exact[index], (float(m[0]) for m in moments[index])
            value, error = exact + mean, float(np.sqrt(variance) + most / _Z)
            indices[index] = Estimate(value, error, (exact, value + _Z * error))
        if "LOLF" in moments and "LOLF" in self.exact and indices["LOLE"].value:
            # Entries have no such bound. They take the relative error of the hours.
            loose = evolve(indices["LOLE"], ci95=(0.0, None))
            if events := self.exact["LOLF"] + float(moments["LOLF"][0][0]):
                indices |= {
                    "LOLF": loose.scaled(events / loose.value),
                    "LOLD": loose.scaled(1 / events),
                }
        return indices
