from functools import reduce
from itertools import product

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given
from hypothesis import strategies as st
from relsim_enumeration._ranking import Ranking

from relsim_framework import InputError, Storage, load_study, run
from tests.joint_chain import exact_indices, random_study

PEAK = {"system.load": "peak"}
SEEDS = st.integers(0, 10**6)


def holds(estimate, exact, slack=1e-7):
    low, high = estimate.ci95
    return low * (1 - slack) - 1e-12 <= exact <= high * (1 + slack) + 1e-12


@given(SEEDS)
def test_visiting_every_state_is_exact(seed):
    study = random_study(seed, strategy={"name": "enumeration", "order": 99})
    result, exact = run(study), exact_indices(study)
    for index in "LOLE", "EENS", "LOLF":
        assert result[index].ci95 == pytest.approx((exact[index],) * 2, rel=1e-7, abs=1e-12)
    for index, by_bus in zip(("LOLE", "EENS"), exact["buses"], strict=True):
        assert [row[index].value for row in result.buses.values()] == pytest.approx(by_bus)
        shares = [row[index].value for row in result.breakdowns["contingency"].values()]
        assert sum(shares) == pytest.approx(exact[index])


@given(
    SEEDS, st.sampled_from([{"order": 0}, {"order": 1}, {"probability": 0.01}, {"max_states": 5}])
)
def test_the_bounds_hold_whatever_is_left_out(seed, options):
    study = random_study(seed, strategy={"name": "enumeration", **options})
    result, exact = run(study), exact_indices(study)
    assert all(holds(result[index], exact[index]) for index in ("LOLE", "EENS", "LOLF"))
    for row, (hours, energy) in zip(result.buses.values(), exact["buses"].T, strict=True):
        assert holds(row["LOLE"], hours)
        assert holds(row["EENS"], energy)


@given(SEEDS, st.integers(0, 4), st.sampled_from([0, 1e-3, 0.02]))
def test_states_come_once_each_from_the_likeliest_down(seed, order, least):
    rng = np.random.default_rng(seed)
    chances = [rng.dirichlet(np.ones(size)) for size in rng.integers(1, 5, 4)]
    joint, likeliest = reduce(np.multiply.outer, chances), [each.argmax() for each in chances]
    wanted = [
        state
        for state in product(*map(range, joint.shape))
        if joint[state] >= least and np.not_equal(state, likeliest).sum() <= order
    ]
    ranking = Ranking(chances, order, least)
    found = np.vstack([ranking.take(3), ranking.take(1000)])
    assert list(map(tuple, found)) == sorted(wanted, key=lambda state: -joint[state])


def test_brackets_the_rbts_at_peak_within_the_target():
    result = run("rbts", strategy="enumeration", settings=PEAK, cov=1e-4)
    assert result.converged
    for index, exact in ("LOLP", 0.009761302), ("EDNS", 0.1200082), ("LOLF", 4.166579):
        assert holds(result[index], exact, slack=1e-6)
        assert result[index].ci95[1] <= 1.0001 * result[index].value


def test_the_four_bus_system_by_contingency():
    result = run("four-bus", strategy="enumeration")
    assert result["EENS"].ci95 == pytest.approx((0.8575311,) * 2)
    branches = load_study("four-bus").system.branches
    odds = {branch.id: branch.failure_rate_per_h * branch.repair_h for branch in branches}
    all_in_h = 8760 / np.prod([1 + each for each in odds.values()])
    for first, second, mean_mw in ("3", "4", 41.25), ("2", "4", 70), ("2", "3", 111.25):
        found = result.breakdowns["contingency"][f"{first} + {second}"]["EENS"].value
        assert found == pytest.approx(all_in_h * odds[first] * odds[second] * mean_mw)


@pytest.mark.parametrize(
    ("settings", "states", "remedy"),
    [
        ({"strategy.order": 1}, 71, "strategy.order"),
        ({"strategy.max_states": 50}, 50, "strategy.max_states"),
        ({"stop.max_samples": 40}, 40, "stop.max_samples"),
        ({"stop.max_seconds": 1e-9}, 0, "stop.max_seconds"),
    ],
)
def test_wide_bounds_are_reported_with_the_remedy(settings, states, remedy):
    result = run("rts79", evaluator="capacity", strategy="enumeration", settings=PEAK | settings)
    assert result.diagnostics["states"] == states
    assert not result.converged
    assert remedy in result.warnings[0]


def test_refuses_what_has_no_finite_states_and_indices_of_whole_paths():
    with pytest.raises(InputError, match="seven-step"):
        run("rbts", strategy="enumeration", models=[{"name": "gaussian-load", "sigma": 0.1}])
    with pytest.raises(InputError, match="cannot give PPC"):
        run("rbts", strategy="enumeration", settings={"stop.index": "PPC"})
    store = Storage(id="S", bus="1", charge_mw=1, discharge_mw=1, energy_mwh=4)
    stored = evolve(load_study("rbts").system, storages=[store])
    with pytest.raises(InputError, match="memory"):
        run(stored, strategy="enumeration", evaluator="capacity")
