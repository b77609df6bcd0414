"""The evaluator `capacity` and the strategy `outage-table`, with their options."""

from typing import Literal

from attrs import frozen

from relsim_capacity._balance import Balance
from relsim_framework import (
    Answer,
    Evaluator,
    EvaluatorPlugin,
    Following,
    Graded,
    InputError,
    Pooled,
    Problem,
    Solvable,
    StrategyPlugin,
    Streams,
    System,
    option,
)


@frozen(kw_only=True)
class Capacity(EvaluatorPlugin):
    """Generation against load, with the network left out."""

    provides = (Graded, Following, Solvable, Pooled)
    shunts_as_load = True

    sharing: Literal["priority", "proportional"] = option(
        "priority", "Who bears a deficit: the cheapest load first, or every load pro rata."
    )

    def order_free_setting(self) -> str | None:
        """Return the setting under which the order of the buses plays no part."""
        return 'evaluator.sharing = "proportional"' if self.sharing == "priority" else None

    def build(self, system: System) -> Evaluator:
        """Return the evaluator."""
        return Balance(system, pro_rata=self.sharing == "proportional")


@frozen(kw_only=True)
class OutageTable(StrategyPlugin):
    """Exact generation-only indices by convolution, with no sampling."""

    needs = (Solvable,)
    learning_share = 1.0

    def prepare(self, problem: Problem) -> None:
        """Load nothing, since nothing is drawn."""

    def learn(self, problem: Problem, streams: Streams) -> Answer:
        """Return the indices."""
        evaluator, stop = problem.evaluator, problem.study.stop
        if problem.has_memory or not isinstance(evaluator, Solvable):
            raise InputError(
                "an outage table cannot follow a loss that depends on the past, as with storage. "
                "Use --strategy crude."
            )
        indices = evaluator.solve(problem.processes, problem.horizon)
        if stop.index in ("PPC", "LOLE_DAYS"):
            raise InputError(f"an outage table cannot give {stop.index}. Use --strategy crude.")
        width = max(
            ((each.ci95[1] or 0) - each.ci95[0]) / (each.ci95[1] or 1)
            for each in (indices["LOLE"], indices["EENS"])
        )
        if width <= stop.cov + 1e-9:
            return Answer(indices=indices)
        warning = (
            f"The capacities have no common unit, so the bounds are {width:.1%} apart. The value "
            "itself is far closer than that; round the capacities to make it exact."
        )
        return Answer(indices=indices, warnings=(warning,))
