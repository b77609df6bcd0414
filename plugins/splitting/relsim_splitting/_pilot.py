"""The pilot run, which places the levels and chooses the number of successes."""

import math
import time
from collections.abc import Sequence

import numpy as np

from relsim_framework import Floats
from relsim_splitting._stage import Level, run_stage, run_stages
from relsim_splitting._walker import LOSS, Entrances, Walker

BEST_CHANCE = 0.2032
"""Of a stage, for the least variance at a given number of trials (Amrein and Künsch)."""
_MAX_CHANCE = 0.6
"""A level that more trials pass than this is not worth a stage."""
_MAX_STAGES = 100
_SUCCESSES = 100
_MAX_SUCCESSES = 3000
_REHEARSALS = range(4, 11)
_LOG_VARIANCE = 0.05
"""Of a run's estimate. Runs that vary more are skewed, and their mean's interval falls short."""
_TIE = 1e-7
"""Stresses this close are one value, told apart by rounding alone."""


class StuckError(Exception):
    """The pilot found no way on. The message says why."""


class Pilot:
    """Climbs to a loss once, with few successes, choosing each level on the way."""

    def __init__(self, walker: Walker, successes: int, budget: int) -> None:
        self.walker, self.successes, self.budget = walker, successes, budget
        self.levels: list[Level] = []
        self.path_spells = 1.0
        """About how many spells a trial of the first stage holds."""
        self._entrances: Entrances | None = None
        self._spent_before = 0
        self._cost_of_success = 0.0
        self._deadline = time.perf_counter() + (walker.problem.study.stop.max_seconds or math.inf)

    def run(self, given: Sequence[float]) -> None:
        """Fill `levels`: the `given` ones and then the loss, or else levels of its own choice."""
        fixed = (Level(stress, BEST_CHANCE) for stress in (*given, LOSS))
        while not self.levels or self.levels[-1].stress < LOSS:
            if len(self.levels) == max(_MAX_STAGES, len(given) + 1):
                raise self._stuck(f"{len(self.levels)} stages, the limit, did not lead to a loss")
            self._pass(next(fixed) if given else self._choose())

    def successes_needed(self) -> int:
        """Return the paper's 100, or more if a few runs, within the budget, vary too much."""
        runs = min(int(self.budget / (_SUCCESSES * self._cost_of_success)), _REHEARSALS[-1])
        if runs not in _REHEARSALS:
            return _SUCCESSES
        logs = []
        for _ in range(runs):
            if self._late():
                return _SUCCESSES
            chances = [stage.chance for stage in run_stages(self.walker, self.levels, _SUCCESSES)]
            if not chances[-1]:
                return _MAX_SUCCESSES
            logs.append(np.log(chances).sum())
        needed = _SUCCESSES * np.var(logs, ddof=1) / _LOG_VARIANCE
        return int(np.clip(round(needed, -2), _SUCCESSES, _MAX_SUCCESSES))

    def _choose(self) -> Level:
        """Send trials to the horizon, until their greatest stresses show where a level belongs."""
        self._spent_before, highest = self.walker.evaluations, np.zeros(0)
        while count := min(self._allowed(len(highest)), self.walker.most_at_once):
            trials = self.walker.climb(self.walker.starts(self._entrances, count), LOSS)
            highest = np.append(highest, trials.highest)
            if level := _best_level(highest, self.successes // 2):
                return level
        raise self._stuck(
            f"of {len(highest):,} trials, too few rose above a stress of "
            f"{np.median(highest):.6g} within {self._limit()}"
        )

    def _pass(self, level: Level) -> None:
        self._spent_before = self.walker.evaluations
        stage = run_stage(self.walker, self._entrances, level, self.successes, self._allowed)
        if not len(stage.entrances):
            raise self._stuck(
                f"none of {stage.trials:,} trials passed a stress of {level.stress:.6g} within "
                f"{self._limit()}"
            )
        spent = self.walker.evaluations - self._spent_before
        self._cost_of_success += spent / len(stage.entrances)
        if not self.levels:
            self.path_spells = spent / stage.trials
        self.levels.append(Level(level.stress, stage.chance))
        self._entrances = stage.entrances

    def _allowed(self, launched: int) -> int:
        """Return the size of the next wave: it doubles the trials, as far as the budget goes."""
        if not launched:
            return math.ceil(self.successes / BEST_CHANCE)
        spent = self.walker.evaluations - self._spent_before
        if self._late():
            return 0
        return max(0, min(launched, (self.budget - spent) * launched // spent))

    def _late(self) -> bool:
        return time.perf_counter() > self._deadline

    def _limit(self) -> str:
        if self._late():
            return "stop.max_seconds"
        return f"the budget of {self.budget:,} evaluations (strategy.budget)"

    def _stuck(self, reason: str) -> StuckError:
        reached = math.prod(level.chance for level in self.levels)
        return StuckError(
            f"No loss was seen. Splitting stopped at stage {len(self.levels) + 1}, which about "
            f"{reached:.2g} of all paths reach: {reason}. Either no loss can occur, or stress does "
            "not rise by degrees towards one; importance sampling may then do better."
        )


def _best_level(highest: Floats, enough: int) -> Level | None:
    """Return the level whose chance is nearest the best, of those that `enough` trials passed.

    A level lies just above a stress that was seen, so that tied trials all fall on one side.
    """
    stress = np.append(np.unique(highest[highest + _TIE < LOSS]) + _TIE, LOSS)
    passed = len(highest) - np.searchsorted(np.sort(highest), stress, side="right")
    chance = passed / len(highest)
    if chance[-1] >= BEST_CHANCE / 2:
        return Level(LOSS, float(chance[-1]))
    usable = np.flatnonzero((passed >= enough) & (chance <= _MAX_CHANCE))[::-1]  # higher first
    if not len(usable):
        return None
    best = usable[np.argmin(np.abs(np.log(chance[usable] / BEST_CHANCE)))]
    return Level(float(stress[best]), float(chance[best]))
