"""The sampler `stepped`: whole paths and restarted ones follow the same, right law."""

import numpy as np
import pytest
from attrs import evolve
from scipy.stats import norm

from relsim_framework import Bus, Generator, InputError, Problem, Streams, System, load_study, run
from tests.joint_chain import exact_indices, random_study
from tests.support import assert_agrees
from tests.wind_quadrature import band_indices

WIND = {"name": "ou-wind", "components": "W", "mean": 0.5, "volatility": 1.3 / 30}
WIND |= {"reversion_per_h": 0.13, "clip": False}


def windy(*, load_mw=11.0, models=(WIND,), step_h=1.0, series=None, unit=None, **sampler):
    farm = Generator(id="W", bus="A", p_max_mw=30, **(unit or {}))
    bus = Bus(id="A", p_peak_mw=load_mw)
    system = System(buses=[bus], generators=[farm], step_h=step_h, series=series or {})
    sampler = {"name": "stepped", "hours": 12, "start": "in-service", **sampler}
    return load_study(system, evaluator="capacity", sampler=sampler, models=models, seed=1)


def by_legs(study, count, spells):
    """Restart each path from the start of its leg's last spell; return what each loses."""
    problem, streams = Problem(study), Streams(2)
    saved, path = problem.sampler.begin(streams, count), np.arange(count)
    lost = {"LOLE": np.zeros(count), "EENS": np.zeros(count)}
    while len(path):
        leg = problem.sampler.advance(streams, saved, spells)
        sample, states = leg.spells.sample, leg.spells.states
        again = np.arange(len(sample)) - np.searchsorted(sample, sample) == spells - 1
        outcome, hours = problem.evaluate(states), (leg.spells.end_h - states.time_h) * ~again
        np.add.at(lost["LOLE"], path[sample], hours * outcome.loss)
        np.add.at(lost["EENS"], path[sample], hours * outcome.total_mw)
        saved, path = leg.starts[again], path[sample[again]]
    return lost


def assert_mean(values, exact):
    error = values.std() / np.sqrt(len(values))
    assert error <= 0.1 * exact + 1e-12
    assert abs(values.mean() - exact) <= 4 * error + 1e-9


def test_restarted_chains_match_the_joint_chain():
    studies = [random_study(seed, strategy="splitting") for seed in range(10)]
    pairs = [(study, exact_indices(study)) for study in studies]
    common = [
        (study, exact) for study, exact in pairs if exact["LOLE"] > 0.05 * study.sampler.hours
    ]
    assert len(common) >= 5
    for study, exact in common:
        for index, values in by_legs(study, 6000, 5).items():
            assert_mean(values, exact[index])


def test_wind_matches_quadrature_whole_and_restarted():
    study, exact = windy(step_hours=0.25), band_indices(11, 45, 12, 0.25)
    result = run(study)
    for index in "PPC", "LOLE", "LOLF":
        assert_agrees(result.indices[index], exact[index], cov=0.02)
    assert_mean(by_legs(study, 10_000, 7)["LOLE"], exact["LOLE"])


def test_wind_outages_and_an_uncertain_load_act_together():
    load = {"name": "gaussian-load", "sigma": 0.1}
    unit = {"mttf_h": 45, "mttr_h": 5}
    study = windy(models=(WIND, load), unit=unit, start="steady", step_hours=0.7)
    exact = 12 * (0.1 + 0.9 * norm.cdf(-4 / np.hypot(1.3 / np.sqrt(0.26), 1.1)))
    assert_agrees(run(study).indices["LOLE"], exact, cov=0.02)
    assert_mean(by_legs(study, 10_000, 4)["LOLE"], exact)


def test_a_chain_in_discrete_time_keeps_its_own_step():
    model = {"name": "per-step", "failure_probability": 0.1, "repair_probability": 0.3}
    study = windy(models=[model], step_h=2.0)
    assert_mean(by_legs(study, 10_000, 3)["LOLE"], 2 * sum(0.25 * (1 - 0.6**k) for k in range(6)))
    with pytest.raises(InputError, match="moves in steps of 2 h, not 1 h"):
        run(evolve(study, sampler=evolve(study.sampler, step_hours=1)))


def test_steps_meet_the_profile_with_no_sliver_between():
    problem = Problem(windy(series={"load": [1, 0.5]}, step_hours=0.1))
    leg = problem.sampler.advance(Streams(1), problem.sampler.begin(Streams(0), 1), 500)
    whole = next(problem.sampler.draw(Streams(1), 1).spells(problem.system.timeline, 2))
    for spells in leg.spells, whole:
        assert spells.end_h - spells.states.time_h == pytest.approx(np.full(120, 0.1))


def test_too_many_steps_are_refused():
    with pytest.raises(InputError, match="over the limit"):
        run(windy(step_hours=1e-9))
