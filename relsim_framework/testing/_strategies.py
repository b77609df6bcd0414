"""Checks of strategies, with an installed sampler and evaluator that fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
from attrs import evolve, frozen

from relsim_framework._common.errors import InputError
from relsim_framework._plugins.bases import ModelPlugin, Plan, StrategyPlugin
from relsim_framework._plugins.protocols import Pooled
from relsim_framework._plugins.registry import Registry
from relsim_framework._random.processes import Process
from relsim_framework._random.streams import Streams
from relsim_framework._results.estimates import Estimate
from relsim_framework._results.intervals import FEW, NOT_SEEN
from relsim_framework._results.result import Result
from relsim_framework._simulation.batches import Job
from relsim_framework._simulation.run import run
from relsim_framework._study.loading import load_study
from relsim_framework._study.problem import Problem
from relsim_framework._study.study import Study
from relsim_framework._system.elements import Storage
from relsim_framework._system.system import System
from relsim_framework.testing._assertions import require, require_close, require_unbiased
from relsim_framework.testing._joint_chain import JointChain
from relsim_framework.testing._scenarios import Scenario, plain, small_system, tails, variants

_FINE_COV, _FINE_S = 0.003, 12.0
"""The target that shows a bias of 2%, and the seconds after which a slow strategy is let off."""
_COV, _SECONDS = 0.02, 2.5
_BATCHES, _SIZE = 400, 200


@frozen(kw_only=True, eq=False)
class _Given(ModelPlugin):
    """Gives the components a scenario's chains."""

    chains: Sequence[Process] = ()

    def build(self, system: System, columns: tuple[int, ...]) -> Sequence[Process]:
        return self.chains


def _study(strategy: Any, system: System, *, simplest: bool = False, **more: Any) -> Study:
    """Return a study with the usual evaluator if it fits, or else with the simplest that does."""
    registry = Registry.installed()
    installed = registry.of_kind("evaluator")
    refusal = InputError("the checks of a strategy need an evaluator. Install plugins/capacity.")
    choices: dict[str, Any] = {"strategy": strategy, "cov": 0.01, "seed": 1, "registry": registry}
    names = sorted(installed, key=lambda name: Pooled not in installed[name].provides)
    for name in names if simplest else (None, *names):
        try:
            return load_study(system, evaluator=name, **choices, **more)
        except InputError as error:
            refusal = error
    raise refusal


def _estimates(result: Result) -> dict[str, Estimate]:
    buses = {f"EENS at {bus}": row["EENS"] for bus, row in result.buses.items() if "EENS" in row}
    return {**result.indices, **buses}


def _require_exact(
    study: Study, name: str, exact: Mapping[str, Estimate], cov: float, seconds: float
) -> Result:
    """Require that every index of a run agrees with `exact`, within its errors or its bounds."""
    results = []

    def measure(attempt: int) -> dict[str, tuple[float, float, float]]:
        stop = evolve(study.stop, cov=cov / (1 + attempt / 2), max_seconds=seconds * (1 + attempt))
        results.append(result := run(evolve(study, seed=1 + attempt, stop=stop)))
        # A run widens its error for losses that its samples lack, but that is the fault in hand.
        found, unseen = {}, result.diagnostics.get("unseen_energy_mwh", 0)
        for index, estimate in _estimates(result).items():
            if truth := exact.get(index):
                # An interval is all that a bound, or a figure from few samples, claims.
                loose = not result.samples or estimate.note.startswith((FEW, NOT_SEEN))
                value, error = estimate.value, estimate.std_error
                if unseen and index == "EENS":
                    error = max(error**2 - unseen**2, 0) ** 0.5
                elif loose:
                    value = float(np.clip(truth.value, *estimate.ci95))
                error = np.hypot(error, truth.std_error) + 1e-5 * truth.value
                found[f"{index}{name}"] = value, error, truth.value
        return found

    require_unbiased(measure)
    return results[-1]


def _require_scenario(
    strategy: StrategyPlugin, scenario: Scenario, cov: float, seconds: float, *, simplest: bool
) -> Result:
    name, system, chains, _ = scenario
    choices = {"sampler": scenario.options, "models": [_Given(chains=chains)]} if name else {}
    study = _study(strategy, system, simplest=simplest, **choices)
    exact = JointChain(*scenario[1:]).indices(Problem(study).evaluator)
    return _require_exact(
        study, name, {k: Estimate.exact(v) for k, v in exact.items()}, cov, seconds
    )


def _learned(study: Study) -> Job | None:
    problem = Problem(study)
    plan = study.strategy.learn(problem, Streams(study.seed).child("learn"))
    problem.counts.clear()
    return Job(problem, plan) if isinstance(plan, Plan) else None


def _totals(job: Job, number: int) -> Any:
    return job(number, job.size(1 << 12)).sums["system"].total


def matches_a_sum_over_all_states(strategy: StrategyPlugin, system: System) -> None:
    """A whole run agrees with the exact answer, within its errors or its bounds."""
    result = _require_scenario(strategy, plain(system), 0.01, 120, simplest=False)
    for index in "LOLE", "EENS":
        require_close(index, result[index].value, result[index].std_error, result[index].value)


def has_no_small_bias(strategy: StrategyPlugin, system: System) -> None:
    """It still agrees when run to a fraction of a per cent, on a load that is often not met."""
    buses = [evolve(bus, p_peak_mw=1.6 * bus.p_peak_mw) for bus in system.buses]
    scenario = plain(evolve(system, buses=tuple(buses)))
    with suppress(InputError):
        _require_scenario(strategy, scenario, _FINE_COV, _FINE_S, simplest=True)


def heeds_every_feature_or_refuses_it(strategy: StrategyPlugin, system: System) -> None:
    """Derating, common modes, uncertain load, the start, the horizon, weather years and tails."""
    usual = system.name == small_system().name  # else it needs what the tails' systems lack
    for scenario in *variants(system), *(tails() if usual else ()):
        with suppress(InputError):
            _require_scenario(strategy, scenario, _COV, _SECONDS, simplest=True)


def follows_storage_or_refuses_it(strategy: StrategyPlugin, system: System) -> None:
    """With a store, whose energy links each hour to the last, it agrees with crude sampling."""
    sizes: dict[str, Any] = {"charge_mw": 10, "discharge_mw": 30, "energy_mwh": 150}
    stored = evolve(system, storages=(Storage(id="kit store", bus=system.buses[-1].id, **sizes),))
    with suppress(InputError):
        study = _study(strategy, stored, simplest=True)
        crude = run(
            evolve(_study("crude", stored, simplest=True), evaluator=study.evaluator, seed=0)
        )
        _require_exact(study, " with storage", _estimates(crude), _COV, _SECONDS)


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
        tallies = [job(number, _SIZE) for number in range(_BATCHES)]
        require({each.samples for each in tallies} == {_SIZE}, "a batch has the wrong `samples`")
        means, variances = np.array([each.moments("system")["EENS"] for each in tallies])[..., 0].T
        most = variances.mean() * (1 + 5 * np.sqrt(2 / _BATCHES))
        require(means.var(ddof=1) <= most, "its samples are not independent")


CHECKS = {
    matches_a_sum_over_all_states: None,
    has_no_small_bias: None,
    heeds_every_feature_or_refuses_it: None,
    follows_storage_or_refuses_it: None,
    batches_depend_on_their_streams_alone: None,
    samples_are_as_independent_as_it_says: None,
}
