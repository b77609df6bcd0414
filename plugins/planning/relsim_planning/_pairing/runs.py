"""The runs behind one answer: they share a time limit and workers, and their warnings are kept."""

import math
import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any, NamedTuple, TypeAlias

from attrs import evolve, frozen

from relsim_framework import (
    Answer,
    Chronological,
    Estimate,
    InputError,
    Interrupted,
    OutOfTime,
    Plan,
    Problem,
    Progress,
    Result,
    StrategyPlugin,
    Streams,
    Study,
    Tally,
    run,
    time_limit,
)
from relsim_planning._pairing.moments import moments_only

Watcher: TypeAlias = Callable[[str, float], None]
"""Is told the stage of the work in words, and the share of that stage that is done."""

NO_TIME = "stop.max_seconds ran out before there was an answer. Allow more time."
_COMPARISON = "In the comparison"
_PILOT_COV = 0.2
_PILOT_SHARE = 0.25
"""The share of the remaining time that learning a plan, and trying it, may take."""
_WORKERS_AFTER_S = 1.5
"""A shorter run would not repay starting them."""
LOSS_SAMPLES = 100
"""As many as an ordinary run needs before it trusts its error."""
_TOO_FEW = re.compile(r"Sample for longer\.$|sample more\.$|^The run stopped at")
"""The warnings of a run that more samples would answer."""


@frozen
class Unweighted(Plan):
    """Samples as the sampler draws them."""

    batch_size: int

    @classmethod
    def of(cls, problem: Problem) -> "Unweighted":
        """Make the plan. Samples that depend on each other keep their sampler's batches."""
        return cls(getattr(problem.sampler, "batch_size", 1 << 17))

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Draw and tally `size` samples."""
        chunk = problem.sampler.chunk
        counts = (min(chunk, size - first) for first in range(0, size, chunk))
        return sum((problem.tally(problem.sampler.draw(streams, n)) for n in counts), Tally())


class Learned(NamedTuple):
    """A study, the plan that samples it, and a short ordinary run of that plan."""

    study: Study
    plan: Plan
    result: Result
    hurried: bool = False
    """Whether its share of the time ended the run."""

    @property
    def needed(self) -> int:
        """The samples after which the run's error could be trusted, or would have been."""
        result = self.result
        if not self.hurried:
            return result.samples
        cov = index_of(result, self.study.stop.index).cov
        factor = max(2, LOSS_SAMPLES / result.diagnostics["hits"], min(cov / _PILOT_COV, 5) ** 2)
        return max(self.plan.min_samples, int(factor * result.samples))

    @property
    def exact(self) -> bool:
        """Whether the strategy computed the indices. The plan is then unweighted."""
        return not self.result.samples

    @property
    def independent(self) -> bool:
        """Whether the samples within a batch are independent."""
        return self.plan.independent and self.study.sampler.independent


class _Once(StrategyPlugin):
    """Learns as the strategy of `study` does, unless it has a plan already, and keeps the plan."""

    def __init__(self, study: Study, plan: Plan | None = None) -> None:
        self.strategy, self.stop, self.plan = study.strategy, study.stop, plan
        vars(self)["learning_share"] = study.strategy.learning_share

    def prepare(self, problem: Problem) -> None:
        pass

    def learn(self, problem: Problem, streams: Streams) -> Plan | Answer:
        problem.whole_samples = True  # asks for samples that other systems can take over
        if self.plan is not None:
            return self.plan
        # The strategy chooses for the whole of the work, and not for a short trial.
        stop = evolve(problem.study.stop, cov=self.stop.cov, max_samples=self.stop.max_samples)
        own = copy(problem)
        own.study = evolve(problem.study, strategy=self.strategy, stop=stop)
        found = self.strategy.learn(own, streams)
        self.plan = found if isinstance(found, Plan) else None
        return found


class _EnoughError(Exception):
    pass


class _SlowError(Exception):
    pass


def index_of(result: Result, index: str) -> Estimate:
    """Return an index, or refuse if the method does not give it."""
    if index not in result.indices:
        raise InputError(f"this method cannot give {index}. Use EENS or LOLE.")
    return result[index]


def bare(study: Study, index: Any = None) -> Study:
    """Return the study with no breakdowns or other outputs, stopping on `index`."""
    stop = evolve(study.stop, index=index) if index else study.stop
    return evolve(study, stop=stop, output=evolve(study.output, by=()), recorders={}, loaded=None)


class Runs:
    """Runs studies for one command. Use it through `Runs.of`."""

    def __init__(self, problem: Problem, workers: int | None, progress: Watcher | None) -> None:
        self.problem, self._workers, self._progress = problem, workers, progress
        self._began, self._count = time.perf_counter(), 0
        self._current: dict[str, tuple[list[str], bool]] = {}
        self._earlier: list[str] = []
        self._hurried: set[str] = set()
        self._system_warnings: dict[str, bool] = {}

    @classmethod
    @contextmanager
    def of(cls, study: Study, workers: int | None, progress: Watcher | None) -> Iterator["Runs"]:
        """Load compiled code, as `run` does before its clock starts, and then limit the time."""
        if workers is not None and not 1 <= workers <= 1024:
            raise InputError(f"workers must be from 1 to 1024, not {workers}.")
        problem = Problem(study)
        _ = problem.processes, problem.sampler, problem.evaluator
        study.strategy.prepare(problem)
        with time_limit(study.stop.max_seconds):
            try:
                yield cls(problem, workers, progress)
            except Interrupted:  # its result is that of a part
                raise KeyboardInterrupt from None

    @property
    def seconds(self) -> float:
        """The time so far."""
        return time.perf_counter() - self._began

    def show(self, stage: str, done: float = 0.0) -> None:
        """Report progress."""
        if self._progress:
            self._progress(stage, done)

    def learn(
        self, study: Study, role: str, *, share: float = _PILOT_SHARE, **stop: Any
    ) -> Learned:
        """Learn a plan, and run it until the core trusts its errors. `role` names the system."""
        strategy, stop = _Once(study), {"cov": max(_PILOT_COV, study.stop.cov)} | stop
        result = self.whole(evolve(study, strategy=strategy), role, share=share, **stop)
        plan = strategy.plan or Unweighted.of(Problem(study))
        if "unseen_energy_mwh" in result.diagnostics and 0 < study.stop.cov < stop["cov"]:
            stop["cov"] = study.stop.cov
            result = self.whole(study, role, plan=plan, share=share, **stop)
        most = stop.get("max_samples") or study.stop.max_samples or math.inf
        if result.converged or not (result.diagnostics.get("hits") and result.samples < most):
            return Learned(study, plan, result)
        if hurried := any(map(_TOO_FEW.search, result.warnings)):
            self._hurried.add(role)
        return Learned(study, plan, result, hurried)

    def learn_to_sample(self, study: Study, role: str) -> Learned:
        """Do as `learn`, for a study whose strategy would compute, beside one that is sampled."""
        if Chronological in study.sampler.provides:
            with suppress(InputError):  # no exact method gives this index
                if not (learned := self.learn(study, role, index="LOLE_DAYS")).exact:
                    return learned._replace(study=study)
        plan, cov = Unweighted.of(Problem(study)), max(_PILOT_COV, study.stop.cov)
        return Learned(study, plan, self.whole(study, role, plan=plan, share=_PILOT_SHARE, cov=cov))

    @contextmanager
    def part(self, study: Study, name: str) -> Iterator[None]:
        """Work on another study for a while, and keep its warnings under one `name`."""
        problem, before = self.problem, self._current
        self.problem, self._current = Problem(study), {}
        try:
            yield
        finally:
            own, self.problem, self._current = self._current.values(), problem, before
        self.note(name, (w for each, _ in own for w in each), sound=all(s for _, s in own))

    def whole(
        self,
        study: Study,
        role: str,
        *,
        plan: Plan | None = None,
        share: float = 1.0,
        watch: Callable[[Tally], None] | None = None,
        **stop: Any,
    ) -> Result:
        """Make an ordinary run, in a `share` of the remaining time, and keep its warnings."""

        def seen(state: Progress) -> None:
            cov = state.estimate.cov if state.estimate else 0
            wanted = stop.get("cov", study.stop.cov)
            self.show(f"{stage}: {state.tally.samples:,} samples", cov and (wanted / cov) ** 2)
            if watch:
                watch(state.tally)

        self.show(stage := role or "The system as it is")
        own = evolve(study, strategy=_Once(study, plan)) if plan else study
        result = self._run(own, seen, share, stop)
        read = {*study.system.warnings, *study.system.notes}
        self._system_warnings |= {w: w in result.notes for w in result.warnings if w in read}
        name = study.registry.name_of(self.problem.study.strategy)
        said = (w.replace(_Once.__name__, name) for w in result.warnings if w not in read)
        self.note(role, said, sound=result.converged)
        return result

    def sample(self, study: Study, plan: Plan, enough: Callable[[Tally], bool]) -> Tally | None:
        """Run `plan` until it has `enough`, or meets a limit. Return `None` if it had no time."""
        tallies: list[Tally] = []

        def seen(state: Progress) -> None:
            if state.batches and not moments_only(state.tally).sums:
                raise OutOfTime  # the core has given the plan up for lack of time
            if state.batches:
                tallies[:] = [state.tally]
                if enough(state.tally):
                    raise _EnoughError

        stop = {"cov": 0, "max_samples": study.stop.max_samples or 1 << 62}
        with suppress(_EnoughError, OutOfTime):
            self._run(evolve(study, strategy=_Once(study, plan)), seen, 1.0, stop)
        return tallies[0] if tallies else None

    def _run(
        self, study: Study, seen: Callable[[Progress], None], share: float, stop: Mapping[str, Any]
    ) -> Result:
        """Begin in this process; if that takes long, begin the same draws again on workers."""
        self._count += 1
        study = evolve(study, seed=Streams(study.seed).child("planning", self._count).seed)
        patience, first_s = _WORKERS_AFTER_S if (self._workers or 1) > 1 else float("inf"), []

        def impatient(state: Progress) -> None:
            seen(state)
            if state.batches:
                first_s.append(state.seconds)
                if state.seconds - first_s[0] >= patience:
                    raise _SlowError

        try:
            return run(self._limited(study, share, stop), progress=impatient)
        except _SlowError:
            return run(self._limited(study, share, stop), progress=seen, workers=self._workers)

    def _limited(self, study: Study, share: float, stop: Mapping[str, Any]) -> Study:
        self.problem.check_time()
        seconds = max(1e-3, share * self.problem.seconds_left)
        limit: Any = {"max_seconds": seconds if seconds < float("inf") else None}
        return evolve(study, stop=evolve(study.stop, **limit, **stop))

    def note(self, role: str, warnings: Iterable[str], *, sound: bool = True) -> None:
        """Keep warnings. Those of an earlier run in the same `role` become notes."""
        self.retire(role)
        self._current[role] = list(warnings), sound

    def note_failures(self, tally: Tally, failed: float, error: float, index: str) -> None:
        """Warn of a comparison's solver failures, on which `failed` of the `index` rests."""
        if not (count := tally.counts.get("solver_failures")):
            self.retire(_COMPARISON)
            return
        causes = [key.removeprefix("_cause ") for key in tally.counts if key.startswith("_cause ")]
        warning = (
            f"The solver failed on {count:,.0f} states ({'; '.join(causes)}), which count as loss "
            f"of load. They add {failed:.3g} to {index}, beside a standard error of {error:.3g}."
        )
        self.note(_COMPARISON, [warning], sound=failed <= error)

    def outgrown(self) -> None:
        """Note that a comparison has drawn the samples that the hurried runs had no time for."""
        for role in self._hurried & self._current.keys():
            warnings, _ = self._current[role]
            self._earlier += filter(_TOO_FEW.search, warnings)
            rest = [each for each in warnings if not _TOO_FEW.search(each)]
            self._current[role] = rest, not rest

    def forget(self, role: str) -> None:
        """Drop the warnings of a run that is about to be made again in full."""
        del self._current[role]

    def retire(self, *roles: str) -> None:
        """Turn the warnings of runs that no longer bear on the answer into notes."""
        self._hurried -= set(roles)
        for role in roles:
            self._earlier += self._current.pop(role, ([], True))[0]

    def summary(self) -> dict[str, Any]:
        """Return the `warnings`, `notes`, `converged` and `seconds` of all the runs."""
        cautions: dict[str, str] = {}
        for role, (warnings, _) in self._current.items():
            for each in warnings:
                cautions.setdefault(_kind(each), f"{role}: {each}" if role else each)
        earlier = {_kind(each): f"In a preliminary run: {each}" for each in self._earlier}
        notes = [each for each, routine in self._system_warnings.items() if routine]
        notes += [each for kind, each in earlier.items() if kind not in cautions]
        read = [each for each, routine in self._system_warnings.items() if not routine]
        return {
            "warnings": (*read, *notes, *cautions.values()),
            "notes": tuple(notes),
            "converged": all(sound for _, sound in self._current.values()),
            "seconds": self.seconds,
        }


def _kind(warning: str) -> str:
    """Warnings that differ only in their figures are given once."""
    return re.sub(r"\d[\d,.e+-]*", "#", warning)
