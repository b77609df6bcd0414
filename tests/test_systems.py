"""A system's calendar, its changes by study keys, and its ways in and out of Python."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from attrs import asdict, evolve

from relsim_framework import (
    Bus,
    Generator,
    InputError,
    Registry,
    Result,
    Storage,
    System,
    load_study,
    load_system,
    run,
)
from relsim_framework.testing import small_system
from tests.probes import assert_same


def firm(load, **fields):
    """100 MW that never fails, and two areas that share the load 3 to 1."""
    buses = [Bus(id="a", p_peak_mw=0.75, area="x"), Bus(id="b", p_peak_mw=0.25, area="y")]
    units = [Generator(id="g", bus="a", p_max_mw=100)]
    return System(buses=buses, generators=units, series={"load": load}, **fields)


@pytest.mark.parametrize(("hour", "days"), [(0, 1), (21, 1), (22, 2), (23, 1)])
def test_days_are_calendar_days_in_each_area_too(hour, days):
    system = firm([90, 110, 130, 90], start=datetime(2030, 1, 14, hour))
    result = run(system, evaluator={"name": "capacity", "sharing": "proportional"})
    assert result["LOLE_DAYS"].value == days
    for row in result.breakdowns["area"].values():
        assert row["LOLE_DAYS"].value == days
        assert row["NEUE"].value == pytest.approx(1e6 * 40 / 420)


@pytest.mark.parametrize(("calendar", "month"), [("standard", 2), ("noleap", 3)])
def test_the_day_after_28_february(calendar, month):
    load = np.full(60 * 24, 90)
    load[59 * 24 + 5] = 110
    system = firm(load, start=datetime(2020, 1, 1), calendar=calendar)
    assert list(run(system, evaluator="capacity").breakdowns["month-hour"]) == [f"{month}-5"]
    assert system.date_at(59 * 24 + 5) == datetime(2020, month, 29 if month == 2 else 1, 5)


def test_weather_years_are_dated_by_their_names():
    system = firm(np.ones((2, 48)), start=datetime(2019, 12, 31), weather_years=["2019", "2023"])
    assert system.date_at(30, 1) == datetime(2024, 1, 1, 6)


@pytest.mark.parametrize("evaluator", ["capacity", "transport", "dc-opf"])
def test_a_shunt_is_constant_load_where_there_are_no_voltages(evaluator):
    bus = Bus(id="a", p_peak_mw=80, g_shunt_mw=30)
    system = evolve(firm([1, 0.5, 0.9]), buses=[bus])
    assert run(system, evaluator=evaluator)["EENS"].value == pytest.approx(10 + 0 + 2)


def test_study_keys_remove_add_and_change_elements():
    line = {"from_bus": "north", "to_bus": "south"}
    models = [{"name": "per-step", "components": ["G1"]}, {"name": "per-step", "components": "G*"}]
    system = load_system(
        evolve(small_system(), models=models),
        removed=["G1", "L*"],
        added_branches=[{"id": "L3", "x_pu": 0.2, "rating_cont_mva": 10, **line}],
        added_links=[{"id": "K", "forward_mw": 5, "backward_mw": 0, **line}],
        changed={"G*": {"mttr_h": 3}, "G3": {"mttf_h": None}},
        changed_buses={"south": {"p_peak_mw": 50}},
        load_scale=2,
    )
    assert [each.id for each in system.components] == ["G2", "G3", "L3", "K"]
    assert [(unit.mttf_h, unit.mttr_h) for unit in system.generators] == [(180, 3), (None, 3)]
    assert system.p_peak_mw.tolist() == [40, 100]
    assert [table["components"] for table in system.models] == [["G*"]]


def test_an_emergency_rating_that_is_no_limit_is_warned_of():
    changed = {"L1": {"rating_short_term_mva": 1e8}}
    system = load_system(small_system(), changed=changed, rating="short-term")
    assert [branch.rating_cont_mva for branch in system.branches] == [None, 50]
    assert "no limit, though they have a continuous one: L1." in system.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"removed": "G9"}, r"\[system\]: removed: no component matches 'G9'"),
        ({"changed": {"G1": {"mttr": 1}}}, "changed.G1: unknown option 'mttr'. Did you mean"),
        ({"changed": {"G1": {"p_max_mw": -1}}}, "generator G1: p_max_mw must be at least 0"),
        ({"added_links": [{"id": "K"}]}, "added_links: the option 'from_bus' is needed"),
    ],
)
def test_a_wrong_change_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        load_system(small_system(), **settings)


def test_a_loaded_system_runs_as_its_study_does_and_needs_no_method(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('[system]\ncase = "rbts"\nload_scale = 1.2\n[[model]]\nname = "per-step"\n')
    choices = {"evaluator": "capacity", "seed": 1, "cov": 0.2}
    assert_same(run(load_system(study), **choices), run(study, **choices))
    assert load_system(small_system(), registry=Registry()).name == "small"


def figures(system):
    shape = system.timeline.years, system.timeline.steps
    series = {name: np.broadcast_to(each, shape).tolist() for name, each in system.series.items()}
    return asdict(system) | {"series": series}


STORE = Storage(id="S", bus="south", charge_mw=5, discharge_mw=5, energy_mwh=9, cyclic=True)
WEATHER = {"series": {"load": [[1, 0.5], [0.9, 0.8]], "sun": [0, 1]}, "weather_years": ["a", "b"]}


@pytest.mark.parametrize(
    "system",
    [
        load_system("rts79"),
        load_system("ieee30"),
        evolve(small_system(), storages=[STORE], **WEATHER),
        firm(np.arange(100), start=datetime(2020, 2, 27), calendar="noleap"),
    ],
    ids=repr,
)
def test_a_system_comes_back_from_its_frames(system):
    assert figures(System.from_pandas(**system.to_pandas())) == figures(system)


def test_frames_as_people_make_them():
    units = pd.DataFrame(
        {"id": ["A", "B"], "bus": [1.0, 1.0], "p_max_mw": [60, 40], "mttr_h": [20, None]}
    )
    times = pd.date_range("2030-10-27", periods=8, freq="30min", tz="Europe/Oslo")
    series = pd.DataFrame({"load": np.linspace(0.5, 1, 8)}, index=times)
    buses = pd.DataFrame({"p_peak_mw": [90], "profile": [""]}, index=[1])
    system = System.from_pandas(buses=buses, generators=units, series=series)
    assert (system.step_h, system.start) == (0.5, datetime(2030, 10, 27))
    assert system.generators[1] == Generator(id="B", bus="1", p_max_mw=40)
    for change, message in [
        ({"series": series.drop(times[3])}, "series: .* comes 1 h after the row before"),
        ({"series": series.mask(series > 0.99)}, "series: 'load' is empty at 2030"),
        ({"generators": units.rename(columns={"mttr_h": "mttr"})}, "row 0: unknown option 'mttr'"),
    ]:
        with pytest.raises(InputError, match=message):
            System.from_pandas({"buses": buses, "series": series}, **change)


@pytest.mark.parametrize("evolved", [False, True])
def test_a_result_keeps_a_system_that_was_made_in_python(tmp_path, evolved):
    system = evolve(small_system(), storages=[evolve(STORE, cyclic=False)], **WEATHER)
    settings = {"system.load_scale": 1.2, "system.changed": {"G3": {"mttf_h": None}}}
    study = load_study(system, evaluator="capacity", cov=0.1, settings=settings)
    study = evolve(study, system=evolve(study.system, step_h=5)) if evolved else study
    first = run(study, out=tmp_path)
    assert_same(run(Result.load(tmp_path).study), first)


def test_notes_are_kept_apart_from_warnings(tmp_path):
    system = evolve(small_system(), notes=["routine", "grave"], warnings=["grave"])
    run(system, cov=0.2, seed=1, out=tmp_path)
    result = Result.load(tmp_path)
    assert (result.warnings, result.notes) == (("grave", "routine"), ("routine",))
    assert result.to_dict()["cautions"] == ("grave",)
    assert "<p>Note: routine</p><p>Warning: grave</p>" in result._repr_html_()
