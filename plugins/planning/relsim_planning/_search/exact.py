"""The search under a strategy that computes its indices, or bounds on them."""

import math
from contextlib import suppress

from relsim_framework import Estimate, InputError, OutOfTime
from relsim_planning._pairing.runs import NO_TIME, Runs, index_of
from relsim_planning._search.goal import Goal, Root

_TIE = 1e-9
"""Two indices that differ by less than this share are equal."""
_TIME_SHARE = 0.08
_VALUE, _LOW, _HIGH = range(3)


class ExactSearch:
    """Brent's method on the gap between the two indices, and on its bounds."""

    def __init__(self, runs: Runs, goal: Goal) -> None:
        self._runs, self._goal = runs, goal
        self._wanted = Estimate.exact(goal.value)
        if goal.reference:
            self._wanted = index_of(goal.reference.result, goal.index)
        self._tried: dict[float, Estimate] = {}

    def root(self) -> Root:
        """Return the MW. If time runs out, the interval is what the points so far enclose."""
        roots: list[float] = []
        with suppress(OutOfTime):
            roots.append(self._root(_VALUE))
            if any(each.ci95[0] != each.ci95[1] for each in (self._wanted, *self._tried.values())):
                roots += self._bound(_HIGH, -math.inf), self._bound(_LOW, math.inf)
            else:
                roots *= 3
        if len(roots) < 3:
            roots = self._so_far(roots)
        for mw in sorted(self._tried, key=lambda mw: abs(mw - roots[0]))[2:]:
            self._runs.retire(self._role(mw))
        return Root(roots[0], min(roots), max(roots), 0.0, 0, self._tried)

    def _so_far(self, roots: list[float]) -> list[float]:
        under, over = (
            [mw for mw in self._tried if (self._gap(mw, _VALUE) > 0) == s] for s in (0, 1)
        )
        if not (roots or (under and over)):
            raise OutOfTime(NO_TIME)
        self._runs.note("", ["Time ran out before the search had ended."], sound=False)
        low = max([self._goal.least, *(mw for mw in self._tried if self._gap(mw, _HIGH) <= 0)])
        high = min([self._goal.most, *(mw for mw in self._tried if self._gap(mw, _LOW) > 0)])
        return [roots[0] if roots else (max(under) + min(over)) / 2, low, high]

    def _role(self, mw: float) -> str:
        return self._goal.describe(mw)

    def _gap(self, mw: float, which: int) -> float:
        """Return the index less the one wanted, as a share of their sum. A tie counts as less."""
        if mw not in self._tried:
            found = self._runs.learn(self._goal.variant(mw), self._role(mw), share=_TIME_SHARE)
            self._tried[mw] = index_of(found.result, self._goal.index)
        own, other = (
            (e.value, e.ci95[0], math.inf if e.ci95[1] is None else e.ci95[1])
            for e in (self._tried[mw], self._wanted)
        )
        gap = (own[which] - other[-which]) / (own[0] + other[0] or 1)
        return max(-2.0, min(2.0, gap)) if abs(gap) > _TIE else -_TIE

    def _bound(self, which: int, otherwise: float) -> float:
        try:
            return self._root(which)
        except InputError:  # the bounds are too far apart to meet
            return min(max(otherwise, self._goal.least), self._goal.most)

    def _root(self, which: int) -> float:
        from scipy.optimize import brentq

        goal, step = self._goal, self._goal.scale_mw
        for mw in goal.ties:
            if self._gap(mw, which) == -_TIE:
                return mw
        here, rising = 0.0, self._gap(0.0, which) < 0
        while (self._gap(here, which) < 0) == rising:
            if here == (goal.most if rising else goal.least):
                return here
            here, step = goal.within(step if rising else -step), 2 * step
        above = min(mw for mw in self._tried if self._gap(mw, which) > 0)
        below = max((mw for mw in self._tried if mw < above), default=above)
        bounded = any(each.ci95[0] != each.ci95[1] for each in self._tried.values())
        within = goal.scale_mw * (1e-4 if bounded else 1e-8)
        if above - below <= within:
            return below
        return float(brentq(self._gap, below, above, args=(which,), xtol=within))
