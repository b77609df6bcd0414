import cvxpy as cp
import numpy as np
import pytest
from attrs import frozen
from hypothesis import given
from hypothesis import strategies as st
from relsim_areas._plugins import Transport

from plugins.areas.tests.towns import shuffled, with_losses
from relsim_framework import Bus, EvaluatorPlugin, Generator, Link, States, System
from tests.small_grids import STEPS, grid, losses, totals

SEEDS = st.integers(0, 10**6)


def some_states(system, seed, count=4):
    rng = np.random.default_rng(seed)
    values = rng.choice([0, 0.5, 1], (count, system.columns.width), p=[0.25, 0.1, 0.65])
    values[:, system.columns.buses] = rng.uniform(0.8, 1.6, (count, len(system.buses)))
    return States.of(values, rng.integers(0, 2 * STEPS, count))


def program(system, state):
    """Return the shed, the total flow and the constraints, with a variable for each direction."""
    load, at = system.load_mw(state)[0], system.bus_index
    shed, margin = cp.Variable(len(load), nonneg=True), list(-load)
    for unit, mw in zip(system.generators, system.capacity_mw(state)[0], strict=True):
        margin[at[unit.bus]] += mw
    own, limits, flow = np.array(margin), [shed <= load.clip(0)], 0
    for edge in (*system.branches, *system.links):
        share, sent = state.values[0, system.components.index(edge)], cp.Variable(2, nonneg=True)
        series = {name: each.ravel()[state.step[0]] for name, each in system.series.items()}
        if isinstance(edge, Link):
            most, kept = [edge.forward_mw * series["line"], edge.backward_mw], edge.efficiency
        else:
            rating = edge.rating_cont_mva
            most, kept = [rating * series.get(edge.rating_profile, 1) if rating else 1e3] * 2, 1
        limits.append(sent <= share * np.array(most))
        margin[at[edge.from_bus]] += kept * sent[1] - sent[0]
        margin[at[edge.to_bus]] += kept * sent[0] - sent[1]
        flow += cp.sum(sent)
    return shed, flow, own, [*limits, cp.hstack(margin) + shed >= 0]


def hold_least(objective, limits):
    least = cp.Problem(cp.Minimize(objective), limits).solve("HIGHS")
    limits.append(objective <= least + 1e-8)
    return least


def most_even(shed, weight, limits):
    cp.Problem(cp.Minimize(cp.square(shed) @ (1 / weight.clip(1e-2))), limits).solve("CLARABEL")
    return pytest.approx(shed.value, abs=5e-3)


def case(seed, buses, lossy):
    system = grid(seed, buses=buses)
    system = with_losses(system, seed) if lossy else system
    return system, some_states(system, seed, 1)


def shed_by(sharing, system, states):
    return Transport(sharing=sharing).build(system).evaluate(states).shed_mw


@given(SEEDS, st.integers(2, 7), st.booleans())
def test_each_rule_sheds_the_least_and_priority_spares_the_dearest(seed, buses, lossy):
    system, state = case(seed, buses, lossy)
    shed, _, _, limits = program(system, state)
    least = hold_least(cp.sum(shed), limits)
    for sharing in "nearest", "proportional", "priority":
        assert shed_by(sharing, system, state).sum() == pytest.approx(least, abs=1e-6)
    hold_least(shed @ np.array([bus.curtailment_cost for bus in system.buses]), limits)
    assert shed_by("priority", system, state)[0] == pytest.approx(shed.value, abs=1e-5)


@given(SEEDS, st.booleans())
def test_proportional_sharing_solves_its_quadratic_program(seed, lossy):
    system, state = case(seed, 6, lossy)
    shed, _, _, limits = program(system, state)
    hold_least(cp.sum(shed), limits)
    best = most_even(shed, system.load_mw(state)[0], limits)
    assert shed_by("proportional", system, state)[0] == best


@given(SEEDS)
def test_nearest_sends_power_the_least_far_and_then_shares_in_proportion_to_deficits(seed):
    system, state = case(seed, 6, lossy=False)
    shed, flow, margin, limits = program(system, state)
    hold_least(cp.sum(shed), limits)
    hold_least(flow, limits)
    assert shed_by("nearest", system, state)[0] == most_even(shed, -margin, limits)


@given(SEEDS, st.booleans(), st.sampled_from(["nearest", "proportional"]))
def test_the_order_of_rows_changes_nothing(seed, lossy, sharing):
    system = case(seed, 7, lossy)[0]
    other, states = shuffled(system, seed), some_states(system, seed, 200)
    columns = [system.elements.index(element) for element in other.elements]
    moved = shed_by(sharing, other, States.of(states.values[:, columns], states.step))
    by_id = [other.bus_index[bus.id] for bus in system.buses]
    assert moved[:, by_id] == pytest.approx(shed_by(sharing, system, states), abs=1e-6)


@pytest.mark.parametrize("order", ["ABC", "CBA"])
def test_under_nearest_equally_near_buses_get_equal_shares_of_what_they_lack(order):
    loads = {"A": 10, "B": 0, "C": 30}
    system = System(
        buses=[Bus(id=name, p_peak_mw=loads[name]) for name in order],
        generators=[Generator(id="G", bus="B", p_max_mw=20)],
        links=[Link(id=b, from_bus="B", to_bus=b, forward_mw=99, backward_mw=99) for b in "AC"],
    )
    shed = shed_by("nearest", system, States.of(np.ones((1, 6))))[0]
    assert dict(zip(order, shed, strict=True)) == pytest.approx({"A": 5, "B": 0, "C": 15})


@pytest.mark.parametrize("order", ["ABC", "CBA"])
def test_under_nearest_a_shortfall_stays_farthest_from_the_supply(order):
    system = System(
        buses=[Bus(id=name, p_peak_mw=10) for name in order],
        generators=[Generator(id="G", bus="A", p_max_mw=16)],
        links=[
            Link(id=a + b, from_bus=a, to_bus=b, forward_mw=99, backward_mw=99)
            for a, b in ("AB", "BC")
        ],
    )
    outcome = Transport(sharing="nearest").build(system).evaluate(States.of(np.ones((1, 6))))
    assert dict(zip(order, outcome.shed_mw[0], strict=True)) == {"A": 0, "B": 4, "C": 10}


def test_stress_rises_as_a_bus_comes_near_to_being_cut_off():
    system = System(
        buses=[Bus(id="A"), Bus(id="B", p_peak_mw=10)],
        generators=[Generator(id="G", bus="A", p_max_mw=100)],
        links=[Link(id=id, from_bus="A", to_bus="B", forward_mw=20, backward_mw=0) for id in "KL"],
    )
    states = States.of(
        np.array([[1, 1, 1, 1, 1], [1, 0, 1, 1, 1], [0.125, 1, 1, 1, 1], [1, 0, 0, 1, 1]])
    )
    stress = Transport().build(system).grade(states).stress
    assert stress[:3] == pytest.approx([0.25, 0.5, 0.8])
    assert stress[3] > 1


@frozen
class SpellBySpell(EvaluatorPlugin):
    def build(self, system):
        return type("Plain", (), {"evaluate": Transport().build(system).evaluate})()


@given(SEEDS, st.sampled_from([1, 3, 10]), st.booleans())
def test_the_screens_skip_no_loss(seed, buses, lossy):
    system, models = case(seed, buses, lossy)[0], [{"name": "gaussian-load", "sigma": 0.2}]
    fast, slow = (losses(system, evaluator=e, models=models) for e in (Transport(), SpellBySpell()))
    assert totals(fast) == pytest.approx(totals(slow), abs=1e-7)
