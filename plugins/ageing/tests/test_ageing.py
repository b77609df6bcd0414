import time
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relsim_ageing import Ageing, failure_frequency
from scipy.stats import norm, poisson

from plugins.ageing.tests.ageing_exact import four_bus_eens_mwh, transformer_out
from relsim_framework import Bus, Generator, InputError, Problem, System, load_study, run
from tests.support import assert_agrees

YEAR = 8760


def study(model, *, mttf_h=None, mttr_h=400, others=(), **sampler):
    """A system that sheds 1 MW exactly when its one unit is out."""
    unit = Generator(id="T", bus="1", p_max_mw=1, mttf_h=mttf_h, mttr_h=mttr_h)
    return load_study(
        System(buses=[Bus(id="1", p_peak_mw=1)], generators=[unit]),
        models=[Ageing(**model), *others],
        evaluator="capacity",
        sampler=sampler,
        settings={"stop.max_samples": 40_000, "output.by": []},
        cov=0,
        seed=1,
    )


@pytest.mark.parametrize(
    ("health_index", "age_yr"), [(0.5, 53), (0.8, 39.137), (0.999, 0), (1, 0), (0, np.inf)]
)
def test_apparent_age(health_index, age_yr):
    assert Ageing(health_index=health_index).apparent_age_yr == pytest.approx(age_yr, abs=1e-3)


HEALTH = st.sampled_from([0, 1e-300, 1]) | st.floats(0, 1)


@given(HEALTH, st.floats(0, 5), st.floats(0, 5), st.floats(1, 1e6), st.booleans())
def test_histories_alternate_in_order_inside_the_horizon(health, mid_life, upkeep, hours, out):
    rates = {"mid_life_rate_per_yr": mid_life, "maintenance_rate_per_yr": upkeep}
    problem = Problem(study({"health_index": health, **rates}, hours=hours, out=["T"] * out))
    rng = np.random.default_rng(0)
    events = problem.processes[0].simulate(rng, np.zeros(20, int), problem.horizon)
    assert (np.diff(events.sample) >= 0).all()
    assert ((events.time_h >= 0) & (events.time_h < hours)).all()
    for sample in range(20):
        own = events.sample == sample
        assert (np.diff(events.time_h[own]) >= 0).all()
        assert events.value[own].tolist() == [i % 2 for i in range(own.sum())]


@settings(max_examples=12)
@given(st.floats(100, 500), st.floats(50, 300), st.floats(0, 50), st.booleans())
def test_without_wear_it_is_two_state(mttf_h, mttr_h, upkeep, out):
    model = {"wear_out_mean_yr": 1e4, "maintenance_rate_per_yr": upkeep}
    result = run(study(model, mttf_h=mttf_h, mttr_h=mttr_h, hours=300, out=["T"] * out))
    steady, pace = mttr_h / (mttf_h + mttr_h), 1 / mttf_h + 1 / mttr_h
    down_h = steady * 300 + (out - steady) * -np.expm1(-300 * pace) / pace
    assert_agrees(result["LOLE"], down_h, cov=0.015)
    assert_agrees(result["LOLF"], (300 - down_h) / mttf_h, cov=0.015)


@pytest.mark.parametrize(("health_index", "age_yr"), [(1, 0), (0.5, 53), (0.01, 98.951)])
def test_wear_out_is_normal_given_survival_so_far(health_index, age_yr):
    years = 5 if age_yr else 40
    result = run(study({"health_index": health_index}, hours=years * YEAR))
    life = norm(60, 18)
    assert_agrees(result["PPC"], 1 - life.sf(age_yr + years) / life.sf(age_yr), cov=0.015)


def test_a_worn_out_unit_starts_out_and_comes_back_new():
    result = run(study({"health_index": 0, "replacement_h": 30}, hours=1000))
    assert_agrees(result["LOLE"], 30, cov=0.01)
    assert result["LOLF"].value < 1e-3


def failures_by_year(age_yr, mid_life, upkeep, repair_yr, years, steps=200):
    """Move probability along a grid of ages: no sampling, and none of the model's code."""
    age = np.arange((100 + years) * steps) / steps
    wear = -np.expm1(np.diff(norm(60, 18).logsf(np.append(age, age[-1] + 1 / steps))))
    up, down, found = np.zeros(len(age)), np.zeros(len(age)), []
    up[round(age_yr * steps)] = 1
    for _ in range(years * steps):
        worn, broken, renewed = up * wear, up * mid_life / steps, up * upkeep / steps
        repaired = down / (repair_yr * steps)
        up = np.roll(up - worn - broken - renewed, 1) + repaired
        down += broken - repaired
        up[0] += renewed.sum()
        down[0] += worn.sum()
        found.append(worn.sum() + broken.sum())
    return np.reshape(found, (years, steps)).sum(axis=1)


def test_failure_frequency_matches_the_age_distribution():
    """Long repairs make it matter that age stands still meanwhile."""
    rates = {"mid_life_rate_per_yr": 0.1, "maintenance_rate_per_yr": 0.05}
    loaded = study({"health_index": 0.5, **rates}, mttr_h=4 * YEAR, hours=25 * YEAR)
    found = failure_frequency(loaded, period_h=5 * YEAR, samples=300_000)["T"]
    exact = failures_by_year(53, 0.1, 0.05, 4, 25, steps=60).reshape(5, 5).mean(axis=1)
    assert list(found) == list("12345")
    for estimate, rate in zip(found.values(), exact, strict=True):
        assert_agrees(estimate, rate, cov=0.004)


def test_failure_frequency_of_any_model_with_a_short_last_period():
    planned = {"name": "maintenance", "components": "T", "start_h": [0, 150, 210], "duration_h": 5}
    loaded = study({}, others=[{"name": "two-state"}, planned], hours=250)
    found = failure_frequency(loaded, "T", period_h=100, samples=1000)["T"]
    assert [each.value for each in found.values()] == pytest.approx([0, YEAR / 100, YEAR / 50])
    assert found["1"].ci95 == pytest.approx((0, 3 / 1000 * YEAR / 100), rel=0.01)


def test_the_command(relsim):
    arguments = "failures", "four-bus", "--evaluator", "capacity", "--seed", 1, "--samples", 5000
    found = relsim(*arguments, "--component", "[14]", "--json").json["components"]
    for line, rate in ("1", 2 / (1 + 40 / YEAR)), ("4", 5 / (1 + 50 / YEAR)):
        assert abs(found[line]["1"]["value"] - rate) < 4 * found[line]["1"]["std_error"] < 0.15
    assert "/yr" in relsim(*arguments).out
    for bad in (
        ("--period-h", 0),
        ("--period-h", 1e-9),
        ("--component", 9),
        ("--sampler", "snapshot"),
    ):
        assert relsim(*arguments, *bad).status == 2


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="T has no repair time"):
        run(study({}, mttr_h=None))
    with pytest.raises(InputError, match="over the limit"):
        run(study({"maintenance_rate_per_yr": 1e9}))
    with pytest.raises(InputError, match="no steady state"):
        run(study({}, name="snapshot"))
    with pytest.raises(InputError, match="health_index must be at most 1"):
        Ageing(health_index=80)


def test_the_command_keeps_to_its_time_and_says_how_many_samples_it_took(relsim, monkeypatch):
    ticks = count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
    limits = "--samples", 10**12, "--set", "stop.max_seconds=5"
    found = relsim("failures", "four-bus", "--evaluator", "capacity", *limits, "--json").json
    assert 100 < found["samples"] < 10**7
    assert found["components"]["4"]["1"]["value"] == pytest.approx(5, rel=0.1)


def test_a_few_failures_get_a_poisson_interval():
    found = failure_frequency(study({}, mttf_h=100 * YEAR, hours=YEAR), samples=500)["T"]["1"]
    seen, (low, high) = round(500 * found.value), found.ci95
    assert (0 < seen < 15, found.note) == (True, "few samples")
    assert poisson(500 * high).cdf(seen) == pytest.approx(0.025)
    assert poisson(500 * low).sf(seen - 1) <= 0.025 + 1e-9


def test_the_four_bus_case_has_its_exact_unavailability_and_energy():
    assert four_bus_eens_mwh() == pytest.approx(0.075874, abs=1e-6)
    settings = {"system.health_index": 0.3, "output.by": []}
    result = run("four-bus-ageing", strategy="subspace", settings=settings, cov=0.012, seed=1)
    assert_agrees(result["EENS"], four_bus_eens_mwh(0.3), cov=0.012)
    model = {"health_index": 0.3, "maintenance_rate_per_yr": 0.033}
    result = run(study(model, mttf_h=YEAR / 0.0036, mttr_h=367.6, hours=YEAR))
    assert_agrees(result["LOLP"], transformer_out(0.3, 5).mean(), cov=0.04)
