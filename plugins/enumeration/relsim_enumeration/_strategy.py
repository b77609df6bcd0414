"""The strategy `enumeration`: visit the likeliest states, and bound the rest."""

import math
from typing import Any

from attrs import frozen

from relsim_enumeration._ranking import Ranking
from relsim_enumeration._state_space import StateSpace
from relsim_enumeration._visited import VisitedStates
from relsim_framework import (
    Answer,
    Estimate,
    InputError,
    Instantaneous,
    OutOfTime,
    Problem,
    StrategyPlugin,
    Streams,
    option,
    time_limit,
)

_FEWEST_EVALUATIONS = 4096
"""They cost little, and settle a small system to many digits."""
_VISITING_SHARE = 0.9
"""Of a time limit. The rest is for adding up the frequency and the breakdowns."""
_MOST_CELLS = 5e7
"""The limit on the numbers that are kept about visited states."""


@frozen(kw_only=True)
class Enumeration(StrategyPlugin):
    """Evaluate the likeliest states, with bounds on those that are left out."""

    prefers = (Instantaneous,)
    learning_share = 1.0

    order: int | None = option(
        None, "Visit every state in which at most this many components have changed.", ge=0
    )
    probability: float | None = option(
        None, "Visit every state whose mean probability is at least this.", gt=0, le=1
    )
    max_states: int = option(250_000, "Stop after this many states.", ge=1, le=5e6)
    max_evaluations: int = option(
        50_000_000, "Stop after this many; a state takes one for each load level.", ge=1, le=2e8
    )

    def learn(self, problem: Problem, streams: Streams) -> Answer:
        """Visit all that `order` and `probability` admit, or else go on until `stop.cov` is met."""
        stop = problem.study.stop
        if stop.basis not in ("LOLE", "EENS", "LOLF"):
            raise InputError(f"enumeration cannot give {stop.index}. Use --strategy crude.")
        space = StateSpace(problem)
        order = math.inf if self.order is None else self.order
        ranking = Ranking(space.mean_probabilities(), order, self.probability or 0)
        visited = VisitedStates(problem, space, ranking.count)
        try:
            with time_limit(_VISITING_SHARE * problem.seconds_left):
                remedy = self._visit(problem, space, ranking, visited)
        except OutOfTime:
            remedy = "Raise stop.max_seconds"
        return _answer(problem, space, visited, remedy)

    def _visit(
        self, problem: Problem, space: StateSpace, ranking: Ranking, visited: VisitedStates
    ) -> str:
        """Visit states in growing batches. Return what would let it go further."""
        stop, (most, limit) = problem.study.stop, self._limit(problem, space)
        is_adaptive = self.order is None and self.probability is None
        size = 1
        while len(states := ranking.take(max(1, min(size, most - len(visited))))):
            if len(visited) >= max(1, most):
                return f"Raise {limit}"
            left = problem.seconds_left
            visited.visit(states)
            if is_adaptive and len(visited) * len(space.rows) >= _FEWEST_EVALUATIONS:
                estimate = visited.indices(frequency=stop.basis == "LOLF")[stop.basis]
                if _gap(estimate) <= stop.cov:
                    break
            size = len(visited) // 2 + 8
            if left < math.inf:  # a batch that is cut short is lost
                each_s = (left - problem.seconds_left + 1e-9) / len(states)
                size = int(min(size, problem.seconds_left / each_s / 2))
        return "Widen strategy.order or strategy.probability"

    def _limit(self, problem: Problem, space: StateSpace) -> tuple[int, str]:
        """Return the most states to visit, and what sets that."""
        limits = {
            "strategy.max_states": self.max_states,
            "strategy.max_evaluations": self.max_evaluations // len(space.rows),
            "stop.max_samples": problem.study.stop.max_samples or math.inf,
            "--cov, since no more states fit in memory": _MOST_CELLS
            // (len(space.chains) / 4 + len(space.hours)),
        }
        name = min(limits, key=lambda each: limits[each])
        return int(limits[name]), name


def _gap(estimate: Estimate) -> float:
    """Return the width of the bounds over the value."""
    width = (estimate.ci95[1] or 0.0) - estimate.value
    return width / estimate.value if estimate.value else math.inf if width else 0.0


def _answer(problem: Problem, space: StateSpace, visited: VisitedStates, remedy: str) -> Answer:
    stop, indices = problem.study.stop, visited.indices()
    left_out = float(visited.left_out @ space.node_hours / problem.horizon.hours)
    gap = _gap(indices[stop.basis])
    found = f"{stop.index} may be up to {1 + gap:.3g} times the value" if gap < math.inf else ""
    warning = (
        f"{found or 'No loss was found'}: the states beyond these {len(visited):,} have "
        f"probability {left_out:.2g}. {remedy}, or use a sampling strategy."
    )
    diagnostics: dict[str, Any] = {"states": len(visited), "probability_left_out": left_out}
    if shares := visited.failure_shares():
        diagnostics["solver_failure_share"] = shares
    return Answer(
        indices=indices,
        breakdowns=visited.breakdowns(),
        diagnostics=diagnostics,
        warnings=(warning,) if gap > stop.cov else (),
        converged=gap <= stop.cov,
    )
