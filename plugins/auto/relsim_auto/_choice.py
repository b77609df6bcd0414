"""Decides which candidates to try, how much each may spend, and which wins."""

import math
from collections.abc import Sequence

from attrs import evolve

from relsim_auto._candidates import Candidate, Tier
from relsim_auto._trial import Trial, tried
from relsim_framework import Chronological, Following, InputError, Problem, RunError, Streams

_LEARNING_STATES, _LEARNING_SAMPLES = 10_000, 500
"""About what it takes any strategy to learn and be tried."""
_EVENTS_PER_STATE = 10
"""An evaluator that follows paths clears about this many events for the price of one state."""
_CRUDE_WILL_DO, _SUITED_WILL_DO = 2, 20
"""In trials: with no more work left than this, no other candidate can save enough to pay."""
_SHARE = 0.3
"""The share of the leader's remaining work that may go on looking for a better."""
_BUDGETS = 20, 200, math.inf
"""In trials: what a candidate may spend at each attempt while there is no leader."""
_CRUDE_LAG = 3
"""While there is no leader, crude is tried again when all trials have cost this many of its."""
_DISAGREEMENT = 5.0
"""Standard errors."""
_TELLING_COV = 0.15
"""A pilot with a larger relative error could not show that another's is far too low."""


class Choice:
    """The trials so far, by name."""

    def __init__(self, problem: Problem, streams: Streams, *, crude_allowed: bool) -> None:
        self._problem, self._streams, self._crude_allowed = problem, streams, crude_allowed
        self.trials: dict[str, Trial] = {}
        study = problem.study
        follows = Chronological in study.sampler.provides and Following in study.evaluator.provides
        self._trial_work: float = _LEARNING_STATES * (_EVENTS_PER_STATE if follows else 1)
        self._searching = 0.0
        """The work that has been spent since the leader took the lead."""

    def winner(self, crude: Candidate, others: Sequence[Candidate]) -> Trial:
        """Return the trial to go on with. `crude` is the last resort, and the yardstick."""
        for each in others:
            if each.tier == Tier.EXACT and not self._try(each, self._trial_work).fault:
                return self.trials[each.name]
        self._try_crude(crude, self._trial_work / 4)
        self._trial_work += _LEARNING_SAMPLES * self.trials[crude.name].per_sample
        waiting = [each for each in others if each.tier != Tier.EXACT]
        for most in _BUDGETS:
            for each in waiting:
                if self._problem.seconds_left > 0 and (budget := self._budget(each, crude)) > 0:
                    self._try(each, min(budget, most * self._trial_work), most)
                    spent = sum(trial.spent for trial in self.trials.values())
                    if not self.leader() and spent > _CRUDE_LAG * self.trials[crude.name].spent:
                        self._try_crude(crude, spent)  # so that a search never costs much more
            if (leader := self.leader()) and leader.candidate is not crude:
                return leader
            so_far = (self.trials[each.name] for each in waiting if each.name in self.trials)
            waiting = [trial.candidate for trial in so_far if trial.cut_short]
        return self.trials[crude.name]

    def leader(self) -> Trial | None:
        """Return the sound trial with the least work left."""
        sound = [each for each in self.trials.values() if not each.fault]
        return min(sound, key=lambda each: each.work, default=None)

    def _budget(self, candidate: Candidate, crude: Candidate) -> float:
        """Return what it is worth spending on a candidate's learning: 0 for no trial."""
        if (leader := self.leader()) is None:
            return math.inf
        sound = (t for t in self.trials.values() if t is not leader and not t.fault)
        checked = any(t.estimate and t.estimate.cov < _TELLING_COV for t in sound)
        if leader.candidate.tier == Tier.ADDED and leader.estimate and not checked:
            return math.inf
        enough = _CRUDE_WILL_DO if leader.candidate is crude else _SUITED_WILL_DO
        if candidate.tier > Tier.ADDED and leader.work <= enough * self._trial_work:
            return 0
        return _SHARE * leader.work - self._searching

    def _try_crude(self, crude: Candidate, limit: float) -> None:
        trial = tried(self._problem, crude, self._streams, math.inf, limit)
        fault = trial.fault if self._crude_allowed else "it is not in strategy.among"
        self.trials[crude.name] = evolve(trial, fault=fault)

    def _try(self, candidate: Candidate, budget: float, attempt: float = 0) -> Trial:
        before = self.leader()
        pilot_limit = min(budget, self._trial_work * max(1, min(attempt, 2000) / _BUDGETS[0]))
        try:
            trial = tried(self._problem, candidate, self._streams, budget, pilot_limit)
        except (InputError, RunError) as refusal:
            trial = Trial(candidate=candidate, spent=0, fault=str(refusal))
        except Exception as error:  # one broken plugin must leave the others working
            trial = Trial(candidate=candidate, spent=0, fault=f"{type(error).__name__}: {error}")
        self.trials[candidate.name] = trial
        self._cross_check()
        self._searching = self._searching + trial.spent if self.leader() is before else 0
        return trial

    def _cross_check(self) -> None:
        """Fault a pilot that falls far short of another: it has missed a way to lose load."""
        sound = {name: t.estimate for name, t in self.trials.items() if t.estimate and not t.fault}
        for name, own in sound.items():
            for other, found in sound.items():
                error = math.hypot(own.std_error, found.std_error)
                if found.value - own.value > _DISAGREEMENT * error > 0:
                    fault = f"its pilot found far less loss of load than that of {other}"
                    self.trials[name] = evolve(self.trials[name], fault=fault)
