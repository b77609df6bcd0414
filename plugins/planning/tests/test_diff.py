import csv

import numpy as np
import pytest
from attrs import asdict
from hypothesis import given
from hypothesis import strategies as st
from relsim_planning import diff
from relsim_planning._pairing.transfer import Transfer

from relsim_framework import Bus, Problem, Storage, Streams, System, load_study, run
from tests.outage_table import Table
from tests.support import assert_agrees
from tests.towns import LOAD, SIZES, eens, town, two_towns, two_towns_eens, unit

NEW = {key: value for key, value in asdict(unit(45)).items() if value}
CHANGES = {
    "removed": ({"system.removed": ["G30"]}, eens(SIZES[:3], LOAD)),
    "added": ({"system.added_generators": [NEW]}, eens((*SIZES, 45), LOAD)),
    "swapped": (
        {"system.removed": ["G60"], "system.added_generators": [NEW]},
        eens((*SIZES[1:], 45), LOAD),
    ),
    "repair": (
        {"system.changed": {"G60": {"mttr_h": 30}}},
        eens(SIZES, LOAD, [0.25, 0.1, 0.1, 0.1]),
    ),
}


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize(
    ("sampler", "strategy"),
    [
        ("sequential", "outage-table"),
        ("sequential", "crude"),
        ("sequential", "anchored"),
        ("snapshot", "cross-entropy"),
    ],
)
def test_a_change_agrees_with_sums_over_all_states(name, sampler, strategy):
    (settings, after), choices = CHANGES[name], {"sampler": sampler, "strategy": strategy}
    found = diff(town(cov=0.04, **choices), town(settings=settings, **choices))
    truth, change = after - eens(SIZES, LOAD), found["EENS"]
    assert found.converged
    assert abs(change.value - truth) <= 4 * change.std_error + 1e-6 <= 0.2 * abs(truth)
    assert found.b["EENS"].value - found.a["EENS"].value == pytest.approx(change.value)
    assert_agrees(found.b["EENS"], after, cov=0.1)
    assert ("LOLF" in found.indices) == (sampler == "sequential")


@pytest.mark.parametrize("strategy", ["splitting", "multilevel"])
def test_strategies_that_keep_no_whole_samples_are_paired_by_batch(strategy):
    choices = {"strategy": strategy, "cov": 0.1, "sampler": None}
    wider = {"system.changed": {"tie": {"forward_mw": 30}}}
    found = diff(two_towns(**choices), two_towns(settings=wider, **choices))
    truth = two_towns_eens(30)[0] - two_towns_eens()[0]
    assert abs(found["EENS"].value - truth) <= 4 * found["EENS"].std_error <= 0.45 * abs(truth)


def test_pairing_beats_two_separate_runs():
    settings = {"stop.max_samples": 3000}
    a, b = (
        load_study("rts79", evaluator="capacity", seed=seed, cov=0, settings=settings | more)
        for seed, more in ((1, {}), (2, {"system.removed": ["G1"]}))
    )
    change, truth = (
        diff(a, b)["EENS"],
        Table(b.system).index("EENS") - Table(a.system).index("EENS"),
    )
    assert_agrees(change, truth, cov=0.05)
    assert 5 * change.std_error < np.hypot(run(a)["EENS"].std_error, run(b)["EENS"].std_error)


def test_by_area_and_with_the_share_of_a_changed_demand():
    costs = {"system.changed_buses": {"A": {"curtailment_cost": 9}, "B": {"curtailment_cost": 1}}}
    wider = costs | {"system.changed": {"tie": {"forward_mw": 30}}}
    found = diff(two_towns(settings=costs), two_towns(settings=wider))
    truth = two_towns_eens()[1] - two_towns_eens(30)[1]
    south, north = found.areas["south"], found.areas["north"]["EENS"]
    assert abs(south["EENS"].value + truth) <= 4 * south["EENS"].std_error <= 0.1 * truth
    assert south["NEUE"].value == pytest.approx(south["EENS"].value / 4500 * 1e6)
    assert (north.value, north.note) == (0, "not seen")
    assert north.ci95[0] < 0 < north.ci95[1]


def test_areas_whose_figures_rest_on_bus_order_say_so():
    wider = {"system.changed": {"tie": {"forward_mw": 30}}}
    found = diff(two_towns(cov=0.2), two_towns(settings=wider))
    assert "bus order breaks ties" in found.areas["south"]["EENS"].note
    assert not found["EENS"].note


def test_the_value_of_foresight():
    """The greedy rule never refills the battery from the lake between the two peaks."""
    stores = [
        Storage(id="lake", bus="A", charge_mw=0, discharge_mw=10, energy_mwh=500, initial_charge=1),
        Storage(id="S", bus="A", charge_mw=10, discharge_mw=10, energy_mwh=10, initial_charge=1),
    ]
    system = System(
        buses=[Bus(id="A", p_peak_mw=1)],
        generators=[unit(100, mttf_h=9e9, mttr_h=1e9)],
        storages=stores,
        series={"load": [125, 100, 125]},
    )
    greedy, foresight = (
        load_study(
            system,
            evaluator="capacity",
            seed=1,
            cov=0.05,
            models=[{"name": "storage", "dispatch": rule}],
        )
        for rule in ("greedy", "foresight")
    )
    # That is worth 10 MWh when the unit is in service, and nothing when it is out.
    assert_agrees(diff(foresight, greedy)["EENS"], 0.9 * 10, cov=0.051)


@pytest.mark.parametrize("strategy", ["crude", "auto"])
def test_the_value_of_a_battery_that_never_runs_down(strategy):
    store = Storage(id="S", bus="A", charge_mw=9, discharge_mw=9, energy_mwh=500, initial_charge=1)
    change = diff(town(strategy=strategy, cov=0.04), town([store], strategy=strategy))["EENS"]
    truth = eens(SIZES, LOAD - 9) - eens(SIZES, LOAD)
    assert abs(change.value - truth) <= 4 * change.std_error <= 0.17 * abs(truth)


@given(
    st.sets(st.sampled_from(SIZES), max_size=3),
    st.booleans(),
    st.sampled_from(["sequential", "snapshot"]),
)
def test_what_two_systems_share_fails_at_the_same_times(removed, added, sampler):
    settings = {
        "system.removed": [f"G{mw}" for mw in removed],
        "system.added_generators": [NEW] * added,
    }
    a, b = Problem(town(sampler=sampler)), Problem(town(sampler=sampler, settings=settings))
    samples = a.sampler.draw(Streams(1), 200)
    moved = Transfer(a, b, alike=False)(samples, Streams(2))

    def history(problem, drawn, name):
        column = problem.system.select([name])[0]
        if sampler == "snapshot":
            return drawn.values[:, column]
        return np.array([drawn.sample, drawn.time_h, drawn.value])[:, drawn.column == column]

    for mw in set(SIZES) - removed:
        assert np.array_equal(history(a, samples, f"G{mw}"), history(b, moved, f"G{mw}"))
    assert not added or (history(b, moved, "G45").reshape(-1)[-50:] == 0).any()


def test_the_command_takes_two_files_or_a_change(relsim, tmp_path):
    for name, more in ("a", ""), ("b", 'removed = ["G1"]'):
        (tmp_path / f"{name}.toml").write_text(f'[system]\ncase = "rbts"\n{more}\n')
    flags = "--evaluator=capacity", "--cov=0.2", "--seed=1", "--json"
    files = relsim(
        "diff", tmp_path / "a.toml", tmp_path / "b.toml", *flags, "--out", tmp_path / "d"
    )
    changed = relsim("diff", "rbts", "--change", "system.removed=[G1]", *flags)
    assert files.json["indices"] == changed.json["indices"]
    rows = list(csv.DictReader((tmp_path / "d" / "diff.csv").read_text().splitlines()))
    assert {row["index"]: float(row["value"]) for row in rows}["EENS"] == files.json["indices"][
        "EENS"
    ]["value"]
    assert "exists" in relsim("diff", "rbts", "rbts", *flags, "--out", tmp_path / "d").err
    assert relsim("diff", "rbts", "rbts", *flags).json["indices"]["EENS"]["ci95"] == [0, 0]
    assert "name a second study" in relsim("diff", "rbts").err
