"""The chosen strategy's plan, with the account of why it was chosen."""

from collections.abc import Mapping
from typing import Any

from attrs import evolve

from relsim_auto._candidates import Candidate
from relsim_framework import Answer, Plan, Problem, Streams, Tally


def explained(answer: Answer, account: Mapping[str, Any]) -> Answer:
    """Add the `account` of the choice, and pin that choice for a run that repeats this one."""
    diagnostics = {**answer.diagnostics, **account}
    return evolve(answer, diagnostics=diagnostics, options={"among": [account["chosen"]]})


class Chosen(Plan):
    """Passes everything on to `plan`, with a problem that has the candidate's sampler."""

    def __init__(self, plan: Plan, candidate: Candidate, account: Mapping[str, Any]) -> None:
        self._plan, self._candidate, self._account = plan, candidate, account
        self._last: tuple[Problem, Problem] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plan, self._candidate, self._account)

    @property
    def batch_size(self) -> int:
        """The samples in a batch."""
        return self._plan.batch_size

    @property
    def min_samples(self) -> int:
        """The fewest samples whose standard error can be trusted."""
        return self._plan.min_samples

    @property
    def independent(self) -> bool:
        """Whether the samples within a batch are independent."""
        return self._plan.independent and self._candidate.sampler.independent

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Draw and tally `size` samples."""
        return self._plan.batch(self._own(problem), streams, size)

    def known(self) -> Mapping[str, float]:
        """Return the exact parts of the indices."""
        return self._plan.known()

    def settled(self, problem: Problem, tally: Tally) -> bool:
        """Whether a bound of the plan's own meets the target."""
        return self._plan.settled(self._own(problem), tally)

    def review(self, problem: Problem, tally: Tally) -> Answer:
        """Return the plan's review, and the account of the choice."""
        return explained(self._plan.review(self._own(problem), tally), self._account)

    def saved(self) -> Mapping[str, Any]:
        """Return the choice, and what the plan saves."""
        return {"account": self._account, "plan": self._plan.saved()}

    def _own(self, problem: Problem) -> Problem:
        if self._last is None or self._last[0] is not problem:
            self._last = problem, problem_of(problem, self._candidate)
        return self._last[1]


def problem_of(problem: Problem, candidate: Candidate) -> Problem:
    """Return `problem`, or its variant on the candidate's sampler."""
    if type(candidate.sampler) is type(problem.study.sampler):
        return problem
    own = problem.variant(candidate.study(problem.study))
    own.processes, own.evaluator = problem.processes, problem.evaluator
    return own
