"""Runs a study: learn once, sample, and put the result together."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from attrs import evolve
from threadpoolctl import threadpool_limits

from relsim_framework._common.errors import InputError, located
from relsim_framework._common.options import from_table
from relsim_framework._plugins.bases import Answer, ExecutorPlugin
from relsim_framework._random.streams import Streams
from relsim_framework._results.estimates import with_units
from relsim_framework._results.result import Result
from relsim_framework._simulation.batches import Job, Progress, collected, finished, sample
from relsim_framework._simulation.folder import Folder
from relsim_framework._simulation.summary import all_indices, answer_of
from relsim_framework._study.loading import Choices, Origin, load_study
from relsim_framework._study.problem import Problem
from relsim_framework._study.study import Study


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
    study = problem.study
    with _interruptible():
        began = time.perf_counter()
        learned = study.strategy.learn(problem, Streams(study.seed).child("learn"))
        state = Progress(tally=collected(problem), seconds=time.perf_counter() - began)
    if isinstance(learned, Answer):
        return _result(problem, learned, state), False
    job = Job(problem, learned)
    if folder:
        with _interruptible():
            folder.begin(job)
        state = folder.state if folder.state.batches else state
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
        answer = answer_of(problem, learned, state.tally)
        warnings = "The run was interrupted: this is the estimate so far.", *answer.warnings
        return _result(problem, evolve(answer, warnings=warnings), state), True
    return _result(problem, answer_of(problem, learned, state.tally), state), False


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
    then count as a loss.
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


def _result(problem: Problem, answer: Answer, state: Progress) -> Result:
    study, system, counts = problem.study, problem.system, state.tally.counts
    diagnostics = {name: count for name, count in counts.items() if not name.startswith("_")}
    evaluations = int(diagnostics.pop("evaluations", 0))
    warnings = [*system.notes, *answer.warnings]
    if failures := diagnostics.setdefault("solver_failures", 0):
        warnings.append(f"The solver failed on {failures:,.0f} states, which count as losses.")
    history = [list(point) for point in state.history]
    sampling = {"batches": state.batches, "convergence": history} if state.batches else {}
    breakdowns = {
        name: {label: with_units(row) for label, row in table.items()}
        for name, table in answer.breakdowns.items()
    }
    return Result(
        study=study.to_dict(),
        seed=study.seed,
        versions=dict(study.registry.versions),
        hours=problem.horizon.hours,
        indices=all_indices(problem, answer.indices),
        buses=breakdowns.pop("bus", {}),
        breakdowns=breakdowns,
        samples=state.tally.samples,
        evaluations=evaluations,
        seconds=state.seconds,
        converged=answer.converged,
        diagnostics={**diagnostics, **sampling, **answer.diagnostics},
        warnings=tuple(warnings),
        network={each.id: (each.from_bus, each.to_bus) for each in system.branches + system.links},
    )
