import cvxpy as cp
import numpy as np
import pytest
from attrs import frozen
from hypothesis import given
from hypothesis import strategies as st
from relsim_areas._plugins import Transport
from scipy.optimize import linprog

from relsim_framework import Bus, EvaluatorPlugin, Generator, Link, States, System
from tests.small_grids import STEPS, grid, losses, totals

SEEDS = st.integers(0, 10**6)


def some_states(system, seed, count=4):
    rng = np.random.default_rng(seed)
    values = rng.choice([0, 0.5, 1], (count, system.columns.width), p=[0.25, 0.1, 0.65])
    values[:, system.columns.buses] = rng.uniform(0.8, 1.6, (count, len(system.buses)))
    return States.of(values, rng.integers(0, 2 * STEPS, count))


def program(system, state):
    """Return A, b and bounds, where A x = b for x = (shed, generation, spilled, flow)."""
    load, at, one = system.load_mw(state)[0], system.bus_index, np.eye(len(system.buses))
    columns = [*one, *(one[at[unit.bus]] for unit in system.generators), *-one]
    bounds = [(0, max(mw, 0)) for mw in load] + [(0, mw) for mw in system.capacity_mw(state)[0]]
    bounds += [(0, max(-mw, 0)) for mw in load]
    for edge in (*system.branches, *system.links):
        share = state.values[0, system.components.index(edge)]
        if isinstance(edge, Link):
            forward = edge.forward_mw * system.series["line"].ravel()[state.step[0]]
            bounds.append((-share * edge.backward_mw, share * forward))
        else:
            bounds.append(np.array([-1, 1]) * share * (edge.rating_cont_mva or 1e4))
        columns.append(one[at[edge.to_bus]] - one[at[edge.from_bus]])
    return np.array(columns).T, load, np.array(bounds, float)


def least(system, state, cost):
    matrix, load, bounds = program(system, state)
    cost = np.append(cost, np.zeros(len(bounds) - len(cost)))
    return linprog(cost, A_eq=matrix, b_eq=load, bounds=bounds).x[: len(load)]


@given(SEEDS, st.integers(2, 7))
def test_each_rule_sheds_the_least_and_priority_spares_the_dearest(seed, buses):
    system = grid(seed, buses=buses)
    states = some_states(system, seed)
    cost = np.array([bus.curtailment_cost for bus in system.buses])
    best = np.array([least(system, states[[n]], cost) for n in range(len(states))])
    for sharing in "nearest", "proportional", "priority":
        shed = Transport(sharing=sharing).build(system).evaluate(states).shed_mw
        assert shed.sum(axis=1) == pytest.approx(best.sum(axis=1), abs=1e-6)
    assert shed == pytest.approx(best, abs=1e-6)


@given(SEEDS)
def test_proportional_sharing_solves_its_quadratic_program(seed):
    system = grid(seed, buses=6)
    state = some_states(system, seed, 1)
    matrix, load, bounds = program(system, state)
    x = cp.Variable(len(bounds))
    total = least(system, state, np.ones(6)).sum()
    limits = [matrix @ x == load, x >= bounds[:, 0], x <= bounds[:, 1], sum(x[:6]) <= total + 1e-7]
    cp.Problem(cp.Minimize(cp.square(x[:6]) @ (1 / load.clip(1e-2))), limits).solve("CLARABEL")
    shed = Transport(sharing="proportional").build(system).evaluate(state).shed_mw[0]
    assert shed == pytest.approx(x.value[:6], abs=5e-3)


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


@given(SEEDS, st.sampled_from([1, 3, 10]))
def test_the_screens_skip_no_loss(seed, buses):
    system, models = grid(seed, buses=buses), [{"name": "gaussian-load", "sigma": 0.2}]
    fast, slow = (losses(system, evaluator=e, models=models) for e in (Transport(), SpellBySpell()))
    assert totals(fast) == pytest.approx(totals(slow), abs=1e-7)
