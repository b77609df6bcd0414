"""The strategy `multilevel`, after Tindemans and Strbac."""

from collections.abc import Mapping
from copy import copy
from typing import Any, cast

import numpy as np
from attrs import frozen
from relsim_montecarlo.weighting import WeightedPlan, broadened

from relsim_framework import (
    Answer,
    EvaluatorPlugin,
    Graded,
    InputError,
    Instantaneous,
    Plan,
    Problem,
    Solvable,
    States,
    StrategyPlugin,
    Streams,
    located,
    option,
)
from relsim_framework.tilting import Law, Tiltable
from relsim_multilevel._increments import Excess, GradedExcess, system_indices_only
from relsim_multilevel._plan import TwoLevels

_FEWEST_SAMPLES = 4096
_NOT_PLAIN = "strategy.inner must be a plain sampling strategy, such as crude."
_NOTHING_ADDED = "The pilot found no state in which the network adds to the generation deficit."


@frozen(kw_only=True)
class Multilevel(StrategyPlugin):
    """Take the generation-only indices exactly, and sample only what the network adds."""

    prefers = (Instantaneous,)

    inner: StrategyPlugin | str = option(
        "cross-entropy", "The strategy that samples the increment."
    )

    def __attrs_post_init__(self) -> None:
        if isinstance(self.inner, Multilevel):
            raise InputError(_NOT_PLAIN)

    def prepare(self, problem: Problem) -> None:
        """Load what the inner strategy needs."""
        cast("StrategyPlugin", self.inner).prepare(problem)

    def learn(self, problem: Problem, streams: Streams) -> Plan | Answer:
        """Solve the exact level, and let the inner strategy learn where the levels differ."""
        _refuse_whole_paths(problem)
        fine, plugin = problem.evaluator, _exact_level(problem)
        coarse = fine if isinstance(fine, Solvable) else plugin.build(problem.system)
        with located("multilevel's exact level"):
            exact = cast("Solvable", coarse).solve(problem.processes, problem.horizon)
        if coarse is fine:
            return Answer(indices=exact)

        pilot, kind = copy(problem), GradedExcess if isinstance(fine, Graded) else Excess
        pilot.study = system_indices_only(problem.study)
        pilot.evaluator = excess = kind(fine, coarse)
        pilot.evaluate(_deratings(problem))
        excess.seen, before = False, problem.counts["evaluations"]
        values = {index: estimate.value for index, estimate in exact.items()}
        fewest = min(_FEWEST_SAMPLES, problem.sampler.chunk)
        try:
            plan = cast("StrategyPlugin", self.inner).learn(pilot, streams)
        except InputError:
            searched = problem.counts["evaluations"] > before
            if excess.seen or not searched or not isinstance(problem.sampler, Tiltable):
                raise
            nominal = problem.sampler.law
            broad = WeightedPlan(Law.mixture([nominal, broadened(problem, nominal)], [0.9, 0.1]))
            return TwoLevels(broad, plugin, values, fewest, (_NOTHING_ADDED,))
        if not isinstance(plan, Plan) or plan.known():
            raise InputError(_NOT_PLAIN)
        return TwoLevels(plan, plugin, values, fewest)

    def restore(self, problem: Problem, saved: Mapping[str, Any]) -> Plan | None:
        """Rebuild both levels with no convolution and no pilot."""
        inner = cast("StrategyPlugin", self.inner).restore(problem, saved["inner"])
        return inner and TwoLevels(inner, _exact_level(problem), saved["exact"], saved["fewest"])


def _exact_level(problem: Problem) -> EvaluatorPlugin:
    for plugin in problem.study.registry.of_kind("evaluator").values():
        if Solvable in plugin.provides:
            return cast("EvaluatorPlugin", plugin())
    raise InputError(
        "multilevel needs an evaluator whose indices can be computed exactly. Install "
        "plugins/capacity."
    )


def _refuse_whole_paths(problem: Problem) -> None:
    if problem.has_memory:
        raise InputError(
            "multilevel has no exact level for an evaluator with memory, as with storage. Use "
            "--strategy crude or, without storage, --sampler snapshot."
        )
    if (index := problem.study.stop.index) in ("PPC", "LOLE_DAYS"):
        raise InputError(f"multilevel has no exact level for {index}. Use --strategy crude.")


def _deratings(problem: Problem) -> States:
    """Return a few states short of generation, to show an evaluator that sheds too little."""
    system = problem.system
    values = np.ones((4, system.columns.width))
    values[:, system.columns.generators] = np.arange(4)[:, None] / 4
    return States.of(values, int(np.argmax(system.total_load_mw)))
