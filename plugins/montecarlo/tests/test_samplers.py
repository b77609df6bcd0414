import numpy as np
import pytest
from attrs import evolve
from hypothesis import given
from hypothesis import strategies as st
from relsim_montecarlo.histories import merge, simulate
from scipy.linalg import expm

from relsim_framework import (
    Bus,
    Events,
    Generator,
    InputError,
    Problem,
    Streams,
    System,
    load_study,
    run,
)
from relsim_framework.testing import chains, horizons
from tests.support import assert_agrees

UNIT = System(
    buses=[Bus(id="a", p_peak_mw=50)],
    generators=[Generator(id="g", bus="a", p_max_mw=100, mttf_h=40, mttr_h=10)],
)


def last_values(events, count):
    values = np.ones(count)
    values[events.sample] = events.value
    return values


@given(chains(), horizons())
def test_a_chain_ends_in_the_law_of_its_matrix_exponential(chain, horizon):
    count, rates = 20_000, chain.rates_per_h
    events = simulate(chain, np.random.default_rng(0), np.zeros(count, int), horizon)
    exact = chain.initial(horizon) @ expm((rates - np.diag(rates.sum(axis=1))) * horizon.hours)
    seen = (last_values(events, count)[:, None] == chain.levels[:, 0]).mean(axis=0)
    assert (np.abs(seen - exact) <= 4 * np.sqrt(exact * (1 - exact) / count) + 1 / count).all()
    assert ((events.time_h >= 0) & (events.time_h < horizon.hours)).all()


@given(st.data())
def test_merged_histories_multiply_where_they_share_a_column(data):
    horizon, year = data.draw(horizons()), np.zeros(5, int)
    parts = [
        simulate(data.draw(chains(column)), np.random.default_rng(seed), year, horizon)
        for seed, column in enumerate([0, 0, 1])
    ]
    paths = merge(parts, year, horizon.hours)
    assert (np.diff(paths.time_h)[np.diff(paths.sample) == 0] >= 0).all()

    def at(events, time_h, column):
        kept = (events.time_h <= time_h) & (events.column == column)
        return last_values(Events(events.sample[kept], None, None, events.value[kept]), 5)

    for time_h in np.linspace(0, horizon.hours, 7):
        assert at(paths, time_h, 0) == pytest.approx(
            at(parts[0], time_h, 0) * at(parts[1], time_h, 0)
        )
        assert at(paths, time_h, 1) == pytest.approx(at(parts[2], time_h, 1))


@pytest.mark.parametrize(
    ("start", "down"), [({}, 0.2), ({"start": "in-service"}, 0), ({"out": ["g"]}, 1)]
)
def test_a_lead_time_from_each_start_matches_the_closed_form(start, down):
    hours, decay = 12, 1 / 40 + 1 / 10
    lost = 0.2 * hours + (down - 0.2) * -np.expm1(-decay * hours) / decay
    result = run(UNIT, evaluator="capacity", sampler={"hours": hours, **start}, cov=0.005, seed=1)
    assert_agrees(result["LOLE"], lost, cov=0.006)
    assert_agrees(result["LOLF"], (hours - lost) / 40, cov=0.04)
    assert_agrees(result["PPC"], 1 - (1 - down) * np.exp(-hours / 40), cov=0.006)


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
def test_weather_years_are_equally_likely_and_profiles_repeat(sampler):
    system = evolve(UNIT, series={"load": [[1, 3], [0, 0]]}, step_h=2)
    result = run(
        system, evaluator="capacity", sampler={"name": sampler, "hours": 7}, cov=0.005, seed=1
    )
    assert_agrees(result["EENS"], (4 * 0.2 * 50 + 3 * (0.8 * 50 + 0.2 * 150)) / 2, cov=0.006)


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
def test_adding_a_unit_leaves_the_other_components_as_they_were(sampler):
    system = load_study("rbts").system
    larger = evolve(system, generators=[evolve(system.generators[0], id="new"), *system.generators])
    old, new = (
        Problem(load_study(s, sampler=sampler)).sampler.draw(Streams(7), 200)
        for s in (system, larger)
    )
    if sampler == "snapshot":
        assert (new.values[:, 1:] == old.values).all()
        assert (new.values[:, 0] != new.values[:, 1]).any()
    else:
        assert new.time_h[new.column > 0].tolist() == old.time_h.tolist()
        assert len(new.time_h) > len(old.time_h)


def test_a_snapshot_refuses_a_given_start():
    with pytest.raises(InputError, match="Use --sampler sequential"):
        load_study(UNIT, sampler={"name": "snapshot", "start": "in-service"})


def test_a_path_with_too_many_events_is_refused():
    frantic = {"name": "two-state", "failure_rate_per_yr": 1e12, "repair_h": 1e-8}
    with pytest.raises(InputError, match="over the limit"):
        run(UNIT, evaluator="capacity", models=[frantic])
