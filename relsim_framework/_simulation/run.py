"""Runs a study: learn once, sample, and put the result together."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from attrs import evolve
from threadpoolctl import threadpool_limits

from relsim_framework._common.clock import now
from relsim_framework._common.errors import InputError, OutOfTime, located
from relsim_framework._common.options import from_table
from relsim_framework._plugins.bases import Answer, ExecutorPlugin, Plan
from relsim_framework._results.result import Result
from relsim_framework._simulation.batches import Job, Progress, collected, finished, sample
from relsim_framework._simulation.folder import Folder
from relsim_framework._simulation.learning import Unweighted, learned
from relsim_framework._simulation.reporting import result_of
from relsim_framework._simulation.summary import answer_of
from relsim_framework._study.loading import Choices, Origin, load_study
from relsim_framework._study.problem import Problem
from relsim_framework._study.study import Study

_BATCH_SHARE = 0.8
"""The share of the remaining time that one batch may take, so that some is left if it fails."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run after it had begun to sample. `result` is the estimate so far."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result


def run(
    source: Origin | Study,
    *,
    workers: int | None = None,
    executor: str | Mapping[str, Any] | ExecutorPlugin | None = None,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[Progress], None] | None = None,
    **choices: Unpack[Choices],
) -> Result:
    """Run a study. `source` and `choices` are those of `load_study`, or `source` is its result.

    `out` is a folder for the result and a checkpoint. If it holds a run already, `resume` goes on
    with that run and `overwrite` replaces it. `progress` is called after each batch.
    """
    if isinstance(source, Study) and choices:
        raise TypeError("a Study is complete: give choices to load_study, or use attrs.evolve")
    if (resume and overwrite) or (out is None and (resume or overwrite)):
        raise InputError("--resume and --overwrite each need --out DIR, and exclude one another.")
    study = source if isinstance(source, Study) else load_study(source, **choices)
    pool = _executor(study, executor, workers)
    folder = None if out is None else Folder(Path(out).expanduser(), study, resume, overwrite)
    with folder.in_use() if folder else nullcontext():
        problem = _prepared(folder.study if folder else study)
        with threadpool_limits(1):  # on such small arrays, idle threads only spin
            result, interrupted = _solve(problem, pool, folder, progress)
        if folder:
            result = folder.finish(result)
    if interrupted:
        raise Interrupted(result)
    return result


def _solve(
    problem: Problem,
    executor: ExecutorPlugin | None,
    folder: Folder | None,
    progress: Callable[[Progress], None] | None,
) -> tuple[Result, bool]:
    """Return the result, and whether Ctrl-C cut it short."""
    with _interruptible():
        began = now()
        plan = learned(problem, folder.learned if folder else None)
        state = Progress(tally=collected(problem), seconds=now() - began)
    if isinstance(plan, Answer):
        return result_of(problem, plan, state), False
    try:
        return _sample(problem, plan, state, executor, folder, progress)
    except OutOfTime:  # not even one batch could be finished
        if isinstance(plan, Unweighted):
            raise
        state = evolve(state, seconds=now() - began)
        return _sample(problem, Unweighted.of(problem), state, executor, folder, progress)


def _sample(
    problem: Problem,
    plan: Plan,
    state: Progress,
    executor: ExecutorPlugin | None,
    folder: Folder | None,
    progress: Callable[[Progress], None] | None,
) -> tuple[Result, bool]:
    job = Job(problem, plan)
    if folder:
        with _interruptible():
            folder.begin(job)
        state = folder.state if folder.state.batches else state
    if limit := problem.study.stop.max_seconds:
        job = evolve(job, batch_seconds=_BATCH_SHARE * (limit - state.seconds))
    try:
        start = executor.start(job) if executor and not finished(job, state) else nullcontext()
        with _interruptible() as check, start as pool:
            for latest in sample(job, state, pool):
                check()
                state = latest
                if folder:
                    folder.keep(state)
                if progress:
                    progress(state)
    except KeyboardInterrupt:
        if not state.batches:
            raise
        answer = answer_of(problem, plan, state.tally, hurried=True)
        warnings = "The run was interrupted: this is the estimate so far.", *answer.warnings
        return result_of(problem, evolve(answer, warnings=warnings), state), True
    with _interruptible():
        answer = answer_of(problem, plan, state.tally)
    return result_of(problem, answer, state), False


def _prepared(study: Study) -> Problem:
    """Refuse bad input before any work, and load compiled code before the clock starts."""
    problem = Problem(study)
    with _interruptible():
        _ = problem.processes, problem.sampler, problem.evaluator
        study.strategy.prepare(problem)
    problem.counts.clear()
    return problem


@contextmanager
def _interruptible() -> Iterator[Callable[[], None]]:
    """Give a check that raises `KeyboardInterrupt` if Ctrl-C was pressed.

    Compiled code may turn the interrupt into another error, or into a solver failure, which would
    then count as a loss of load.
    """
    pressed = threading.Event()

    def check() -> None:
        if pressed.is_set():
            raise KeyboardInterrupt from None

    def press(*_: object) -> None:
        pressed.set()
        check()

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours := usual and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, press)
    try:
        yield check
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        check()


def _executor(study: Study, choice: Any, workers: int | None) -> ExecutorPlugin | None:
    if choice is None and workers in (None, 1):
        return None
    if isinstance(choice, ExecutorPlugin):
        return choice
    table = dict(choice) if isinstance(choice, Mapping) else {"name": choice or "processes"}
    name = table.pop("name", "processes")
    plugin: type[ExecutorPlugin] = study.registry.get("executor", name)
    with located(f"executor '{name}'"):
        return from_table(plugin, table if workers is None else table | {"workers": workers})
