"""One seed gives one result for every installed strategy, wherever and however it runs."""

import shutil
from functools import cache

import pytest
from attrs import evolve

from relsim_framework import InputError, Registry, load_study, run
from relsim_framework._simulation import folder
from tests import clusters
from tests.probes import assert_same

STRATEGIES = sorted(Registry.installed().of_kind("strategy"))
SETTINGS = {"system.load": "peak", "sampler.hours": 100, "stop.max_samples": 300_000}
SHORTER = {"tssis": {"sampler.hours": 4}}
STUDIES = [
    {"evaluator": "capacity"},
    {"evaluator": "capacity", "sampler": "resampled"},
    {"evaluator": "dc-opf"},
]


@cache
def serial(strategy):
    """Return the first study that the strategy accepts, cut to a few batches, and its result."""
    refusals, settings = [], SETTINGS | SHORTER.get(strategy, {})
    for choices in STUDIES:
        seen = []
        try:
            study = load_study("rbts", strategy=strategy, seed=3, settings=settings, **choices)
            result = run(study, progress=lambda state, seen=seen: _note(seen, state))
        except InputError as error:
            refusals.append(str(error))
            continue
        except StopIteration:
            study = evolve(study, stop=evolve(study.stop, max_samples=seen[-1]))
            result = run(study)
        assert result["EENS"].value > 0
        return study, result
    pytest.fail(f"Add a study that suits {strategy}: {refusals}")


def _note(seen, state):
    seen.append(state.tally.samples)
    if state.batches >= 4 and state.tally.hits("EENS") > 20:
        raise StopIteration


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with (
        clusters.scheduler(tmp_path_factory.mktemp("dask")) as (_, address),
        clusters.workers(address, "a", "b"),
    ):
        yield address


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_after_a_kill(strategy, tmp_path, monkeypatch):
    study, expected = serial(strategy)
    monkeypatch.setattr(folder, "_EVERY_S", 0)
    monkeypatch.setattr(folder, "_TIME_SHARE", float("inf"))
    live, left = tmp_path / "live", tmp_path / "left"

    def what_a_kill_would_leave(state):
        if state.batches == expected.diagnostics["batches"] - 2:
            shutil.copytree(live, left)

    run(study, out=live, progress=what_a_kill_would_leave)
    again = []
    resumed = run(study, out=left if expected.samples else live, resume=True, progress=again.append)
    assert len(again) == (2 if expected.samples else 0)
    assert_same(resumed, expected)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_on_dask(strategy, address):
    study, expected = serial(strategy)
    executor = {"name": "dask", "scheduler": address, "timeout_s": 180}
    assert_same(run(study, executor=executor, workers=2), expected)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_on_two_processes(strategy):
    study, expected = serial(strategy)
    assert_same(run(study, workers=2), expected)
