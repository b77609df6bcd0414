"""A study with its parts built: what strategies work on."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np
from attrs import evolve

from relsim_framework._common import clock
from relsim_framework._common.arrays import CELLS, Floats
from relsim_framework._common.clock import Pace
from relsim_framework._common.errors import RunError, located
from relsim_framework._plugins.protocols import Chronological, Evaluator, Following, Graded, Sampler
from relsim_framework._random.processes import Horizon, Process
from relsim_framework._results.indices import record, test_functions
from relsim_framework._results.outcomes import Losses, Outcome, failed_share
from relsim_framework._results.tally import Tally
from relsim_framework._study.modelling import processes_of
from relsim_framework._study.study import Study
from relsim_framework._system.overview import demand_by_bus, overview_of
from relsim_framework._system.samples import Paths, Samples, Spells, States
from relsim_framework._system.system import System

CAUSE = "_cause "
"""Begins the name of the count of solver failures that have one cause."""
_MOST_UNBROKEN_FAILURES = 20


class Problem:
    """A study's processes, sampler and evaluator, and the way from samples to a tally.

    Evaluate through its methods and not the evaluator's, so that the work is counted and
    timed: they raise `OutOfTime` when the phase's share of `stop.max_seconds` is gone.
    """

    def __init__(self, study: Study) -> None:
        # glibc keeps freed memory up to the largest block that it has seen. After this one, a
        # chunk's arrays reuse the last one's pages, which saves a quarter of a fast run.
        np.empty(31 << 20, np.uint8)
        self.study = study
        self.system = _with_shunts(study.system) if study.evaluator.shunts_as_load else study.system
        self.counts: Counter[str] = Counter()
        """Evaluations and solver failures since the run loop last collected them."""
        self.variants: tuple[Study, ...] = ()
        """Other studies with the same columns, on which a caller will evaluate the same samples.
        A strategy may aim at their losses too."""
        self.whole_samples = False
        """Whether a caller needs samples that cover the whole horizon, and not parts of it."""
        self._empty: dict[object, Tally] = {}
        """The tally of no losses, which on a large system is most of them."""
        self._paces = {States: Pace(), Paths: Pace()}
        self._unbroken_failures: float = 0
        """Solver failures so far, or minus infinity once any state has been solved."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.study,)

    def __copy__(self) -> "Problem":
        """Return a twin that shares the counts and whatever has been built."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def variant(self, study: Study) -> "Problem":
        """Return the problem of another study, whose work counts as this one's."""
        other = Problem(study)
        other.counts = self.counts
        return other

    @cached_property
    def horizon(self) -> Horizon:
        """The period of the study, and how it begins."""
        options = self.study.sampler
        with located("sampler.out"):
            out = self.system.select(options.out)
        return Horizon(options.hours or self.system.hours, options.start, out)

    @cached_property
    def demand_mwh(self) -> Floats:
        """(buses,) the energy demand over the horizon, as the mean of the weather years."""
        return demand_by_bus(self.system, self.horizon.hours)

    @cached_property
    def overview(self) -> dict[str, Any]:
        """The system at a glance, as a result keeps it."""
        return overview_of(self.system, float(self.demand_mwh.sum()))

    @cached_property
    def processes(self) -> tuple[Process, ...]:
        """Every source of randomness."""
        return processes_of(self.system, self.study.models, self.horizon)

    @cached_property
    def sampler(self) -> Sampler:
        """The built sampler."""
        return self.study.sampler.build(self.system, self.processes, self.horizon)

    @cached_property
    def evaluator(self) -> Evaluator:
        """The built evaluator."""
        plugin = self.study.evaluator
        for model in reversed(self.study.models):
            plugin = model.adapt(plugin)
        return plugin.build(self.system)

    @property
    def _follower(self) -> Following | None:
        """Asking for the method is far quicker than asking the protocol."""
        return cast("Following", self.evaluator) if hasattr(self.evaluator, "follow") else None

    @property
    def has_memory(self) -> bool:
        """Whether a spell's curtailment depends on the spells before it, as with storage."""
        on_paths = Chronological in self.study.sampler.provides
        return on_paths and self._follower is not None and self._follower.has_memory

    @property
    def seconds_left(self) -> float:
        """The time that is left of this phase of the run; infinite if there is no limit."""
        return clock.seconds_left()

    def check_time(self) -> None:
        """Show progress, and raise `OutOfTime` if it is due: for work that evaluates nothing."""
        clock.check_time()

    def evaluate(self, states: States, *, stress: bool = False) -> Outcome:
        """Return the load curtailment in `states`. `stress` needs a `Graded` evaluator."""
        slices = self._paces[States].slices(len(states))
        return Outcome.joined([self._evaluate(states[rows], stress) for rows in slices])

    def _evaluate(self, states: States, stress: bool) -> Outcome:
        clock.check_time(len(states))
        if stress:
            outcome = cast("Graded", self.evaluator).grade(states)
        else:
            outcome = self.evaluator.evaluate(states)
        if outcome.shed_mw.shape != (len(states), len(self.system.buses)):
            raise TypeError(f"shed_mw has shape {outcome.shed_mw.shape}, not (states, buses)")
        if (broken := ~np.isfinite(outcome.total_mw)).any():
            whole_load = np.maximum(self.system.load_mw(states), 0)
            outcome = evolve(
                outcome,
                shed_mw=np.where(broken[:, None], whole_load, outcome.shed_mw),
                failed=broken if outcome.failed is None else broken | outcome.failed,
                cause=outcome.cause or "the evaluator gave a result that is not a number",
            )
        self.count(outcome, len(states))
        return outcome

    def count(self, outcome: Outcome, evaluations: int) -> None:
        """Count work and solver failures: for a strategy that must call the evaluator itself."""
        self.counts["evaluations"] += evaluations
        failures = 0 if outcome.failed is None else int(outcome.failed.sum())
        self._count_failures(failures, outcome.cause, every=failures == len(outcome.shed_mw))

    def _count_failures(self, failures: int, cause: str, *, every: bool) -> None:
        self._unbroken_failures += failures if every else -np.inf
        if failures:
            self.counts["solver_failures"] += failures
            self.counts[f"{CAUSE}{cause or 'no cause was given'}"] += failures
        if self._unbroken_failures >= _MOST_UNBROKEN_FAILURES:
            raise RunError(
                f"The solver failed on every one of the first {self._unbroken_failures:.0f} states"
                f"{f' ({cause})' if cause else ''}. Check the system, or choose another evaluator."
            )

    def losses(self, samples: Samples) -> Iterator[Losses]:
        """Yield the losses of `samples`, in pieces of bounded size that each hold whole samples."""
        if isinstance(samples, Paths) and (follower := self._follower):
            for rows in self._paces[Paths].slices(len(samples)):
                whole = rows == slice(0, len(samples))
                for losses in self._follow(follower, samples if whole else samples[rows]):
                    yield losses if whole else evolve(losses, sample=losses.sample + rows.start)
        else:
            yield from self._spell_by_spell(samples, None)

    def _follow(self, follower: Following, paths: Paths) -> Iterator[Losses]:
        states = len(paths) + int(np.count_nonzero(paths.time_h[1:] != paths.time_h[:-1]))
        clock.check_time(states)
        self.counts["evaluations"] += states
        for losses in follower.follow(paths):
            failed_h = losses.duration_h @ failed_share(losses) if losses.failures else 0
            every = failed_h >= (1 - 1e-9) * paths.hours * len(paths)
            self._count_failures(losses.failures, losses.cause, every=bool(every))
            yield losses

    def tally(self, samples: Samples, weight: Floats | None = None) -> Tally:
        """Evaluate `samples` and tally them, each with its `weight`."""
        kept = [samples] if self.study.recorders else []  # a subclass may not take them
        return self.tally_losses(self.losses(samples), len(samples), weight, *kept)

    def tally_losses(
        self,
        lots: Iterable[Losses],
        count: int,
        weight: Floats | None = None,
        samples: Samples | None = None,
    ) -> Tally:
        """Tally the losses of `count` samples: for a strategy that finds or weights them itself."""
        tally = Tally(samples=count, units=count)
        for losses in lots:
            tally += self._record(losses, weight)
            for recorder in self.study.recorders.values():
                tally += recorder.record(self, losses, weight, samples)
        return tally

    def _record(self, losses: Losses, weight: Floats | None) -> Tally:
        by = self.study.output.by
        if len(losses):
            return record(losses, weight, self.system, self.horizon.hours, by)
        kind = losses.entries is None, losses.weight is None, weight is None, by
        if kind not in self._empty:
            self._empty[kind] = record(losses, weight, self.system, self.horizon.hours, by)
        return self._empty[kind]

    def test_functions(self, losses: Losses) -> dict[str, Floats]:
        """Return what each spell adds to its sample's LOLE, EENS and other basic indices."""
        return test_functions(losses, self.system)

    def costs(self, samples: Samples, *, stress: bool = False) -> dict[str, Floats]:
        """Return each sample's own LOLE, EENS and so on, for a pilot run to learn from.

        With `stress`, the key "stress" holds the highest that each sample reaches; every spell
        is then evaluated by itself, so that an evaluator's memory plays no part.
        """
        costs = {"stress": np.full(len(samples), -np.inf)} if stress else {}
        lots = self._spell_by_spell(samples, costs["stress"]) if stress else self.losses(samples)
        for losses in lots:
            for index, added in self.test_functions(losses).items():
                costs[index] = costs.get(index, 0) + np.bincount(losses.sample, added, len(samples))
        return costs

    def _spell_by_spell(self, samples: Samples, highest: Floats | None) -> Iterator[Losses]:
        """Evaluate every spell; keep each sample's greatest stress in `highest` if it is given."""
        parts = []
        for spells in self._spells(samples):
            outcome = self.evaluate(spells.states, stress=highest is not None)
            if highest is not None:
                np.maximum.at(highest, spells.sample, np.asarray(outcome.stress))
            parts.append(Losses.among(spells, outcome))
            if isinstance(samples, States):
                hours = np.full(len(parts[0]), self.horizon.hours)
                yield evolve(parts.pop(), duration_h=hours, entries=None)
            elif spells.end_h[-1] == samples.hours:
                yield Losses.joined(parts)
                parts = []

    def _spells(self, samples: Samples) -> Iterator[Spells]:
        width = self.system.columns.width
        if isinstance(samples, Paths):
            yield from samples.spells(self.system.timeline, width)
            return
        rows = max(1, CELLS // width)
        for first in range(0, len(samples), rows):
            states = samples[first : first + rows]
            end = np.full(len(states), self.horizon.hours)
            yield Spells(first + np.arange(len(states)), states, end)


def _with_shunts(system: System) -> System:
    """Count what each shunt draws at 1 pu as constant load, as a DC power flow does."""
    if not (shunts := {bus.id: bus.g_shunt_mw for bus in system.buses if bus.g_shunt_mw}):
        return system
    buses = [evolve(bus, g_shunt_mw=0.0) if bus.g_shunt_mw else bus for bus in system.buses]
    return evolve(system, buses=tuple(buses)).with_added_load(shunts)
