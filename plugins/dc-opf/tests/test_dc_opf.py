import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core import Binary, Constraint, Var
from relsim_dc_opf import DcOpf, _evaluator
from relsim_dc_opf._chronology import passes, windows

from relsim_framework import (
    Branch,
    Bus,
    Generator,
    InputError,
    Link,
    Losses,
    Problem,
    States,
    Streams,
    System,
    load_study,
    run,
)
from relsim_framework.testing import paths, states
from tests.small_grids import grids
from tests.support import assert_agrees


def two_buses(*branches, **more):
    return System(
        buses=[Bus(id="a"), Bus(id="b", p_peak_mw=100)],
        generators=[Generator(id="g", bus="a", p_max_mw=200)],
        branches=[
            Branch(id=f"l{number}", from_bus="a", to_bus="b", x_pu=0.1, **own)
            for number, own in enumerate(branches)
        ],
        **more,
    )


def intact(system, steps=1):
    return States.of(np.ones((steps, system.columns.width)), np.arange(steps))


@pytest.mark.parametrize("screens", [True, False])
def test_a_phase_shifter_moves_flow_off_its_own_branch(screens):
    # The unshifted branch carries 100 x 0.01 / 0.1 = 10 MW more than the other, up to 40 MW.
    system = two_buses({"rating_cont_mva": 40}, {"shift_deg": np.degrees(0.01)})
    assert DcOpf(screens=screens).build(system).evaluate(intact(system)).total_mw == pytest.approx(
        30
    )


@pytest.mark.parametrize("screens", [True, False])
def test_a_link_follows_its_profile(screens):
    link = Link(
        id="k", from_bus="b", to_bus="a", forward_mw=5, backward_mw=80, backward_profile="p"
    )
    system = two_buses(links=[link], series={"p": [1, 0.5]})
    outcome = DcOpf(screens=screens).build(system).evaluate(intact(system, 2))
    assert outcome.total_mw == pytest.approx([20, 60])


@pytest.mark.parametrize("screens", [True, False])
def test_a_link_loses_power_either_way_and_is_limited_where_it_sends(screens):
    for ends in "ab", "ba":
        limits = {"forward_mw": 50, "backward_mw": 50, "efficiency": 0.9}
        system = two_buses(links=[Link(id="k", from_bus=ends[0], to_bus=ends[1], **limits)])
        batch = intact(system)[[0, 0]]
        batch.values[1, 0] = 0.1
        outcome = DcOpf(screens=screens).build(system).evaluate(batch)
        assert outcome.total_mw == pytest.approx([100 - 45, 100 - 18])


@pytest.mark.parametrize("screens", [True, False])
def test_a_rating_follows_its_profile(screens):
    system = two_buses({"rating_cont_mva": 120, "rating_profile": "p"}, series={"p": [1, 0.5, 0]})
    outcome = DcOpf(screens=screens).build(system).grade(intact(system, 3))
    assert outcome.total_mw == pytest.approx([0, 40, 100])
    assert outcome.stress[0] < 1


def test_raising_one_of_two_like_circuits_gives_nothing():
    system = two_buses({"rating_cont_mva": 30}, {"rating_cont_mva": 30})
    batch = intact(system)[[0, 0, 0, 0]]
    batch.values[1, 1], batch.values[2, 1], batch.values[3, 0] = 0, 0.5, 0.1
    benefit = DcOpf().build(system).rating_sensitivity(batch)
    assert benefit == pytest.approx(np.array([[0, 0], [0, 1], [1, 0], [0, 0]]), abs=1e-6)


@settings(max_examples=40)
@given(st.data())
def test_rating_sensitivity_is_what_a_higher_rating_gives(data):
    system, step = data.draw(grids()), 1e-3
    batch = data.draw(states(system))
    evaluator = DcOpf().build(system)
    benefit, before = evaluator.rating_sensitivity(batch), evaluator.evaluate(batch)
    for column, each in enumerate(system.branches + system.links):
        keys = ["forward_mw", "backward_mw"] if each in system.links else ["rating_cont_mva"]
        raised = {key: mw + step for key in keys if (mw := getattr(each, key)) is not None}
        tables = {
            name: [evolve(one, **raised) if one is each else one for one in getattr(system, name)]
            for name in ("branches", "links")
        }
        after = DcOpf().build(evolve(system, **tables)).evaluate(batch)
        gain = (before.total_mw - after.total_mw) / step
        assert benefit[~before.failed, column] == pytest.approx(gain[~before.failed], abs=1e-4)


def test_an_extension_binds_where_the_screens_would_have_cleared_the_state():
    def keep_reserve(model, system):
        model.reserve = Constraint(expr=model.output["g"] <= model.capacity["g"] - 125)

    result = run(
        two_buses({}), evaluator=DcOpf(extend=keep_reserve), settings={"stop.max_samples": 4}
    )
    assert result["EDNS"].value == pytest.approx(25)


def test_an_extension_may_tighten_bounds():
    system = two_buses({})
    evaluator = DcOpf(extend=lambda model, _: model.flow["l0"].setub(70)).build(system)
    assert evaluator.evaluate(intact(system)).total_mw == pytest.approx(30)


def test_an_extension_that_is_not_a_linear_program_is_refused():
    def curved(model, _):
        model.curve = Constraint(expr=model.output["g"] ** 2 <= 9)

    def switched(model, _):
        model.on = Var(within=Binary)
        model.switch = Constraint(expr=model.output["g"] <= 200 * model.on)

    for extend, words in (curved, "only linear"), (switched, "on must be a continuous"):
        with pytest.raises(InputError, match=words):
            DcOpf(extend=extend).build(two_buses({}))


def assert_follows_spell_by_spell(system, batch):
    evaluator = DcOpf().build(system)
    lots = list(evaluator.follow(batch))
    every = batch.spells(system.timeline, system.columns.width)
    expected = Losses.joined([Losses.among(s, evaluator.evaluate(s.states)) for s in every])
    assert np.concatenate([lot.sample for lot in lots]).tolist() == expected.sample.tolist()
    for name in "duration_h", "shed_mw", "entries":
        found = np.concatenate([getattr(lot, name) for lot in lots])
        assert found == pytest.approx(getattr(expected, name), abs=1e-7)
    return lots


@settings(max_examples=150)
@given(st.data())
def test_clearing_whole_stretches_changes_nothing(data):
    system = data.draw(grids())
    assert_follows_spell_by_spell(system, data.draw(paths(system)))


def test_lots_of_losses_stay_small_and_hold_whole_paths(monkeypatch):
    monkeypatch.setattr(_evaluator, "CELLS", 2000)
    monkeypatch.setattr(passes, "CELLS", 2000)
    monkeypatch.setattr(passes, "_GATHERED", 3)
    monkeypatch.setattr(windows, "_WINDOWS", 7)
    problem = Problem(
        load_study("rts79", settings={"system.load_scale": 1.25, "sampler.hours": 500})
    )
    lots = assert_follows_spell_by_spell(problem.system, problem.sampler.draw(Streams(0), 20))
    assert len(lots) > 5
    samples = [sample for lot in lots for sample in set(lot.sample)]
    assert len(samples) == len(set(samples))


def test_stress_rises_towards_each_kind_of_loss():
    system = load_study("rts79", settings={"system.load": "peak", "system.load_scale": 0.6}).system
    outages = [[], ["G23"], ["G23", "G24"], ["L4"], ["L4", "L8"]]
    values = np.ones((len(outages), system.columns.width))
    for row, out in enumerate(outages):
        values[row, system.select(out)] = 0
    stress, unscreened = (
        DcOpf(screens=screens).build(system).grade(States.of(values)).stress
        for screens in (True, False)
    )
    assert stress[0] < stress[1] < stress[2] < 1
    assert stress[0] < stress[3] < 1 < stress[4]
    assert stress == pytest.approx(unscreened)


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
def test_rbts_at_peak_matches_an_enumeration(sampler):
    result = run("rbts", sampler=sampler, cov=0.015, seed=1, settings={"system.load": "peak"})
    assert_agrees(result["LOLP"], 0.009761302, cov=0.02)
    assert_agrees(result["EDNS"], 0.1200082, cov=0.02)
    by_bus = sum(bus["EENS"].value for bus in result.buses.values())
    assert by_bus == pytest.approx(result["EENS"].value)
