"""From losses to indices: the definitions, the errors and the merging."""

from functools import reduce
from operator import add

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from relsim_framework import (
    Bus,
    Estimate,
    Generator,
    Paths,
    Problem,
    Streams,
    System,
    Tally,
    load_study,
    run,
)
from relsim_framework.testing import small_system
from tests.support import assert_agrees

EVERYTHING = ["bus", "area", "year", "hour", "month-hour", "component", "contingency", "quantile"]
TWO_UNITS = System(
    buses=[Bus(id="a", p_peak_mw=20, area="x"), Bus(id="b", p_peak_mw=70, area="y")],
    generators=[
        Generator(id=name, bus="a", p_max_mw=mw) for name, mw in (("big", 60), ("small", 30))
    ],
)


def totals(tally, table):
    sums = tally.sums[table]
    return {
        index: dict(zip(sums.keys.tolist(), row, strict=True))
        for index, row in zip(sums.indices, sums.total, strict=True)
    }


def test_one_path_gives_the_indices_that_are_counted_by_hand():
    # In loss until 2 h, and from 20 h to 50 h, deeper for one hour. Else capacity equals load.
    events = [(0, 1, 0), (2, 1, 1), (20, 1, 0), (30, 0, 0), (31, 0, 1), (50, 1, 1)]
    time_h, column, value = np.array(events).T
    path = Paths(np.array([0, 6]), time_h * 1.0, column, value * 1.0, np.zeros(1, int), 96.0)
    tally = Problem(load_study(TWO_UNITS, evaluator="capacity", sampler={"hours": 96})).tally(path)
    system = {index: row[0] for index, row in totals(tally, "system").items()}
    assert [system[i] for i in ("LOLE", "EENS", "LOLF", "PPC", "LOLE_DAYS")] == [32, 1020, 1, 1, 3]
    assert totals(tally, "bus")["EENS"] == totals(tally, "area")["EENS"] == {0: 640, 1: 380}
    assert totals(tally, "component")["EENS"] == pytest.approx({0: 60, 1: 960})
    assert sorted(totals(tally, "contingency")["EENS"].values()) == [90, 930]


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
@given(st.lists(st.integers(0, 5), min_size=40, max_size=40), st.randoms())
def test_tallies_merge_in_any_grouping(sampler, groups, random):
    problem = Problem(
        load_study(small_system(), sampler=sampler, settings={"output.by": EVERYTHING})
    )
    samples, weight = problem.sampler.draw(Streams(1), 40), np.linspace(0.5, 2, 40)
    rows = [np.flatnonzero(np.equal(groups, group)) for group in set(groups)]
    parts = [Tally(), *(problem.tally(samples[each], weight[each]) for each in rows)]
    while len(parts) > 2:
        random.shuffle(parts)
        parts.append(parts.pop() + parts.pop())
    merged, whole = reduce(add, parts), problem.tally(samples, weight)
    assert (merged.samples, merged.units, merged.peaks) == (40, 40, pytest.approx(whole.peaks))
    assert merged.sums.keys() == whole.sums.keys()
    for name, sums in whole.sums.items():
        assert merged.sums[name].keys.tolist() == sums.keys.tolist()
        assert merged.sums[name].total == pytest.approx(sums.total)
        assert merged.sums[name].squares == pytest.approx(sums.squares)


@pytest.mark.parametrize("sampler", ["snapshot", "sequential"])
def test_each_breakdown_adds_up_to_the_system(sampler):
    system = evolve(small_system(), series={"load": np.linspace(0.6, 1, 30)}, step_h=1)
    settings = {"output.by": EVERYTHING, "sampler.hours": 20_000}
    result = run(system, sampler=sampler, seed=1, cov=0.05, settings=settings)
    for name in "year", "hour", "month-hour", "component", "contingency":
        parts = [row["EENS"].value for row in result.breakdowns[name].values()]
        assert sum(parts) == pytest.approx(result["EENS"].value), name
    assert list(result.breakdowns["year"]) == ["1", "2", "3"]


def test_errors_are_those_of_the_samples_themselves():
    problem = Problem(load_study(small_system()))
    samples = problem.sampler.draw(Streams(1), 500)
    for index, (mean, variance) in problem.tally(samples).moments("system").items():
        if each := problem.costs(samples).get(index, np.zeros(0)).tolist():
            assert (mean[0], variance[0]) == pytest.approx((np.mean(each), stats.sem(each) ** 2))


@pytest.mark.parametrize("units", [2, 3, 4, 5, 8, 20, 1000])
def test_intervals_are_students(units):
    low, high = Estimate.sampled(100, 4, units).ci95
    assert (high - low) / 4 == pytest.approx(stats.t.ppf(0.975, units - 1), rel=1e-3)


@pytest.mark.slow
def test_the_error_of_lold_is_the_spread_of_repeated_runs():
    settings = {"stop.max_samples": 300, "output.by": []}
    study = load_study(small_system(), evaluator="capacity", cov=0, settings=settings)
    found = [run(evolve(study, seed=seed))["LOLD"] for seed in range(150)]
    spread = np.std([each.value for each in found], ddof=1)
    assert np.mean([each.std_error for each in found]) == pytest.approx(spread, rel=0.2)


def test_quantiles_of_a_single_exponential_outage():
    unit = Generator(id="g", bus="a", p_max_mw=2, mttf_h=1e12, mttr_h=10)
    system = System(buses=[Bus(id="a", p_peak_mw=2)], generators=[unit])
    result = run(system, evaluator="capacity", sampler={"out": "g"}, cov=0.004, seed=1)
    for level in 0.5, 0.9, 0.99:
        row, exact = result.breakdowns["quantile"][str(level)], -20 * np.log(1 - level)
        assert_agrees(row["VaR"], exact, cov=0.02)
        assert_agrees(row["CVaR"], exact + 20, cov=0.02)


def test_a_run_that_sees_no_loss_says_so_and_bounds_it():
    result = run(
        TWO_UNITS,
        evaluator="capacity",
        sampler="snapshot",
        models=[{"failure_rate_per_yr": 1e-9, "repair_h": 1}],
        settings={"stop.max_samples": 1000},
    )
    assert not result.converged
    assert "No loss was seen" in result.warnings[0]
    assert result["LOLP"].ci95 == (0, pytest.approx(1 - 0.05**0.001))
    assert result["EENS"].ci95 == (0, None)
    assert "LOLF" not in result.indices


@pytest.mark.parametrize(("scale", "shed_mw"), [(1, 0), (2, 90)])
def test_a_study_with_nothing_random_ends_at_once(scale, shed_mw):
    result = run(TWO_UNITS, evaluator="capacity", settings={"system.load_scale": scale})
    assert (result.converged, result.samples, result["EDNS"].value) == (True, 2, shed_mw)
    assert "Nothing in this study is random" in result.warnings[0]


def test_a_run_does_not_stop_on_a_handful_of_hits():
    assert run(small_system(), cov=0.9, seed=1).diagnostics["hits"] >= 100
    cut_short = run(small_system(), cov=0.9, seed=1, settings={"stop.max_samples": 30})
    assert not cut_short.converged
    assert "unreliable" in cut_short.warnings[0]
