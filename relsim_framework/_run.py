"""The run loop: learn once, then merge batches in order until the answer is good enough."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any, Unpack

from attrs import field, frozen

from relsim_framework._errors import InputError, located
from relsim_framework._estimates import Estimate, with_units
from relsim_framework._loading import Choices, Origin, load_study
from relsim_framework._options import from_table
from relsim_framework._plugins import Answer, ExecutorPlugin, Plan, Workers
from relsim_framework._problem import Problem
from relsim_framework._result import Result
from relsim_framework._streams import Streams
from relsim_framework._study import Study
from relsim_framework._summary import all_indices, answer_of, converged, hits, precision
from relsim_framework._tally import Tally

_GIVE_UP = {"samples": 20_000_000, "evaluations": 200_000_000, "batches": 500}
"""A run with no limit of its own ends at the first of these if it has still seen no loss."""


@frozen
class Progress:
    """How far a run has come."""

    tally: Tally = field(factory=Tally)
    batches: int = 0
    seconds: float = 0.0
    estimate: Estimate | None = None
    """Of the index that the run stops on, or the one that it is proportional to."""
    history: tuple[tuple[int, float, float], ...] = ()
    """Samples, value and standard error of `estimate`, at growing intervals."""


@frozen
class Job:
    """Makes any batch of a run from its number. This is what workers are sent."""

    problem: Problem
    plan: Plan

    @property
    def independent(self) -> bool:
        """Whether single samples, and not only batches, are independent."""
        return self.plan.independent and self.problem.study.sampler.independent

    def __call__(self, number: int, size: int) -> Tally:
        """Run one batch."""
        streams = Streams(self.problem.study.seed).child("batch", number)
        tally = self.plan.batch(self.problem, streams, size) + _collected(self.problem)
        return tally if self.independent else tally.as_one_unit()

    def size(self, done: int) -> int:
        """Return the size of the batch after `done` samples; slow evaluators need small ones."""
        if not self.independent:
            return self.plan.batch_size
        return min(self.plan.batch_size, max(4, min(done, 1024), done // 16))


def run(
    source: Origin | Study,
    *,
    workers: int | None = None,
    executor: str | Mapping[str, Any] | ExecutorPlugin | None = None,
    progress: Callable[[Progress], None] | None = None,
    **choices: Unpack[Choices],
) -> Result:
    """Run a study. `source` and `choices` are those of `load_study`, or `source` is its result."""
    if isinstance(source, Study) and choices:
        raise TypeError("a Study is complete: give choices to load_study, or use attrs.evolve")
    study = source if isinstance(source, Study) else load_study(source, **choices)
    pool = _executor(study, executor, workers)
    problem = Problem(study)
    _ = problem.processes, problem.sampler, problem.evaluator  # refuse bad input before any work
    began = time.perf_counter()
    learned = study.strategy.learn(problem, Streams(study.seed).child("learn"))
    state = Progress(_collected(problem), seconds=time.perf_counter() - began)
    if isinstance(learned, Answer):
        return _result(problem, learned, state)
    job = Job(problem, learned)
    with ExitStack() as stack:
        for state in _sample(job, state, stack.enter_context(pool.start(job)) if pool else None):  # noqa: B020
            if progress:
                progress(state)
    return _result(problem, answer_of(problem, learned, state.tally), state)


def _sample(job: Job, state: Progress, pool: Workers | None) -> Iterator[Progress]:
    """Yield the state after each batch. Batches merge by number, whichever finishes first."""
    stop, began = job.problem.study.stop, time.perf_counter() - state.seconds
    running: deque[Future[Tally]] = deque()
    sent = state.tally.samples
    while not _finished(job, state):
        while len(running) < (2 * pool.slots if pool else 1):
            size = _next_size(job, state, sent)
            if size <= 0:
                break
            number, sent = state.batches + len(running), sent + size
            running.append(pool.submit(number, size) if pool else _done(job(number, size)))
        tally = state.tally + running.popleft().result()
        estimate = precision(tally, job.plan.known(), stop.index)
        if estimate is None:
            raise InputError(f'[stop]: this method cannot give {stop.index}. Set index = "EENS".')
        history = state.history
        if not history or tally.samples >= 1.05 * history[-1][0]:
            history += ((tally.samples, estimate.value, estimate.std_error),)
        state = Progress(tally, state.batches + 1, time.perf_counter() - began, estimate, history)
        yield state


def _next_size(job: Job, state: Progress, sent: int) -> int:
    stop, size = job.problem.study.stop, job.size(sent)
    if not job.independent:
        return size
    if stop.max_seconds and state.batches:
        per_second = state.tally.samples / state.seconds
        size = min(size, 1 + int(per_second * stop.max_seconds / 10))
    return min(size, stop.max_samples - sent) if stop.max_samples else size


def _finished(job: Job, state: Progress) -> bool:
    stop, tally = job.problem.study.stop, state.tally
    if not state.batches:
        return False
    if converged(job.problem, job.plan, tally):
        return True
    if stop.max_samples or stop.max_seconds:
        return tally.samples >= (stop.max_samples or float("inf")) or state.seconds >= (
            stop.max_seconds or float("inf")
        )
    return not hits(tally, stop.index) and (
        tally.samples >= _GIVE_UP["samples"]
        or tally.counts.get("evaluations", 0) >= _GIVE_UP["evaluations"]
        or state.batches >= _GIVE_UP["batches"]
    )


def _done(tally: Tally) -> "Future[Tally]":
    future: Future[Tally] = Future()
    future.set_result(tally)
    return future


def _collected(problem: Problem) -> Tally:
    tally = Tally(counts=dict(problem.counts))
    problem.counts.clear()
    return tally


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
    study, counts = problem.study, state.tally.counts
    diagnostics = {name: count for name, count in counts.items() if not name.startswith("_")}
    evaluations = int(diagnostics.pop("evaluations", 0))
    warnings = [*study.system.notes, *answer.warnings]
    if failures := diagnostics.setdefault("solver_failures", 0):
        warnings.append(f"The solver failed on {failures:,.0f} states, which count as losses.")
    sampling = {"batches": state.batches, "convergence": state.history} if state.batches else {}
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
    )
