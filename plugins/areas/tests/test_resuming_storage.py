"""Stores whose states of charge are saved and restored, as splitting does."""

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given
from hypothesis import strategies as st

from relsim_framework import (
    Bus,
    Generator,
    InputError,
    Problem,
    Spells,
    Storage,
    Streams,
    System,
    load_study,
    run,
)
from tests.small_grids import grid
from tests.support import assert_agrees


@pytest.mark.parametrize("evaluator", ["capacity", "dc-opf"])
@given(seed=st.integers(0, 10**6), stores=st.integers(1, 3), cut=st.floats(0, 1))
def test_a_path_resumed_at_any_piece_loses_what_it_loses_whole(evaluator, seed, stores, cut):
    system = grid(seed, stores=stores)
    problem = Problem(load_study(system, evaluator=evaluator, sampler={"hours": 30.5}))
    path, built = problem.sampler.draw(Streams(seed), 1), problem.evaluator
    [spells] = path.spells(system.timeline, system.columns.width)
    whole = built.resume(spells, built.first_carry(1), path.hours)
    assert ((whole.outcome.stress > 1) == whole.outcome.loss).all()

    at = int(cut * (len(whole.source) - 1))
    rest = slice(whole.source[at], None)
    states = evolve(spells.states[rest], time_h=spells.states.time_h[rest].clip(whole.time_h[at]))
    leg = Spells(spells.sample[rest], states, spells.end_h[rest])
    later = built.resume(leg, whole.before[at : at + 1], path.hours)
    shed_mw = np.append(whole.outcome.total_mw[:at], later.outcome.total_mw)
    hours = np.diff(np.append(whole.time_h[:at], later.time_h), append=path.hours)
    assert hours @ shed_mw == pytest.approx(problem.costs(path)["EENS"][0], rel=1e-6, abs=1e-4)


def test_splitting_finds_the_outage_that_outlasts_a_battery():
    """With instant recharging, a loss begins when an outage has lasted the battery's 12 hours."""
    failure, repair, battery_h, hours = 0.01, 1, 12, 40
    system = System(
        buses=[Bus(id="A", p_peak_mw=1)],
        generators=[Generator(id="G", bus="A", p_max_mw=1e6, mttf_h=100, mttr_h=1)],
        storages=[Storage(id="S", bus="A", charge_mw=1e5, discharge_mw=20, energy_mwh=battery_h)],
    )
    result = run(
        system,
        evaluator="capacity",
        strategy={"name": "splitting", "successes": 100},
        models=[{"name": "storage", "initial_charge": 1}],
        sampler={"hours": hours, "start": "in-service"},
        cov=0.1,
        seed=1,
    )
    # Unserved power at t is the chance of being out at t - 12 h, and staying out since.
    pace, since_h = failure + repair, hours - battery_h
    out_h = failure / pace * (since_h + np.expm1(-pace * since_h) / pace)
    assert_agrees(result["EENS"], out_h * np.exp(-repair * battery_h), cov=0.12)


def test_splitting_refuses_a_cyclic_store():
    system = grid(0, stores=1)
    system = evolve(system, storages=[evolve(system.storages[0], cyclic=True)])
    with pytest.raises(InputError, match="Set initial_charge"):
        run(system, evaluator="capacity", strategy="splitting")
