"""Small studies, odd plugins and process helpers for the tests of running and storing."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from attrs import frozen

from relsim_framework import Plan, StrategyPlugin, Tally
from tests.support import ROOT

QUICK = {"evaluator": "capacity", "sampler": "snapshot", "seed": 5}
PEAK = {"system.load": "peak"}
FLAGS = "run", "rbts", "--evaluator=capacity", "--sampler=snapshot", "--set=system.load=peak"
ENDLESS = *FLAGS, "--cov=1e-7", "--seed=5", "--json"


def quick(**settings):
    """Choices for a fast study of the RBTS; `stop__cov=0` stands for `stop.cov`."""
    return QUICK | {"settings": PEAK | {k.replace("__", "."): v for k, v in settings.items()}}


@frozen
class Probe(StrategyPlugin, Plan):
    """Crude sampling that can dawdle, and can kill the process that runs one batch."""

    pause_s: float = 0.0
    fatal_size: int = 0
    deaths: str = ""
    """A file. The fatal batch kills a process only until this exists."""

    def learn(self, problem, streams):
        problem.tally(problem.sampler.draw(streams, 100))
        return self

    def batch(self, problem, streams, size):
        if size == self.fatal_size and not Path(self.deaths).exists():
            Path(self.deaths).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(self.pause_s * size)
        return problem.tally(problem.sampler.draw(streams, size)) + Tally(counts={"drawn": size})


def assert_same(result, other):
    """Check the same samples, and every estimate equal to 1e-9."""
    assert (result.samples, result.evaluations) == (other.samples, other.evaluations)
    assert _numbers(result) == pytest.approx(_numbers(other), rel=1e-9, abs=0)
    assert result.warnings == other.warnings


def _numbers(result):
    tables = {"system": {"": result.indices}, "bus": result.buses, **result.breakdowns}
    return {
        (by, label, index, part): getattr(estimate, part)
        for by, table in tables.items()
        for label, row in table.items()
        for index, estimate in row.items()
        for part in ("value", "std_error")
    }


@contextmanager
def started(*arguments, **options):
    """Run Python in a process group of its own, which is killed afterwards."""
    options.setdefault("env", os.environ | {"PYTHONPATH": str(ROOT)})
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def sampling(folder, *flags):
    """Start an endless run, and give it and its children once it has stored a batch."""
    with started("-m", "relsim_framework", *ENDLESS, "--out", folder, *flags) as process:
        file = folder / "checkpoint.json"
        wait_until(lambda: process.poll() or (file.exists() and "_hits" in file.read_text()))
        assert process.poll() is None, process.stderr.read()
        yield process, psutil.Process(process.pid).children(recursive=True)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
