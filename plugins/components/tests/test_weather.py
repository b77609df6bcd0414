from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, null_space
from scipy.stats import binom

from relsim_framework import Bus, Chain, Generator, InputError, Problem, System, load_study, run
from tests.support import assert_agrees

FAILURE, REPAIR = 1 / 200, 1 / 40
STATE = {"normal_h": 90, "adverse_h": 10, "adverse_share": 0.7}


def units(count, series=None):
    """Equal units, of which one can be spared if there are several."""
    alike = {"bus": "1", "p_max_mw": 1, "mttf_h": 1 / FAILURE, "mttr_h": 1 / REPAIR}
    generators = [Generator(id=f"G{i}", **alike) for i in range(count)]
    load = Bus(id="1", p_peak_mw=max(1, count - 1))
    return System(buses=[load], generators=generators, series=series or {}, step_h=25)


def study(system, model, **sampler):
    settings = {"stop.max_samples": 40_000, "output.by": []}
    choices = {"evaluator": "capacity", "sampler": {"hours": 100} | sampler, "seed": 1, "cov": 0}
    return load_study(system, models=[{"name": "weather", **model}], settings=settings, **choices)


def occupation(generator, start, hours):
    """Return the hours spent in each state, and the final probabilities."""
    size = len(start)
    both = expm(np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]) * hours)
    return start @ both[:size, size:], start @ both[:size, :size]


def lumped(count, repair_factor):
    """The generator over the number of units out and the weather."""
    rates = np.zeros((count + 1, 2, count + 1, 2))
    for out, weather in np.ndindex(count + 1, 2):
        rates[out, weather, out, 1 - weather] = 1 / (90, 10)[weather]
        if out < count:
            rates[out, weather, out + 1, weather] = (count - out) * FAILURE * (1 / 3, 7)[weather]
        if out:
            rates[out, weather, out - 1, weather] = out * REPAIR * (1, repair_factor)[weather]
    rates = rates.reshape(2 * count + 2, -1)
    return rates - np.diag(rates.sum(axis=1))


@pytest.mark.parametrize("count", [2, 6])
@pytest.mark.parametrize("repair_factor", [1, 0])
@pytest.mark.parametrize("sampler", [{}, {"start": "in-service"}, {"name": "snapshot"}])
def test_a_shared_state_matches_the_lumped_chain(count, repair_factor, sampler):
    generator = lumped(count, repair_factor)
    steady = null_space(generator.T)[:, 0]
    start = np.eye(len(steady))[0] if "start" in sampler else steady / steady.sum()
    hours = occupation(generator, start, 100)[0].reshape(-1, 2).sum(axis=1)
    loaded = study(units(count), STATE | {"adverse_repair_factor": repair_factor}, **sampler)
    assert isinstance(Problem(loaded).processes[0], Chain) == (count == 2)
    result = run(loaded)
    assert_agrees(result["LOLE"], hours[2:].sum(), cov=0.03)
    assert_agrees(result["EENS"], hours[1:] @ np.arange(count), cov=0.03)


@settings(max_examples=8)
@given(st.integers(3, 6), st.floats(20, 200), st.floats(5, 50), st.booleans())
def test_weather_that_changes_nothing_is_two_state(count, normal_h, adverse_h, as_series):
    share = adverse_h / (normal_h + adverse_h)
    model = {"normal_h": normal_h, "adverse_h": adverse_h, "adverse_share": share}
    result = run(
        study(units(count), {"series": [1, 1], "step_h": adverse_h} if as_series else model)
    )
    out = binom(count, FAILURE / (FAILURE + REPAIR))
    assert_agrees(result["LOLP"], out.sf(1), cov=0.02)
    assert_agrees(result["LOLF"], 100 * out.pmf(1) * (count - 1) * FAILURE, cov=0.02)


def down_hours(failure, repair, steady, steps):
    """Step one unit through a repeating series, after running it in if it starts steady."""
    state, total = np.array([1.0, 0.0]), 0.0
    for step in range(-50 * len(failure) * steady, steps):
        up, down = FAILURE * failure[step % len(failure)], REPAIR * repair[step % len(repair)]
        hours, state = occupation(np.array([[-up, up], [down, -down]]), state, 25)
        total += hours[1] * (step >= 0)
    return total


@pytest.mark.parametrize("sampler", [{}, {"start": "in-service"}, {"name": "snapshot"}])
def test_rates_follow_the_series_of_each_weather_year(sampler):
    storm, crew = [[0, 6, 0, 1], [0, 0, 0, 0], [3, 0, 0, 9]], [1, 0, 2, 0.5]
    model = {"series": "storm", "repair_series": crew}
    result = run(study(units(1, {"storm": storm}), model, hours=150, **sampler))
    exact = np.mean([down_hours(year, crew, "start" not in sampler, 6) for year in storm])
    assert_agrees(result["LOLE"], exact, cov=0.015)


@given(st.floats(1, 2000), st.sampled_from([STATE, {"series": [0, 9, 1]}]), st.booleans())
def test_histories_are_ordered_inside_the_horizon(hours, model, out):
    problem = Problem(study(units(5), model, hours=hours, out=["G0"] * out))
    rng, year = np.random.default_rng(0), np.zeros(30, int)
    events = problem.processes[0].simulate(rng, year, problem.horizon)
    keys = list(zip(events.sample, events.time_h, strict=True))
    assert all(before <= after for before, after in pairwise(keys))
    assert ((events.time_h >= 0) & (events.time_h < hours)).all()
    assert not out or ((events.time_h == 0) & (events.column == 0)).sum() == 30


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({}, "give either"),
        ({"normal_h": 5}, "give either"),
        (STATE | {"series": [1]}, "give either"),
        ({"series": "strom"}, "Did you mean 'storm'"),
        ({"series": "storm"}, "below 0"),
        ({"series": [1, -1]}, "at least 0"),
        ({"series": []}, "is empty"),
        ({"repair_series": [0, 0]}, "nothing is ever repaired"),
        (STATE | {"normal_h": 1e-5, "adverse_h": 1e-5}, "over the limit"),
    ],
)
def test_bad_options_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        run(study(units(5, {"storm": [1, -1]}), model))
