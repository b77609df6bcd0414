"""Links with losses, ratings that vary and bus couplers, under both evaluators."""

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st
from relsim_ac import AcOpf, AcPf
from scipy.optimize import linprog

from plugins.ac.tests.ac_grids import feeder, meshed, state, upsets
from relsim_framework import Branch, Bus, Generator, Link, Spells, States, System

EVALUATORS = [AcPf(), AcOpf(), AcOpf(screens=False, solver="ipopt")]


def areas(loads_mw, capacities_mw, links):
    """Buses that only links join. Each link is (from, to, forward, backward, efficiency)."""
    names = "from_bus", "to_bus", "forward_mw", "backward_mw", "efficiency"
    return System(
        buses=[Bus(id=i, p_peak_mw=mw) for i, mw in enumerate(loads_mw)],
        generators=[Generator(id=f"G{i}", bus=i, p_max_mw=c) for i, c in enumerate(capacities_mw)],
        links=[Link(id=i, **dict(zip(names, k, strict=True))) for i, k in enumerate(links)],
    )


@pytest.mark.parametrize("plugin", EVALUATORS)
@pytest.mark.parametrize(
    ("capacity_mw", "links", "arrives_mw"),
    [
        (200, [(0, 2, 50, 0, 0.9)], 45),
        (200, [(2, 0, 0, 50, 0.9)], 45),
        (40, [(0, 2, 50, 0, 0.9)], 27),
        (200, [(0, 1, 50, 0, 0.9), (2, 1, 0, 80, 0.8)], 36),
        (200, [(0, 1, 90, 0, 0.9), (1, 2, 40, 0, 0.8)], 32),
        (60, [(0, 2, 40, 0, 0.5), (0, 2, 30, 0, 0.9)], 27 + 10),
        (200, [(0, 2, 63, 0, 0.96)], 60),
    ],
)
def test_a_link_delivers_its_efficiency_of_what_it_is_sent(plugin, capacity_mw, links, arrives_mw):
    system = areas([10, 0, 60], [capacity_mw, 0, 0], links)
    outcome = plugin.build(system).evaluate(state(system))
    assert outcome.shed_mw[0] == pytest.approx([0, 0, 60 - arrives_mw], abs=1e-3)
    assert not outcome.failed[0]


@given(st.integers(0, 10**6))
def test_areas_with_lossy_links_shed_what_a_linear_program_does(seed):
    rng = np.random.default_rng(seed)
    load, capacity = rng.uniform(5, 50, 4), rng.uniform(0, 70, 4)
    ends = [rng.choice(4, 2, replace=False) for _ in range(5)]
    links = [(a, b, *rng.uniform(0, 25, 2), rng.choice([1, 0.97, 0.8])) for a, b in ends]
    sent = np.zeros((4, 10))
    for k, (a, b, _, _, efficiency) in enumerate(links):
        sent[[a, b], 2 * k], sent[[b, a], 2 * k + 1] = (1, -efficiency), (1, -efficiency)
    most = np.append(load, [link[2:4] for link in links])
    cost, limits = np.arange(14) < 4, np.column_stack([0 * most, most])
    least = linprog(cost, np.hstack([-np.eye(4), sent]), capacity - load, bounds=limits).fun
    system = areas(load, capacity, links)
    optimal, by_rule = (
        p.build(system).evaluate(state(system)).total_mw[0] for p in EVALUATORS[1::-1]
    )
    assert optimal == pytest.approx(least, abs=2e-3)
    # The rule serves islands in turn, which may waste a fifth of what it sends, twice over.
    assert least - 1e-3 <= by_rule <= least + 0.36 * np.maximum(capacity - load, 0).sum() + 1e-3


@pytest.mark.parametrize("plugin", EVALUATORS)
def test_a_rating_follows_its_profile(plugin):
    line = {"rating_cont_mva": 160, "rating_profile": "heat", "x_pu": 1e-3}
    system = feeder(line=line, series={"heat": [1, 0.5, 0]})
    values = np.repeat(state(system).values, 4, axis=0)
    values[3, system.columns.branches] = 0.5
    outcome = (
        evolve(plugin, branch_limit="mva").build(system).grade(States.of(values, [0, 1, 2, 1]))
    )
    assert outcome.total_mw == pytest.approx([0, 20, 100, 60], abs=2e-3)
    assert not outcome.failed.any()
    unrated = feeder(line=line | {"rating_cont_mva": None}, series=system.series)
    assert not plugin.build(unrated).evaluate(States.of(values[:3], [0, 1, 2])).loss.any()


def test_a_fall_in_rating_is_not_cured_by_the_last_feasible_injections():
    line = {"rating_cont_mva": 160, "rating_profile": "heat", "x_pu": 1e-3}
    system = feeder(line=line, series={"heat": [1, 0.5], "load": [0.99, 1]})
    evaluator, states = AcPf().build(system), States.of(np.ones((2, 4)), [0, 1])
    spells = Spells(np.zeros(2, int), states, np.ones(2))
    found = evaluator.resume(spells, evaluator.first_carry(1), 2).outcome
    assert found.total_mw == pytest.approx([0, 20], abs=2e-3)


def with_couplers(system, rng, impedance):
    """Split each bus in two. Its load and some of its branches move behind a coupler."""
    buses = [evolve(bus, p_peak_mw=0, q_peak_mvar=0) for bus in system.buses]
    buses += [
        Bus(id=f"{bus.id}b", p_peak_mw=bus.p_peak_mw, q_peak_mvar=bus.q_peak_mvar)
        for bus in system.buses
    ]
    branches = [evolve(b, to_bus=b.to_bus + rng.choice(["", "b"])) for b in system.branches]
    branches += [
        Branch(id=f"C{bus.id}", from_bus=bus.id, to_bus=f"{bus.id}b", **impedance)
        for bus in system.buses
    ]
    return evolve(system, buses=buses, branches=branches)


IMPEDANCES = st.sampled_from(
    [{"x_pu": 0}, {"x_pu": 1e-9}, {"x_pu": -1e-7, "r_pu": 1e-8}, {"x_pu": 0, "r_pu": 1e-12}]
)


@pytest.mark.parametrize("plugin", [AcPf(sharing="proportional"), AcOpf(), EVALUATORS[2]])
@settings(max_examples=6)
@given(st.integers(0, 10**6), IMPEDANCES, st.sampled_from([None, 500]))
def test_buses_that_a_coupler_joins_act_as_one(plugin, seed, impedance, rating):
    rng = np.random.default_rng(seed)
    merged = meshed(rng)
    if isinstance(plugin, AcPf):  # its greedy cuts may differ by more than a coupler does
        merged = evolve(merged, branches=[evolve(b, rating_cont_mva=None) for b in merged.branches])
    split = with_couplers(merged, rng, impedance | {"rating_cont_mva": rating})
    states = upsets(merged, rng, 6)
    values = np.ones((6, split.columns.width))
    values[:, : merged.columns.branches.stop] = states.values[:, : merged.columns.branches.stop]
    values[:, split.columns.buses] = states.values[:, -1:]
    whole = plugin.build(merged).evaluate(states)
    parted = plugin.build(split).evaluate(States.of(values))
    assert parted.total_mw == pytest.approx(whole.total_mw, rel=2e-3, abs=0.03)
    assert parted.failed.tolist() == whole.failed.tolist()


@pytest.mark.parametrize("plugin", EVALUATORS)
def test_a_coupler_has_its_rating_its_tap_and_its_outages(plugin):
    system = feeder(line={"x_pu": 0, "rating_cont_mva": 160, "tap_pu": 1.03, "shift_deg": 30})
    evaluator = evolve(plugin, branch_limit="mva").build(system)
    found = [evaluator.evaluate(state(system, L=share)).total_mw[0] for share in (1, 0.5, 0)]
    assert found == pytest.approx([0, 20, 100], abs=2e-3)


@pytest.mark.parametrize("plugin", EVALUATORS)
def test_parallel_couplers_share_a_flow_by_their_impedances(plugin):
    system = feeder(line={"x_pu": 1e-9, "rating_cont_mva": 60})
    twin = evolve(system.branches[0], id="twin", x_pu=3e-9)
    system = evolve(system, branches=(*system.branches, twin))
    assert plugin.build(system).evaluate(state(system)).total_mw == pytest.approx(20, abs=2e-3)


def test_units_across_a_coupler_hold_one_voltage():
    system = feeder(line={"x_pu": 0, "rating_cont_mva": 150}, load={"type": "PV"})
    small = Generator(id="H", bus="b", p_max_mw=10, v_set_pu=1.04)
    system = evolve(system, generators=(*system.generators, small))
    assert not AcPf().build(system).evaluate(state(system)).loss[0]
