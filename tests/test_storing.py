import csv
import errno
import io
import json
import os
import sys
from pathlib import Path

import pytest

from relsim_framework import Bus, Generator, InputError, Result, RunError, System, run
from relsim_framework._simulation.checkpoint import Checkpoint
from tests.probes import FLAGS, assert_same, quick

FORMAT_1 = Path(__file__).parent / "stored" / "format-1"
NAMES = "=1+1", "<script>", "@SUM(A1)", "-2", 'Köln, "Süd"'


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_folder_holds_what_json_prints_and_loads_back(relsim, tmp_path):
    printed = relsim(*FLAGS, "--cov=0.1", "--json", "--out", tmp_path / "a" / "b").json
    assert json.loads((tmp_path / "a/b/result.json").read_text()) == printed
    result = Result.load(tmp_path / "a/b")
    assert json.loads(json.dumps(result.to_dict())) == printed
    assert_same(run(result.study), result)
    table = {row["index"]: float(row["value"]) for row in rows(tmp_path / "a/b/indices.csv")}
    assert table == {name: each.value for name, each in result.indices.items()}


def test_a_result_equals_itself_once_stored(tmp_path):
    result = run("rbts", evaluator="capacity", cov=0.2, seed=1, out=tmp_path)
    assert Result.load(tmp_path) == result
    assert {"month", "hour"} < rows(tmp_path / "by-month-hour.csv")[0].keys()


def test_a_terminal_that_has_only_ascii_still_gets_the_result(relsim, monkeypatch):
    monkeypatch.setattr(sys, "stdout", screen := io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert relsim(*FLAGS, "--cov=0.2").status == 0
    screen.seek(0)
    assert "Worst buses" in screen.read()


def test_pandas():
    result = run("rbts", **quick(stop__cov=0.1))
    assert result.to_pandas().loc["EENS", "std_error"] == result["EENS"].std_error
    assert result.to_pandas("bus").loc[("2", "LOLE"), "value"] == result.buses["2"]["LOLE"].value
    with pytest.raises(InputError, match="Did you mean 'component'"):
        result.to_pandas("components")


def test_users_text_stays_text(tmp_path):
    system = System(
        buses=[Bus(id=name, p_peak_mw=1) for name in NAMES],
        generators=[Generator(id="+G", bus="-2", p_max_mw=9, mttf_h=9, mttr_h=1)],
        notes=["<b>note"],
    )
    result = run(system, **quick(stop__cov=0.1), out=tmp_path)
    stored = {row["bus"] for row in rows(tmp_path / "by-bus.csv")}
    assert stored == {"'=1+1", "<script>", "'@SUM(A1)", "'-2", 'Köln, "Süd"'}
    assert rows(tmp_path / "by-contingency.csv")[0]["contingency"] == "'+G"
    assert tuple(Result.load(tmp_path).buses) == NAMES
    assert "&lt;b&gt;note" in result._repr_html_()
    assert f"<td>{result['EENS'].digits()[0]}</td>" in result._repr_html_()


def test_an_earlier_result_is_replaced_only_when_asked(relsim, tmp_path):
    (tmp_path / "buses.csv").write_text("mine")
    assert relsim(*FLAGS, "--cov=0.1", "--out", tmp_path).status == 0
    before = contents(tmp_path)
    refused = relsim(*FLAGS, "--cov=0.1", "--out", tmp_path)
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert relsim(*FLAGS, "--out", tmp_path, "--overwrite", "--set=sampler.out=X").status == 2
    with pytest.raises(InputError, match="exists"):
        Result.load(tmp_path).save(tmp_path)
    assert contents(tmp_path) == before
    relsim(*FLAGS, "--cov=0.1", "--out", tmp_path, "--overwrite", "--set=output.by=[]")
    assert set(contents(tmp_path)) == {"buses.csv", "checkpoint.json", "indices.csv", "result.json"}


def test_overwriting_leaves_no_table_of_the_earlier_run(tmp_path):
    choices = {"evaluator": "capacity", "cov": 0.3, "out": tmp_path}
    run("rbts", **choices, settings={"output.events": 2})
    assert len(rows(tmp_path / "events.csv")) == 2
    run("rbts", **choices, overwrite=True)
    assert "events.csv" not in contents(tmp_path)


def test_a_refused_study_does_not_take_the_folder(relsim, tmp_path):
    assert relsim(*FLAGS, "--out", tmp_path, "--set=sampler.out=X").status == 2
    assert not contents(tmp_path)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--resume"], "need --out"),
        (["--out=.", "--resume", "--overwrite"], "exclude"),
        (["--out=nothing", "--resume"], "no checkpoint"),
        (["--out=file"], "cannot be used as a folder"),
        (["--executor=proceses"], "Did you mean 'processes'"),
        (["--workers=0"], "at least 1"),
    ],
)
def test_bad_flags(relsim, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    finished = relsim(*FLAGS, *flags)
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err


def test_a_full_disk_leaves_a_usable_checkpoint(tmp_path, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    choices = quick(stop__cov=0.05)
    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"No space.*--resume"):
        run(
            "rbts", **choices, out=tmp_path, progress=lambda _: patch.setattr(os, "fsync", no_space)
        )
    assert set(contents(tmp_path)) == {"checkpoint.json"}
    assert Checkpoint.read(tmp_path / "checkpoint.json").state.batches
    assert_same(run("rbts", **choices, out=tmp_path, resume=True), run("rbts", **choices))


def test_a_study_and_system_of_format_1_keep_their_meaning():
    assert run(FORMAT_1 / "study.toml")["EENS"].value == pytest.approx(17.84127)


def test_files_of_format_1_stay_usable(tmp_path):
    result, checkpoint = Result.load(FORMAT_1), Checkpoint.read(FORMAT_1 / "checkpoint.json")
    assert (result.seed, result.title) == (
        5,
        "rbts-reinforced over 8760 h: capacity, snapshot, crude",
    )
    assert checkpoint.state.tally.samples == result.samples > 0
    mean, variance = checkpoint.state.tally.moments("system")["EENS"]
    assert (mean[0], variance[0] ** 0.5) == (result["EENS"].value, result["EENS"].std_error)
    (tmp_path / "checkpoint.json").write_bytes((FORMAT_1 / "checkpoint.json").read_bytes())
    seen = []
    resumed = run(result.study, cov=0.05, out=tmp_path, resume=True, progress=seen.append)
    assert seen[0].batches == checkpoint.state.batches + 1
    assert resumed["EENS"].value == pytest.approx(run(result.study, cov=0.05)["EENS"].value)


@pytest.mark.parametrize(
    "file", sorted(FORMAT_1.glob("checkpoints/*.json")), ids=lambda file: file.stem
)
def test_a_checkpoint_of_format_1_resumes_with_its_samples(tmp_path, file):
    """Each was written by the first release, whose samplers and learners drew otherwise."""
    stored = Checkpoint.read(file)
    before, seen = stored.state.tally, []
    settings = {"stop.max_samples": 2 * before.samples, "stop.cov": 0}
    (tmp_path / "checkpoint.json").write_bytes(file.read_bytes())
    resumed = run(stored.study, settings=settings, out=tmp_path, resume=True, progress=seen.append)
    assert seen[0].batches == stored.state.batches + 1
    assert before.samples < seen[0].tally.samples <= resumed.samples
    assert seen[0].tally.hits("EENS") >= before.hits("EENS") > 0
    # The new samples estimate what the stored ones do.
    old, pooled = (each.moments("system")["EENS"] for each in (before, seen[-1].tally))
    assert abs(pooled[0] - old[0]) <= 4 * (old[1] + pooled[1]) ** 0.5
    assert_same(run(stored.study, settings=settings, out=tmp_path, resume=True), resumed)


@pytest.mark.parametrize(
    ("name", "read"), [("result", Result.load), ("checkpoint", Checkpoint.read)]
)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"format": 1', '"format": 99'), "has format 99.*Upgrade"),
        (lambda text: text[:-50], "damaged"),
        (lambda text: text.replace('"samples"', '"simples"'), "damaged"),
        (lambda text: text.replace('"evaluator"', '"other"'), "damaged"),
        (lambda _: "[" * 100_000, "damaged"),
        (lambda _: "[]", "not a relsim"),
        (lambda _: "", "not a relsim"),
    ],
)
def test_newer_and_damaged_files_are_refused(tmp_path, name, read, change, message):
    path = tmp_path / f"{name}.json"
    path.write_text(change((FORMAT_1 / path.name).read_text()))
    with pytest.raises(InputError, match=f"{path.name}: .*{message}"):
        read(path)


def test_a_result_that_powershell_redirected(tmp_path):
    (tmp_path / "r.json").write_text((FORMAT_1 / "result.json").read_text(), encoding="utf-16")
    assert Result.load(tmp_path / "r.json") == Result.load(FORMAT_1)
