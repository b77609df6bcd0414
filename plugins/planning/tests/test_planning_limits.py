"""What every command owes: warnings, solver failures, the time limit, Ctrl-C and workers."""

import numpy as np
import pytest
from attrs import evolve, frozen
from relsim_capacity import Capacity
from relsim_planning import diff, efc, elcc, target, upgrades
from relsim_planning._pairing import runs

from relsim_framework import EvaluatorPlugin, Outcome
from relsim_framework._common import clock
from tests.towns import town

COMMANDS = {
    "elcc": lambda study, **options: elcc(study, "G60", **options),
    "efc": lambda study, **options: efc(study, "G60", **options),
    "target": lambda study, **options: target(study, "EENS", 400, **options),
    "diff": lambda study, **options: diff(study, without_g30(study), **options),
    "upgrades": upgrades,
}
each_command = pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)


def without_g30(study):
    return evolve(study, system=evolve(study.system, generators=study.system.generators[:3]))


@frozen
class Watched(EvaluatorPlugin):
    """Evaluates as `capacity` does, and lets `after` see, or change, each outcome."""

    after: object

    def build(self, system):
        inner, after = Capacity().build(system), self.after

        class Built:
            def evaluate(self, states):
                return after(system, states, inner.evaluate(states))

        return Built()


def watched(after, **choices):
    return town(evaluator=Watched(after), sampler="snapshot", **{"cov": 0.1} | choices)


@each_command
def test_solver_failures_in_any_system_withhold_converged(command):
    def fails_when_g60_has_capacity_and_is_out(system, states, outcome):
        failed = (states.values[:, 0] == 0) & (system.p_max_mw[0] > 0)
        shed_mw = np.where(failed[:, None], system.load_mw(states), outcome.shed_mw)
        return Outcome(shed_mw, failed=failed, cause="no reason")

    found = command(watched(fails_when_g60_has_capacity_and_is_out))
    assert not found.converged
    assert any("no reason" in each and each not in found.notes for each in found.warnings)


@each_command
def test_the_readers_warnings_are_kept_once(command):
    study = town(cov=0.1)
    system = evolve(study.system, notes=["Routine."], warnings=["Wind is left out."])
    found = command(evolve(study, system=system))
    assert (found.warnings, found.notes) == (("Wind is left out.", "Routine."), ("Routine.",))
    assert found.converged


@each_command
def test_the_time_limit_bounds_the_whole_command(command, monkeypatch):
    """The clock is one on which each state takes a millisecond, and nothing else any time."""
    spent = [0.0]

    def slow(system, states, outcome):
        spent[0] += len(states) / 1000
        return outcome

    monkeypatch.setattr(clock, "time", type("Time", (), {"perf_counter": lambda: spent[0]}))
    found = command(watched(slow, cov=0.001, settings={"stop.max_seconds": 20}))
    assert 16 < spent[0] < 24
    assert not found.converged
    assert found.warnings


@pytest.mark.parametrize("arguments", ["elcc --of G1", "target --value 5", "diff rbts", "upgrades"])
def test_ctrl_c_ends_a_command(relsim, monkeypatch, arguments):
    def pressed(self, stage, done=0.0):
        if "samples" in stage:
            raise KeyboardInterrupt

    monkeypatch.setattr(runs.Runs, "show", pressed)
    name, *rest = arguments.split()
    finished = relsim(name, "rbts", *rest, "--evaluator=capacity", "--json")
    assert (finished.status, finished.out) == (130, "")


@pytest.mark.parametrize(
    "name", ["diff", *(pytest.param(n, marks=pytest.mark.slow) for n in ("efc", "upgrades"))]
)
def test_workers_give_the_same_answer(name, monkeypatch):
    started, real = [], runs.run

    def run(study, workers=None, **options):
        started.append(workers)
        return real(study, workers=workers, **options)

    study = town(cov=0.05, strategy="anchored")
    alone = COMMANDS[name](study)
    monkeypatch.setattr(runs, "run", run)
    monkeypatch.setattr(runs, "_WORKERS_AFTER_S", 0)
    shared = COMMANDS[name](study, workers=2)
    assert 2 in started
    assert shared.to_pandas()["value"].tolist() == pytest.approx(
        alone.to_pandas()["value"].tolist()
    )
