import numpy as np
import pytest
from scipy import stats

from relsim_framework import Bus, Generator, InputError, System, load_study, run
from tests.support import assert_agrees

UNIT = System(
    buses=[Bus(id="a", p_peak_mw=40), Bus(id="b", p_peak_mw=30)],
    generators=[Generator(id="g", bus="a", p_max_mw=100, mttf_h=90, mttr_h=10)],
)
FIRM = System(buses=UNIT.buses, generators=[Generator(id="g", bus="a", p_max_mw=80)])
DERATED = {"name": "multi-state", "capacity_pu": [1, 0.5, 0]}


def indices(system, model, sampler):
    settings = {"sampler.hours": 500}
    return run(
        system,
        evaluator="capacity",
        sampler=sampler,
        models=[model],
        cov=0.01,
        seed=1,
        settings=settings,
    )


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
def test_two_state_options_replace_the_components_own(sampler):
    result = indices(UNIT, {"name": "two-state", "repair_h": 30}, sampler)
    assert_agrees(result["LOLP"], 30 / 120, cov=0.011)


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
def test_a_derated_state_sheds_part_of_the_load(sampler):
    # Up and derated, and up and down, balance in pairs: the weights are 1, 0.2 and 0.05.
    rates = [[-25, 20, 5], [100, 0, 0], [100, 0, -100]]
    result = indices(UNIT, DERATED | {"rates_per_yr": rates}, sampler)
    assert_agrees(result["EDNS"], (0.2 * 20 + 0.05 * 70) / 1.25, cov=0.011)


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ([[0, 1], [1, 0]], "needs 3 rows of 3"),
        ([[0, -1, 1], [1, 0, 0], [1, 0, 0]], "row 1, column 2 must be at least 0"),
        ([[0.8, 0.1, 0.1], [1, 0, 0], [1, 0, 0]], "rates, not probabilities"),
        ([[0, 1, 1], [1, 0, 0], [0, 0, 0]], "Give it a repair rate"),
    ],
)
def test_a_faulty_rate_matrix_is_refused(rates, words):
    with pytest.raises(InputError, match=words):
        indices(UNIT, DERATED | {"rates_per_yr": rates}, "snapshot")


def test_a_negative_rate_is_refused():
    with pytest.raises(InputError, match="failure_rate_per_yr must be at least 0, not -1"):
        load_study(UNIT, models=[{"name": "two-state", "failure_rate_per_yr": -1}])


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
@pytest.mark.parametrize(
    ("options", "chance"),
    [
        ({}, stats.norm.sf(10 / 7)),
        ({"independent": True}, stats.norm.sf(10 / np.hypot(4, 3))),
        ({"low": 0.9, "high": 1.2}, stats.truncnorm(-1, 2).sf(10 / 7)),
        ({"distribution": "seven-step"}, 0.061 + 0.006),
        ({"components": "a"}, stats.norm.sf(10 / 4)),
    ],
)
def test_gaussian_load_exceeds_a_firm_capacity_as_often_as_it_should(sampler, options, chance):
    result = indices(FIRM, {"name": "gaussian-load", "sigma": 0.1} | options, sampler)
    assert_agrees(result["LOLP"], chance, cov=0.011)
