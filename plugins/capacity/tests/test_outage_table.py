import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relsim_capacity import _tables
from scipy.integrate import quad
from scipy.stats import binom

from relsim_framework import Bus, Generator, InputError, Storage, System, run
from tests.joint_chain import exact_indices, random_study

TABLE = {"evaluator": "capacity", "strategy": "outage-table"}


def fleet(sizes, load, **more):
    units = [
        Generator(id=f"G{n}", bus="1", p_max_mw=mw, mttf_h=950, mttr_h=50)
        for n, mw in enumerate(sizes)
    ]
    return System(buses=[Bus(id="1", p_peak_mw=load)], generators=units, **more)


@settings(max_examples=80)
@given(st.integers(0, 10**6))
def test_agrees_with_the_joint_chain(seed):
    study = random_study(seed, strategy="outage-table")
    result, exact = run(study), exact_indices(study)
    is_constant = study.system.timeline.steps == 1
    assert "LOLF" in result.indices or not is_constant
    for index in {"LOLE", "EENS", "LOLF"} & set(result.indices):
        assert result[index].value == pytest.approx(exact[index], rel=1e-7, abs=1e-13)
        assert result[index].ci95 == (result[index].value,) * 2


@given(st.integers(0, 10**6))
def test_a_grid_brackets_the_joint_chain(seed):
    study = random_study(seed, strategy="outage-table", settings={"system.load": "peak"})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tables, "_MOST_CELLS", 12)
        patch.setattr(_tables, "_SPARSE_WORK", 0)
        result = run(study)
    exact = exact_indices(study)
    for index in "LOLE", "EENS", "LOLF":
        low, high = result[index].ci95
        assert low - 1e-9 <= exact[index] <= high + 1e-9


def test_a_grid_is_close_for_capacities_with_no_common_unit():
    sizes = np.random.default_rng(0).uniform(10, 400, 24)
    load = 0.8 * sizes.sum()
    halves = []
    for half in sizes[:12], sizes[12:]:
        out = (np.arange(1 << 12)[:, None] >> np.arange(12)) & 1
        halves.append((out @ half, np.where(out, 0.05, 0.95).prod(axis=1)))
    (left, left_chance), (right, right_chance) = halves
    short = np.maximum(np.add.outer(left, right) - (sizes.sum() - load), 0)
    result = run(fleet(sizes, load), **TABLE)
    for index, cost in ("LOLP", short > 0), ("EDNS", short):
        exact, (low, high) = left_chance @ cost @ right_chance, result[index].ci95
        assert low - 1e-14 < exact < high + 1e-14 < 1.001 * low
        assert result[index].value == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(("size", "spare"), [(1, 130), (100 / 3, 200)])
def test_1200_units_far_in_the_tail(size, spare):
    result = run(fleet([size] * 1200, size * (1200 - spare)), **TABLE)
    out = binom(1200, 0.05)
    assert result["LOLP"].value == pytest.approx(out.sf(spare), rel=1e-9, abs=0)
    excess = size * out.sf(np.arange(spare, 1200)).sum()
    assert result["EDNS"].value == pytest.approx(excess, rel=1e-9, abs=0)
    entries = 8760 * out.pmf(spare) * (1200 - spare) / 950
    assert result["LOLF"].value == pytest.approx(entries, rel=1e-9, abs=0)


def test_a_lead_time_that_needs_many_failures_in_its_first_hours():
    load = np.repeat([[1, 0.2]], [3, 21])
    system = fleet([1] * 100, 70, series={"load": load})
    result = run(system, sampler={"start": "in-service"}, **TABLE)
    exact, _ = quad(lambda t: binom.sf(30, 100, 0.05 * -np.expm1(-t / 47.5)), 0, 3, epsabs=0)
    assert result["LOLE"].value == pytest.approx(exact, rel=1e-6, abs=0)


def test_a_load_that_is_never_or_always_lost():
    never, always = (run(fleet([5, 7], load), **TABLE) for load in (0, 13))
    assert never["LOLE"].value == never["LOLF"].value == always["LOLF"].value == 0
    assert always["LOLP"].value == pytest.approx(1)
    assert run(fleet([], 3), **TABLE)["EDNS"].value == pytest.approx(3)


def test_models_of_branches_play_no_part():
    storms = {"name": "semi-markov", "components": ["L*"]}
    assert run("rbts", models=[storms], **TABLE)["LOLE"] == run("rbts", **TABLE)["LOLE"]


def test_refuses_what_it_cannot_solve(relsim):
    refused = relsim("run", "rts79", "--strategy", "outage-table")
    assert refused.status == 2
    assert "--evaluator capacity" in refused.err
    with pytest.raises(InputError, match="seven-step"):
        run("rbts", models=[{"name": "gaussian-load", "sigma": 0.1}], **TABLE)
    store = Storage(id="S", bus="1", charge_mw=1, discharge_mw=1, energy_mwh=4)
    with pytest.raises(InputError, match="storage"):
        run(fleet([5, 7], 8, storages=[store]), **TABLE)


@pytest.mark.parametrize(("sigma", "published"), [(0.02, 10.019641), (0.05, 13.552301)])
def test_load_forecast_uncertainty_as_in_prestons_rts3_results(sigma, published):
    load = {"name": "gaussian-load", "sigma": sigma, "distribution": "seven-step"}
    assert run("rts79", models=[load], **TABLE)["LOLE"].value == pytest.approx(published, rel=1e-5)
