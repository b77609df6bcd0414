"""Decides which candidates to try, how much each may spend, and which wins."""

import math
from collections.abc import Sequence

from attrs import evolve

from relsim_auto._candidates import Candidate, Tier
from relsim_auto._trial import Trial, tried
from relsim_framework import Chronological, Following, InputError, Plan, Problem, RunError, Streams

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
_DISAGREEMENT = 5.0
"""Standard errors."""


class Choice:
    """The trials so far, by name."""

    def __init__(self, problem: Problem, streams: Streams) -> None:
        self._problem, self._streams = problem, streams
        self.trials: dict[str, Trial] = {}
        study = problem.study
        follows = Chronological in study.sampler.provides and Following in study.evaluator.provides
        self._trial_work: float = _LEARNING_STATES * (_EVENTS_PER_STATE if follows else 1)
        self._searching = 0.0
        """The work that has been spent since the leader took the lead."""

    def winner(self, crude: Candidate, others: Sequence[Candidate], *, allowed: bool) -> Trial:
        """Return the trial to go on with. `crude` is the last resort even if not `allowed`."""
        for each in others:
            if each.tier == Tier.EXACT and not self._try(each, self._trial_work).fault:
                return self.trials[each.name]
        baseline = tried(self._problem, crude, self._streams, math.inf, self._trial_work / 4)
        self._trial_work += _LEARNING_SAMPLES * baseline.per_sample
        if not allowed:
            baseline = evolve(baseline, fault="it is not in strategy.among")
        self.trials[crude.name] = baseline
        waiting = [each for each in others if each.tier != Tier.EXACT]
        for most in _BUDGETS:
            for each in waiting:
                if self._problem.seconds_left <= 0:
                    break
                if (budget := self._budget(each, crude)) > 0:
                    self._try(each, min(budget, most * self._trial_work), most)
            leader = self.leader()
            if leader and leader.candidate is not crude:
                return leader
            waiting = [
                c for c in waiting if c.name in self.trials and self.trials[c.name].cut_short
            ]
        return self.leader() or self._unproven() or baseline

    def leader(self) -> Trial | None:
        """Return the sound trial with the least work left."""
        sound = [each for each in self.trials.values() if not each.fault]
        return min(sound, key=lambda each: each.work, default=None)

    def _budget(self, candidate: Candidate, crude: Candidate) -> float:
        """Return what it is worth spending on a candidate's learning: 0 for no trial."""
        if (leader := self.leader()) is None:
            return math.inf
        witnesses = sum(bool(each.estimate and not each.fault) for each in self.trials.values())
        if leader.candidate.tier == Tier.ADDED and witnesses == 1:  # it needs a cross-check
            return math.inf
        enough = _CRUDE_WILL_DO if leader.candidate is crude else _SUITED_WILL_DO
        if candidate.tier > Tier.ADDED and leader.work <= enough * self._trial_work:
            return 0
        return _SHARE * leader.work - self._searching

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

    def _unproven(self) -> Trial | None:
        """Return a plan that was learned as time ran out, since crude saw too little to go on."""
        late = (t for t in self.trials.values() if t.late and isinstance(t.learned, Plan))
        return None if self._problem.whole_samples else next(late, None)
