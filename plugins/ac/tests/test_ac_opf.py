"""`ac-opf`: its optimum, its screen, its retries and its stress."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given, settings
from hypothesis import strategies as st
from relsim_ac import AcOpf
from relsim_ac._opf import interior_point, ipopt, opf
from relsim_ac._opf.conditions import Conditions, summarise

from plugins.ac.tests.ac_grids import case, feeder, linked, meshed, star, state, upsets
from relsim_framework import Branch, Bus, Generator, Link, RunError, States, run
from tests import ac_peer


def evaluated(system, options=None, **values):
    return AcOpf(**options or {}).build(system).grade(state(system, **values))


def scaled(system, factors):
    values = np.ones((len(factors), system.columns.width))
    values[:, system.columns.buses] = np.array(factors)[:, None]
    return States.of(values)


def check_solutions(system, states, **options):
    """Check the solver's operating points, and the screen's, with PYPOWER's equations."""
    evaluator, totals = AcOpf(**options).build(system), []
    for values, row in zip(states.values, summarise(evaluator.network, states), strict=True):
        given = Conditions.of(evaluator.network, row)
        found = evaluator.solver.solve(given)
        x, shed = found.x, found.shed(given).sum() * system.base_mva
        point = found.live * x.v * np.exp(1j * x.angle), np.where(found.live, x.dropped, 1), x.shunt
        assert found.cause in ("", "Ipopt: locally infeasible")
        assert ac_peer.breach(system, values, *point, x.link * system.base_mva) < 1e-5
        assert shed < 1e-3 or not evaluator.screen.clears(
            Conditions.of(evaluator.network, row[None])
        )
        totals.append(shed)
    return np.array(totals)


def test_the_largest_load_that_ieee30_can_serve():
    system = case("ieee30")
    outcome = AcOpf().build(system).evaluate(scaled(system, [0.25, 1.56681, 1.56685]))
    assert outcome.loss.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("name", "out"), [("rbts", ["G1", "G2"]), ("rbts", ["L1", "L6"]), ("rts79", ["G23", "G24"])]
)
def test_the_least_shedding_is_pypowers(name, out):
    system = case(name)
    states = state(system, **dict.fromkeys(out, 0))
    theirs = ac_peer.least_shed_mw(ac_peer.case_of(system, states.values[0]))
    assert theirs > 10
    ours = AcOpf(switch_shunts=False).build(system).evaluate(states)
    assert ours.total_mw == pytest.approx(theirs, abs=5e-3)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_solutions_balance_and_keep_their_limits_on_random_grids(seed):
    rng = np.random.default_rng(seed)
    system = meshed(rng, awkward=True)
    states = upsets(system, rng, 8)
    compiled, by_ipopt = (check_solutions(system, states, solver=s) for s in ("auto", "ipopt"))
    assert compiled == pytest.approx(by_ipopt, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("limit", ["mva", "current"])
@pytest.mark.parametrize("sharing", ["priority", "proportional"])
def test_the_compiled_method_needs_no_help_and_agrees_with_ipopt_at_every_bus(limit, sharing):
    system, options = case("rts79", rating_scale=0.7), {"branch_limit": limit, "sharing": sharing}
    states = ac_peer.snapshots(system, 25, np.random.default_rng(4), 3)
    compiled = AcOpf(screens=False, **options).build(system)
    found, theirs = compiled.evaluate(states), AcOpf(solver="ipopt", **options).build(system)
    assert "ipopt" not in vars(compiled.solver)
    assert found.loss.sum() > 10
    assert found.shed_mw == pytest.approx(theirs.evaluate(states).shed_mw, abs=0.02)


def test_solutions_balance_and_keep_their_limits_on_the_rts():
    system = case("rts79")
    shed = check_solutions(system, ac_peer.snapshots(system, 40, np.random.default_rng(1), 3))
    assert 10 < (shed > 1).sum() < 35


@pytest.mark.slow
def test_every_single_and_double_outage_of_the_rts_is_solved():
    system = case("rts79")
    assert check_solutions(system, ac_peer.branch_outages(system)[1]).max() < 500


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_what_the_screen_clears_has_an_operating_point(seed):
    rng = np.random.default_rng(seed)
    system = meshed(rng, awkward=True)
    system = evolve(
        system, buses=[evolve(bus, q_peak_mvar=bus.q_peak_mvar or 1) for bus in system.buses]
    )
    evaluator, states = AcOpf(switch_shunts=False).build(system), upsets(system, rng, 20)
    for values, row in zip(states.values, summarise(evaluator.network, states), strict=True):
        if evaluator.screen.clears(Conditions.of(evaluator.network, row[None])):
            buses = evaluator.screen.grid.buses
            live = buses["island"] == 0
            assert (system.p_peak_mw[~live] <= 0).all()
            point = live * buses["v"], 1.0 - live, np.ones(len(live)), [0, 0]
            assert ac_peer.breach(system, values, *point) < 1e-5


@pytest.mark.parametrize("limit", ["mva", "current"])
def test_screens_order_and_memory_change_no_answer(limit, monkeypatch):
    system = case("rbts", rating_scale=0.8)
    states = ac_peer.snapshots(system, 60, np.random.default_rng(2), 6)
    quick = AcOpf(branch_limit=limit).build(system).grade(states)
    monkeypatch.setattr(opf, "_MEMORY_BYTES", 2000)
    solving = AcOpf(branch_limit=limit, screens=False).build(system)
    full = solving.grade(states[::-1])
    assert 5 < quick.loss.sum() < 50
    assert np.array_equal(quick.shed_mw, full.shed_mw[::-1])
    assert np.array_equal(quick.stress, full.stress[::-1])
    assert len(solving._memory) < 5


def test_the_screen_clears_nearly_every_state_without_loss_and_losses_are_solved_once():
    system = case("rts79")
    evaluator, solves = AcOpf().build(system), []
    solve = evaluator.solver.solve
    evaluator.solver.solve = lambda given: solves.append(given) or solve(given)
    states = ac_peer.snapshots(system, 400, np.random.default_rng(3))
    loss = evaluator.evaluate(states).loss
    assert evaluator.evaluate(states).loss.sum() == loss.sum() > 30
    assert len(solves) <= len(np.unique(summarise(evaluator.network, states[loss]), axis=0)) + 3


@pytest.mark.parametrize(
    ("sharing", "shed"), [("priority", [0, 0, 20, 10]), ("proportional", [0, 9, 6, 15])]
)
def test_ties_are_broken_by_rule(sharing, shed):
    found = evaluated(star(capacity_mw=70), {"sharing": sharing}).shed_mw[0]
    assert found == pytest.approx(shed, abs=2e-3)
    assert (found > 0).tolist() == [mw > 0 for mw in shed]
    assert not evaluated(star(capacity_mw=100), {"sharing": sharing}).loss[0]


def test_limits_of_voltage_and_flow_in_closed_form():
    sagging = evaluated(feeder(load={"p_peak_mw": 450}))
    assert sagging.total_mw == pytest.approx(450 - 900 * np.sqrt(1 - 0.9**2), abs=1e-4)
    rated = feeder(line={"rating_cont_mva": 160, "r_pu": 0.05, "x_pu": 0})
    rated = evolve(rated, buses=(evolve(rated.buses[0], v_max_pu=1.1), rated.buses[1]))
    by_current = evaluated(rated, {"branch_limit": "current"}, L=0.5)
    assert by_current.total_mw == pytest.approx(100 - 80 * (1.1 - 0.04), abs=1e-4)
    assert evaluated(rated, L=0.5).total_mw == pytest.approx(20 + 5 * (0.8 / 1.1) ** 2, abs=1e-4)


def test_links_and_negative_loads():
    assert not evaluated(linked()).loss[0]
    assert evaluated(linked(), K1=0.25).total_mw == pytest.approx(20 + 0.32 / 1.1**2, abs=0.01)
    assert not evaluated(feeder(load={"p_peak_mw": -100}, line={"rating_cont_mva": 50})).loss[0]


def test_the_reactor_of_the_rts_must_be_switched_off_when_its_cable_is_out():
    system = case("rts79")
    assert 30 < evaluated(system, L10=0).total_mw[0] < 50
    fixed = evaluated(system, {"switch_shunts": False}, L10=0)
    assert fixed.total_mw == pytest.approx(2850)
    assert (fixed.failed[0], fixed.cause) == (True, "Ipopt: locally infeasible")


@pytest.mark.parametrize(
    "links", [(), (Link(id="K", from_bus="a", to_bus="c", forward_mw=9, backward_mw=9),)]
)
def test_only_the_island_that_has_no_solution_is_de_energised(links):
    system = feeder(load={"p_peak_mw": 450})
    cable = Branch(id="cable", from_bus="c", to_bus="d", x_pu=0.01, b_pu=1)
    system = evolve(
        system,
        buses=(*system.buses, Bus(id="c"), Bus(id="d", p_peak_mw=7)),
        generators=(*system.generators, Generator(id="H", bus="c", p_max_mw=20, q_min_mvar=-5)),
        branches=(*system.branches, cable),
        links=links,
    )
    outcome = evaluated(system)
    assert outcome.shed_mw[0] == pytest.approx([0, 450 - 900 * np.sqrt(0.19), 0, 7], abs=1e-4)
    assert outcome.failed[0]


def test_a_solver_failure_is_retried_and_then_counted_as_a_loss(monkeypatch):
    hopeless = ({"max_iter": 1}, 0.0)
    monkeypatch.setattr(interior_point, "minimise", lambda *_: 0)
    monkeypatch.setattr(ipopt, "_ATTEMPTS", (hopeless, ipopt._ATTEMPTS[1]))
    retried = evaluated(star(capacity_mw=70))
    assert (retried.total_mw[0], retried.failed[0]) == (pytest.approx(30, abs=2e-3), False)
    monkeypatch.setattr(ipopt, "_ATTEMPTS", (hopeless, hopeless))
    lost = evaluated(star(capacity_mw=70))
    assert (lost.total_mw[0], lost.failed[0]) == (100, True)
    assert lost.cause == "Ipopt: maximum iterations exceeded"
    system = star(capacity_mw=70)
    with pytest.raises(RunError, match=r"first 10 states .*maximum iterations exceeded"):
        AcOpf().build(system).evaluate(scaled(system, np.linspace(1, 2, 10)))


def test_stress_rises_with_the_load_and_with_the_loss_of_a_connection():
    system = case("ieee30")
    stress = AcOpf().build(system).grade(scaled(system, np.arange(0.3, 1.8, 0.05))).stress
    assert (np.diff(stress) > 0).all()
    assert (stress > 1).sum() == 4
    light = case("rts79", load_scale=0.6)
    intact, unit, line = (evaluated(light, **out).stress[0] for out in ({}, {"G23": 0}, {"L4": 0}))
    assert intact < unit < line < 1


def test_iterations_rise_towards_the_limit_and_a_loss_is_graded_2():
    system = case("ieee30")
    outcome = AcOpf(severity="iterations").build(system).grade(scaled(system, [1, 1.566, 1.6]))
    usual, near, beyond = outcome.stress * 500
    assert usual == pytest.approx(round(usual))
    assert 3 < usual < near < 100
    assert beyond == 1000


def test_an_empty_batch_and_a_single_bus():
    system = feeder(buses=(Bus(id="a", p_peak_mw=6000),), branches=())
    assert evaluated(system).total_mw == pytest.approx(1000, abs=1e-3)
    assert not evaluated(system, load_a=0.5).loss[0]
    assert evaluated(system, G=0).total_mw == 6000
    assert AcOpf().build(system).grade(state(system)[:0]).stress.shape == (0,)


def test_ipopt_prints_nothing_and_reads_no_options_file(tmp_path):
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_iter 0\n")
    options = (
        "--set system.load_scale=2 --set stop.max_samples=5 --set evaluator.solver=ipopt --json"
    )
    command = [sys.executable, "-m", "relsim_framework", "run", "ieee30", *options.split()]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert printed.stdout.startswith("{")
    assert printed.stdout.rstrip().endswith("}")
    assert "solver failed" not in printed.stdout


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_ctrl_c_is_passed_on_and_never_taken_for_a_solver_failure(solver, capfd):
    system = case("rts79", load_scale=1.8)
    evaluator, rng = AcOpf(solver=solver).build(system), np.random.default_rng(0)
    evaluator.evaluate(state(system))
    usual = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        for delay in np.linspace(0.02, 0.03, 6):
            states = scaled(system, rng.uniform(0.9, 1, 1000))
            signal.setitimer(signal.ITIMER_REAL, delay)
            with pytest.raises(KeyboardInterrupt):
                evaluator.evaluate(states)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)
    assert not any(solved.cause for solved in evaluator._memory.values())
    assert capfd.readouterr() == ("", "")


def test_a_run_that_rests_on_infeasible_states_says_so_and_is_not_converged():
    settings = {"system.load": "peak", "system.load_scale": 0.7, "evaluator.switch_shunts": False}
    choices = {"evaluator": "ac-opf", "sampler": "snapshot", "seed": 1, "cov": 0.5}
    result = run("rts79", settings=settings | {"stop.max_samples": 5000}, **choices)
    assert result.diagnostics["solver_failure_share"]["EENS"] > 0.9
    assert "Ipopt: locally infeasible" in str(result.warnings)
    assert not result.converged
