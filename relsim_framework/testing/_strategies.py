"""Checks of strategies, with an installed sampler and evaluator that fit."""

from typing import Any

import cloudpickle
import numpy as np

from relsim_framework._common.errors import InputError
from relsim_framework._plugins.bases import Plan, StrategyPlugin
from relsim_framework._plugins.protocols import Pooled
from relsim_framework._plugins.registry import Registry
from relsim_framework._random.streams import Streams
from relsim_framework._simulation.batches import Job
from relsim_framework._simulation.run import run
from relsim_framework._study.loading import load_study
from relsim_framework._study.problem import Problem
from relsim_framework._study.study import Study
from relsim_framework._system.system import System
from relsim_framework.testing._bench import exact_indices, require, require_close

_BATCHES = 60


def _study(strategy: StrategyPlugin, system: System) -> Study:
    """Return a study with the usual evaluator if it fits, or else with the simplest that does."""
    registry = Registry.installed()
    installed = registry.of_kind("evaluator")
    refusal = InputError("the checks of a strategy need an evaluator. Install plugins/capacity.")
    choices: dict[str, Any] = {"strategy": strategy, "cov": 0.01, "seed": 1, "registry": registry}
    for name in None, *sorted(installed, key=lambda name: Pooled not in installed[name].provides):
        try:
            return load_study(system, evaluator=name, settings={"stop.max_seconds": 120}, **choices)
        except InputError as error:
            refusal = error
    raise refusal


def _learned(study: Study) -> Job | None:
    problem = Problem(study)
    plan = study.strategy.learn(problem, Streams(study.seed).child("learn"))
    problem.counts.clear()
    return Job(problem, plan) if isinstance(plan, Plan) else None


def _totals(job: Job, number: int) -> Any:
    return job(number, job.size(1 << 12)).sums["system"].total


def matches_a_sum_over_all_states(strategy: StrategyPlugin, system: System) -> None:
    """A whole run agrees with the exact answer, within its errors or its bounds."""
    study = _study(strategy, system)
    result = run(study)
    for index, exact in exact_indices(system, Problem(study).evaluator).items():
        estimate = result[index]
        low, high = estimate.ci95
        bounded = not result.samples and low <= exact <= (np.inf if high is None else high)
        require_close(index, exact if bounded else estimate.value, estimate.std_error, exact)


def batches_depend_on_their_streams_alone(strategy: StrategyPlugin, system: System) -> None:
    """A batch is the same after learning again, on another worker, and in any order."""
    study = _study(strategy, system)
    if (job := _learned(study)) and (again := _learned(study)):
        sent = Job(Problem(study), cloudpickle.loads(cloudpickle.dumps(again.plan)))
        forward, backward = (
            [_totals(job, n) for n in (0, 1, 2)],
            [_totals(sent, n) for n in (2, 1, 0)],
        )
        require(
            np.allclose(forward, backward[::-1], 1e-6, 0), "it has randomness outside its streams"
        )
        require(np.ptp(forward, axis=0).any(), "all its batches are the same: use `streams`")


def samples_are_as_independent_as_it_says(strategy: StrategyPlugin, system: System) -> None:
    """Batches scatter no more than the errors that their own samples give."""
    if (job := _learned(_study(strategy, system))) and job.independent:
        tallies = [job(number, 500) for number in range(_BATCHES)]
        require({each.samples for each in tallies} == {500}, "a batch has the wrong `samples`")
        means, variances = np.array([each.moments("system")["EENS"] for each in tallies])[..., 0].T
        require(means.var(ddof=1) <= 2 * variances.mean(), "its samples are not independent")


CHECKS = {
    matches_a_sum_over_all_states: None,
    batches_depend_on_their_streams_alone: None,
    samples_are_as_independent_as_it_says: None,
}
