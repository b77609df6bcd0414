import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from relsim_capacity import _screening

from relsim_framework import Bus, Generator, Losses, Problem, States, Streams, System, load_study
from tests.joint_chain import random_study

SYSTEM = System(
    buses=[
        Bus(id="dear", p_peak_mw=30, curtailment_cost=9),
        Bus(id="cheap", p_peak_mw=10, curtailment_cost=1),
        Bus(id="roof", p_peak_mw=-4),
    ],
    generators=[Generator(id="G", bus="dear", p_max_mw=72)],
)
AVAILABLE = States.of(np.array([[share, 1, 1, 1] for share in (1, 0.5, 0.25, 0)]))


@pytest.mark.parametrize(
    ("sharing", "shed"),
    [("priority", [[8, 10, 0], [26, 10, 0]]), ("proportional", [[13.5, 4.5, 0], [27, 9, 0]])],
)
def test_sharing_and_stress(sharing, shed):
    study = load_study(SYSTEM, evaluator={"name": "capacity", "sharing": sharing})
    outcome = Problem(study).evaluator.grade(AVAILABLE)
    np.testing.assert_allclose(outcome.shed_mw, [[0, 0, 0], [0, 0, 0], *shed])
    np.testing.assert_allclose(outcome.stress, [40 / 76, 1, 40 / 22, 10])


@given(st.integers(0, 10**6), st.sampled_from([1, 50, 1 << 20]))
def test_following_finds_what_evaluating_every_spell_does(seed, cells):
    problem = Problem(random_study(seed))
    system, evaluator = problem.system, problem.evaluator
    paths = problem.sampler.draw(Streams(seed), 30)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_screening, "CELLS", cells)
        lots = list(evaluator.follow(paths))
    assert sum(len(set(lot.sample)) for lot in lots) == len(set(Losses.joined(lots).sample))
    every = paths.spells(system.timeline, system.columns.width)
    plain = Losses.joined([Losses.among(each, evaluator.evaluate(each.states)) for each in every])

    def by_path(losses):
        energy = losses.duration_h * losses.shed_mw.T
        outages = losses.duration_h * losses.states.values.T
        amounts = losses.duration_h, losses.entries, *energy, *outages
        return [np.bincount(losses.sample, each, len(paths)) for each in amounts]

    np.testing.assert_allclose(by_path(Losses.joined(lots)), by_path(plain), atol=1e-9)
