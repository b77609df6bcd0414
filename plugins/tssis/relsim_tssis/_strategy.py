"""The strategy `tssis`: Figure 2 of Wang, Guo and Wu."""

import math
from collections.abc import Mapping
from copy import copy
from typing import Any, Literal, cast

import numpy as np
from attrs import evolve, frozen
from relsim_montecarlo.weighting import PLAIN_WARNING, Learner, WeightedPlan

from relsim_framework import (
    Answer,
    Chronological,
    InputError,
    Plan,
    Problem,
    StrategyPlugin,
    Streams,
    Tally,
    option,
    time_limit,
)
from relsim_framework.tilting import Law, Tiltable
from relsim_tssis._stages import Round, consequence, down_together, gather

_INDEX = {"energy": "EENS", "duration": "LOLE", "count": "LOLF"}
_SMALLEST_K = 20
"""Below this the paper's rules give too few paths to fit anything."""
_MOST_CHUNKS = 20
"""The default N1 is cut to this many of the sampler's chunks, for large systems and horizons."""
_CUT_SHORT = "The second stage ran out of time before it had n2 losses. Raise stop.max_seconds."
_SAFE_PATIENCE = 10
"""The safe form goes on to its search after this many times N2 paths, with the losses it has."""


@frozen(kw_only=True)
class Tssis(StrategyPlugin):
    """Three-stage sequential importance sampling, for the risk over a short lead time."""

    needs = (Chronological, Tiltable)

    form: Literal["safe", "plain"] = option(
        "safe", "Follow the second stage by a search for undersampled failure modes, or do not."
    )
    n: int = option(3, "Iterations of the first stage; the last asks for n outages.", ge=0, le=50)
    n1: int | None = option(None, "Paths in each of them; by default 20 n^2 K.", ge=1, le=1e7)
    n2: int | None = option(None, "Second-stage paths with a loss; by default 20 K.", ge=1, le=1e6)
    cost: Literal["energy", "duration", "count"] | None = option(
        None, "What the second stage weights a path by; by default what stop.index measures."
    )
    smoothing: float = option(0.1, "The old rate's weight in a first-stage update.", ge=0, lt=1)
    floor: float = option(1.0, "The least share of nominal that a failure rate keeps.", gt=0, le=1)
    max_evaluations: int = option(5_000_000, "The second stage ends after this many.", ge=1)

    def prepare(self, problem: Problem) -> None:
        """Load what the stages and the search share."""
        Learner().prepare(problem)

    def learn(self, problem: Problem, streams: Streams) -> Plan:
        """Run the first two stages, and return the third."""
        nominal = cast("Tiltable", problem.sampler).law
        kinds = nominal.parameters
        components = max(_SMALLEST_K, len({each.id for each in kinds.each if each.outage}))
        n1 = self.n1 or min(20 * self.n**2 * components, _MOST_CHUNKS * problem.sampler.chunk)
        n2 = self.n2 or 20 * components

        law, share = nominal, 0.5 if self.form == "safe" else 1.0
        with time_limit(share * problem.seconds_left):
            with time_limit(problem.seconds_left / 2):
                for least in range(1, self.n + 1):
                    law = self._accelerated(problem, streams.child("first", least), law, least, n1)
            losses = self._losses(problem, streams.child("second"), law, n2)
        law = losses.fitted(law).floored(nominal, self.floor)

        stages: dict[str, Any] = {
            "n": self.n,
            "n1": n1,
            "n2": n2,
            "second_stage_paths": losses.paths,
        }
        if self.form == "plain":
            return _ThirdStage(law, stages, (PLAIN_WARNING, *[_CUT_SHORT] * (losses.hits < n2)))
        search = _Search(start=law, ratio="trajectory")
        plan = cast("WeightedPlan", search.learn(self._aimed(problem), streams.child("search")))
        return _ThirdStage(plan.law, {**stages, **plan.diagnostics}, plan.warnings, plan.size)

    def restore(self, problem: Problem, saved: Mapping[str, Any]) -> Plan | None:
        """Rebuild the third stage without the first two."""
        plan = cast("WeightedPlan | None", Learner(ratio="trajectory").restore(problem, saved))
        return plan and _ThirdStage(plan.law, plan.diagnostics, plan.warnings, plan.size)

    def _accelerated(
        self, problem: Problem, streams: Streams, law: Law, least: int, n1: int
    ) -> Law:
        """Step 2. Loads play no part in its cost, so they keep their law."""
        nominal, cost = cast("Tiltable", problem.sampler).law, down_together(problem, least)
        fitted = gather(problem, streams, law, cost, paths=n1).fitted(law)
        values = self.smoothing * law.values + (1 - self.smoothing) * fitted.values
        loads = [
            min(each.columns) >= len(problem.system.components) for each in law.parameters.each
        ]
        return law.with_values(np.where(loads, law.values, values)).floored(nominal, self.floor)

    def _losses(self, problem: Problem, streams: Streams, law: Law, n2: int) -> Round:
        """Step 4."""
        basis = problem.study.stop.basis
        index = _INDEX.get(self.cost or "", basis if basis in _INDEX.values() else "LOLF")
        paths = _SAFE_PATIENCE * n2 if self.form == "safe" else math.inf
        cost, most = consequence(problem, index), self.max_evaluations
        losses = gather(problem, streams, law, cost, paths=paths, hits=n2, evaluations=most)
        if losses.hits < n2 and self.form == "plain" and problem.seconds_left > 0:
            raise InputError(
                f"the second stage found {losses.hits:,} of its {n2:,} losses in {losses.paths:,} "
                'paths. Raise strategy.n, n1 or max_evaluations, or set strategy.form = "safe".'
            )
        return losses

    def _aimed(self, problem: Problem) -> Problem:
        """Return the problem as the search should see it: aimed at the chosen cost."""
        if self.cost is None:
            return problem
        aimed, study = copy(problem), problem.study
        index: Any = "PPC" if self.cost == "count" else _INDEX[self.cost]
        aimed.study = evolve(study, stop=evolve(study.stop, index=index))
        return aimed


@frozen(kw_only=True)
class _Search(Learner):
    start: Law

    def first(self, problem: Problem, nominal: Law) -> Law:
        return self.start


@frozen(eq=False)
class _ThirdStage(WeightedPlan):
    def review(self, problem: Problem, tally: Tally) -> Answer:
        """Add the gain (14), with the paths that were evaluated standing for time."""
        answer, basis = super().review(problem, tally), problem.study.stop.basis
        variance = float(tally.moments("system")[basis][1][0])
        if not (variance and (crude := tally.crude_variance(basis))):
            return answer
        learning = self.diagnostics["second_stage_paths"] + self.diagnostics.get("pilot_samples", 0)
        gain = crude / (variance * (tally.samples + learning))
        return evolve(answer, diagnostics={**answer.diagnostics, "efficiency_gain": gain})
