"""The sampling loop: merge batches in order until the answer is good enough."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from itertools import count
from typing import NamedTuple

from attrs import evolve, field, frozen

from relsim_framework._common.clock import now, seconds_left, time_limit
from relsim_framework._common.errors import InputError, OutOfTime
from relsim_framework._plugins.bases import Plan, Workers
from relsim_framework._random.streams import Streams
from relsim_framework._results.estimates import Estimate
from relsim_framework._results.tally import Tally
from relsim_framework._simulation.stopping import converged, precision
from relsim_framework._study.problem import Problem

_GIVE_UP = {"samples": 20_000_000, "evaluations": 200_000_000, "batches": 500}
"""A run with no limit of its own ends at the first of these if it has seen no loss of load."""
_OVERRUN = 0.1
"""The share of `max_seconds` that one batch may take, and that a run may go over."""


class Witness(NamedTuple):
    """A batch and what it found. A plan that finds the same again is the same plan."""

    number: int
    size: int
    totals: list[float]

    @classmethod
    def of(cls, number: int, size: int, batch: Tally) -> "Witness":
        """Note the system's totals in a batch."""
        return cls(number, size, batch.sums["system"].total.ravel().tolist())


@frozen(kw_only=True)
class Progress:
    """How far a run has come."""

    tally: Tally = field(factory=Tally)
    batches: int = 0
    seconds: float = 0.0
    estimate: Estimate | None = None
    """Of the index that the run stops on, or the one that it is proportional to."""
    history: tuple[tuple[int, float, float], ...] = ()
    """Samples, value and standard error of `estimate`, at growing intervals."""
    witness: Witness | None = None
    """The first batch that found anything."""


@frozen
class Job:
    """Makes any batch of a run from its number. This is what workers are sent."""

    problem: Problem
    plan: Plan
    batch_seconds: float | None = None
    """A limit on a batch that cannot be made smaller, which holds on a worker too."""

    @property
    def independent(self) -> bool:
        """Whether single samples, and not only batches, are independent."""
        return self.plan.independent and self.problem.study.sampler.independent

    def __call__(self, number: int, size: int) -> Tally:
        """Run one batch."""
        streams = Streams(self.problem.study.seed).child("batch", number)
        with time_limit(None if self.independent else self.batch_seconds):
            tally = self.plan.batch(self.problem, streams, size) + collected(self.problem)
        return tally if self.independent else tally.as_one_unit()

    def size(self, done: int) -> int:
        """Return the size of the batch after `done` samples: 1, 1, 2, 4 and ever more slowly.

        A batch that is a small share of the run lets slow evaluators stop on time, lose little
        to a kill, and keep several workers busy.
        """
        if not self.independent:
            return self.plan.batch_size
        size = max(1, min(done, 32), min(done // 4, 1024), done // 16)
        chunk = self.problem.sampler.chunk  # a small remainder would cost nearly a whole one
        return min(self.plan.batch_size, size if size < chunk else round(size / chunk) * chunk)


def collected(problem: Problem) -> Tally:
    """Take the work that `problem` has counted since it was last asked."""
    tally = Tally(counts=dict(problem.counts))
    problem.counts.clear()
    return tally


def finished(job: Job, state: Progress) -> bool:
    """Whether the run has met its target or a limit."""
    stop, tally = job.problem.study.stop, state.tally
    if not state.batches:
        return False
    if converged(job.problem, job.plan, tally) or tally.samples >= (stop.max_samples or math.inf):
        return True
    if stop.max_samples or stop.max_seconds:
        return state.batches > 1 and state.seconds >= (stop.max_seconds or math.inf)
    return not tally.hits(stop.index) and (
        tally.samples >= _GIVE_UP["samples"]
        or tally.counts.get("evaluations", 0) >= _GIVE_UP["evaluations"]
        or state.batches >= _GIVE_UP["batches"]
    )


def sample(job: Job, state: Progress, pool: Workers | None) -> Iterator[Progress]:
    """Yield the state after each batch. Batches merge by number, whichever finishes first.

    A batch that the time limit cuts short is dropped. If it is the first, `OutOfTime` is raised.
    """
    submit, slots = pool or (_at_once(job), 1)
    limit, clock = job.problem.study.stop.max_seconds, _clock(state.seconds)
    running: deque[tuple[int, Future[Tally]]] = deque()
    sent, first = state.tally.samples, state.batches
    next(clock)
    while not finished(job, state):
        warm = state.batches > first + 1 or (state.batches and not (job.independent or pool))
        try:
            with time_limit((1 + _OVERRUN) * limit - state.seconds if limit and warm else None):
                while len(running) < (2 * slots if pool else 1) and (
                    size := _size(job, state, sent, slots)
                ):
                    running.append((size, submit(state.batches + len(running), size)))
                    sent += size
                size, future = running.popleft()
                batch = _awaited(future, seconds_left() if warm else math.inf)
        except OutOfTime:
            if not state.batches:
                raise
            job.problem.counts.clear()
            yield evolve(state, seconds=next(clock))
            return
        state = evolve(_merged(job, state, size, batch), seconds=next(clock))
        yield state


def _awaited(future: "Future[Tally]", seconds: float) -> Tally:
    if seconds < math.inf and wait([future], max(seconds, 0)).not_done:
        raise OutOfTime
    return future.result()


def _clock(seconds: float) -> Iterator[float]:
    """Yield the run's time, at the start and after each batch.

    The first batch also imports, compiles and starts workers, so it is charged no more than the
    second, which is about as large.
    """
    mark, laps = now(), [0.0, 0.0]
    for batch in count():
        yield seconds
        lap = now() - mark
        mark, seconds, laps = mark + lap, seconds + lap, [laps[1], lap]
        if batch == 1:
            seconds -= max(0, laps[0] - lap)


def _size(job: Job, state: Progress, sent: int, slots: int) -> int:
    stop, size = job.problem.study.stop, job.size(sent)
    if job.independent and stop.max_seconds and state.batches > 1:
        per_second = state.tally.samples / state.seconds / slots
        seconds = min(_OVERRUN * stop.max_seconds, max(0, stop.max_seconds - state.seconds))
        size = int(min(size, 1 + per_second * seconds))
    if job.independent and stop.max_samples:
        size = min(size, stop.max_samples - sent)
    return size


def _merged(job: Job, state: Progress, size: int, batch: Tally) -> Progress:
    tally, history, index = state.tally + batch, state.history, job.problem.study.stop.index
    estimate = precision(tally, job.plan.known(), index)
    if estimate is None:
        raise InputError(f'[stop]: this method cannot give {index}. Set index = "EENS".')
    if not history or tally.samples >= 1.05 * history[-1][0]:
        history += ((tally.samples, estimate.value, estimate.std_error),)
    witness = state.witness
    if not witness and batch.sums["system"].total.any():
        witness = Witness.of(state.batches, size, batch)
    return Progress(
        tally=tally, batches=state.batches + 1, estimate=estimate, history=history, witness=witness
    )


def _at_once(job: Job) -> Callable[[int, int], "Future[Tally]"]:
    def submit(number: int, size: int) -> "Future[Tally]":
        future: Future[Tally] = Future()
        future.set_result(job(number, size))
        return future

    return submit
