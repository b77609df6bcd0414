import numpy as np
import pytest

from relsim_framework import Bus, Generator, InputError, System, run
from tests.support import assert_agrees

FAILURE = np.array([[0.1, 0.0, 1.0, 0.3, 0.02], [0.4, 0.2, 0.0, 0.0, 0.5]])
REPAIR = np.array([[0.3, 0.6, 0.0, 1.0, 0.2]] * 2)
VARYING = {"failure_probability": "failure", "repair_probability": "repair"}


def study(model, settings=(), sampler="sequential", **unit):
    system = System(
        buses=[Bus(id="A", p_peak_mw=1)],
        generators=[Generator(id="G", bus="A", p_max_mw=1, **unit)],
        series={"failure": FAILURE, "repair": REPAIR[0]},
        step_h=2,
    )
    return run(
        system,
        evaluator="capacity",
        sampler=sampler,
        models=[{"name": "per-step", **model}],
        settings={"stop.max_samples": 40_000, "sampler.hours": 24, **dict(settings)},
        cov=0,
        seed=1,
    )


def by_matrices(failure, repair, first=None):
    """Return the hours down and the failures in 12 steps of 2 h."""
    chance = (
        np.array([repair[0], failure[0]]) / (repair[0] + failure[0]) if first is None else first
    )
    hours, failures = 2 * chance[1], 0
    for step in range(1, 12):
        f, r = failure[step % len(failure)], repair[step % len(repair)]
        failures += chance[0] * f
        chance = chance @ np.array([[1 - f, f], [r, 1 - r]])
        hours += 2 * chance[1]
    return hours, failures


@pytest.mark.parametrize("sampler", ["sequential", "stepped", "snapshot"])
def test_probabilities_that_vary_by_step_and_weather_year(sampler):
    hours, failures = np.mean([by_matrices(*year) for year in zip(FAILURE, REPAIR, strict=True)], 0)
    result = study(VARYING, sampler=sampler)
    assert_agrees(result["LOLE"], hours, cov=0.01)
    if sampler != "snapshot":
        assert_agrees(result["LOLF"], failures, cov=0.01)


@pytest.mark.parametrize("sampler", ["sequential", "stepped"])
@pytest.mark.parametrize(
    ("settings", "first"),
    [({}, None), ({"sampler.start": "in-service"}, (1, 0)), ({"sampler.out": ["G"]}, (0, 1))],
)
def test_mean_times_give_the_probabilities(settings, first, sampler):
    hours, failures = by_matrices([0.2], [0.5], first)
    result = study({}, settings, sampler, mttf_h=10, mttr_h=4)
    assert_agrees(result["LOLE"], hours, cov=0.01)
    assert_agrees(result["LOLF"], failures, cov=0.01)


def test_certain_changes_alternate():
    result = study({"failure_probability": 1, "repair_probability": 1}, {"sampler.out": ["G"]})
    assert (result["LOLE"].value, result["LOLF"].value) == (12, 5)


@pytest.mark.parametrize(
    ("model", "unit", "message"),
    [
        ({}, {"mttf_h": 100, "mttr_h": 1}, "G: its mean time to repair is less than a step"),
        ({"failure_probability": 0.1}, {}, "G has no repair time"),
        ({"failure_probability": 3}, {}, "between 0 and 1, not 3"),
        ({"failure_probability": "failur"}, {}, "Did you mean 'failure'"),
    ],
)
def test_bad_input_is_named(model, unit, message):
    with pytest.raises(InputError, match=message):
        study(model, **unit)
