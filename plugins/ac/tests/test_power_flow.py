"""The voltages that Newton's method finds."""

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given
from hypothesis import strategies as st
from relsim_ac import power_flow

from plugins.ac.tests.ac_grids import case, feeder, meshed, state
from relsim_framework import Bus, Generator, InputError, RunError, load_study
from tests import ac_peer

MATPOWER = (
    "case14 case24_ieee_rts case30 case_ieee30 case57 case_RTS_GMLC case118 case300 case1354pegase "
    "case_ACTIVSg2000 case2383wp pglib/pglib_opf_case5_pjm pglib/pglib_opf_case14_ieee "
    "pglib/pglib_opf_case24_ieee_rts pglib/pglib_opf_case73_ieee_rts pglib/pglib_opf_case118_ieee"
)
grids = st.integers(0, 10**6).map(lambda seed: meshed(np.random.default_rng(seed)))


def read(path):
    return load_study({"system": {"path": str(path)}, "evaluator": {"name": "ac-pf"}}).system


def unit_output(system, v, values=None):
    peer = ac_peer.case_of(system, values)
    return ac_peer.powers(peer, v)[0] + peer["bus"][:, 2] + 1j * peer["bus"][:, 3]


@pytest.mark.parametrize("name", MATPOWER.split())
def test_voltages_are_pypowers_on_matpower_cases(shared, name):
    path = shared / "data" / "matpower" / f"{name}.m"
    assert np.abs(power_flow(read(path)) - ac_peer.voltages(ac_peer.read_case(path))).max() < 1e-9


def test_ieee30_has_the_published_figures(shared):
    ours, published = case("ieee30"), read(shared / "data" / "matpower" / "case_ieee30.m")
    published = evolve(
        published, generators=[evolve(g, q_set_mvar=0) for g in published.generators]
    )
    for table in "bus", "gen", "branch":
        assert (ac_peer.case_of(ours)[table] == ac_peer.case_of(published)[table]).all()


@given(grids)
def test_voltages_are_pypowers_with_taps_shifts_and_shunts(system):
    assert np.abs(power_flow(system) - ac_peer.voltages(ac_peer.case_of(system))).max() < 1e-9


@pytest.mark.parametrize("out", [["L7"], ["L5", "G23"], ["L25", "L26", "G15"]])
def test_voltages_are_pypowers_after_outages(out):
    system = case("rts79")
    peer = ac_peer.case_of(system, state(system, **dict.fromkeys(out, 0)).values[0])
    assert np.abs(power_flow(system, out=out) - ac_peer.voltages(peer)).max() < 1e-9


def test_a_transformer_that_turns_the_phase_right_round_is_solved():
    plain, turned = power_flow(feeder()), power_flow(feeder(line={"shift_deg": 150}))
    assert turned[1] == pytest.approx(plain[1] * np.exp(-1j * np.radians(150)))


@given(grids)
def test_a_unit_is_at_its_set_point_or_at_the_reactive_limit_on_that_side(system):
    v = power_flow(system, reactive_limits=True)
    q = unit_output(system, v).imag
    for unit in system.generators[1:]:
        bus = system.bus_index[unit.bus]
        excess = abs(v[bus]) - unit.v_set_pu
        assert unit.q_min_mvar - 1e-5 <= q[bus] <= unit.q_max_mvar + 1e-5
        if abs(excess) > 1e-7:
            assert q[bus] == pytest.approx(unit.q_min_mvar if excess > 0 else unit.q_max_mvar)


@pytest.mark.parametrize(("load_scale", "rising"), [(0.6, False), (1.0, True)])
def test_shared_dispatch_moves_every_unit_by_the_same_fraction(load_scale, rising):
    system = case("rts79", load_scale=load_scale)
    values = state(system, G23=0).values[0]
    output = unit_output(system, power_flow(system, out=["G23"], dispatch="shared"), values).real
    gen = ac_peer.case_of(system, values)["gen"]
    p_set, p_max = (np.bincount(gen[:, 0].astype(int), gen[:, k], 24) for k in (1, 8))
    room = p_max - p_set if rising else -p_set
    fraction = (output - p_set).sum() / room.sum()
    assert 0 < fraction < 1
    assert output == pytest.approx(p_set + fraction * room, abs=1e-5)


def test_each_island_is_solved_by_itself_and_a_dead_one_is_at_zero():
    system = case("rts79")
    out = ["L11", "L4", "L8"]  # which leave bus 7 with its units, and bus 4 with nothing
    v = power_flow(system, out=out, dispatch="shared")
    assert (v[6], v[3]) == pytest.approx((1.025, 0))
    output = unit_output(system, v, state(system, **dict.fromkeys(out, 0)).values[0])
    assert output[6] == pytest.approx(125 + 25j)
    assert np.abs(output[[2, 4, 5, 7, 8, 9]]).max() < 1e-6


def test_units_regulate_in_a_system_that_gives_no_bus_types():
    system = feeder(
        buses=(Bus(id="a"), Bus(id="b", p_peak_mw=100)),
        generators=[Generator(id=b, bus=b, p_max_mw=80, v_set_pu=1.02, p_set_mw=5) for b in "ab"],
    )
    assert np.abs(power_flow(system)) == pytest.approx(1.02)


def test_no_solution_and_bad_input_are_explained():
    with pytest.raises(RunError, match="no solution"):
        power_flow(feeder(load={"p_peak_mw": 501}))
    assert abs(power_flow(feeder(load={"p_peak_mw": 499}))[1]) > 0.5**0.5
    with pytest.raises(InputError, match="no component matches 'L9'"):
        power_flow(feeder(), out=["L9"])
