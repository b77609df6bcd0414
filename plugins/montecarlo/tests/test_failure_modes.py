"""What the learned distribution covers, found by summing over every state."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from relsim_montecarlo.islanding import _cycle_labels
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from relsim_framework import (
    Branch,
    Bus,
    Generator,
    Problem,
    States,
    Streams,
    System,
    load_study,
    run,
)
from tests.support import assert_agrees


def line(name, ends, mva=0, failures=1.0):
    outages = {"failure_rate_per_yr": failures, "repair_h": 10}
    a, b = map(str, ends)
    return Branch(id=name, from_bus=a, to_bus=b, x_pu=0.1, rating_cont_mva=mva or None, **outages)


def moments(system, strategy, seed):
    """Return the relative second and third moments of LOLE and EENS: the system's, then by bus."""
    problem = Problem(load_study(system, sampler="snapshot", strategy=strategy))
    law = problem.study.strategy.learn(problem, Streams(seed)).law
    chains = [chain for chain in problem.processes if chain.steady[1] > 0]
    down = np.array(list(itertools.product([False, True], repeat=len(chains))))
    values = np.ones((len(down), system.columns.width))
    values[:, [chain.columns[0] for chain in chains]] = ~down
    shed = problem.evaluate(States.of(values)).shed_mw.round(6)
    shed = np.column_stack([shed.sum(axis=1), shed[:, shed.any(axis=0)]])
    terms = np.stack([shed > 0, shed], axis=2).reshape(len(down), -1)
    out = np.array([chain.steady[1] for chain in chains])
    true = np.where(down, out, 1 - out).prod(axis=1)
    statistics = np.stack([~down, down], axis=2).reshape(len(down), -1)
    drawn = np.where(statistics[:, None], law.values, 1).prod(axis=2) @ law.shares
    ratio = terms * (true / drawn)[:, None] / (true @ terms)
    return drawn @ ratio**2, drawn @ ratio**3


@pytest.mark.parametrize("strategy", ["cross-entropy", "gp-vm"])
@pytest.mark.parametrize("seed", range(3))
def test_a_large_rare_loss_is_sampled_beside_a_small_certain_one(strategy, seed):
    units = [Generator(id=f"G{n}", bus="1", p_max_mw=900, mttf_h=1940, mttr_h=60) for n in (1, 2)]
    buses = [Bus(id="1", p_peak_mw=700), Bus(id="2", p_peak_mw=21)]
    system = System(buses=buses, generators=units, branches=[line("L", (1, 2), 20, 0)])
    second, _ = moments(system, strategy, seed)
    assert second.max() < 5  # crude sampling's is 170 for EENS, and 1,100 at bus 1


@pytest.mark.parametrize("seed", range(8))
def test_every_bus_of_a_mesh_is_sampled_with_light_tails(seed):
    rng = np.random.default_rng(seed)
    units = [
        Generator(id=f"G{n}", bus=str(n % 3), p_max_mw=mw, mttf_h=rng.uniform(1e3, 5e3), mttr_h=40)
        for n, mw in enumerate(rng.uniform(20, 150, 4))
    ]
    loads = rng.dirichlet(np.full(6, 3)) * 0.5 * sum(unit.p_max_mw for unit in units)
    ends = (0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (1, 3), (4, 5)
    lines = [line(f"L{n}", each, 0.8 * loads.sum()) for n, each in enumerate(ends)]
    buses = [Bus(id=str(n), p_peak_mw=mw) for n, mw in enumerate(loads)]
    system = System(buses=buses, generators=units, branches=lines)
    second, third = moments(system, "cross-entropy", seed)
    # A run has at least 2,000 samples. Its mean is near normal if they are many times the skew^2.
    assert second.max() < 60
    assert (third**2 / second**3).max() < 2000 / 10


@given(st.integers(2, 7), st.integers(1, 11), st.integers(0, 10**6))
def test_labels_find_the_pairs_that_split_a_network(buses, count, seed):
    rng = np.random.default_rng(seed)
    lines = np.array([rng.choice(buses, 2, replace=False) for _ in range(count)])

    def islands(*out):
        kept = np.delete(lines, list(out), axis=0)
        graph = coo_array((np.ones(len(kept)), tuple(kept.T)), (buses, buses))
        return connected_components(graph, directed=False)[0]

    labels = _cycle_labels(buses, lines)
    assert [label == 0 for label in labels] == [islands(a) > islands() for a in range(count)]
    for a, b in itertools.combinations(np.flatnonzero(labels), 2):
        assert (labels[a] == labels[b]) == (islands(a, b) > islands())


def test_hundreds_of_rare_double_outages_are_not_missed():
    """One radial load, and 400 on double lines that together hold a sixth of the risk."""
    feeders = [line(f"L{n}{side}", (0, n), failures=0.4) for n in range(1, 401) for side in "ab"]
    system = System(
        buses=[Bus(id=str(n), p_peak_mw=1.0 * (n > 0)) for n in range(402)],
        generators=[Generator(id="G", bus="0", p_max_mw=500)],
        branches=[*feeders, line("radial", (0, 401), failures=0.4)],
    )
    out = 4 / (8760 + 4)
    found = run(system, strategy={"name": "cross-entropy", "pilot": 600}, cov=0.01, seed=1)
    assert_agrees(found["EDNS"], out + 400 * out**2, cov=0.011)
    assert found.evaluations < 60_000


@pytest.mark.parametrize(
    ("strategy", "sampler"),
    [
        ("cross-entropy", "snapshot"),
        ("gp-vm", "sequential"),
        ("multilevel", "snapshot"),
        ("tssis", {"name": "sequential", "hours": 4, "start": "in-service"}),
    ],
)
def test_a_saved_plan_draws_the_same_with_no_pilot(strategy, sampler):
    study = load_study("rbts", strategy=strategy, sampler=sampler)
    plan = study.strategy.learn(Problem(study), Streams(1))
    saved = json.loads(json.dumps(plan.saved(), default=np.ndarray.tolist))
    fresh = Problem(study)
    restored = study.strategy.restore(fresh, saved)
    assert not fresh.counts
    first, again = (each.batch(Problem(study), Streams(2), 200) for each in (plan, restored))
    assert first.sums["system"].total.any()
    np.testing.assert_allclose(again.sums["system"].total, first.sums["system"].total, rtol=1e-9)
    assert (
        restored.review(fresh, again).diagnostics.keys()
        == plan.review(fresh, first).diagnostics.keys()
    )
    other = Problem(load_study("four-bus", strategy=strategy, sampler=sampler))
    assert study.strategy.restore(other, saved) is None
