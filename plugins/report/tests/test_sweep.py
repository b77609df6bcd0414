import csv
import itertools

import pytest
from relsim_report import _sweep_command, sweep

from relsim_framework import InputError, Result, run
from relsim_framework._common import clock
from tests.probes import FLAGS, PEAK, assert_same, quick

SWEEP = "sweep", *FLAGS[1:], "--cov=0.2"


def test_each_value_runs_on_the_same_random_numbers():
    settings = PEAK | {"stop.max_samples": 4000}
    choices = {"evaluator": "capacity", "sampler": "snapshot", "settings": settings, "cov": 0}
    done = sweep("rbts", "system.load_scale", [1.101, 1.1, 1.102], **choices)
    middle, low, high = done.results
    assert low.seed == middle.seed == high.seed
    # No capacity lies between these loads, so the same states are losses.
    assert low["LOLE"] == high["LOLE"]
    assert high["EENS"].value - low["EENS"].value == pytest.approx(0.37 * low["LOLE"].value)
    assert done.to_pandas().loc[(1.102, "EENS"), "value"] == high["EENS"].value
    line = done.figure().axes[0].lines[0]
    assert list(line.get_ydata()) == [each["EENS"].value for each in (low, middle, high)]
    with pytest.raises(InputError, match="Did you mean 'LOLE'"):
        done.figure("LOLEE")


def test_the_command_stores_and_resumes(relsim, tmp_path, monkeypatch):
    def interrupted_at_the_second(study, **options):
        if options["out"].name == "2":
            raise KeyboardInterrupt
        return run(study, **options)

    flags = *SWEEP, "--vary=evaluator.sharing=priority, proportional", "--out", tmp_path
    with monkeypatch.context() as patch:
        patch.setattr(_sweep_command, "run", interrupted_at_the_second)
        stopped = relsim(*flags)
    assert (stopped.status, "priority" in stopped.out) == (130, True)
    assert "sweep.csv exists" in relsim(*flags).err
    printed = relsim(*flags, "--resume", "--json").json
    assert printed["values"] == ["priority", "proportional"]
    first, second = (Result.load(tmp_path / name) for name in "12")
    choices = quick(stop__cov=0.2, evaluator__sharing="proportional") | {"seed": first.seed}
    assert_same(second, run("rbts", **choices))
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert {row["evaluator.sharing"] for row in rows} == {"priority", "proportional"}
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 1.5,", [1, 1.5]),
        ("[-1,2]", [-1, 2]),
        ("a,2", ["a", 2]),
        ('["G1"],["G1","G2"]', [["G1"], ["G1", "G2"]]),
        ("peak", ["peak"]),
    ],
)
def test_values_are_toml_or_bare_words(text, values):
    assert _sweep_command._values(text) == values


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("system.load_scale", "takes a key and values"),
        ("system.load_scale=", "at least one value"),
        ("system.load_scael=1,2", "Did you mean 'load_scale'"),
        ("system.load_scale=1,-2", "system.load_scale = -2: "),
        ("stop.cov=0.1,0.3", "the same study"),
    ],
)
def test_a_bad_value_is_refused_before_any_run(relsim, tmp_path, vary, message):
    finished = relsim(*SWEEP, "--vary", vary, "--out", tmp_path)
    assert (finished.status, message in finished.err) == (2, True), finished.err
    assert not list(tmp_path.iterdir())


def test_the_runs_share_one_time_limit(monkeypatch):
    """The clock is one on which each reading takes a hundredth of a second."""
    ticks = itertools.count()
    monkeypatch.setattr(
        clock, "time", type("Time", (), {"perf_counter": lambda: next(ticks) / 100})
    )
    choices = {"evaluator": "capacity", "cov": 1e-6, "settings": {"stop.max_seconds": 9}}
    done = sweep("rbts", "system.load_scale", [1, 1.1, 1.2], **choices)
    assert 7.2 < next(ticks) / 100 < 10.8
    assert all(each.samples and each.warnings and not each.converged for each in done.results)
