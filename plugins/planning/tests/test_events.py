import csv
import json
from datetime import datetime

import numpy as np
import pytest
from relsim_planning import replay

from relsim_framework import Bus, Generator, InputError, Link, Result, Storage, System, run
from tests.towns import town, two_towns, unit

KEEP = {"output.events": 5}


def test_the_worst_events_are_those_of_a_longer_list():
    settings = {"stop.max_samples": 300}
    every, few = (run(town(cov=0, settings=settings | {"output.events": n})) for n in (10_000, 3))
    events = every.outputs["events"]
    energy = [event["energy_mwh"] for event in events]
    assert energy == sorted(energy, reverse=True)
    assert few.outputs["events"] == events[:3]
    assert sum(energy) == pytest.approx(300 * every["EENS"].value)
    assert sum(event["duration_h"] for event in events) == pytest.approx(300 * every["LOLE"].value)
    assert sum(event["start_h"] > 0 for event in events) == round(300 * every["LOLF"].value)
    depths = few.outputs["event_distributions"]["peak_mw"]
    peaks = np.array([event["peak_mw"] for event in events])
    assert depths["mean"]["value"] == pytest.approx(peaks.mean())
    assert depths["quantiles"]["0.9"] == pytest.approx(np.quantile(peaks, 0.9), rel=0.02)
    for row in depths["exceedance"]:
        assert row["frequency"]["value"] == pytest.approx(np.sum(peaks >= row["at_least"]) / 300)


@pytest.mark.parametrize("strategy", ["crude", "anchored", "auto"])
def test_the_distributions_are_rightly_weighted(strategy):
    """With one unit, durations are exponential; the horizon's ends cut some short."""
    system = System(buses=[Bus(id="A", p_peak_mw=30)], generators=[unit(50, mttf_h=40_000)])
    result = run(system, evaluator="capacity", strategy=strategy, seed=1, settings=KEEP, cov=0.03)
    found = result.outputs["event_distributions"]["duration_h"]
    for row in (row for row in found["exceedance"] if row["at_least"] <= 20):
        chance, frequency = np.exp(-row["at_least"] / 10), row["frequency"]
        truth = chance * (8760 + 10 - row["at_least"]) / 40_010
        assert abs(frequency["value"] - truth) <= 4 * frequency["std_error"] <= 0.35 * truth
    assert abs(found["mean"]["value"] - 10 * 8760 / 8770) <= 4 * found["mean"]["std_error"] <= 1.5
    assert isinstance(result.outputs["events"][0]["start"], float)


def evening(evaluator):
    """Nothing is random. The store empties in the second hour of a peak that the tie limits."""
    system = System(
        buses=[Bus(id="A"), Bus(id="B", p_peak_mw=1)],
        generators=[Generator(id="G", bus="A", p_max_mw=200)],
        links=[Link(id="tie", from_bus="A", to_bus="B", forward_mw=100, backward_mw=100)],
        storages=[Storage(id="S", bus="B", charge_mw=20, discharge_mw=20, energy_mwh=30)],
        series={"load": [[50] * 6, [50, 50, 130, 130, 130, 50]]},
        start=datetime(2019, 7, 1, 16),
        weather_years=("2019", "2020"),
    )
    return run(system, evaluator=evaluator, seed=1, cov=0.2, settings=KEEP)


@pytest.mark.parametrize("evaluator", ["transport", "dc-opf"])
def test_an_event_is_replayed_hour_by_hour(evaluator, tmp_path):
    evening(evaluator).save(tmp_path)
    result = Result.load(tmp_path)
    found = replay(result)
    assert {
        key: found.event[key] for key in ("start", "weather_year", "buses", "out", "weight")
    } == {
        "start": "2020-07-01T18:00",
        "weather_year": "2020",
        "buses": ["B"],
        "out": [],
        "weight": 1,
    }
    assert [found.event[k] for k in ("duration_h", "energy_mwh", "peak_mw")] == pytest.approx(
        [3, 60, 30]
    )
    hours = found.to_pandas()
    assert list(hours["load_mw"]) == [50, 50, 130, 130, 130, 50]
    assert list(hours["available_mw"]) == [200] * 6
    assert list(hours["stored_mwh"]) == pytest.approx([0, 20, 30, 10, 0, 0], abs=1e-4)
    assert list(hours["storage_mw"]) == pytest.approx([-20, -10, 20, 10, 0, -20], abs=1e-4)
    assert list(hours["shed_mw"]) == pytest.approx([0, 0, 10, 20, 30, 0], abs=1e-4)
    assert list(hours["binding"]) == [[], [], ["tie"], ["tie"], ["tie"], []]
    assert result.outputs["worst_event"]["hours"] == list(found.hours)


def test_the_command_replays_any_kept_event(relsim, tmp_path):
    result = run(two_towns(cov=0.2, settings=KEEP), out=tmp_path)
    rows = list(csv.DictReader((tmp_path / "events.csv").read_text().splitlines()))
    assert [float(row["energy_mwh"]) for row in rows] == [
        e["energy_mwh"] for e in result.outputs["events"]
    ]
    found = relsim("replay", tmp_path, 4, "--json", "--out", tmp_path / "4.csv").json
    event = found["event"]
    during = [
        h
        for h in found["hours"]
        if event["start_h"] <= h["start_h"] <= event["start_h"] + event["duration_h"] - 1
    ]
    assert during
    assert all(0 < h["shed_mw"] <= event["peak_mw"] and h["available_mw"] < 140 for h in during)
    assert "exists" in relsim("replay", tmp_path, "--out", tmp_path / "4.csv").err
    assert "events 1 to 5" in relsim("replay", tmp_path, 6).err

    saved = json.loads((tmp_path / "result.json").read_text())
    saved["study"]["system"]["load_scale"] = 1.2
    saved["events"][1]["history"]["events"] = "not a history"
    (tmp_path / "result.json").write_text(json.dumps(saved))
    assert "has changed since the run" in relsim("replay", tmp_path).err
    assert "damaged" in relsim("replay", tmp_path, 2).err


def test_events_survive_a_resume(tmp_path):
    def study(samples):
        return town(cov=0, settings=KEEP | {"stop.max_samples": samples})

    run(study(200), out=tmp_path)
    resumed = run(study(600), out=tmp_path, resume=True)
    assert resumed.outputs["events"] == run(study(600)).outputs["events"]


def test_methods_with_no_events_say_so():
    with pytest.raises(InputError, match="Chronological"):
        town(sampler="snapshot", settings=KEEP)
    result = run(town(strategy="outage-table", settings=KEEP))
    assert "follows no whole events" in result.warnings[-1]
    with pytest.raises(InputError, match="kept no events"):
        replay(result)
