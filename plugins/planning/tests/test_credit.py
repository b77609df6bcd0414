import numpy as np
import pytest
from relsim_planning import efc, elcc
from scipy.optimize import brentq

from relsim_framework import Bus, Generator, InputError, Link, Storage, System, load_study
from tests.support import assert_agrees
from tests.towns import LOAD, SIZES, eens, town

BY_HAND = {
    "flat": (elcc, {}, lambda mw: eens(SIZES, LOAD + mw) - eens(SIZES[1:], LOAD)),
    "scaled": (
        elcc,
        {"growth": "scaled"},
        lambda mw: eens(SIZES, LOAD * (1 + mw / LOAD.max())) - eens(SIZES[1:], LOAD),
    ),
    "firm": (efc, {}, lambda mw: eens(SIZES, LOAD) - eens(SIZES[1:], LOAD - mw)),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_against_a_sum_over_all_states(name):
    credit, options, gap = BY_HAND[name]
    truth = brentq(gap, 0, 200)
    computed = credit(town(strategy="outage-table"), "G60", **options)
    assert computed.credit.value == pytest.approx(truth, abs=1e-5)
    assert computed.credit.ci95 == (computed.credit.value,) * 2
    sampled = credit(town(), "G60", **options)
    assert sampled.converged
    assert_agrees(sampled.credit, truth, cov=0.021)


@pytest.mark.parametrize(
    ("sampler", "strategy"),
    [("snapshot", "cross-entropy"), ("sequential", "anchored"), (None, "auto")],
)
def test_a_weighted_strategy_serves_too(sampler, strategy):
    study = town(sampler=sampler, strategy=strategy)
    assert_agrees(elcc(study, "G60").credit, brentq(BY_HAND["flat"][2], 0, 200), cov=0.021)


def test_the_bounds_of_a_truncated_enumeration_become_bounds_on_the_credit():
    low, high = elcc(town(strategy={"name": "enumeration", "order": 3}), "G60").credit.ci95
    assert low < brentq(BY_HAND["flat"][2], 0, 200) < high < low + 1


@pytest.mark.parametrize("command", ["elcc", "efc"])
@pytest.mark.parametrize("index", ["EENS", "LOLE"])
@pytest.mark.parametrize("strategy", ["crude", "outage-table"])
def test_a_firm_100_mw_unit_is_worth_100_mw(relsim, command, index, strategy):
    choices = "--evaluator", "capacity", "--strategy", strategy, "--index", index, "--cov", 0.2
    found = relsim(command, "rts79", "--add", "p_max_mw=100", *choices, "--seed", 1, "--json").json
    assert found["credit"] == {"value": 100, "std_error": 0, "ci95": [100, 100], "unit": "MW"}
    assert found["risk_with"]["value"] < found["risk_without"]["value"]


def test_a_battery_is_worth_its_energy_spread_over_the_shortfall():
    system = System(
        buses=[Bus(id="A", p_peak_mw=1)],
        generators=[Generator(id="G", bus="A", p_max_mw=100)],
        storages=[Storage(id="S", bus="A", charge_mw=20, discharge_mw=20, energy_mwh=20)],
        series={"load": [50, 130, 130, 130, 130]},
    )
    for credit in elcc, efc:
        found = credit(load_study(system, evaluator="capacity"), "S").credit
        assert found.value == pytest.approx(5, abs=0.01)


def test_the_place_of_the_load_matters_on_a_network():
    system = System(
        buses=[Bus(id="A", p_peak_mw=30), Bus(id="B", p_peak_mw=30)],
        generators=[
            Generator(id="G", bus="A", p_max_mw=70),
            Generator(id="H", bus="B", p_max_mw=8),
        ],
        links=[Link(id="L", from_bus="A", to_bus="B", forward_mw=10, backward_mw=10)],
    )
    study = load_study(system, evaluator="transport")
    found = [elcc(study, "H", at=at).credit.value for at in ("B", "*", "A")]
    assert found == pytest.approx([8, 16, 38], abs=0.01)


def test_a_resource_that_was_never_seen_to_fail_is_not_called_firm():
    unit = {"id": "new", "bus": "A", "p_max_mw": 10, "mttf_h": 1e9, "mttr_h": 1}
    found = elcc(town(cov=0.2, settings={"system.added_generators": [unit]}), "new")
    assert not found.converged
    assert "Few samples tell" in found.warnings[-1]


def test_a_system_with_no_risk_is_refused():
    study = town(strategy="outage-table", settings={"system.load_scale": 0})
    with pytest.raises(InputError, match="no risk to lower"):
        elcc(study, "G60")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "name the resource"),
        ("--of G999", "no component matches"),
        ("--of L1", "is a branch"),
        ("--of G1 --at nowhere", "no bus matches"),
        ("--of G1 --index LOLF", "need not rise with load"),
        ("--unit-type fusion", "no generator or store has the unit_type 'fusion'"),
        ("--of G1 --target -1", "must be above 0"),
        ("--add 100", "FIELD=VALUE"),
        ("--add p_max_mw=big", "must be a number"),
        ("--add p_max=100", "Did you mean 'p_max_mw'"),
        ("--add p_max_mw=0", "some capacity"),
    ],
)
def test_bad_input_is_named(relsim, arguments, message):
    finished = relsim("elcc", "rbts", "--evaluator", "capacity", *arguments.split())
    assert finished.status == 2
    assert message in finished.err


@pytest.mark.parametrize("strategy", ["outage-table", "crude"])
def test_the_system_is_first_brought_to_a_target(strategy):
    scale = brentq(lambda x: eens(SIZES[1:], x * LOAD) - 100, 0.1, 1)
    truth = brentq(lambda mw: eens(SIZES, scale * LOAD + mw) - 100, 0, 200)
    found = elcc(town(strategy=strategy), unit_type="Coal", target=100)
    assert found.resource == ("G60",)
    assert_agrees(found.target["load_scale"], scale, cov=0.02, uncertainty=1e-6)
    assert_agrees(found.credit, truth, cov=0.021, uncertainty=1e-5)
    assert found.share.value == pytest.approx(found.credit.value / 60)


def test_firm_capacity_is_spared_the_models_of_the_other_units():
    overlay = {
        "name": "common-mode",
        "components": ["*"],
        "failure_rate_per_yr": 20,
        "repair_h": 20,
    }
    firm = {"id": "new", "bus": "A", "p_max_mw": 10}
    study = town(models=[overlay], settings={"system.added_generators": [firm]}, cov=0.05)
    assert efc(study, "new").credit.ci95[1] < 9  # it shares the common mode, as firm MW must not


def test_a_battery_that_never_runs_down_is_firm_within_a_bound():
    store = Storage(id="S", bus="A", charge_mw=5, discharge_mw=5, energy_mwh=500, initial_charge=1)
    found = efc(town([store]), "S")
    assert found.converged
    assert 4.8 < found.credit.ci95[0] < found.credit.value == 5


def test_the_credit_of_a_profile_is_a_share_of_its_nameplate():
    sun = 0.8 * np.clip(np.sin(np.arange(48) / 4), 0, 1)
    base = town().system
    solar = Generator(id="PV", bus="A", p_max_mw=50, profile="sun")
    series = {"load": LOAD, "sun": sun}
    system = System(buses=base.buses, generators=[*base.generators, solar], series=series)
    found = elcc(load_study(system, evaluator="capacity", seed=1), "PV")
    truth = brentq(lambda mw: eens(SIZES, LOAD - 50 * sun + mw) - eens(SIZES, LOAD), 0, 50)
    assert_agrees(found.share, truth / 50, cov=0.021)
