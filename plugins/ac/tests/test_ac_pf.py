"""What `ac-pf` makes of a power flow: stress, curtailment, and its memory on paths."""

import numpy as np
import pytest
from attrs import evolve
from hypothesis import assume, given
from hypothesis import strategies as st
from relsim_ac import AcPf, power_flow

from plugins.ac.tests.ac_grids import case, feeder, linked, meshed, star, state, upsets
from relsim_framework import CELLS, Bus, Generator, Link, Paths, Spells, States
from tests import ac_peer


def evaluated(system, options=None, **values):
    return AcPf(**options or {}).build(system).grade(state(system, **values))


def served_mw(v):
    """What the feeder delivers at unity power factor when its far end is at `v`."""
    return 1000 * v * np.sqrt(1 - v**2)


def windy(system, wind, **others):
    """One state for each output of the wind farm."""
    values = np.repeat(state(system, **others).values, len(wind), axis=0)
    values[:, system.select(["wind"])[0]] = np.array(wind) / 15
    return States.of(values)


@pytest.mark.parametrize("wind", [-2.0, 4.0, 15.0, 24.0, 30.0])
@pytest.mark.parametrize("limit", ["current", "mva"])
def test_the_stress_is_the_papers_importance_function(wind, limit):
    system = case("three-node-wind")
    states = windy(system, [wind])
    peer = ac_peer.case_of(system, states.values[0])
    v = ac_peer.voltages(peer)
    flows = np.abs(ac_peer.powers(peer, v)[1])
    if limit == "current":
        flows /= np.abs(v[peer["branch"][:, :2].astype(int).T])
    v, loading = np.abs(v[1:]), flows.max() / 14.9
    for name, expected in (
        ("midpoint", max(loading, *np.abs(v - 1) / 0.05)),
        ("limit", max(loading, *v / 1.05, *(1 + (0.95 - v) / 0.95))),
    ):
        outcome = AcPf(importance=name, branch_limit=limit).build(system).grade(states)
        assert outcome.stress[0] == pytest.approx(expected, abs=1e-8)
        assert outcome.loss[0] == (expected > 1)


def test_an_undervoltage_costs_the_load_that_the_line_cannot_carry():
    outcome = evaluated(feeder(load={"p_peak_mw": 450}))
    assert outcome.shed_mw[0] == pytest.approx([0, 450 - served_mw(0.9)], abs=0.01)
    assert not outcome.failed[0]


def test_an_overload_costs_the_excess():
    system = feeder(line={"rating_cont_mva": 160})
    assert not evaluated(system).loss[0]
    most = served_mw(np.sqrt(1 - 0.08**2))
    assert evaluated(system, L=0.5).total_mw == pytest.approx(100 - most, rel=1e-3)


def test_the_smallest_violation_is_a_loss():
    system = feeder(load={"p_peak_mw": served_mw(0.9)})
    assert not evaluated(system, load_b=1 - 1e-7).loss[0]
    assert evaluated(system, load_b=1 + 1e-7).loss[0]


def test_a_snapshot_is_cut_just_to_its_limit():
    system = case("three-node-wind")
    evaluator = AcPf().build(system)
    _, wind, load = evaluator.evaluate(windy(system, [30])).shed_mw[0]
    after = evaluator.grade(windy(system, [30 - wind], load_3=1 - load / 15))
    assert 0.99 < after.stress[0] <= 1


@pytest.mark.parametrize("load_mw", [520, 5000, 1e9])
def test_a_state_with_no_solution_is_a_counted_loss(load_mw):
    outcome = evaluated(feeder(load={"p_peak_mw": load_mw}, unit={"p_max_mw": 1e10}))
    assert outcome.failed[0]
    assert outcome.stress[0] > 1
    assert outcome.total_mw[0] == pytest.approx(load_mw - served_mw(0.9), rel=1e-3)


@pytest.mark.parametrize(
    ("sharing", "shed"), [("priority", [0, 0, 20, 10]), ("proportional", [0, 9, 6, 15])]
)
def test_a_lack_of_capacity_is_shared_by_rule(sharing, shed):
    assert evaluated(star(capacity_mw=70), {"sharing": sharing}).shed_mw[0] == pytest.approx(shed)
    assert not evaluated(star(capacity_mw=100), {"sharing": sharing}).loss[0]
    assert not evaluated(star(capacity_mw=70), {"dispatch": "slack"}).loss[0]


def test_losses_count_against_capacity():
    system = feeder(line={"r_pu": 0.02, "x_pu": 0}, unit={"p_max_mw": 100})
    assert evaluated(system).total_mw == pytest.approx(2)


def test_an_island_with_no_unit_loses_its_load():
    assert evaluated(star(capacity_mw=200), Lb1=0).shed_mw[0] == pytest.approx([0, 0, 20, 0])
    assert evaluated(star(capacity_mw=200), G=0).total_mw == pytest.approx(100)


def test_a_negative_load_is_spilled_at_no_cost():
    assert not evaluated(feeder(load={"p_peak_mw": -100}, line={"rating_cont_mva": 50})).loss[0]
    hub, *loads = star(capacity_mw=70).buses
    helped = evolve(star(capacity_mw=70), buses=(evolve(hub, p_peak_mw=-25), *loads))
    assert evaluated(helped).total_mw == pytest.approx(5)


def test_links_carry_what_an_island_lacks_losses_included():
    assert not evaluated(linked()).loss[0]
    assert evaluated(linked(), K1=0.25).total_mw == pytest.approx(60 - 40 + 0.32, abs=0.01)
    assert evaluated(linked(), H=0).total_mw == pytest.approx(60 - 50 + 0.5, abs=0.01)
    assert evaluated(linked(), G=0).shed_mw[0] == pytest.approx([10, 0, 0, 40.08], abs=0.01)


def test_an_island_exports_only_what_its_own_losses_leave():
    system = feeder(load={"p_peak_mw": 0}, line={"r_pu": 0.02, "x_pu": 0}, unit={"p_max_mw": 100})
    link = Link(id="K", from_bus="b", to_bus="c", forward_mw=500, backward_mw=500)
    system = evolve(system, buses=(*system.buses, Bus(id="c", p_peak_mw=150)), links=[link])
    assert evaluated(system).shed_mw[0] == pytest.approx([0, 0, 52], abs=1e-3)


def test_a_limit_that_no_cut_restores_costs_only_the_load_at_its_bus():
    system = star(capacity_mw=200)
    line = system.branches[1]
    circulating = evolve(line, id="twin", tap_pu=1.1, rating_cont_mva=30)
    outcome = evaluated(evolve(system, branches=(*system.branches, circulating)))
    assert outcome.shed_mw[0] == pytest.approx([0, 0, 20, 0])
    assert outcome.stress[0] > 2


def test_voltage_control_comes_before_curtailment():
    reactor = feeder(load={"b_shunt_mvar": -150})
    assert not evaluated(reactor).loss[0]
    assert evaluated(reactor, {"voltage_control": False}).total_mw == pytest.approx(100)
    night = case("rts79", load_scale=0.35)
    assert np.abs(power_flow(night, dispatch="shared")).max() > 1.06
    assert not evaluated(night).loss[0]
    assert evaluated(night, {"voltage_control": False}).loss[0]


def test_a_lone_slack_keeps_its_set_point_so_that_wind_can_raise_a_feeder_too_high():
    wind = Generator(id="wind", bus="b", p_max_mw=100, p_set_mw=100)
    system = feeder(line={"r_pu": 0.1, "x_pu": 0}, load={"p_peak_mw": 0, "v_max_pu": 1.05})
    outcome = evaluated(evolve(system, generators=(*system.generators, wind)))
    assert outcome.total_mw == pytest.approx(100 - 52.5, rel=0.05)


@pytest.mark.parametrize("reactive_limits", [False, True])
@pytest.mark.parametrize("load_scale", [0.34, 1.0])
def test_every_single_and_double_outage_of_the_rts_has_a_sensible_answer(
    load_scale, reactive_limits
):
    system = case("rts79", load_scale=load_scale)
    names, states = ac_peer.branch_outages(system)
    outcome = AcPf(reactive_limits=reactive_limits).build(system).grade(states)
    assert outcome.total_mw[names.index(("L4", "L8"))] == pytest.approx(74 * load_scale)
    assert outcome.total_mw[:38].max() < 50 * load_scale
    assert outcome.total_mw.max() < system.p_peak_mw.sum() / 2


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["priority", "proportional"]))
def test_any_state_has_a_verdict_that_no_other_state_affects(seed, reactive_limits, sharing):
    rng = np.random.default_rng(seed)
    system = meshed(rng, awkward=True)
    evaluator = AcPf(reactive_limits=reactive_limits, sharing=sharing).build(system)
    states, order = upsets(system, rng, 200), rng.permutation(200)
    outcome, shuffled = evaluator.grade(states), evaluator.grade(states[order])
    assert np.isfinite(outcome.stress).all()
    assert (outcome.shed_mw >= 0).all()
    assert np.array_equal(outcome.shed_mw[order], shuffled.shed_mw)
    assert np.array_equal(outcome.stress[order], shuffled.stress)
    lacking = system.load_mw(states).sum(axis=1) - system.capacity_mw(states).sum(axis=1)
    assert (outcome.total_mw >= lacking - 1e-4).all()


def test_states_of_another_system_are_refused():
    evaluator = AcPf().build(feeder())
    for states in States.of(np.ones((1, 3))), States.of(np.ones((1, 4)), step=1):
        with pytest.raises(ValueError, match="not this system's"):
            evaluator.evaluate(states)
    assert evaluator.grade(States.of(np.ones((0, 4)))).shed_mw.shape == (0, 2)


class TestLastFeasible:
    @staticmethod
    def sizes(states, sample=None, carry=None, **options):
        evaluator = AcPf(**options).build(case("three-node-wind"))
        sample = np.zeros(len(states), int) if sample is None else np.array(sample)
        carry = evaluator.first_carry(sample[-1] + 1) if carry is None else carry
        return evaluator.resume(Spells(sample, states, states.time_h + 1), carry, 24)

    def test_a_loss_is_the_way_back_to_the_last_feasible_injections(self):
        states = windy(case("three-node-wind"), [15, 22, 30, 31, 20, 29])
        assert self.sizes(states).outcome.shed_mw[:, 1] == pytest.approx([0, 0, 8, 9, 0, 9])

    def test_a_path_goes_on_from_any_saved_carry_and_never_from_another_paths(self):
        states = windy(case("three-node-wind"), [22, 30, 31, 31, 20])
        alone = self.sizes(states, curtailment="sensitivity").outcome.total_mw
        whole = self.sizes(states, [0, 0, 0, 1, 1])
        assert whole.outcome.total_mw == pytest.approx([0, 8, 9, alone[3], 0])
        for carry in whole.before[2:3], whole.after[:1], self.sizes(states[:2]).after:
            assert self.sizes(states[2:3], carry=carry).outcome.total_mw == pytest.approx([9])

    def test_there_is_no_way_back_to_before_an_outage(self):
        system = case("three-node-wind")
        rows = [windy(system, [15]).values, windy(system, [16], **{"1-3": 0}).values]
        states = States.of(np.vstack(rows))
        expected = AcPf().build(system).evaluate(states).shed_mw
        assert expected[1].sum() > 0
        assert self.sizes(states).outcome.shed_mw == pytest.approx(expected)

    def test_memory_lasts_through_a_path_that_is_longer_than_a_lot(self):
        load = np.ones(CELLS // 4 + 1000)
        load[1:] = 4.2 + 0.1 * (np.arange(1, len(load)) % 2)
        system = feeder(series={"load": load})
        none = np.zeros(0, int)
        paths = Paths(np.zeros(2, int), none * 0.0, none, none * 0.0, np.zeros(1, int), len(load))
        (losses,) = AcPf().build(system).follow(paths)
        assert losses.shed_mw[:, 1] == pytest.approx(100 * (load[1:] - 1))
        assert losses.entries.sum() == 1


def test_the_command_line_counts_states_that_have_no_solution(relsim):
    options = "--evaluator ac-pf --sampler snapshot --set stop.max_samples=200 --seed 1 --json"
    result = relsim("run", "ieee30", "--set", "system.load_scale=4", *options.split()).json
    assert 0 < result["diagnostics"]["solver_failures"] < 200
    assert any("Newton-Raphson: no power flow solution" in each for each in result["warnings"])
    hopeless = relsim("run", "ieee30", "--set", "system.load_scale=9", *options.split())
    assert hopeless.status == 1
    assert "Newton-Raphson: no power flow solution" in hopeless.err


@given(
    st.integers(0, 10**6),
    st.sampled_from(["shared", "slack"]),
    st.sampled_from(["midpoint", "limit"]),
    st.sampled_from(["current", "mva"]),
)
def test_the_chord_method_changes_no_answer(seed, dispatch, importance, limit):
    rng = np.random.default_rng(seed)
    system, profile = meshed(rng), {"profile": "wind"}
    wind = Generator(id="W", bus=len(system.buses) - 1, p_max_mw=40, p_set_mw=30, **profile)
    system = evolve(
        system,
        generators=(*system.generators, wind),
        branches=[evolve(b, rating_cont_mva=2 * b.rating_cont_mva) for b in system.branches],
        series={"load": [1, 0.5, 0.1, 0], "wind": [0.5, 0.5, 2, 1]},
    )
    values = np.where(rng.random((300, 1)) < 0.8, 1, upsets(system, rng, 300).values)
    values[:, system.columns.buses] = rng.uniform(-0.2, 2.5, (300, len(system.buses)))
    states = States.of(values, rng.integers(0, 4, 300))
    plugin = AcPf(dispatch=dispatch, importance=importance, branch_limit=limit)
    quick, newton = plugin.build(system), plugin.build(system)
    newton._intact = None
    assume(quick._intact)
    assert quick._evaluate(states).cleared.sum() > 30
    found, expected = quick.grade(states), newton.grade(states)
    assert np.array_equal(found.shed_mw, expected.shed_mw)
    assert found.stress == pytest.approx(expected.stress, abs=1e-7)
    assert np.array_equal(found.stress[::-7], quick.grade(states[::-7]).stress)
