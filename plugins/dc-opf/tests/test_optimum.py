"""The evaluator against a plain Pyomo model that is written afresh for each state."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st
from relsim_dc_opf import DcOpf

from relsim_framework import Link, Problem, States, Streams, load_study
from relsim_framework.testing import states, systems
from tests.small_grids import grids


class Plain:
    """Angles are the only network variables, and a branch that is out is left out."""

    def __init__(self, system, state):
        self.system, share = system, dict(zip(system.components, state.values[0], strict=False))
        self.demand = demand = system.load_mw(state)[0]
        self.model = m = pyo.ConcreteModel()
        buses, at = range(len(demand)), system.bus_index
        supply = np.maximum(-demand, 0)
        for unit, mw in zip(system.generators, system.capacity_mw(state)[0], strict=True):
            supply[at[unit.bus]] += mw
        m.shed = pyo.Var(buses, bounds=lambda _, b: (0, max(demand[b], 0)))
        m.made = pyo.Var(buses, bounds=lambda _, b: (0, supply[b]))
        m.angle, m.moved, m.rows = pyo.Var(buses), pyo.VarList(), pyo.ConstraintList()
        net = [m.made[b] + m.shed[b] - max(demand[b], 0) for b in buses]
        for each in (each for each in system.branches + system.links if share[each]):
            one, other = at[each.from_bus], at[each.to_bus]
            if each in system.links:
                for start, end, mw in (one, other, each.forward_mw), (other, one, each.backward_mw):
                    sent = m.moved.add()
                    sent.bounds = 0, mw * share[each]
                    net[start], net[end] = net[start] - sent, net[end] + each.efficiency * sent
                continue
            drop = m.angle[one] - m.angle[other] - math.radians(each.shift_deg)
            flow = drop * system.base_mva / (each.x_pu * each.tap_pu)
            if limit := each.rating_cont_mva:
                if each.rating_profile:
                    limit *= system.series[each.rating_profile].ravel()[state.step[0]]
                m.rows.add((-limit * share[each], flow, limit * share[each]))
            net[one], net[other] = net[one] - flow, net[other] + flow
        for balance in net:
            m.rows.add(balance == 0)
        m.goal = pyo.Objective(expr=0)
        self.solver = pyo.SolverFactory("appsi_highs")

    def least(self, expression, *, keep=False):
        self.model.goal.expr = expression
        self.solver.solve(self.model)
        best = pyo.value(expression)
        if keep:
            self.model.rows.add(expression <= best + 1e-9)
        return best

    def total(self):
        return self.least(sum(self.model.shed.values()), keep=True)

    def by_priority(self):
        costs = [bus.curtailment_cost or math.inf for bus in self.system.buses]
        shed = np.zeros(len(costs))
        for bus in sorted(range(len(costs)), key=costs.__getitem__):
            shed[bus] = -self.least(-self.model.shed[bus], keep=True)
        return shed

    def assert_most_even(self, shed):
        """A convex function is least at a feasible point from which no direction descends."""
        slope = np.divide(shed, self.demand, out=np.zeros(len(shed)), where=self.demand > 0)
        along = sum(each * self.model.shed[bus] for bus, each in enumerate(slope) if each)
        assert self.least(along) == pytest.approx(slope @ shed, abs=1e-4)
        for bus, mw in enumerate(shed):
            self.model.rows.add((mw - 1e-5, self.model.shed[bus], mw + 1e-5))
        self.least(along)  # raises unless the allocation is feasible


def check(system, batch, sharing):
    screened, solved = (
        DcOpf(sharing=sharing, screens=screens).build(system).evaluate(batch)
        for screens in (True, False)
    )
    assert screened.shed_mw == pytest.approx(solved.shed_mw, abs=1e-5)
    assert not screened.failed.any()
    for row, shed in enumerate(screened.shed_mw):
        plain = Plain(system, batch[row : row + 1])
        assert shed.sum() == pytest.approx(plain.total(), abs=1e-6)
        if shed.sum() > 1e-6 and sharing == "priority":
            assert shed == pytest.approx(plain.by_priority(), abs=1e-4)
        elif shed.sum() > 1e-6:
            plain.assert_most_even(shed)


@pytest.mark.parametrize("sharing", ["priority", "proportional"])
@settings(max_examples=50)
@given(st.data())
def test_random_grids_match_a_plain_solve(sharing, data):
    system = data.draw(grids(max_buses=6, max_units=5))
    check(system, data.draw(states(system, 4)), sharing)


def congested(case, count):
    system = load_study(case, settings={"system.load": "peak", "system.rating_scale": 0.6}).system
    values, failing = np.ones((count, system.columns.width)), len(system.components)
    values[:, :failing] = np.random.default_rng(0).random((count, failing)) > 0.1
    return system, States.of(values)


@pytest.mark.parametrize("sharing", ["priority", "proportional"])
def test_a_congested_grid_matches_a_plain_solve(sharing):
    check(*congested("rts79", 8), sharing)


def test_the_screen_proves_what_the_solver_finds_on_a_larger_grid():
    system, batch = congested("rts96", 60)
    evaluator = DcOpf().build(system)
    shed, proved = evaluator.screen.settle(batch)
    assert proved.all()
    assert (shed.sum(axis=1) > 1).mean() > 0.5
    assert shed == pytest.approx(evaluator.solver.solve(batch).shed_mw, abs=1e-6)


def test_a_system_of_links_alone_needs_no_solver():
    system, batch = congested("rts79", 20)
    links = [
        Link(id=b.id, from_bus=b.from_bus, to_bus=b.to_bus, forward_mw=mw, backward_mw=mw)
        for b in system.branches
        for mw in [b.rating_cont_mva]
    ]
    evaluator = DcOpf().build(evolve(system, branches=(), links=links))
    shed, proved = evaluator.screen.settle(batch)
    assert proved.all()
    assert shed == pytest.approx(evaluator.solver.solve(batch).shed_mw, abs=1e-6)


@settings(max_examples=60)
@given(st.data())
def test_states_screened_in_lanes_match_those_screened_alone(data):
    system = data.draw(grids(max_units=6))
    batch = data.draw(states(system, 70))
    batch.values[:50, system.columns.branches] = 1
    evaluator = DcOpf().build(system)
    alone = [evaluator.evaluate(batch[row : row + 1]).shed_mw[0] for row in range(len(batch))]
    assert evaluator.evaluate(batch).shed_mw == pytest.approx(np.array(alone), abs=1e-7)


@pytest.mark.parametrize("rating_scale", [0.45, 0.7])
def test_lanes_clear_no_congested_state(rating_scale):
    problem = Problem(
        load_study(
            "rts79",
            sampler="snapshot",
            settings={"system.load": "peak", "system.rating_scale": rating_scale},
        )
    )
    batch = problem.sampler.draw(Streams(0), 320)
    solved = problem.evaluator.solver.solve(batch).shed_mw
    assert problem.evaluate(batch).shed_mw == pytest.approx(solved, abs=1e-6)


@pytest.mark.parametrize("x_pu", [0, -0.02, -0.0845], ids=["bus tie", "capacitor", "resonant"])
def test_odd_reactances_give_the_solvers_answer(x_pu):
    system, batch = congested("rts79", 30)
    odd = [evolve(each, x_pu=x_pu) if each.id == "L9" else each for each in system.branches]
    system = evolve(system, branches=odd)
    outcome = DcOpf().build(system).grade(batch)
    solved = DcOpf(screens=False).build(system).evaluate(batch)
    assert outcome.shed_mw == pytest.approx(solved.shed_mw, abs=1e-5)
    assert np.isfinite(outcome.stress).all()


@settings(max_examples=100)
@given(st.data())
def test_shedding_is_never_below_the_generation_deficit(data):
    system = data.draw(systems())
    batch = data.draw(states(system, 20))
    deficit = system.load_mw(batch).sum(axis=1) - system.capacity_mw(batch).sum(axis=1)
    assert (DcOpf().build(system).evaluate(batch).total_mw >= deficit - 1e-7).all()
