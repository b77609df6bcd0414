import numpy as np
import pytest
from attrs import evolve, frozen

from relsim_framework import (
    Branch,
    Bus,
    EvaluatorPlugin,
    Generator,
    InputError,
    Outcome,
    Problem,
    Storage,
    Streams,
    System,
    load_study,
    run,
)
from tests.joint_chain import exact_indices
from tests.support import assert_agrees


def feeder(failures_per_yr, rating_mva=7):
    """Three units behind two lines, each too weak for the peak."""
    line = {"from_bus": "A", "to_bus": "B", "x_pu": 0.1, "rating_cont_mva": rating_mva}
    return System(
        buses=[Bus(id="A", p_peak_mw=2), Bus(id="B", p_peak_mw=10)],
        generators=[
            Generator(id=f"G{n}", bus="A", p_max_mw=5, mttf_h=40, mttr_h=5) for n in range(3)
        ],
        branches=[
            Branch(id=f"L{n}", failure_rate_per_yr=failures_per_yr, repair_h=4, **line)
            for n in range(2)
        ],
        series={"load": [0.5, 1, 0.8, 0.6]},
    )


@pytest.mark.parametrize(
    ("sampler", "inner", "start", "indices"),
    [
        ("snapshot", "cross-entropy", "steady", {"LOLE", "EENS"}),
        ("snapshot", "crude", "steady", {"LOLE", "EENS"}),
        ("sequential", "crude", "steady", {"LOLE", "EENS", "LOLF"}),
        ("sequential", "cross-entropy", "steady", {"LOLE", "EENS"}),
        ("sequential", "tssis", "in-service", {"LOLE", "EENS", "LOLF"}),
    ],
)
def test_agrees_with_the_joint_chain(sampler, inner, start, indices):
    study = load_study(
        feeder(150),
        sampler={"name": sampler, "hours": 8, "start": start},
        strategy={"name": "multilevel", "inner": inner},
        cov=0.005,
        seed=1,
    )
    result, exact = run(study), exact_indices(study)
    assert set(result.indices) & {"LOLE", "EENS", "LOLF", "PPC", "LOLE_DAYS"} == indices
    assert not result.buses
    assert result.diagnostics["levels"]["EENS"]["increment"] > 0.1 * exact["EENS"]
    for index in indices:
        assert_agrees(result[index], exact[index], cov=0.015)


def test_each_paths_increment_is_the_difference_of_the_levels():
    choices = {"sampler": {"name": "sequential", "hours": 50}, "seed": 1}
    strategies = {"name": "multilevel", "inner": "crude"}, "crude", "crude"
    means = []
    for strategy, evaluator in zip(strategies, ("dc-opf", "dc-opf", "capacity"), strict=True):
        problem = Problem(
            load_study(feeder(150), evaluator=evaluator, strategy=strategy, **choices)
        )
        tally = problem.study.strategy.learn(problem, Streams(0)).batch(problem, Streams(1), 200)
        means.append([tally.moments("system")[index][0] for index in ("LOLE", "EENS", "LOLF")])
    np.testing.assert_allclose(means[0], np.subtract(*means[1:]), rtol=1e-7)


def test_a_tenth_of_a_percent_on_the_rts_at_peak():
    result = run("rts79", strategy="multilevel", settings={"system.load": "peak"}, cov=1e-3, seed=1)
    assert result.converged
    assert result.evaluations <= 200_000
    assert_agrees(result["EDNS"], 14.70195, cov=1e-3, uncertainty=6e-4)


@pytest.mark.parametrize(("failures", "inner"), [(0, "cross-entropy"), (0.01, "crude")])
def test_ends_with_a_bound_when_the_network_adds_nothing_or_next_to_it(failures, inner):
    strategy = {"name": "multilevel", "inner": inner}
    study = load_study(feeder(failures, 99), sampler={"hours": 4}, strategy=strategy, seed=1)
    result, exact = run(study), exact_indices(study)["EENS"]
    assert result.converged
    assert result.samples < 100_000
    low, high = result["EENS"].ci95
    assert low - 1e-9 <= exact < high <= 1.04 * exact


def test_is_exact_under_an_exact_evaluator():
    result = run("rbts", evaluator="capacity", strategy="multilevel")
    assert result.indices == run("rbts", evaluator="capacity", strategy="outage-table").indices


@frozen
class Importing(EvaluatorPlugin):
    def build(self, system):
        return self

    def evaluate(self, states):
        return Outcome(np.zeros((len(states), 2)))


def test_refuses_levels_that_do_not_nest():
    store = Storage(id="S", bus="A", charge_mw=1, discharge_mw=1, energy_mwh=4)
    with pytest.raises(InputError, match="storage"):
        run(evolve(feeder(1), storages=[store]), strategy="multilevel")
    with pytest.raises(InputError, match="at least the generation deficit"):
        run(feeder(1), evaluator=Importing(), strategy="multilevel")
    for inner in "enumeration", "multilevel":
        with pytest.raises(InputError, match="plain sampling strategy"):
            run(feeder(1), strategy={"name": "multilevel", "inner": inner})
