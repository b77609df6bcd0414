"""A user's own tilts, by every ratio, against exact answers."""

import numpy as np
import pytest
from relsim_montecarlo.weighting import broadened

from relsim_framework import Bus, Generator, InputError, Problem, Streams, System, load_study, run
from tests.support import assert_agrees

UNITS = [
    Generator(id=name, bus="1", p_max_mw=mw, mttf_h=mttf_h, mttr_h=10)
    for name, mw, mttf_h in [("A", 50, 2000), ("B", 50, 3000), ("C", 30, 900), ("D", 20, 500)]
]
PLANT = System(
    buses=[Bus(id="1", p_peak_mw=90)],
    generators=UNITS,
    series={"load": [[0.5, 0.7, 1.0, 0.9, 0.6, 0.6]]},
    step_h=4,
)
# A cycle that is not reversible, a cause that other outages can hide, and a load that is fixed.
MODELS = [
    {
        "name": "multi-state",
        "components": ["A"],
        "capacity_pu": [1, 0.5, 0],
        "rates_per_yr": [[0, 8, 1], [300, 0, 200], [900, 0, 0]],
    },
    {"name": "common-mode", "components": ["B", "C"], "failure_rate_per_yr": 0.05, "repair_h": 5},
    {"name": "gaussian-load", "sigma": 0.05, "distribution": "seven-step"},
]


def solve(strategy, sampler, models=(), cov=0.01, **settings):
    if isinstance(strategy, dict):
        strategy = {"name": "importance", **strategy}
    chosen = {"evaluator": "capacity", "sampler": sampler, "strategy": strategy, "models": models}
    return run(PLANT, cov=cov, seed=1, settings=settings, **chosen)


def paths(hours, **options):
    return {"name": "sequential", "hours": hours, **options}


@pytest.mark.parametrize(
    ("sampler", "ratio", "absent"),
    [
        ({"name": "snapshot"}, "auto", {"LOLF", "PPC"}),
        (paths(500), "steady-state", {"PPC", "LOLE_DAYS"}),
        (paths(10), "auto", {"PPC", "LOLE_DAYS"}),
        (paths(10), "trajectory", set()),
        (paths(10, start="in-service"), "auto", set()),
        (paths(10, out=["B"]), "auto", set()),
    ],
)
@pytest.mark.slow
def test_every_ratio_gives_the_exact_indices(sampler, ratio, absent):
    found = solve({"factor": {"*": 20}, "ratio": ratio}, sampler, MODELS)
    exact = solve("outage-table", sampler | {"name": "sequential"}, MODELS)
    assert {"LOLF", "PPC", "LOLE_DAYS"} - set(found.indices) >= absent
    assert absent or "PPC" in found.indices
    for index in {"LOLE", "EENS", "LOLF"} - absent:
        assert_agrees(found[index], exact[index].value, cov=0.025)


@pytest.mark.parametrize("sampler", [{"name": "snapshot"}, paths(24), paths(24, out=["A"])])
def test_weights_average_one_and_restore_the_nominal_law(sampler):
    models = [*MODELS[:2], {"name": "gaussian-load", "sigma": 0.1, "low": 0.9, "high": 1.3}]
    problem = Problem(load_study(PLANT, evaluator="capacity", sampler=sampler, models=models))
    nominal = problem.sampler.law
    _, statistics, log_weight = problem.sampler.draw_tilted(
        Streams(1), 100_000, broadened(problem, nominal)
    )
    weight = np.exp(log_weight)
    assert abs(weight.mean() - 1) < 4 * weight.std() / len(weight) ** 0.5 < 0.05
    counted = np.append(nominal.parameters.probabilities, nominal.parameters.rates)
    fitted = nominal.fitted(weight @ statistics, weight.sum())
    assert fitted.values[0, counted] == pytest.approx(nominal.values[0, counted], rel=0.35)


@pytest.mark.parametrize("sampler", ["snapshot", paths(24), paths(24, start="in-service")])
def test_a_tilted_gaussian_gives_its_truncated_tail(sampler):
    from scipy.stats import truncnorm

    firm = System(
        buses=[Bus(id="1", p_peak_mw=100)],
        generators=[Generator(id="G", bus="1", p_max_mw=160), Generator(**_idle_unit())],
    )
    found = run(
        firm,
        evaluator="capacity",
        sampler=sampler,
        models=[{"name": "gaussian-load", "sigma": 0.1, "low": 0.95, "high": 1.62}],
        strategy={"name": "importance", "mean": {"load": 1.6}, "sigma": {"load": 0.12}},
        seed=1,
    )
    assert_agrees(found["LOLP"], truncnorm.sf(6, -0.5, 6.2), cov=0.03)


def _idle_unit():
    return {"id": "idle", "bus": "1", "p_max_mw": 0, "mttf_h": 100, "mttr_h": 10}


EXPONENTIAL = {
    "name": "semi-markov",
    "components": ["A"],
    "up": {"distribution": "weibull", "shape": 1, "mean_h": 2000},
    "down": {"distribution": "weibull", "shape": 1, "mean_h": 10},
}


def test_the_trajectory_ratio_tilts_a_semi_markov_unit_with_the_others():
    sampler = paths(12, start="in-service")
    found = solve({"factor": {"*": 10, "A": 100, "B": 100}}, sampler, [EXPONENTIAL])
    assert_agrees(found["EENS"], solve("outage-table", sampler)["EENS"].value, cov=0.011)
    assert found.diagnostics["proposal"]["A"] == {"hazard factor": {"nominal": 1, "tilted": 100}}
    assert found.diagnostics["proposal"]["C"]["failures per year"]["tilted"] == pytest.approx(
        87600 / 900, rel=1e-5
    )


def test_the_steady_state_ratio_leaves_other_models_alone():
    tilts = {"unavailability": {"*": 0.3}, "ratio": "steady-state"}
    found, exact = (
        solve(tilts, paths(2400), [EXPONENTIAL], 0.02),
        solve("outage-table", paths(2400)),
    )
    for index in "EENS", "LOLF":
        assert_agrees(found[index], exact[index].value, cov=0.025)
    assert {
        name: each["out"]["tilted"] for name, each in found.diagnostics["proposal"].items()
    } == dict.fromkeys("BCD", 0.3)


def test_without_tilts_it_says_that_it_is_crude():
    assert "crude" in solve({}, "snapshot", cov=0.2).warnings[0]


def test_a_ruinous_tilt_is_reported():
    tilts = {"factor": {"*": 30}, "ratio": "trajectory"}
    found = solve(tilts, paths(200), **{"stop.max_samples": 2000})
    assert not found.converged
    assert any("degenerate" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("tilts", "sampler", "settings", "message"),
    [
        ({"factor": {"E": 2}}, "snapshot", {}, "'E' matches nothing"),
        ({"mean": {"load": 2}}, "snapshot", {}, "This study has none"),
        ({"factor": {"A": 0}}, "snapshot", {}, "at least"),
        ({"unavailability": {"A": 1}}, "snapshot", {}, "below 1"),
        ({"ratio": "steady-state"}, "snapshot", {}, "--sampler sequential"),
        ({"ratio": "steady-state"}, paths(5, start="in-service"), {}, "steady start"),
        ({"ratio": "steady-state"}, paths(5), {"stop.index": "PPC"}, "cannot give PPC"),
    ],
)
def test_what_cannot_work_is_refused(tilts, sampler, settings, message):
    with pytest.raises(InputError, match=message):
        solve(tilts, sampler, **settings)
