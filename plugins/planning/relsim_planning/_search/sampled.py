"""The search under a sampling strategy: ever narrower grids of MW, each on one set of samples.

Only the last grid's samples enter the answer. The earlier ones are short, and serve to place it.
"""

import math
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from relsim_framework import Estimate, Floats, InputError, OutOfTime, Tally
from relsim_planning._pairing.comparing import (
    FEW,
    MOST_RUNS,
    comparison_of,
    limited,
    precise,
    trusted,
)
from relsim_planning._pairing.indices import UNITS, Cell
from relsim_planning._pairing.moments import Z95
from relsim_planning._pairing.plans import Comparison
from relsim_planning._pairing.runs import LOSS_SAMPLES, NO_TIME, Learned, Runs
from relsim_planning._search.curve import Curve
from relsim_planning._search.goal import Goal, Root

NEAR = "Near the answer"
_WIDE = 3.5
"""The next grid spans this many standard errors on each side."""
_SPACING = np.array([1, 0.5, 0.2])
_MOST_GRIDS = 40
_USUAL_GRIDS, _PATIENCE = 12, 1.5
"""Later grids are each sampled this many times as long, so that noise cannot move them for ever."""
_FINEST = 2e-4
"""The narrowest cell, as a share of the goal's scale."""
_RELEARN = 4
"""A plan is learned again for a system that is this many times as safe."""
_Round: TypeAlias = tuple[Curve, Comparison, Tally]


class SampledSearch:
    """`host` is a plan that was learned for the last of the first `nodes`."""

    def __init__(self, runs: Runs, goal: Goal, nodes: Floats, host: Learned) -> None:
        self._runs, self._goal, self._nodes, self._host = runs, goal, nodes, host
        self._learned_at, self._cov = nodes[-1], runs.problem.study.stop.cov
        self._points: dict[float, Estimate] = {}
        self._grids = 0

    def root(self) -> Root:
        """Return the MW, and leave any warnings with the runs."""
        best: _Round | None = None
        with suppress(OutOfTime):
            while found := self._sample():
                curve, plan, _ = found
                self._note_points(curve)
                nodes = self._next(curve, plan, self._done(curve, plan), ended=True)
                in_time = nodes is None and self._runs.problem.seconds_left > 0
                if not best or in_time or _width(curve) <= _width(best[0]):
                    best = found
                if nodes is None or self._grids == _MOST_GRIDS:
                    break
                self._move(curve, nodes)
        if best is None:
            raise OutOfTime(NO_TIME)
        return self._concluded(*best)

    def _sample(self) -> _Round | None:
        runs, goal, nodes = self._runs, self._goal, self._nodes
        safer = [goal.variant(mw) for mw in nodes[:-1]]
        plan = comparison_of(runs, [Cell(goal.index)], goal.reference, safer, self._host)
        seconds, self._grids = runs.problem.seconds_left, self._grids + 1

        def enough(tally: Tally) -> bool:
            curve = Curve(goal, nodes, plan.read(tally))
            if np.isnan(curve.gap.value).any():
                raise InputError(f"this method cannot give {goal.index}. Use EENS or LOLE.")
            done = self._done(curve, plan)
            spent = min(0.999, limited(runs, tally.samples, seconds))
            runs.show(f"Search, round {self._grids}: {tally.samples:,} samples", max(done, spent))
            return done >= 1 or self._next(curve, plan, max(done, spent)) is not None

        tally = runs.sample(self._host.study, plan, enough)
        return (Curve(goal, nodes, plan.read(tally)), plan, tally) if tally else None

    def _tie(self, curve: Curve) -> float | None:
        """Return the MW at which no sample tells the two systems apart, if there are any."""
        alike = curve.nodes[curve.gap.nonzero == 0] if curve.found.reference.nonzero.any() else ()
        return next((mw for mw in self._goal.ties if mw in alike), None)

    def _trusted(self, curve: Curve, plan: Comparison) -> float:
        samples, tie = curve.found.samples, self._tie(curve)
        if tie is not None:
            return trusted(plan, samples, curve.found.reference[0, 0])
        if not self._goal.reference:
            return trusted(plan, samples, curve.gap[curve.upper], LOSS_SAMPLES)
        nearest = np.argmin(np.abs(curve.nodes - np.clip(curve.root, *curve.nodes[[0, -1]])))
        return trusted(plan, samples, curve.gap[nearest])

    def _precise(self, curve: Curve) -> float:
        """Return the share drawn of the samples that the target for the error needs."""
        tie = self._tie(curve)
        if tie is not None and tie == self._goal.certain_tie:
            return math.inf
        if tie is not None:
            wanted = Z95 * self._cov * max(abs(tie), self._goal.scale_mw / 10)
            return 0.0 if self._goal.fallible and tie else wanted / self._unseen_mw(curve) / 2
        if not self._goal.reference:
            return precise(curve.risk[curve.upper], self._cov * curve.risk.value[curve.upper])
        if not math.isfinite(curve.root):
            return 0.0
        halves = [abs(end - curve.root) for end in curve.ends if math.isfinite(end)]
        error = np.mean(halves or math.inf) / Z95
        wanted = self._cov * max(abs(curve.root), self._goal.scale_mw / 10)
        return float((wanted / error) ** 2) if error else math.inf

    def _done(self, curve: Curve, plan: Comparison) -> float:
        done = min(self._trusted(curve, plan), self._precise(curve))
        if self._goal.reference and (level := curve.found.reference[0, 0]).nonzero >= FEW:
            runs = curve.found.samples / max(1, plan.min_samples)
            return max(done, min(runs, precise(level, self._cov * level.value)) / MOST_RUNS)
        return done

    def _next(
        self, curve: Curve, plan: Comparison, done: float, *, ended: bool = False
    ) -> Floats | None:
        """Return the grid that should take this one's place, if any should."""
        goal, root, (start, end) = self._goal, curve.root, curve.nodes[[0, -1]]
        seen = max(curve.risk.nonzero[-1], curve.found.reference.nonzero[0, 0])
        least = FEW * _PATIENCE ** max(0, self._grids - _USUAL_GRIDS)
        if not ended and (seen < least or curve.risk.units[0] < 5):
            return None
        if self._tie(curve) is not None or curve.risk.units[0] < 2:
            return None
        span, (low, high) = end - start, curve.interval(_WIDE)
        if math.isinf(root):
            far = np.clip(1.5 * curve.beyond(), span / 2, 3 * span)
            if root > 0:
                return self._grid(np.clip(low, start, curve.nodes[-2]), end + far / 1.5, end + far)
            return self._grid(start - far, start - far / 1.5, np.clip(high, curve.nodes[1], end))
        low, high, (below, above) = max(low, start), min(high, end), np.isinf(curve.ends)
        if self._grids < _MOST_GRIDS / 2 and (below or above):
            cramped = (below and root - start < span / 10) or (above and end - root < span / 10)
            if done >= 1 or (cramped and seen >= 3 * FEW and curve.gap.nonzero[curve.upper] >= FEW):
                return self._grid(low - below * span, root, high + above * span)
        cell = curve.nodes[curve.upper - 1 : curve.upper + 1]
        if curve.coarse and np.ptp(cell) > _FINEST * goal.scale_mw:
            return self._grid(min(low, cell[0]), root, max(high, cell[1]))
        wasteful = curve.risk.value[-1] > _RELEARN**2 * curve.level and high < curve.nodes[-2]
        narrower = high - low < span / 3 and span > 20 * _FINEST * goal.scale_mw
        if not ended or done < 1:
            early = max(done, limited(self._runs, curve.found.samples, math.inf)) < 1 / 4
            return self._grid(low, root, high) if early and (wasteful or narrower) else None
        return None

    def _grid(self, low: float, middle: float, high: float) -> Floats:
        """Return nodes that lie closest together about `middle`, and that hold any ties."""
        goal, margin = self._goal, max(0.15 * (high - low), _FINEST * self._goal.scale_mw)
        low, high = goal.within(min(low, middle - margin)), goal.within(max(high, middle + margin))
        middle = np.clip(middle, low + 0.1 * (high - low), high - 0.1 * (high - low))
        sides = middle - (middle - low) * _SPACING, middle + (high - middle) * _SPACING[::-1]
        nodes = np.array([low, *sides[0][1:], middle, *sides[1][:-1], high])
        for tie in (mw for mw in goal.ties if low < mw < high):
            nodes[1 + np.argmin(np.abs(nodes[1:-1] - tie))] = tie
        return np.sort(nodes)

    def _move(self, curve: Curve, nodes: Floats) -> None:
        study, top = self._goal.variant(nodes[-1]), nodes[-1]
        risk = np.interp(top, curve.nodes, curve.risk.value)
        learned = self._host.result[self._goal.index].value
        if top > self._learned_at or risk * _RELEARN < learned or self._host.plan.known():
            reference = self._goal.reference
            most = {"max_samples": 4 * reference.result.samples + 1} if reference else {}
            self._host, self._learned_at = self._runs.learn(study, NEAR, **most), top
        self._host, self._nodes = self._host._replace(study=study), nodes

    def _note_points(self, curve: Curve) -> None:
        """Keep the well-sampled nodes, in place of older points among them."""
        if len(good := np.flatnonzero(curve.risk.nonzero >= FEW / 3)):
            start, end = curve.nodes[good[[0, -1]]]
            self._points = {mw: e for mw, e in self._points.items() if not start <= mw <= end}
            unit = UNITS[self._goal.index]
            self._points |= {float(curve.nodes[i]): curve.risk[i].estimate(unit) for i in good}

    def _concluded(self, curve: Curve, plan: Comparison, tally: Tally) -> Root:
        goal, runs, tie = self._goal, self._runs, self._tie(curve)
        value, (low, high), warnings = curve.root, curve.safe_ends, []
        nothing_random = not (runs.problem.processes or curve.risk.variance.any())
        if tie is not None:
            proved = nothing_random or tie == goal.certain_tie
            unseen = 0 if proved else self._unseen_mw(curve)
            value, (low, high) = tie, sorted([tie, tie + unseen * self._inwards(tie)])
            if not proved and self._precise(curve) < 1:
                warnings.append(
                    "Few samples tell the resource from firm capacity, or from none, so the "
                    "interval may be too narrow. Sample for longer."
                )
        elif math.isinf(value) or (curve.risk.nonzero[-1] < FEW / 3 and not nothing_random):
            value, low, high = curve.guess(), goal.least, goal.most
            warnings.append("The search ended before it had enclosed the answer. Allow it longer.")
        elif nothing_random:
            pass
        elif self._trusted(curve, plan) < 1:
            warnings.append("Few samples bear on the answer, so its interval may be too narrow.")
        elif self._cov and (self._precise(curve) < 1 or math.isinf(high - low)):
            warnings.append(f"The search stopped short of its target of {self._cov:.2%}.")
        if not warnings:
            runs.outgrown()
        runs.note("", warnings, sound=not warnings and bool(self._cov or nothing_random))
        near = slice(curve.upper - 1, curve.upper + 1)
        failed, error = curve.found.failed[near, 0].max(), curve.gap.error[near].max()
        runs.note_failures(tally, failed, error, goal.index)
        halves = [abs(end - value) for end in (low, high) if math.isfinite(end)]
        error = float(np.mean(halves or np.ptp(curve.nodes))) / Z95
        return Root(value, low, high, error, curve.found.samples, self._points)

    def _unseen_mw(self, curve: Curve) -> float:
        """Return how far from a tie the root may lie, by the rule of three."""
        share, size_mw = 3 / curve.found.reference.nonzero[0, 0], self._goal.scale_mw
        return float(min(size_mw, share * max(size_mw, curve.e_fold_mw)))

    def _inwards(self, tie: float) -> float:
        return math.copysign(1, sum(self._goal.ties) / 2 - tie)


def _width(curve: Curve) -> float:
    seen = math.isfinite(curve.root) and curve.risk.nonzero[-1] >= FEW / 3
    return curve.safe_ends[1] - curve.safe_ends[0] if seen else math.inf
