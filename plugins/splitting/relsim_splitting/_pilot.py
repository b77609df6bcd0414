"""The pilot run, which places the levels and chooses the number of successes."""

import math
import time
from collections.abc import Sequence

import numpy as np

from relsim_framework import Floats, OutOfTime
from relsim_splitting._roulette import Effort, allocation, least_effort
from relsim_splitting._simulator import LOSS, Entrances, TrialSimulator
from relsim_splitting._stage import Level, run_stage, run_stages

OPTIMAL_PROBABILITY = 0.2032
"""Of a stage, for the least variance at a given number of trials (Amrein and Künsch)."""
_MAX_PROBABILITY = 0.6
"""A level that more trials pass than this is not worth a stage."""
_MAX_STAGES = 100
_MIN_SUCCESSES, _SUCCESSES, _MAX_SUCCESSES = 20, 100, 3000
_PILOT_RUNS = range(4, 11)
_LOG_VARIANCE = 0.05
"""Of a run's estimate. Runs that vary more are skewed, and their mean's interval falls short."""
_RUNS_IN_TIME = 30
"""Under a time limit, runs are made short enough for about this many."""
_TIE = 1e-7
"""Stresses this close are one value, told apart by rounding alone."""


class NoProgressError(Exception):
    """The pilot found no way on. The message says why."""


class Pilot:
    """Reaches loss of load once, with few successes, choosing each level on the way."""

    def __init__(
        self, simulator: TrialSimulator, successes: int, budget: int, *, roulette: bool = False
    ) -> None:
        self.simulator, self.successes, self.budget = simulator, successes, budget
        self.levels: list[Level] = []
        self.path_spells = 1.0
        """About how many spells a trial of the first stage holds."""
        self._roulette, self._efforts = roulette, list[Effort]()
        self._entrances: Entrances | None = None
        self._spent_before = 0
        self._cost_of_success, self._seconds_per_spell = 0.0, math.inf

    def run(self, given: Sequence[float]) -> None:
        """Fill `levels`: the `given` ones and then the loss, or else levels of its own choice."""
        fixed = (Level(stress, OPTIMAL_PROBABILITY) for stress in (*given, LOSS))
        while not self.levels or self.levels[-1].stress < LOSS:
            if len(self.levels) == max(_MAX_STAGES, len(given) + 1):
                raise self._no_progress(
                    f"{len(self.levels)} stages, the limit, did not lead to a loss"
                )
            self._run_stage(next(fixed) if given else self._choose())

    def staged(self, successes: int) -> tuple[Level, ...]:
        """Return the levels for runs that vary as they would with `successes` at each."""
        shares = allocation(self._efforts) if self._roulette else [1.0] * len(self.levels)
        return tuple(
            Level(
                level.stress,
                level.probability * float(effort.survivors),
                round(share * successes),
                effort.roulette,
                float(effort.inflation),
            )
            for level, effort, share in zip(self.levels, self._efforts, shares, strict=True)
        )

    def successes_needed(self, continuations: int) -> int:
        """Return the paper's 100; more if a few runs vary too much, and fewer if time is short."""
        pairs = zip(self.staged(_SUCCESSES), self._efforts, strict=True)
        spells = sum(level.successes * effort.spells for level, effort in pairs)
        run_s = (spells + _SUCCESSES * continuations * self.path_spells) * self._seconds_per_spell
        limit_s = self.simulator.problem.study.stop.max_seconds or math.inf
        most = min(_SUCCESSES * limit_s / (_RUNS_IN_TIME * run_s), _MAX_SUCCESSES)
        affordable = self.budget / (_SUCCESSES * self._cost_of_success)
        runs = int(min(affordable, limit_s / 10 / run_s, _PILOT_RUNS[-1]))
        try:
            needed = self._from_runs(runs) if runs in _PILOT_RUNS else _SUCCESSES
        except OutOfTime:
            needed = _SUCCESSES
        return int(max(min(needed, most), _MIN_SUCCESSES))

    def _from_runs(self, runs: int) -> float:
        logs = []
        for _ in range(runs):
            stages = run_stages(self.simulator, self.staged(_SUCCESSES))
            if not stages[-1].probability:
                return _MAX_SUCCESSES
            logs.append(sum(math.log(stage.probability) for stage in stages))
        return max(round(_SUCCESSES * float(np.var(logs, ddof=1)) / _LOG_VARIANCE, -2), _SUCCESSES)

    def _choose(self) -> Level:
        """Send trials to the horizon, until their greatest stresses show where a level belongs."""
        self._spent_before, highest = self.simulator.evaluations, np.zeros(0)
        while count := min(self._allowed(len(highest)), self.simulator.max_trials_at_once):
            trials = self.simulator.run_trials(self.simulator.starts(self._entrances, count), LOSS)
            highest = np.append(highest, trials.highest)
            if level := _best_level(highest, self.successes // 2):
                return level
        raise self._no_progress(
            f"of {len(highest):,} trials, too few rose above a stress of "
            f"{np.median(highest):.6g} within {self._limit()}"
        )

    def _run_stage(self, level: Level) -> None:
        self._spent_before, began = self.simulator.evaluations, time.perf_counter()
        level = level._replace(successes=self.successes)
        stage = run_stage(self.simulator, self._entrances, level, self._allowed)
        if not len(stage.entrances):
            raise self._no_progress(
                f"none of {stage.trials:,} trials passed a stress of {level.stress:.6g} within "
                f"{self._limit()}"
            )
        spent = self.simulator.evaluations - self._spent_before
        self._cost_of_success += spent / len(stage.entrances)
        pace = (time.perf_counter() - began) / spent
        self._seconds_per_spell = min(self._seconds_per_spell, pace)
        if not self.levels:
            self.path_spells = spent / stage.trials
        self._efforts.append(
            least_effort(stage.hours, stage.success, spent, roulette=self._roulette)
        )
        self.levels.append(Level(level.stress, stage.probability))
        self._entrances = stage.entrances

    def _allowed(self, launched: int) -> int:
        """Return the size of the next wave: it doubles the trials, as far as the budget goes."""
        if not launched:
            return math.ceil(self.successes / OPTIMAL_PROBABILITY)
        spent = self.simulator.evaluations - self._spent_before
        return max(0, min(launched, (self.budget - spent) * launched // spent))

    def _limit(self) -> str:
        return f"the budget of {self.budget:,} evaluations (strategy.budget)"

    def _no_progress(self, reason: str) -> NoProgressError:
        reached = math.prod(level.probability for level in self.levels)
        return NoProgressError(
            f"No loss was seen. Splitting stopped at stage {len(self.levels) + 1}, which about "
            f"{reached:.2g} of all paths reach: {reason}. Either no loss can occur, or stress does "
            "not rise by degrees towards one; importance sampling may then do better."
        )


def _best_level(highest: Floats, enough: int) -> Level | None:
    """Return the level whose probability is nearest the best, of those that `enough` trials passed.

    A level lies just above a stress that was seen, so that tied trials all fall on one side.
    """
    stress = np.append(np.unique(highest[highest + _TIE < LOSS]) + _TIE, LOSS)
    passed = len(highest) - np.searchsorted(np.sort(highest), stress, side="right")
    probability = passed / len(highest)
    if probability[-1] >= OPTIMAL_PROBABILITY / 2:
        return Level(LOSS, float(probability[-1]))
    # Of two that are equally near the best, the higher is taken.
    usable = np.flatnonzero((passed >= enough) & (probability <= _MAX_PROBABILITY))[::-1]
    if not len(usable):
        return None
    best = usable[np.argmin(np.abs(np.log(probability[usable] / OPTIMAL_PROBABILITY)))]
    return Level(float(stress[best]), float(probability[best]))
