"""One candidate's trial: it learns, and a short pilot projects the work that it has left.

Work is counted in evaluations and never timed, so that a seed fixes every trial.
"""

import math
from collections import Counter
from typing import Any

from attrs import evolve, fields, frozen

from relsim_auto._candidates import Candidate
from relsim_framework import (
    Answer,
    Chronological,
    Estimate,
    Floats,
    OutOfTime,
    Plan,
    Problem,
    RecorderPlugin,
    Samples,
    Streams,
    Tally,
    answer_of,
    time_limit,
)

_USUAL_COV = 0.02
"""The target by which candidates are compared when the study sets none."""
_FIRST_SAMPLES, _BATCHES = 16, 3
_ENOUGH_HITS, _FEWEST_HITS = 40, 10
_STOPPING_HITS, _STOPPING_BATCHES = 100, 20
"""No run stops on fewer."""
_MOST_WEIGHT_SHARE = 0.3
_LEARNING_TIME = 0.7
"""Of the time that is left, so that some remains for the pilot."""
_PILOT_SHARE = 0.05
"""A pilot grows to this share of the run that it projects, since a short one misses heavy tails."""


@frozen(kw_only=True)
class Trial:
    """What came of a candidate."""

    candidate: Candidate
    spent: float
    learned: Plan | Answer | None = None
    work: float = math.inf
    """The evaluations that it needs to reach the target, beyond those `spent`."""
    per_sample: float = 1.0
    estimate: Estimate | None = None
    fault: str | None = None
    """Why it may not be chosen."""
    cut_short: bool = False
    """Whether it might do better with a larger budget."""


class _OverBudgetError(Exception):
    """A trial has made all the evaluations that it may."""


class _Budget(Counter[str]):
    """A problem's counts, which end the work in hand when its evaluations pass a limit."""

    limit = math.inf

    def __setitem__(self, name: str, count: int) -> None:
        if name == "evaluations" and count > self.limit:
            raise _OverBudgetError
        super().__setitem__(name, count)


class _Watched(Problem):
    """A candidate's problem. It shares what `problem` has built, and has counts of its own."""

    def __init__(self, problem: Problem, candidate: Candidate) -> None:
        super().__init__(evolve(candidate.study(problem.study), recorders={}))
        self.processes, self.evaluator = problem.processes, problem.evaluator
        if candidate.sampler is problem.study.sampler:
            self.sampler = problem.sampler
        self.variants, self.whole_samples = problem.variants, problem.whole_samples
        self.counts = self.budget = _Budget()
        self.shown = 0
        """The samples that have been tallied whole, as recorders and variants need them."""

    def tally(self, samples: Samples, weight: Floats | None = None) -> Tally:
        self.shown += len(samples)
        return super().tally(samples, weight)


def tried(
    problem: Problem, candidate: Candidate, streams: Streams, budget: float, pilot_limit: float
) -> Trial:
    """Give a candidate `budget` evaluations. Its pilot grows no further after `pilot_limit`."""
    own, learned = _Watched(problem, candidate), None
    own.budget.limit = budget
    try:
        with time_limit(_LEARNING_TIME * problem.seconds_left):
            learned = candidate.strategy.learn(own, Streams(streams.seed))
        own.budget.limit = math.inf
        if isinstance(learned, Answer):
            fault = None if learned.converged else "it did not reach the target"
            fault = next(iter(learned.warnings), fault) or _lacking(problem, learned, whole=False)
            found: dict[str, Any] = {"work": 0.0, "fault": fault}
        else:
            found = _piloted(problem, own, learned, streams.child("pilot"), pilot_limit)
    except _OverBudgetError:
        found = {"fault": "it would take too long to learn", "cut_short": True}
    except OutOfTime:
        found = {"fault": "time ran out on its trial"}
    finally:
        spent = own.counts["evaluations"]
        problem.counts["evaluations"] += spent
    return Trial(candidate=candidate, spent=spent, learned=learned, **found)


def _piloted(
    problem: Problem, own: _Watched, plan: Plan, streams: Streams, limit: float
) -> dict[str, Any]:
    """Run ever larger pilots until one is enough to judge by. Return the fields of its trial."""
    stop, before = problem.study.stop, own.counts["evaluations"]
    independent = plan.independent and own.study.sampler.independent
    own.shown, own.whole_samples = 0, problem.whole_samples or _records(problem)
    tally, size = Tally(), _FIRST_SAMPLES if independent else plan.batch_size
    while True:
        try:
            batch = plan.batch(own, streams.child(tally.units), size)
        except OutOfTime:
            if tally.units < _BATCHES:
                raise
            break
        tally += batch if independent else batch.as_one_unit()
        spent, hits = own.counts["evaluations"] - before, tally.hits(stop.index)
        if own.whole_samples and own.shown < tally.samples:
            return {"fault": "it does not draw whole samples, which this study needs"}
        if tally.units < _BATCHES:
            continue
        if warnings := plan.review(own, tally).warnings:
            return {"fault": warnings[0], "cut_short": not hits}
        if not independent or spent > limit:
            break
        if hits >= _ENOUGH_HITS and _PILOT_SHARE * _still(own, plan, tally)[0] <= 1:
            break
        size = min(tally.samples, plan.batch_size)

    longer, answer = _still(own, plan, tally)
    found: dict[str, Any] = {"per_sample": spent / tally.samples}
    if fault := _lacking(problem, answer, whole=not plan.known()):
        return found | {"fault": fault}
    if math.isinf(longer):
        fault = f"{hits or 'none'} of its first {tally.samples:,} samples shed load"
        return found | {"fault": fault, "cut_short": True}
    share = answer.diagnostics.get("largest_weight_share", 0)
    if hits >= _ENOUGH_HITS and share > _MOST_WEIGHT_SHARE:
        found |= {"fault": "one sample carries much of its weight", "cut_short": True}
    return found | {"work": longer * spent, "estimate": answer.indices[stop.basis]}


def _still(own: Problem, plan: Plan, tally: Tally) -> tuple[float, Answer]:
    """Return how many times as long as its pilot a run would be, and the pilot's answer."""
    stop, answer = own.study.stop, answer_of(own, plan, tally)
    hits, fewest = tally.hits(stop.index), max(1, plan.min_samples / tally.samples)
    if answer.converged or plan.settled(own, tally):
        return fewest, answer
    estimate = answer.indices.get(stop.index) or answer.indices.get(stop.basis)
    if hits < _FEWEST_HITS or estimate is None:
        return math.inf, answer
    precise = (estimate.cov / (stop.cov or _USUAL_COV)) ** 2
    return max(precise, fewest, _STOPPING_HITS / hits, _STOPPING_BATCHES / tally.units), answer


def _lacking(problem: Problem, answer: Answer, *, whole: bool) -> str | None:
    """Say what `answer` lacks of what the study's user expects. `whole` is if it is all sampled."""
    study, of_paths = problem.study, Chronological in problem.study.sampler.provides
    for index in "LOLE", "EENS", study.stop.basis, *["LOLF"] * of_paths:
        if index not in answer.indices:
            return f"it does not give {index}"
    asked = study.output.by not in ((), fields(type(study.output)).by.default)
    if asked and not whole and not answer.breakdowns.keys() >= set(study.output.by):
        return "it does not give the breakdowns in output.by"
    return "it has no samples to record" if _records(problem) and not whole else None


def _records(problem: Problem) -> bool:
    recorders = problem.study.recorders.values()
    return any(type(each).record is not RecorderPlugin.record for each in recorders)
