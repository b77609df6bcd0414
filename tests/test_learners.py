"""What `cross-entropy` and `gp-vm` both promise."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relsim_framework import (
    Branch,
    Bus,
    Generator,
    InputError,
    Problem,
    States,
    Streams,
    System,
    load_study,
    run,
)
from tests.support import assert_agrees
from tests.validation.gp_vm import large_system

both = pytest.mark.parametrize("name", ["cross-entropy", "gp-vm"])
ONE_HOUR = {"name": "sequential", "hours": 1, "start": "in-service"}


def peak(scale):
    return {"system.load": "peak", "system.load_scale": scale, "stop.index": "LOLP"}


def unit(name, mw, outage, bus="1"):
    return Generator(id=name, bus=bus, p_max_mw=mw, mttf_h=10 / outage - 10, mttr_h=10)


@st.composite
def small_grids(draw):
    """Units at two buses, two lines between them, and the load at the second."""
    chance = st.floats(-4, -1).map(lambda power: 10**power)
    sizes = draw(st.lists(st.integers(10, 100), min_size=2, max_size=5))
    units = [unit(f"G{n}", mw, draw(chance), "12"[n % 2]) for n, mw in enumerate(sizes)]
    line = {"from_bus": "1", "to_bus": "2", "x_pu": 0.1, "repair_h": 10, "rating_cont_mva": 80}
    lines = [Branch(id=f"L{n}", failure_rate_per_yr=876 * draw(chance), **line) for n in (1, 2)]
    load = Bus(id="2", p_peak_mw=draw(st.floats(0.1, 0.9)) * sum(sizes))
    return System(buses=[Bus(id="1"), load], generators=units, branches=lines)


def chance_of(law, statistics):
    return np.where(statistics[:, None] > 0, law.values, 1).prod(axis=2) @ law.shares


@settings(max_examples=20)
@given(
    small_grids(),
    st.sampled_from(
        [
            {"name": "cross-entropy"},
            {"name": "gp-vm"},
            {"name": "cross-entropy", "form": "plain", "start_factor": {"*": 1e4}, "floor": 1e-3},
            {"name": "gp-vm", "form": "plain", "pilot": 30_000, "elite": 1e-3},
            {"name": "importance", "unavailability": {"G*": 0.4}, "factor": {"L1": 7}},
        ]
    ),
)
def test_summed_over_all_states_the_estimator_is_unbiased_and_keeps_its_support(system, strategy):
    problem = Problem(load_study(system, sampler="snapshot", strategy=strategy))
    law, nominal = problem.study.strategy.learn(problem, Streams(1)).law, problem.sampler.law
    up = np.array(list(itertools.product([1.0, 0.0], repeat=len(system.components))))
    statistics = np.stack([up, 1 - up], axis=2).reshape(len(up), -1)
    out = np.array(
        [1 / (1 + c.repair_rate_per_h / c.failure_rate_per_h) for c in system.components]
    )
    true, drawn = np.where(up > 0, 1 - out, out).prod(axis=1), chance_of(law, statistics)
    shed = problem.evaluate(States.of(np.hstack([up, np.ones((len(up), 2))]))).total_mw

    weight = np.exp(nominal.log_ratio(law, statistics))
    assert drawn.min() > 0
    assert drawn.sum() == pytest.approx(1)
    assert drawn @ weight == pytest.approx(1)
    assert drawn @ (weight * shed) == pytest.approx(true @ shed, rel=1e-9, abs=0)
    assert (law.values[:, 1::2] >= strategy.get("floor", 1) * out * (1 - 1e-9)).all()
    if strategy.keys() == {"name"}:
        assert weight.max() <= 50 * (1 + 1e-9)

    # The sampler does draw each state as often as the weights suppose.
    states, _, log_weight = problem.sampler.draw_tilted(Streams(2), 20_000, law)
    number = (1 - states.values[:, :-2]).astype(int) @ 2 ** np.arange(len(out))[::-1]
    assert np.exp(log_weight) == pytest.approx(weight[number], rel=1e-9, abs=0)
    seen, expected = np.bincount(number, minlength=len(up)), 20_000 * drawn
    assert (np.abs(seen - expected) < 5 * np.sqrt(expected) + 4).all()


@both
@pytest.mark.parametrize(
    ("case", "evaluator", "scale", "cov", "budget", "lolp"),
    [
        ("rts79", "dc-opf", 1.0, 0.01, 35_000, 0.0846574),
        ("rts79", "capacity", 0.5, 0.01, 150_000, 1.01585e-8),
        ("rts96", "capacity", 0.7, 0.01, 300_000, 3.772053e-11),
        ("rts79", "dc-opf", 0.6, 0.02, 500_000, 4.826e-6),
    ],
)
@pytest.mark.slow
def test_evaluations_stay_within_their_budget(name, case, evaluator, scale, cov, budget, lolp):
    found = run(case, evaluator=evaluator, strategy=name, settings=peak(scale), cov=cov, seed=1)
    assert_agrees(found["LOLP"], lolp, cov=1.1 * cov)
    assert found.evaluations <= budget
    assert not found.warnings


@pytest.mark.slow
def test_no_way_to_fail_is_starved():
    """A line out with the three units behind it is 2% of this LOLP, and hard to come upon."""
    found = run("rts79", strategy="cross-entropy", settings=peak(0.6), cov=0.003, seed=1)
    assert_agrees(found["LOLP"], 4.826e-6, cov=0.0033, uncertainty=5e-9)
    tilts = found.diagnostics["proposal"]
    assert tilts["G23"]["out"]["nominal"] == 0.12
    assert min(tilts[name]["out"]["tilted"] for name in ("G23", "L5", "L10")) > 0.1


@both
@pytest.mark.slow
def test_1200_units_agree_with_their_outage_table(name):
    system = large_system()
    exact = run(system, evaluator="capacity", strategy="outage-table")
    found = run(system, evaluator="capacity", strategy=name, cov=0.03, seed=1)
    assert exact["LOLP"].value < 1e-6
    assert_agrees(found["EENS"], exact["EENS"].value, cov=0.035)
    assert found.evaluations < 60_000


MODELS = [
    {
        "name": "multi-state",
        "components": ["G22", "G23"],
        "capacity_pu": [1, 0.5, 0],
        "rates_per_yr": [[0, 4, 4], [60, 0, 4], [60, 0, 0]],
    },
    {"name": "gaussian-load", "sigma": 0.04, "distribution": "seven-step"},
    {"name": "common-mode", "components": ["G1[234]"], "failure_rate_per_yr": 0.01, "repair_h": 20},
]


@both
@pytest.mark.parametrize(
    ("sampler", "load"),
    [
        ({"name": "snapshot"}, "profile"),
        ({"name": "sequential"}, "profile"),
        (ONE_HOUR, "peak"),
        (ONE_HOUR | {"hours": 24, "out": ["G22"]}, "peak"),
    ],
)
@pytest.mark.slow
def test_every_kind_of_sample_agrees_with_the_outage_table(name, sampler, load):
    scaled = {"system.load": load, "system.load_scale": 0.7}
    study = {"evaluator": "capacity", "models": MODELS, "settings": scaled, "seed": 1}
    found = run("rts79", strategy=name, sampler=sampler, **study)
    exact = run("rts79", strategy="outage-table", sampler=sampler | {"name": "sequential"}, **study)
    for index in {"LOLE", "EENS", "LOLF"} & set(found.indices):
        assert_agrees(found[index], exact[index].value, cov=0.06)
    assert found.evaluations < 1e6


@both
@pytest.mark.parametrize("form", ["safe", "plain"])
def test_a_gaussian_tail_of_4e_30_is_reached(name, form):
    firm = Generator(id="G", bus="1", p_max_mw=156.682)
    system = System(buses=[Bus(id="1", p_peak_mw=100)], generators=[firm])
    models = [{"name": "gaussian-load", "sigma": 0.05, "low": 0.25, "high": 4}]
    strategy = {"name": name, "form": form}
    found = run(system, evaluator="capacity", models=models, strategy=strategy, seed=1)
    assert_agrees(found["LOLP"], 4.33e-30, cov=0.04, uncertainty=5e-32)
    assert "sigma" not in found.diagnostics["proposal"]["load"]


@both
@pytest.mark.slow
def test_it_learns_the_subspaces_of_resampled_histories(name):
    found = run("four-bus-ageing", sampler="resampled", strategy=name, cov=0.05, seed=1)
    assert_agrees(found["EENS"], 0.07578, cov=0.05, uncertainty=1e-4)


def test_models_that_cannot_be_tilted_are_named_but_schedules_are_not():
    up = {"distribution": "weibull", "shape": 2, "mean_h": 1000}
    models = [
        {"name": "semi-markov", "components": ["G1"], "up": up},
        {"name": "maintenance", "components": ["G2"], "start_h": [100], "duration_h": [200]},
    ]
    study = {"evaluator": "capacity", "sampler": "sequential", "cov": 0.1, "seed": 1}
    warnings = run("rbts", strategy="gp-vm", models=models, **study).warnings
    assert "cannot tilt the models of G1. " in warnings[-1]


@both
@pytest.mark.parametrize("sampler", ["snapshot", "sequential", ONE_HOUR])
@pytest.mark.parametrize(
    ("form", "message"),
    [("safe", "found no loss.*system.load_scale"), ("plain", 'could not climb.*form = "safe"')],
)
def test_a_pilot_that_finds_nothing_says_what_to_change(name, sampler, form, message):
    units = [Generator(id="firm", bus="1", p_max_mw=20), unit("spare", 5, 0.1)]
    system = System(buses=[Bus(id="1", p_peak_mw=10)], generators=units)
    with pytest.raises(InputError, match=message):
        run(system, evaluator="capacity", sampler=sampler, strategy={"name": name, "form": form})


def test_a_pilot_that_is_cut_short_warns():
    strategy = {"name": "gp-vm", "rounds": 1}
    found = run("rts79", strategy=strategy, settings=peak(0.6), cov=0.1, seed=1)
    assert any("strategy.rounds" in warning for warning in found.warnings)


@pytest.mark.parametrize("name", ["cross-entropy", "gp-vm", "tssis"])
def test_a_plain_form_warns_that_it_may_starve_a_way_to_fail(name):
    choices = {"evaluator": "capacity", "sampler": ONE_HOUR | {"hours": 24}, "settings": peak(1.2)}
    found = run("rbts", strategy={"name": name, "form": "plain"}, cov=0.2, seed=1, **choices)
    assert any("one product law" in warning for warning in found.warnings)
