"""Drawing and tilting `per-step` outages, against the joint chain's own matrices."""

import itertools
from functools import reduce

import numpy as np
import pytest

from relsim_framework import Bus, Generator, Problem, Streams, System, load_study, run
from tests.support import assert_agrees

SIZES, STEPS, STEP_H = np.array([60, 50, 40, 30, 20]), 48, 2
RNG = np.random.default_rng(5)
LOAD = 0.75 + 0.25 * RNG.random((2, STEPS))
COLD = 1 + 9 * (np.arange(STEPS) // 8 == np.array([[2], [4]]))
FAILURE = 2e-4 * COLD * np.array([[1.0], [2.0]])
FAILURE[:, 5] = 0
REPAIR = np.where(COLD > 1, 0.05, 0.15)


def study(varying, peak_mw=95, extra=(), **choices):
    units = [Generator(id=f"G{n}", bus="A", p_max_mw=mw) for n, mw in enumerate(SIZES)]
    series = {"load": LOAD, "failure": FAILURE, "repair": REPAIR}
    buses = [Bus(id="A", p_peak_mw=peak_mw)]
    system = System(buses=buses, generators=units, series=series, step_h=STEP_H)
    constant = {"name": "per-step", "failure_probability": 5e-4, "repair_probability": 0.1}
    changing = constant | {"failure_probability": "failure", "repair_probability": "repair"}
    models = [constant, *[changing | {"components": ["G[013]"]}] * varying, *extra]
    return load_study(system, evaluator="capacity", models=models, seed=1, **choices)


def exact(varying, steady, peak_mw=95):
    down = np.array(list(itertools.product([0, 1], repeat=len(SIZES))))
    found = np.zeros(3)
    for year in range(2):

        def pairs(step, year=year):
            own = FAILURE[year, step], REPAIR[year, step]
            return [own if varying and n in (0, 1, 3) else (5e-4, 0.1) for n in range(5)]

        starts = [np.array([r, f]) / (f + r) if steady else np.eye(2)[0] for f, r in pairs(0)]
        chance, before = reduce(np.kron, starts), None
        for step in range(STEPS):
            shed = (peak_mw * LOAD[year, step] - (1 - down) @ SIZES).clip(0)
            if step:
                moves = reduce(np.kron, [[[1 - f, f], [r, 1 - r]] for f, r in pairs(step)])
                found[2] += (chance * (before == 0)) @ moves @ (shed > 0)
                chance = chance @ moves
            found[:2] += STEP_H * chance @ np.transpose([shed > 0, shed])
            before = shed
    return dict(zip(("LOLE", "EENS", "LOLF"), found / 2, strict=True))


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    ("sampler", "strategy"),
    [
        ({"name": "snapshot"}, {"name": "cross-entropy"}),
        ({"name": "snapshot"}, {"name": "gp-vm"}),
        ({"name": "sequential"}, {"name": "cross-entropy"}),
        ({"name": "sequential"}, {"name": "gp-vm", "ratio": "trajectory"}),
        ({"name": "sequential", "start": "in-service"}, {"name": "cross-entropy"}),
        ({"name": "snapshot"}, {"name": "importance", "unavailability": {"G*": 0.45}}),
    ],
)
def test_rare_losses_are_reached_without_bias(varying, sampler, strategy):
    truth = exact(varying, "start" not in sampler)
    found = run(study(varying, sampler=sampler, strategy=strategy, cov=0.025))
    assert truth["LOLE"] / found.hours < 2e-4
    for index in truth.keys() & found.indices.keys():
        assert_agrees(found[index], truth[index], cov=0.06)
    assert found.samples < (1e6 if strategy["name"] == "importance" else 1.5e5)  # crude: 1e7 up
    assert not found.warnings


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
def test_weights_have_a_mean_of_one_beside_certain_outages(sampler):
    planned = np.where(np.arange(STEPS) == 20, 1.0, 0.01)
    system = study(False).system
    system = System(buses=system.buses, generators=system.generators[:1], series={"f": planned})
    models = [{"name": "per-step", "failure_probability": "f", "repair_probability": 0.2}]
    problem = Problem(load_study(system, evaluator="capacity", models=models, sampler=sampler))
    nominal = problem.sampler.law
    law = nominal.moved(0.3 * nominal.parameters.outage)
    weight = np.exp(problem.sampler.draw_tilted(Streams(1), 50_000, law)[2])
    assert 0.01 < weight.std() < 1
    assert weight.mean() == pytest.approx(1, abs=4 * weight.std() / np.sqrt(len(weight)))


@pytest.mark.parametrize("shared", [False, True])
def test_they_merge_with_chains_in_continuous_time(shared):
    """The last unit is far too small to matter, or a cause too rare to."""
    rare = {"failure_rate_per_yr": 1e-9, "repair_h": 1, "components": ["G0", "G1"]}
    plain = study(True, 170, [{"name": "common-mode", **rare}] * shared, cov=0.01)
    tiny = Generator(id="T", bus="A", p_max_mw=1e-8, mttf_h=30, mttr_h=30)
    system = System(
        buses=plain.system.buses,
        generators=[*plain.system.generators, tiny],
        series=plain.system.series,
        step_h=STEP_H,
    )
    models = [*plain.to_dict()["model"], {"name": "two-state", "components": ["T"]}]
    mixed = load_study(system, evaluator="capacity", models=models, cov=0.01, seed=1)
    paths = Problem(mixed).sampler.draw(Streams(1), 500)
    assert (np.diff(paths.time_h)[np.diff(paths.sample) == 0] >= 0).all()
    assert set(paths.column) == set(range(6))
    found = run(mixed)
    for index, value in exact(True, True, 170).items():
        assert_agrees(found[index], value, cov=0.012)
