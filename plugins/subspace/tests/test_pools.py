"""The resampling itself, against brute force on pools that are small enough to list."""

from itertools import product

import numpy as np
import pytest
from attrs import frozen
from hypothesis import given
from hypothesis import strategies as st

from relsim_framework import (
    Bus,
    Events,
    Generator,
    ModelPlugin,
    Problem,
    Streams,
    System,
    load_study,
    run,
)

HOURS = 6
TRAJECTORY = st.just([1.0] * HOURS) | st.lists(
    st.sampled_from([1.0, 1.0, 0.5, 0.0]), min_size=HOURS, max_size=HOURS
)
POOLS = st.integers(1, 3).flatmap(
    lambda size: st.lists(
        st.lists(TRAJECTORY, min_size=size, max_size=size), min_size=2, max_size=3
    )
)


@frozen
class Replay:
    """A process whose pool is always the same trajectories, given hour by hour."""

    id: str
    columns: tuple
    hourly: list

    def simulate(self, rng, year, horizon):
        sample, hour = np.divmod(np.arange(len(year) * HOURS), HOURS)
        value = np.array(self.hourly)[sample % len(self.hourly), hour]
        return Events(sample, hour * 1.0, np.full(len(hour), self.columns[0]), value)


@frozen(kw_only=True)
class Replayed(ModelPlugin):
    pools: list

    def build(self, system, columns):
        return [Replay(f"G{column}", (column,), self.pools[column]) for column in columns]


def study(pools, subspaces=2, strategy=None):
    units = [Generator(id=f"G{i}", bus="1", p_max_mw=1) for i in range(len(pools))]
    load = Bus(id="1", p_peak_mw=len(pools) - 0.75)
    return load_study(
        System(buses=[load], generators=units, series={"load": [1, 1, 0.5, 1, 0.5, 1]}),
        models=[Replayed(pools=pools)],
        evaluator="capacity",
        sampler={
            "name": "resampled",
            "pool": len(pools[0]),
            "resamples": 400,
            "subspaces": subspaces,
        },
        strategy={"name": "subspace", "pilot": 200, "rounds": 2, **(strategy or {})},
        settings={"stop.max_samples": 6400, "output.by": []},
        cov=0,
        seed=1,
    )


def brute_force(pools):
    """Equation 7.3: the mean over every combination of trajectories."""
    load = (len(pools) - 0.75) * np.array([1, 1, 0.5, 1, 0.5, 1])
    shed = np.maximum(load - np.array([np.sum(each, axis=0) for each in product(*pools)]), 0)
    entries = (shed[:, 1:] > 0) & (shed[:, :-1] == 0)
    totals = {"EENS": shed, "LOLE": shed > 0, "LOLF": entries, "PPC": shed.any(axis=1)[:, None]}
    return {index: each.sum(axis=1).mean() for index, each in totals.items()}


def tilted(sampler, seed):
    steps = np.random.default_rng(seed).normal(0, 2, (3, sampler.masses.size))
    return sampler.law.with_values(sampler.law.values.repeat(3, axis=0)).moved(steps)


@given(POOLS, st.integers(2, 4), st.integers(0, 99))
def test_every_resample_with_its_chance_and_weight_sums_to_the_resample_mean(
    pools, subspaces, seed
):
    problem = Problem(study(pools, subspaces))
    sampler, law = problem.sampler, problem.sampler.law
    law = law.mixture([law, tilted(sampler, seed)], [0.8, 0.2])
    proposal = sampler.proposal(Streams(1), law)
    drawn = proposal.draw(Streams(2), 3000)
    chance = sum(
        share
        * np.prod(
            [
                tilts.get(part, pool.mass)[group] / np.diff(pool.first_piece)[group]
                for pool, tilts, group in zip(
                    proposal.pools.values(), proposal.tilts, drawn.groups, strict=True
                )
            ],
            axis=0,
        )
        for part, share in enumerate(proposal.shares)
    )
    nominal = chance * np.exp(drawn.log_weight)
    energy = problem.costs(drawn.paths)["EENS"]
    # Within a combination of groups every resample is as likely, and all have been drawn.
    cells = np.unique(drawn.groups, axis=1, return_inverse=True)[1].ravel()
    total = mass = 0
    for rows in (np.flatnonzero(cells == cell) for cell in range(cells.max() + 1)):
        members = [
            [each for each in own if label == subspace_of(each, own, subspaces)]
            for own, label in zip(pools, proposal.subspaces(drawn, rows[:1])[0], strict=True)
        ]
        stored = np.prod([len(m) if min(m[0]) < 1 else 1 for m in members])
        mass += nominal[rows[0]] * stored
        total += nominal[rows[0]] * stored * brute_force(members)["EENS"]
        possible = [brute_force([[each] for each in one])["EENS"] for one in product(*members)]
        assert set(energy[rows].round(9)) == set(np.round(possible, 9))
    assert (mass, total) == pytest.approx((1, brute_force(pools)["EENS"]))


def subspace_of(trajectory, pool, subspaces):
    lacks = [HOURS - sum(each) for each in pool if min(each) < 1]
    if min(trajectory) == 1:
        return 0
    limits = np.quantile(lacks, np.arange(1, subspaces - 1) / (subspaces - 1))
    return 1 + (limits <= HOURS - sum(trajectory)).sum()


@given(POOLS, st.integers(2, 4), st.sampled_from([6, 2, 1.5]), st.integers(0, 99))
def test_subspace_weights_are_normalised_and_paths_are_ordered(pools, subspaces, period_h, seed):
    sampler = Problem(study(pools, subspaces)).sampler.by_period(period_h)
    proposal = sampler.proposal(Streams(1), tilted(sampler, seed))
    for pool, tilts in zip(proposal.pools.values(), proposal.tilts, strict=True):
        for chance in pool.mass, *tilts.values():
            assert (chance > 0).all()
            assert np.bincount(pool.cell, chance) == pytest.approx(np.ones(sampler.periods))
    paths = proposal.draw(Streams(2), 50).paths
    assert ((paths.time_h >= 0) & (paths.time_h < HOURS)).all()
    assert (np.diff(paths.time_h)[np.diff(paths.sample) == 0] >= 0).all()


VARIANTS = st.fixed_dictionaries(
    {
        "weights": st.sampled_from(["subspace", "trajectory", "uniform"]),
        "period_h": st.sampled_from([6, 2, 1, 2.5]),
    }
)


@given(POOLS, st.integers(2, 3), VARIANTS)
def test_every_variant_estimates_the_resample_mean(pools, subspaces, strategy):
    """Outages and load change on the hour, just where periods end."""
    result, exact = run(study(pools, subspaces, strategy)), brute_force(pools)
    assert ("PPC" in result.indices) == (strategy["period_h"] == HOURS)
    for index in exact.keys() & result.indices:
        error = result[index].std_error
        assert abs(result[index].value - exact[index]) <= 4.5 * error + 1e-6
        assert error <= 0.04 * exact[index] + 0.005
