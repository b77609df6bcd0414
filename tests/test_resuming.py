import json
import os
import shutil
import signal
import time
from contextlib import suppress

import pytest
from attrs import asdict, evolve, field, frozen, make_class

from relsim_framework import Bus, InputError, Interrupted, Result, cli, load_study, run
from relsim_framework._commands import progress
from relsim_framework._simulation.checkpoint import Checkpoint
from tests.probes import FLAGS, Probe, assert_same, gone, quick, sampling, wait_until
from tests.support import ROOT


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


def test_a_tighter_target_gives_what_one_run_would(tmp_path):
    run("rbts", **quick(stop__cov=0.1), strategy=Probe(), out=tmp_path)
    seen, choices = [], quick(stop__cov=0.04) | {"strategy": Probe()}
    resumed = run("rbts", **choices, out=tmp_path, resume=True, progress=seen.append)
    assert seen[0].tally.samples > 10_000
    assert resumed.evaluations == resumed.samples + 100  # learning counts once
    assert_same(resumed, run("rbts", **choices))
    assert_same(run("rbts", **choices, out=tmp_path, resume=True), resumed)


def test_a_higher_limit_gives_what_one_run_would(tmp_path):
    assert run("rbts", **quick(stop__max_samples=3001), out=tmp_path).samples == 3001
    more = quick(stop__max_samples=9000)
    assert_same(run("rbts", **more, out=tmp_path, resume=True), run("rbts", **more))


def test_the_stored_seed_is_taken_unless_another_is_given(relsim, tmp_path):
    flags = *FLAGS, "--json", "--out", tmp_path
    first = relsim(*flags, "--cov=0.2").json
    second = relsim(*flags, "--cov=0.05", "--resume").json
    assert (second["seed"], second["samples"] > first["samples"]) == (first["seed"], True)
    refused = relsim(*flags, "--resume", f"--seed={first['seed'] + 1}")
    assert (refused.status, f"seed was {first['seed']}" in refused.err) == (2, True)


def test_another_study_or_system_is_refused_by_name(tmp_path):
    study = load_study("rbts", **quick(stop__cov=0.2))
    run(study, out=tmp_path)
    before = (tmp_path / "checkpoint.json").read_bytes()
    first, *rest = study.system.generators
    edited = evolve(study.system, generators=[evolve(first, mttr_h=46), *rest])
    for other, message in [
        (load_study("rbts", **quick(sampler__hours=24)), "sampler.hours was unset and is now 24"),
        (load_study("rbts", **quick(), models=["two-state"]), "model.1 was unset"),
        (evolve(study, system=edited), "the system's generators changed"),
    ]:
        with pytest.raises(InputError, match=message):
            run(other, out=tmp_path, resume=True)
    assert (tmp_path / "checkpoint.json").read_bytes() == before


def test_a_later_release_with_new_options_and_fields_resumes(tmp_path):
    def later(option, figure):
        """The study as a release with one more option, and one more field of a bus, has it."""
        strategy = make_class("Probe", {"new": field(default=1)}, (Probe,), frozen=True)
        bus = make_class("Bus", {"new": field(default=1)}, (Bus,), frozen=True)
        buses = [bus(**asdict(each), new=figure) for each in study.system.buses]
        return evolve(
            study,
            strategy=strategy(new=option),
            system=evolve(study.system, buses=buses),
            registry=evolve(study.registry, versions={"relsim-cases": "9.0"}),
        )

    study = load_study("rbts", **quick(stop__cov=0.2), strategy=Probe())
    first, resumed = run(study, out=tmp_path), run(later(1, 1), out=tmp_path, resume=True)
    assert resumed.indices == first.indices
    assert f"other versions: relsim-cases {first.versions['relsim-cases']}" in resumed.warnings[0]
    run(study, out=tmp_path, overwrite=True)
    with pytest.raises(InputError, match=r"strategy\.new was unset.*buses changed"):
        run(later(2, 2), out=tmp_path, resume=True)


def test_a_system_may_move_but_not_change(tmp_path):
    here = shutil.copytree(ROOT / "docs" / "examples", tmp_path / "here")
    choices = quick(stop__max_samples=100) | {"out": tmp_path / "run"}
    first = run(here / "feeder.toml", **choices)
    there = here.rename(tmp_path / "there")
    assert_same(run(there / "feeder.toml", **choices, resume=True), first)
    case = there / "feeder.m"
    case.write_text(case.read_text().replace("baseMVA = 10;", "baseMVA = 20;"))
    with pytest.raises(InputError, match="the system's branches changed"):
        run(there / "feeder.toml", **choices, resume=True)


@pytest.mark.parametrize("change", ["weight", "exact"])
def test_a_plan_that_came_out_differently_is_not_mixed_in(tmp_path, change):
    learned = {"weight": 1.0, "exact": 1.0}

    @frozen
    class Fickle(Probe):
        def known(self):
            return {"EENS": learned["exact"], "LOLE": 0.0}

        def batch(self, problem, streams, size):
            weight = streams.rng("weight").uniform(0, 2, size) ** learned["weight"]
            return problem.tally(problem.sampler.draw(streams, size), weight)

    choices = quick(stop__cov=0.2) | {"strategy": Fickle(), "out": tmp_path}
    first = run("rbts", **choices)
    assert_same(run("rbts", **choices, resume=True), first)
    learned[change] = 1.05
    with pytest.raises(InputError, match="does not repeat"):
        run("rbts", **choices, resume=True)


@pytest.mark.parametrize("swallowed", [False, True])
def test_a_batch_that_met_ctrl_c_is_not_counted(tmp_path, ctrl_c, swallowed):
    presses = [ctrl_c]

    @frozen
    class Pressed(Probe):
        def batch(self, problem, streams, size):
            if size == 1024 and presses:
                try:
                    presses.pop()()
                except KeyboardInterrupt:
                    if not swallowed:
                        raise SystemError("as compiled code reports it") from None
                    size = 1
            return super().batch(problem, streams, size)

    choices = quick(stop__cov=0.1) | {"strategy": Pressed()}
    with pytest.raises(Interrupted) as caught:
        run("rbts", **choices, out=tmp_path)
    so_far = caught.value.result
    assert (so_far.converged, "interrupted" in so_far.warnings[0]) == (False, True)
    assert Result.load(tmp_path) == so_far
    assert_same(run("rbts", **choices, out=tmp_path, resume=True), run("rbts", **choices))


@pytest.mark.parametrize("flags", [[], ["--workers=2"]])
def test_ctrl_c_prints_the_estimate_so_far(tmp_path, flags):
    with sampling(tmp_path, *flags) as (process, children):
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=60)
        wait_until(lambda: all(map(gone, children)), 30)
    assert (process.returncode, "Traceback" in err) == (130, False)
    stored = Checkpoint.read(tmp_path / "checkpoint.json").state.tally.samples
    assert json.loads(out)["samples"] == stored == Result.load(tmp_path).samples > 0


@pytest.mark.slow
def test_a_killed_run_leaves_no_process_and_resumes(tmp_path):
    with sampling(tmp_path, "--workers=2") as (process, children):
        process.kill()
        assert len(children) >= 2
        wait_until(lambda: all(map(gone, children)), 30)
    done = Checkpoint.read(tmp_path / "checkpoint.json").state.tally.samples
    choices = quick(stop__cov=0, stop__max_samples=done + 50_000)
    assert_same(run("rbts", **choices, out=tmp_path, resume=True), run("rbts", **choices))


def test_a_slow_start_is_explained_and_not_timed(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_S", 0.01)
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    @frozen
    class Compiling(Probe):
        def batch(self, problem, streams, size):
            if not now[0]:
                wait_until(lambda: "compiling" in capsys.readouterr().err, 30)
                now[0] += 100
            now[0] += size  # a second for each sample
            return super().batch(problem, streams, size)

    study = load_study("rbts", **quick(stop__max_seconds=50), strategy=Compiling())
    with cli.progress_bar(study) as show:
        result = run(study, progress=show)
    assert 50 <= result.seconds == result.samples <= 56


def test_json_output_holds_nothing_else(capfd, monkeypatch):
    def chatty(*arguments, **options):
        print("from Python")
        os.write(1, b"from C")
        return run(*arguments, **options)

    monkeypatch.setattr(cli, "run", chatty)
    with suppress(SystemExit):
        cli.main([*FLAGS, "--cov=0.2", "--json"])
    out, err = capfd.readouterr()
    assert (json.loads(out)["converged"], "from Python" in err, "from C" in err) == (True,) * 3
