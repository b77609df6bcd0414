"""`stop.max_seconds` bounds every phase. A made-up clock stands in for slow work."""

import time

import numpy as np
import pytest
from attrs import frozen

from relsim_framework import EvaluatorPlugin, Graded, Registry, cli, load_study, run
from relsim_framework.testing import small_system
from tests.probes import FLAGS, Probe, assert_same, quick

LIMIT_S = 10.0


@pytest.fixture
def slow(monkeypatch):
    """An evaluator that takes a hundredth of a second for each state, and the clock's reading."""
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    @frozen
    class Slow(EvaluatorPlugin):
        provides = (Graded,)

        def build(self, system):
            inner = Registry.installed().get("evaluator", "capacity")().build(system)

            class Built:
                def grade(self, states):
                    now[0] += 0.01 * len(states)
                    return inner.grade(states)

                evaluate = grade

            return Built()

    return Slow(), now


@frozen
class Studious(Probe):
    def learn(self, problem, streams):
        problem.tally(problem.sampler.draw(streams, 100_000))
        return self


@frozen
class Lumbering(Probe):
    """Its batches cannot be made smaller, and one would take the whole time."""

    independent, batch_size = False, 2000


@pytest.mark.parametrize(
    "strategy",
    ["crude", "cross-entropy", "gp-vm", "tssis", "subspace", "anchored", Studious(), Lumbering()],
    ids=str,
)
def test_a_run_keeps_to_its_time_and_still_samples(slow, strategy):
    evaluator, now = slow
    settings = {"stop.max_seconds": LIMIT_S}
    result = run(small_system(), evaluator=evaluator, strategy=strategy, seed=1, settings=settings)
    assert 0.8 * LIMIT_S <= now[0] <= 1.2 * LIMIT_S
    assert result.samples > 10
    assert np.isfinite(result["EENS"].value)
    assert isinstance(strategy, str) or "used crude Monte Carlo instead" in result.warnings[-1]


def test_learning_shows_progress(slow, capsys):
    study = load_study(
        "rbts", **quick(stop__max_seconds=30) | {"evaluator": slow[0]}, strategy=Studious()
    )
    with cli.progress_bar(study) as show:
        run(study, progress=show)
    assert "5 s: learning, " in capsys.readouterr().err


@pytest.mark.parametrize(("cov", "advice"), [(0.02, True), (0.3, False)])
def test_a_slow_crude_run_says_how_long_it_will_take(slow, capsys, cov, advice):
    study = load_study(small_system(), evaluator=slow[0], sampler="snapshot", cov=cov, seed=1)
    with cli.progress_bar(study) as show:
        result = run(study, progress=show)
    said = capsys.readouterr().err
    assert said.count("--strategy auto") == advice
    if advice:
        minutes = float(said.partition("will take about ")[2].partition(" minutes")[0])
        assert minutes == pytest.approx(result.seconds / 60, rel=0.5)


def test_a_resumed_run_does_not_learn_again(tmp_path):
    lessons = []

    @frozen
    class Remembering(Probe):
        def learn(self, problem, streams):
            lessons.append(1)
            return super().learn(problem, streams)

        def saved(self):
            return {"lesson": np.arange(3)}

        def restore(self, problem, saved):
            assert saved == {"lesson": [0, 1, 2]}
            return self

    run("rbts", **quick(stop__cov=0.2), strategy=Remembering(), out=tmp_path)
    choices = quick(stop__cov=0.1) | {"strategy": Remembering()}
    resumed = run("rbts", **choices, out=tmp_path, resume=True)
    assert lessons == [1]
    assert_same(resumed, run("rbts", **choices))


def test_running_out_of_memory_is_one_message(relsim, monkeypatch):
    monkeypatch.setattr(cli, "run", lambda *_, **__: np.empty(1 << 58))
    finished = relsim(*FLAGS)
    assert (finished.status, finished.err.count("\n")) == (1, 1)
    assert "not enough memory" in finished.err
