import pickle
import time
import tracemalloc

import numpy as np
import pytest
from attrs import field, frozen
from relsim_subspace import Subspace

from relsim_framework import (
    Bus,
    EvaluatorPlugin,
    Generator,
    InputError,
    Outcome,
    Problem,
    Storage,
    Streams,
    System,
    load_study,
    run,
)
from tests.support import assert_agrees

YEAR = 8760
SMALL = {"pool": 2000}
THESIS = {"start": "uniform", "fit": "loss", "parts": 1, "screening": 0, "defensive": 0}


def spare(count=2, mttf_h=2e5, mttr_h=200, **extra):
    """Equal units, any one of which can carry the load."""
    alike = {"bus": "1", "p_max_mw": 1, "mttf_h": mttf_h, "mttr_h": mttr_h}
    units = [Generator(id=f"G{i}", **alike) for i in range(count)]
    return System(buses=[Bus(id="1", p_peak_mw=1)], generators=units, **extra)


def subspace(source, sampler=SMALL, strategy=None, **choices):
    if isinstance(source, System):
        choices["evaluator"] = "capacity"
    strategy = {"name": "subspace", "pilot": 3000, **(strategy or {})}
    return run(source, sampler=sampler, strategy=strategy, **{"seed": 1, "cov": 0.03} | choices)


@pytest.mark.parametrize(
    ("case", "total", "pairs"),
    [
        ("four-bus", 0.8575311, {"3 + 4": 0.309717, "2 + 4": 0.525580, "2 + 3": 0.0222342}),
        ("four-bus-ageing", 0.075874, {"3 + 4": 0.002859, "2 + 4": 0.004940, "2 + 3": 0.06798}),
    ],
)
def test_the_four_bus_cases_by_contingency(case, total, pairs):
    result = subspace(case, {"pool": 4000, "bottleneck_pool": 50}, cov=0.02)
    assert result.converged
    assert not result.warnings
    assert_agrees(result["EENS"], total, cov=0.021)
    for name, exact in pairs.items():
        assert_agrees(result.breakdowns["contingency"][name]["EENS"], exact, cov=0.12)
    assert result.diagnostics["gain"] > 20
    assert result.diagnostics["trajectories"]["2"] > result.diagnostics["trajectories"]["1"]


def test_the_35_year_curve():
    model = {"name": "ageing", "components": ["2", "3"], "health_index": 0.8}
    model["maintenance_rate_per_yr"] = 0.033
    sampler = {"hours": 35 * YEAR, "start": "in-service", "pool": 500, "resamples": 150}
    result = subspace("four-bus", sampler, {"pilot": 100}, models=[model])
    assert_agrees(result["EENS"], 148.99, cov=0.015, uncertainty=0.05)
    assert result.diagnostics["periods"] == 35
    assert "PPC" not in result.indices
    for year, exact in {"1": 4.050, "10": 4.970, "20": 4.495, "35": 2.831}.items():
        estimate = result.breakdowns["year"][year]["EENS"]
        assert_agrees(estimate, exact, cov=0.1)
        again = result.diagnostics["bootstrap"][f"EENS in year {year}"]
        assert again["std_error"] == pytest.approx(estimate.std_error, rel=0.1)
        assert again["ci95"][0] < again["ci80"][0] < estimate.value < again["ci80"][1]


@pytest.mark.parametrize(
    "strategy", [{}, THESIS, {"weights": "trajectory"}, {"weights": "uniform"}, {"period_h": 1000}]
)
def test_variants_against_the_steady_state(strategy):
    result, down = subspace(spare(mttf_h=2e4), strategy=strategy), 200 / 20_200
    assert_agrees(result["LOLP"], down**2, cov=0.035)
    assert_agrees(result["LOLF"], YEAR * 2 * down**2 / 200, cov=0.035)


@pytest.mark.parametrize("strategy", ["crude", "cross-entropy", "gp-vm"])
def test_other_strategies_work_on_the_sampler(strategy):
    mttf_h = 2e4 if strategy == "crude" else 2e5
    choices = {"evaluator": "capacity", "sampler": {"name": "resampled", **SMALL}, "cov": 0.03}
    result = run(spare(mttf_h=mttf_h), strategy=strategy, seed=1, **choices)
    assert_agrees(result["LOLP"], (200 / (mttf_h + 200)) ** 2, cov=0.035)


@pytest.mark.slow
def test_the_error_includes_the_pools_own():
    """With tiny pools and many resamples, the resampling error alone is far too small."""
    sampler = {"pool": 20, "resamples": 1000, "bottleneck_pool": 1}
    settings = {"stop.max_samples": 15_000, "output.by": []}
    results = [
        subspace(
            spare(mttf_h=5000), sampler, {"weights": "uniform"}, seed=s, cov=0, settings=settings
        )
        for s in range(25)
    ]
    scores = [(r["LOLP"].value - (200 / 5200) ** 2) / r["LOLP"].std_error for r in results]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.5
    # A pool of 35 outages each gives a relative variance of 0.15, and 1000 resamples 0.015.
    shares = [r.diagnostics["pool_variance_share"] for r in results]
    assert np.mean(shares) == pytest.approx(0.15 / 0.165, abs=0.06)


def test_components_that_depend_on_each_other_stay_together():
    common = {"name": "common-mode", "components": "G*", "failure_rate_per_yr": 0.001}
    result = subspace(spare(), models=[common | {"repair_h": 10}])
    together = 0.01 / (YEAR + 0.01)
    assert_agrees(result["LOLP"], together + (1 - together) * (200 / 200_200) ** 2, cov=0.035)
    assert "common mode of G0 + G1" in result.diagnostics["trajectories"]


def test_trajectories_keep_their_weather_year():
    """Units fail only in the year that has load, so mixing years would give a quarter."""
    system = spare(mttf_h=2000, mttr_h=20, series={"load": [[1, 1], [0, 0]]}, step_h=100)
    result = subspace(system, {"pool": 500}, models=[{"name": "weather", "series": "load"}])
    assert_agrees(result["LOLP"], (20 / 2020) ** 2 / 2, cov=0.035)


def test_uncertain_load_is_resampled_too():
    model = {"name": "gaussian-load", "sigma": 0.1}
    result = subspace(spare(mttf_h=2e4), models=[model], settings={"stop.index": "LOLE"})
    down = 200 / 20_200
    assert_agrees(result["LOLP"], down**2 + down * (1 - down), cov=0.035)


def test_common_failures_and_rare_losses_get_short_periods():
    result = subspace(spare(3, mttf_h=1000, mttr_h=5), {"pool": 300}, {"pilot": 500})
    assert_agrees(result["LOLP"], (5 / 1005) ** 3, cov=0.035)
    assert result.diagnostics["periods"] > 10
    assert "PPC and LOLE_DAYS are absent" in result.warnings[0]


def test_a_run_that_gains_nothing_says_so():
    result = subspace(spare(mttf_h=1000), {"pool": 200})
    assert result.diagnostics["gain"] < 2
    assert "gains little or nothing" in result.warnings[0]


@pytest.mark.parametrize("health_index", [0, 1])
def test_extreme_health(health_index):
    """Two worn-out transformers are out together until the first is replaced."""
    settings = {"system.health_index": health_index, "stop.max_samples": 40_000}
    result = subspace("four-bus-ageing", settings=settings)
    if health_index:
        assert 0.015 < result["EENS"].value < 0.03
    else:
        assert_agrees(result.breakdowns["contingency"]["2 + 3"]["LOLE"], 367.6 / 2, cov=0.02)


@pytest.mark.parametrize("mttf_h", [1e15, None])
def test_components_that_never_fail_in_their_pools(mttf_h):
    system = spare(mttf_h=mttf_h, mttr_h=mttf_h and 1)
    result = subspace(system, {"pool": 50}, {"pilot": 50}, settings={"stop.max_samples": 200})
    assert result["EENS"].value == 0
    assert not result.converged
    assert "No loss was seen" in result.warnings[0]


def test_a_batch_depends_on_its_streams_alone():
    problem = Problem(load_study(spare(), evaluator="capacity", sampler=SMALL, strategy="subspace"))
    plan = problem.study.strategy.learn(problem, Streams(1))
    first, other, again = (plan.batch(problem, Streams(seed), 500).counts for seed in (2, 3, 2))
    copy = pickle.loads(pickle.dumps(plan)).batch(Problem(problem.study), Streams(2), 500).counts
    assert first == again == copy != other


def test_only_failures_are_stored():
    sampler = Problem(
        load_study(spare(), evaluator="capacity", sampler={"name": "resampled"})
    ).sampler
    pool = sampler.proposal(Streams(1), sampler.law).pools["G0"]
    assert len(pool.outages.piece) == pytest.approx(10_000 * YEAR / 2e5, rel=0.2)
    assert len(pool.first_outage) <= len(pool.outages.piece) + 1


@pytest.mark.slow
def test_memory_follows_the_failures():
    sampler, settings = {"pool": 10**7, "resamples": 10_000}, {"stop.max_samples": 1}
    tracemalloc.start()
    result = subspace("four-bus-ageing", sampler, {"weights": "uniform"}, settings=settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert min(result.diagnostics["trajectories"].values()) == 10**7
    assert peak < 80e6  # one number for each trajectory of one component


def test_what_needs_whole_paths_gets_them_or_is_refused():
    store = Storage(id="S", bus="1", charge_mw=1, discharge_mw=1, energy_mwh=5)
    system, sampler = spare(mttf_h=2e4, storages=[store]), {"pool": 100, "hours": 3 * YEAR}
    result = subspace(system, sampler, {"pilot": 50}, settings={"stop.max_samples": 100})
    assert result.diagnostics["periods"] == 1
    with pytest.raises(InputError, match="memory, as for storage, needs whole paths"):
        subspace(system, strategy={"period_h": 100})
    with pytest.raises(InputError, match="PPC needs whole paths"):
        subspace(spare(), strategy={"period_h": 100}, settings={"stop.index": "PPC"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--sampler", "sequential"], "--sampler resampled"),
        (["--set", "strategy.period_h=0.01"], "too many pieces"),
        (["--set", "sampler.pool=1e9"], "Lower sampler.pool"),
    ],
)
def test_refusals(relsim, arguments, message):
    finished = relsim("run", "four-bus", "--strategy", "subspace", *arguments)
    assert finished.status == 2
    assert message in finished.err


@pytest.mark.slow
def test_intervals_cover_with_the_stopping_rule():
    settings = {"output.by": []}
    results = [subspace(spare(), seed=seed, settings=settings)["LOLP"] for seed in range(200)]
    truth, values = (200 / 200_200) ** 2, np.array([each.value for each in results])
    assert np.mean([each.ci95[0] <= truth <= each.ci95[1] for each in results]) >= 0.91
    assert abs(values.mean() - truth) < 3 * values.std() / 200**0.5


@pytest.mark.parametrize("strategy", [{}, {"weights": "trajectory", "period_h": 3000}])
def test_a_resumed_run_keeps_its_masses_and_learns_nothing(strategy, tmp_path, monkeypatch):
    def until(samples, **more):
        return subspace(spare(), strategy=strategy, settings={"stop.max_samples": samples}, **more)

    whole, _ = until(5000), until(1, out=tmp_path)
    monkeypatch.setattr(Subspace, "learn", None)
    resumed = until(5000, out=tmp_path, resume=True)
    assert resumed.diagnostics["batches"] > 1
    assert (resumed.indices, resumed.evaluations) == (whole.indices, whole.evaluations)


@frozen(kw_only=True)
class Frail(EvaluatorPlugin):
    """Sheds 1 MW with a unit out, and fails with both. Each state takes `seconds` on `clock`."""

    clock: list = field(factory=lambda: [0.0])
    seconds: float = 0.0

    def build(self, system):
        return self

    def evaluate(self, states):
        self.clock[0] += self.seconds * len(states)
        out = 2 - states.values[:, :2].sum(axis=1)
        return Outcome(1.0 * (out[:, None] > 0), failed=out == 2, cause="toy: gave up")


def test_solver_failures_keep_their_share_when_paths_are_cut_into_periods():
    choices = {"evaluator": Frail(), "sampler": {"pool": 300}, "seed": 1, "cov": 0.005}
    result = run(spare(mttf_h=800), strategy={"name": "subspace", "period_h": 300}, **choices)
    share = result.diagnostics["solver_failure_share"]["LOLE"]
    assert share == pytest.approx(0.2**2 / (1 - 0.8**2), rel=0.05)
    assert "toy: gave up" in str(result.warnings)


def test_with_little_time_it_uses_what_it_has_learned_and_makes_short_batches(monkeypatch):
    slow = Frail(seconds=1e-2)
    monkeypatch.setattr(time, "perf_counter", lambda: slow.clock[0])
    choices = {"evaluator": slow, "strategy": "subspace", "seed": 1, "cov": 0}
    result = run(spare(), settings={"stop.max_seconds": 100}, **choices)
    assert 90 < slow.clock[0] < 120
    assert result.diagnostics["rounds"] >= 1
    assert result.diagnostics["batches"] >= 20
    assert_agrees(result["LOLP"], 1 - (1 - 200 / 200_200) ** 2, cov=0.08)
