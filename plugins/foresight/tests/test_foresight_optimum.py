"""Foresight against programs that were written apart from it."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from attrs import evolve
from hypothesis import example, given, settings
from hypothesis import strategies as st

from plugins.areas.tests.towns import shuffled, store, town, with_losses
from plugins.foresight.tests.whole_horizon import WholeHorizon
from relsim_framework import Losses, Paths, Problem, Streams, load_study, run
from tests.small_grids import grid
from tests.support import assert_agrees

SEEDS = st.integers(0, 10**6)
NETWORKS = ["capacity", "transport", "dc-opf"]


def drawn(seed, *, loans=True, cyclic=False):
    """A random system whose margin and stores range from scant to ample."""
    rng = np.random.default_rng(seed)
    system = grid(seed, buses=int(rng.integers(2, 5)), stores=int(rng.integers(1, 4)))
    system, scale = with_losses(system, seed) if seed % 2 else system, rng.choice([0.6, 0.8, 1.1])
    stores = [
        evolve(
            each,
            energy_mwh=each.energy_mwh * rng.choice([0.2, 0.5, 2]),
            charge_mw=each.charge_mw * rng.choice([0, 1, 2], p=[0.1, 0.6, 0.3]),
            cyclic=cyclic and rng.random() < 0.7,
            **({} if loans or not each.payback_h else {"payback_h": None, "carryover_per_h": 1}),
        )
        for each in system.storages
    ]
    buses = [evolve(bus, p_peak_mw=bus.p_peak_mw * scale) for bus in system.buses]
    return evolve(system, buses=buses, storages=[evolve(s, initial_charge=0.6) for s in stores])


def problem_of(system, evaluator, **table):
    models = [{"name": "storage", **table}]
    return Problem(load_study(system, evaluator=evaluator, models=models, sampler={"hours": 40.4}))


def lost(problem, paths):
    return Losses.joined(list(problem.losses(paths)))


def energy(losses, count=1):
    return np.bincount(losses.sample, losses.duration_h * losses.shed_mw.sum(axis=1), count)


@pytest.mark.parametrize("evaluator", NETWORKS)
@settings(max_examples=20)
@given(seed=SEEDS, cyclic=st.booleans(), shortfalls=st.sampled_from(["short", "shallow"]))
def test_it_equals_one_program_over_the_whole_horizon(evaluator, seed, cyclic, shortfalls):
    system = drawn(seed, cyclic=cyclic)
    problem = problem_of(system, evaluator, dispatch="foresight", shortfalls=shortfalls)
    path = problem.sampler.draw(Streams(seed), 1)
    found = lost(problem, path)
    least = WholeHorizon(system, path, evaluator, 0.6).least_energy()
    assert not found.failures, found.cause
    assert energy(found)[0] == pytest.approx(least, abs=1e-4)
    assert energy(found)[0] <= energy(lost(problem_of(system, evaluator), path))[0] + 1e-4


@settings(max_examples=30)
@given(seed=SEEDS, shortfalls=st.sampled_from(["short", "shallow"]))
def test_ties_are_broken_as_in_a_program_over_the_whole_horizon(seed, shortfalls):
    system = drawn(seed, loans=False)
    problem = problem_of(system, "capacity", dispatch="foresight", shortfalls=shortfalls)
    path = problem.sampler.draw(Streams(seed), 1)
    found, whole = lost(problem, path), WholeHorizon(system, path, "capacity", 0.6)
    whole.least_energy()
    whole.limits.append(whole.unserved <= whole.deficit)
    if shortfalls == "shallow":
        deepest_mw = found.shed_mw.sum(axis=1).max(initial=0)
        assert deepest_mw == pytest.approx(whole.least(cp.max(whole.unserved)), abs=1e-4)
    else:
        short = cp.Variable(len(whole.hours), boolean=True)
        whole.limits.append(whole.unserved <= cp.multiply(whole.deficit, short))
        assert found.duration_h.sum() == pytest.approx(
            whole.least(whole.hours @ short), rel=1e-3, abs=1e-6
        )


@settings(max_examples=15)
@given(SEEDS, st.sampled_from(NETWORKS), st.sampled_from(["short", "shallow"]))
def test_the_order_of_rows_does_not_change_when_load_is_lost(seed, evaluator, shortfalls):
    system, found = drawn(seed, loans=False), []
    for each in system, shuffled(system, seed):
        problem = problem_of(each, evaluator, dispatch="foresight", shortfalls=shortfalls)
        losses = lost(problem, problem.sampler.draw(Streams(seed), 1))
        found.append(np.array([losses.states.time_h, losses.shed_mw.sum(axis=1)]))
    assert found[0] == pytest.approx(found[1], abs=1e-4)


@settings(max_examples=10)
@given(SEEDS, st.sampled_from(NETWORKS), st.sampled_from([1, 3, 12]))
@example(5153, "dc-opf", 1)  # the window alone would shed more than the greedy rule
@pytest.mark.slow
def test_a_rolling_window_lies_between_full_foresight_and_the_greedy_rule(
    seed, evaluator, lookahead_h
):
    system = drawn(seed)
    full = problem_of(system, evaluator, dispatch="foresight")
    path = full.sampler.draw(Streams(seed), 1)
    rolling = lost(
        problem_of(system, evaluator, dispatch="foresight", lookahead_h=lookahead_h), path
    )
    assert not rolling.failures, rolling.cause
    assert energy(rolling)[0] >= energy(lost(full, path))[0] - 1e-4
    assert energy(rolling)[0] <= energy(lost(problem_of(system, evaluator), path))[0] + 1e-4


@settings(max_examples=10)
@given(SEEDS, st.sampled_from([None, 4]), st.booleans())
def test_the_replayed_dispatch_is_feasible_and_sheds_what_was_found(seed, lookahead_h, cyclic):
    system = drawn(seed, loans=False, cyclic=cyclic and not lookahead_h)
    problem = problem_of(system, "capacity", dispatch="foresight", lookahead_h=lookahead_h)
    path = problem.sampler.draw(Streams(seed), 1)
    time_h, stored_mwh, output_mw = problem.evaluator.dispatch(path)
    whole = WholeHorizon(system, path, "capacity", 0.6)
    assert time_h == pytest.approx(whole.start)
    need_mw = system.load_mw(whole.states).sum(axis=1) - system.capacity_mw(whole.states).sum(
        axis=1
    )
    shed_mwh = (need_mw - output_mw.sum(axis=1)).clip(0) @ whole.hours
    assert shed_mwh == pytest.approx(energy(lost(problem, path))[0], abs=1e-4)
    for each, mwh, mw in zip(system.storages, stored_mwh.T, output_mw.T, strict=True):
        taken = whole.up(each) * each.inflow_mw * whole.series(each.profile) - mw
        gain = np.minimum(taken * each.charge_efficiency, taken / each.discharge_efficiency)
        assert (np.diff(mwh) <= (gain * whole.hours)[:-1] + 1e-5).all()
        assert -1e-5 <= mwh.min() <= mwh.max() <= each.energy_mwh + 1e-5


def beside_pypsa(seed, tmp_path):
    """Return the energy unserved by the greedy rule, with foresight, and in PyPSA's optimum."""
    pypsa = pytest.importorskip("pypsa")
    rng, hours, network = np.random.default_rng(seed), 24, pypsa.Network()
    network.set_snapshots(
        np.datetime64("2030-01-01T00") + np.arange(hours).astype("timedelta64[h]")
    )
    for bus in "ABCD":
        load = rng.uniform(15, 35, hours) + np.resize([0, 0, 0, 25], hours)
        network.add("Bus", bus)
        network.add("Load", bus, bus=bus, p_set=load)
        network.add("Generator", f"{bus} gas", bus=bus, p_nom=rng.uniform(14, 20))
    for ends in "AB", "BC", "CD", "DA", "AC":
        network.add(
            "Line",
            ends,
            bus0=ends[0],
            bus1=ends[1],
            x=rng.uniform(0.1, 1),
            s_nom=rng.uniform(15, 40),
        )
    for bus, cyclic in ("A", False), ("C", True):
        network.add(
            "StorageUnit", f"{bus} dam", bus=bus, p_nom=30, p_min_pu=0,
            max_hours=rng.uniform(10, 16),
            inflow=np.resize([rng.uniform(200, 400)] + [0] * 11, hours),
            efficiency_dispatch=0.9,
            state_of_charge_initial=60, cyclic_state_of_charge=cyclic,
        )  # fmt: skip
    network.add(
        "StorageUnit", "battery", bus="B", p_nom=25, max_hours=1.5, efficiency_store=0.9,
        efficiency_dispatch=0.9,
    )  # fmt: skip
    network.export_to_csv_folder(tmp_path)
    found = {
        rule: run(
            tmp_path,
            evaluator="dc-opf",
            models=[{"name": "storage", "dispatch": rule}],
            settings={"stop.max_samples": 2},
        )["EENS"].value
        for rule in ("greedy", "foresight")
    }
    for bus in "ABCD":
        share = network.loads_t.p_set[bus] / 100
        network.add("Generator", f"{bus} lost", bus=bus, p_nom=100, p_max_pu=share, marginal_cost=1)
    network.optimize(solver_options={"threads": 2, "output_flag": False})
    return found["greedy"], found["foresight"], network.objective


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_it_agrees_with_pypsa_on_meshed_networks_with_reservoirs(tmp_path):
    greedy, ours, theirs = np.transpose([beside_pypsa(n, tmp_path / str(n)) for n in range(3)])
    assert ours == pytest.approx(theirs, rel=1e-6)
    assert 0 < ours.sum() < greedy.sum() - 1


@settings(max_examples=15)
@given(SEEDS, st.sampled_from([0.25, 2.0]), st.sampled_from(NETWORKS))
@pytest.mark.slow
def test_a_change_of_time_scale_scales_the_energy_alone(seed, step_h, evaluator):
    system = drawn(seed)
    stores = [
        evolve(
            each,
            energy_mwh=each.energy_mwh * step_h,
            carryover_per_h=each.carryover_per_h ** (1 / step_h),
            payback_h=each.payback_h and each.payback_h * step_h,
        )
        for each in system.storages
    ]
    hourly = problem_of(system, evaluator, dispatch="foresight")
    scaled = problem_of(
        evolve(system, storages=stores, step_h=step_h), evaluator, dispatch="foresight"
    )
    path = hourly.sampler.draw(Streams(seed), 1)
    stretched = evolve(path, time_h=path.time_h * step_h, hours=path.hours * step_h)
    expected = energy(lost(hourly, path)) * step_h
    assert energy(lost(scaled, stretched)) == pytest.approx(expected, abs=1e-4)


def test_anchored_years_give_the_exact_answer_with_foresight():
    """The unit is out in each hour, independently, with chance 0.2."""
    system = town(
        [100, 100, 100, 100],
        store("dam", charge_mw=0, discharge_mw=40, energy_mwh=900),
        store(charge_mw=60, discharge_mw=60, energy_mwh=60),
    )
    system = evolve(system, generators=[evolve(system.generators[0], mttf_h=5, mttr_h=1 / 0.8)])
    exact = 0.0
    for up in map(np.array, product([1.0, 0.0], repeat=4)):
        path = Paths(np.array([0, 4]), np.arange(4.0), np.zeros(4, int), up, np.zeros(1, int), 4.0)
        least = WholeHorizon(system, path, "capacity", 1).least_energy()
        exact += np.where(up, 0.8, 0.2).prod() * least
    models = [
        {"name": "per-step", "components": ["G"]},
        {"name": "storage", "dispatch": "foresight", "initial_charge": 1},
    ]
    result = run(system, evaluator="capacity", strategy="anchored", models=models, cov=0.03, seed=1)
    assert_agrees(result["EENS"], exact, cov=0.035)
