import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from relsim_framework import Bus, Generator, InputError, Problem, System, load_study, run
from tests.support import assert_agrees


def unit(mttf_h=400.0, mttr_h=100.0):
    """A system that sheds 1 MW exactly when its one unit is out."""
    only = Generator(id="G", bus="1", p_max_mw=1, mttf_h=mttf_h, mttr_h=mttr_h)
    return System(buses=[Bus(id="1", p_peak_mw=1)], generators=[only])


def study(model, system=None, **sampler):
    models = [{"name": "semi-markov", **model}]
    settings = {"stop.max_samples": 40_000, "output.by": []}
    choices = {"evaluator": "capacity", "sampler": sampler, "seed": 1, "cov": 0}
    return load_study(system or unit(), models=models, settings=settings, **choices)


def histories(loaded, count, factor=1.0):
    problem = Problem(loaded)
    rng, year = np.random.default_rng(2), np.zeros(count, int)
    return problem.processes[0].simulate_hastened(rng, year, problem.horizon, factor)


SHAPES = st.sampled_from(
    [
        {},
        {"distribution": "weibull", "shape": 0.5},
        {"distribution": "weibull", "shape": 4},
        {"distribution": "lognormal", "sigma": 1.2},
        {"distribution": "gamma", "a": 3, "minimum_h": 20},
        {"distribution": "uniform"},
    ]
)
STARTS = st.sampled_from([{}, {"start": "in-service"}, {"out": ["G"]}])


@given(SHAPES, SHAPES, STARTS, st.floats(1, 5000))
def test_histories_alternate_in_order_inside_the_horizon(up, down, start, hours):
    events, _ = histories(study({"up": up, "down": down}, hours=hours, **start), 50)
    assert (np.diff(events.sample) >= 0).all()
    assert ((events.time_h >= 0) & (events.time_h < hours)).all()
    for sample in range(50):
        own = events.sample == sample
        assert (np.diff(events.time_h[own]) >= 0).all()
        assert events.value[own].tolist() == [i % 2 for i in range(own.sum())]


@given(st.floats(100, 500), st.floats(50, 300), STARTS, st.sampled_from([None, 700]))
@pytest.mark.slow
def test_a_weibull_of_shape_one_is_two_state(mttf_h, mttr_h, start, age_h):
    plain = {"distribution": "weibull", "shape": 1}
    model = {"up": plain, "down": plain, "age_h": age_h}
    result = run(study(model, unit(mttf_h, mttr_h), hours=300, **start))
    steady, pace = mttr_h / (mttf_h + mttr_h), 1 / mttf_h + 1 / mttr_h
    first = 1 if "out" in start else 0 if start or age_h else steady
    down_h = steady * 300 + (first - steady) * -np.expm1(-300 * pace) / pace
    assert_agrees(result["LOLE"], down_h, cov=0.015)
    assert_agrees(result["LOLF"], (300 - down_h) / mttf_h, cov=0.015)


@given(SHAPES, SHAPES)
@pytest.mark.slow
def test_a_steady_start_has_no_transient_whatever_the_shapes(up, down):
    result = run(study({"up": up, "down": down}, hours=150))
    assert_agrees(result["LOLE"], 150 * 0.2, cov=0.015)
    assert_agrees(result["LOLF"], 150 / 500, cov=0.015)


def test_snapshots_come_from_the_steady_state_and_refuse_a_known_age():
    up = {"distribution": "weibull", "shape": 3}
    assert_agrees(run(study({"up": up}, name="snapshot"))["LOLP"], 0.2, cov=0.015)
    with pytest.raises(InputError, match="no steady state"):
        run(study({"up": up, "age_h": 5}, name="snapshot"))


def test_the_first_failure_is_conditional_on_the_age():
    up = {"distribution": "weibull", "shape": 3, "scale_h": 1000}
    result = run(study({"up": up, "age_h": 800}, hours=200))
    assert_agrees(result["PPC"], 1 - np.exp(0.8**3 - 1), cov=0.01)


@pytest.mark.parametrize("start", ["steady", "in-service"])
def test_hastened_histories_weighted_by_their_ratio_have_the_nominal_law(start):
    up, down = {"distribution": "gamma", "a": 2}, {"distribution": "gamma", "a": 1, "mean_h": 200}
    events, log_ratio = histories(study({"up": up, "down": down}, hours=600, start=start), 10**5, 2)
    failures = np.bincount(events.sample, (events.value == 0) & (events.time_h > 0), 10**5)
    # All three stages of a cycle last 200 h, so failure n ends stage 3n - 1.
    exact = 1 if start == "steady" else special.gammainc(3 * np.arange(1, 30) - 1, 3).sum()
    assert failures.mean() > 1.2 * exact
    for weighted, truth in (np.exp(log_ratio), 1), (np.exp(log_ratio) * failures, exact):
        assert abs(weighted.mean() - truth) < 4 * stats.sem(weighted) < 0.02


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"up": {"distribution": "weibul"}}, "up: 'weibul' is not a.*Did you mean 'weibull'"),
        ({"up": {"distribution": "weibull"}}, "needs the parameter 'shape'"),
        ({"down": {"distribution": "lognormal", "sigm": 1}}, "down: .*Did you mean 'sigma'"),
        ({"up": {"distribution": "weibull", "shape": -1}}, "not a distribution of times"),
        ({"up": {"distribution": "norm"}}, "not a distribution of times"),
        ({"up": {"distribution": "pareto", "b": 0.5}}, "finite mean"),
        ({"up": {"mean_h": "long"}}, "mean_h must be a number"),
        ({"up": {"mean_h": 5, "scale_h": 5}}, "not both"),
        ({"down": {"minimum_h": 500}}, "the mean above it"),
        ({"up": {"distribution": "uniform"}, "age_h": 900}, "cannot last 900 h"),
        ({"up": {"mean_h": 1e-3}, "down": {"mean_h": 1e-3}}, "over the limit"),
    ],
)
def test_bad_distributions_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        run(study(model))


def test_a_component_with_no_data_needs_a_mean():
    with pytest.raises(InputError, match="G has no mean time of its own"):
        run(study({}, unit(None, None)))
