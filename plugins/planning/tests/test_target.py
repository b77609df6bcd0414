import pytest
from relsim_planning import target
from scipy.optimize import brentq

from relsim_framework import InputError, load_study, run
from tests.outage_table import Table
from tests.support import assert_agrees
from tests.towns import LOAD, SIZES, eens, town, two_towns

METHODS = [
    ("sequential", "outage-table"),
    ("sequential", "crude"),
    ("sequential", "anchored"),
    ("snapshot", "cross-entropy"),
]


@pytest.mark.parametrize(("sampler", "strategy"), METHODS)
def test_the_load_that_meets_a_standard_on_the_rts(sampler, strategy):
    choices = {"sampler": sampler, "strategy": strategy, "settings": {"system.load_scale": 1.1}}
    study = load_study("rts79", evaluator="capacity", seed=1, cov=0.05, **choices)
    found, truth = target(study, "LOLE", 5), 1.1 * Table(study.system).scale_at("LOLE", 5)
    assert (found.converged, found.verdict) == (True, "not met")
    assert_agrees(found.found, truth, cov=0.004, uncertainty=1e-7)
    assert found.peak_load_mw.value == pytest.approx(2850 * found.found.value)
    assert found.reserve_margin.value == pytest.approx(3405 / found.peak_load_mw.value - 1)


@pytest.mark.parametrize("value", [1, 1000])
@pytest.mark.parametrize("strategy", ["outage-table", "crude"])
def test_firm_capacity_to_add_or_remove(strategy, value):
    truth = brentq(lambda mw: eens(SIZES, LOAD - mw) - value, -200, 149)
    ppm = 1e6 * value / LOAD.sum()
    found = target(town(strategy=strategy, cov=0.03), "NEUE", ppm, vary="firm")
    assert abs(found.found.value - truth) <= 4 * found.found.std_error + 1e-5 < 6
    assert found.verdict == ("met" if truth < 0 else "not met")
    assert found.reserve_margin.value == pytest.approx((180 + found.found.value) / LOAD.max() - 1)


def test_a_standard_that_falls_within_a_step_is_found_at_the_step():
    # LOLP jumps past 0.09 as the load that the units must serve passes 120 MW.
    found = target(town(settings={"system.load": "peak"}), "LOLP", 0.09, vary="firm").found
    peak = LOAD.max()
    assert found.ci95[0] - 1e-6 <= peak - 120 <= found.ci95[1] + 1e-6 < found.ci95[0] + 0.01


def test_the_scale_that_is_found_gives_the_index_when_run():
    settings = {"system.added_load_mw": 20, "system.load_scale": 0.5}
    found = target(town(strategy="outage-table", settings=settings), "EENS", 50).found.value
    again = town(strategy="outage-table", settings=settings | {"system.load_scale": found})
    assert run(again)["EENS"].value == pytest.approx(50, rel=1e-6)


def test_firm_capacity_behind_a_tie():
    near, far = (target(two_towns(cov=0.05), "EENS", 200, vary="firm", at=at) for at in ("B", "*"))
    assert 0 < near.found.ci95[1] < far.found.ci95[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--index LOLF --value 1", "need not rise with load"),
        ("--index LOLEE --value 1", "must be"),
        ("--value 0", "must be above 0"),
        ("--value nan", "must be above 0"),
        ("--index LOLP --value 2", "below 1"),
        ("--index LOLE --value 9000", "no load brings LOLE to 9000"),
        ("--value 1 --vary wind", "'load' or 'firm'"),
        ("--value 1 --at 2", "needs --vary firm"),
        ("--value 1 --set system.load_scale=0", "has no load"),
        ("--value 1 --workers 0", "workers must be"),
        ("--value 1 --overwrite", "needs --out"),
    ],
)
def test_bad_input_is_named(relsim, arguments, message):
    method = "--evaluator", "capacity", "--strategy", "outage-table"
    finished = relsim("target", "rbts", *method, *arguments.split())
    assert (finished.status, message in finished.err) == (2, True), finished.err


def test_a_standard_that_no_firm_capacity_there_can_meet_is_refused():
    with pytest.raises(InputError, match="no firm capacity at those buses"):
        target(two_towns(cov=0.2), "EENS", 1, vary="firm", at="A")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [25, 86])
def test_a_search_that_overshoots_to_no_loss_comes_back(seed):
    """On these seeds a grid reaches down to no load at all, and short samples cannot narrow it."""
    week = {"system.load": "peak", "system.load_scale": 0.8, "sampler.hours": 168}
    choices = {"evaluator": "capacity", "strategy": "anchored", "settings": week}
    study = load_study("rts79", seed=seed, cov=0.1, **choices)
    found = target(study, "EENS", 0.01)
    assert found.converged
    assert_agrees(
        found.found, 0.8 * Table(study.system, hours=168).scale_at("EENS", 0.01), cov=0.01
    )
