import numpy as np
import pytest
from relsim_tssis._stages import down_together
from scipy.integrate import quad
from scipy.stats import norm

from relsim_framework import Bus, Generator, InputError, Paths, Problem, System, load_study, run
from tests.joint_chain import exact_indices, random_study
from tests.support import assert_agrees

NEXT_HOUR = {"system.load": "peak", "sampler.start": "in-service", "sampler.hours": 1}


def tssis(source, settings=(), **choices):
    settings = NEXT_HOUR | dict(settings)
    return run(source, **{"strategy": "tssis", "seed": 1, "settings": settings} | choices)


def pair(load):
    units = [Generator(id=f"G{n}", bus="1", p_max_mw=10, mttf_h=1e3, mttr_h=20) for n in (1, 2)]
    return System(buses=[Bus(id="1", p_peak_mw=load)], generators=units)


@pytest.mark.parametrize("form", ["safe", "plain"])
@pytest.mark.parametrize("cost", ["energy", "duration", "count"])
def test_agrees_with_the_outage_table_from_given_outages(form, cost):
    settings = {"sampler.out": ["G1"], "sampler.hours": 2, "system.load_scale": 0.8}
    exact = tssis("rbts", settings, evaluator="capacity", strategy="outage-table")
    strategy = {"name": "tssis", "form": form, "cost": cost}
    result = tssis("rbts", settings, evaluator="capacity", strategy=strategy)
    for index in "LOLE", "EENS", "LOLF":
        assert_agrees(result[index], exact[index].value, cov=0.04)


@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_the_joint_chain_on_random_studies(seed):
    study = random_study(seed, strategy="tssis")
    if exact := exact_indices(study)["EENS"]:
        assert_agrees(run(study)["EENS"], exact, cov=0.025)
    else:
        with pytest.raises(InputError, match="no loss"):
            run(study)


def test_gains_a_thousandfold_on_the_rts():
    result = tssis("rts79")
    assert_agrees(result["EENS"], 2.557e-4, cov=0.022, uncertainty=5e-7)
    assert result.diagnostics["efficiency_gain"] > 1000
    assert (result.diagnostics["n1"], result.diagnostics["n2"]) == (12_600, 1400)
    assert "G23" in result.diagnostics["proposal"]


@pytest.mark.parametrize("form", ["safe", "plain"])
def test_a_gaussian_load_is_tilted_too(form):
    def shortfall(mw):
        z = (mw - 8) / 0.8
        return 0.8 * (norm.pdf(z) - z * norm.sf(z))

    def demand_not_served(t):
        down = 20 / 1020 * -np.expm1(-t * (1 / 1e3 + 1 / 20))
        return 2 * down * (1 - down) * shortfall(10) + down**2 * shortfall(0)

    models = [{"name": "gaussian-load", "sigma": 0.1}]
    result = tssis(
        pair(8),
        {"strategy.form": form, "strategy.n2": 2000, "stop.max_samples": 200_000},
        evaluator="capacity",
        models=models,
    )
    assert_agrees(result["EENS"], quad(demand_not_served, 0, 1)[0], cov=0.022)
    assert result.diagnostics["proposal"]["load"]["mean"]["tilted"] > 1.02


def test_the_first_cost_counts_new_outages_that_overlap():
    problem = Problem(load_study("rbts", evaluator="capacity", sampler={"out": ["G3"]}))
    bus = problem.system.columns.buses.start
    histories = [
        [(0, 0), (0, 1), (1, 0)],  # one after the other
        [],
        [(2, 0), (bus, 0.9), (0, 0.5), (0, 0), (1, 0), (0, 1)],
        [(0, 0), (1, 0), (3, 0)],
    ]
    column, value = np.array([event for each in histories for event in each]).T
    offsets = np.cumsum([0, *map(len, histories)])
    paths = Paths(offsets, np.arange(12.0), column.astype(int), value, np.zeros(4, int), 20.0)
    assert down_together(problem, 1)(paths).tolist() == [1, 0, 2, 3]
    assert down_together(problem, 3)(paths).tolist() == [0, 0, 0, 3]


def test_says_what_to_change_when_it_finds_no_loss():
    settings = {"strategy.form": "plain", "strategy.n": 0, "strategy.max_evaluations": 10_000}
    with pytest.raises(InputError, match=r"Raise strategy\.n,"):
        tssis("rts79", settings, evaluator="capacity")
    with pytest.raises(InputError, match="can fail at all"):
        tssis(pair(0), evaluator="capacity")


@pytest.mark.slow
@pytest.mark.parametrize(("case", "cov"), [("rbts-reinforced", 0.02), ("rts79", 0.15)])
def test_agrees_with_enumeration_under_ac(case, cov):
    exact = tssis(case, evaluator="ac-opf", strategy="enumeration", cov=cov)
    result = tssis(case, evaluator="ac-opf", cov=0.05)
    for index in "LOLE", "EENS", "LOLF":
        assert_agrees(result[index], exact[index].value, cov=0.1)
