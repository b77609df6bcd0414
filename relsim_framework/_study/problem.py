"""A study with its parts built: what strategies work on."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, cast

import numpy as np
from attrs import evolve

from relsim_framework._common.arrays import CELLS, Floats
from relsim_framework._common.errors import located
from relsim_framework._plugins.protocols import Chronological, Evaluator, Following, Graded, Sampler
from relsim_framework._random.processes import Horizon, Process
from relsim_framework._results.indices import amounts, record
from relsim_framework._results.outcomes import Losses, Outcome
from relsim_framework._results.tally import Tally
from relsim_framework._study.modelling import processes_of
from relsim_framework._study.study import Study
from relsim_framework._system.samples import Paths, Samples, Spells, States


class Problem:
    """A study's processes, sampler and evaluator, and the way from samples to a tally.

    Evaluate through its methods and not the evaluator's, so that the work is counted.
    """

    def __init__(self, study: Study) -> None:
        # glibc keeps freed memory up to the largest block that it has seen. After this one, a
        # chunk's arrays reuse the last one's pages, which saves a quarter of a fast run.
        np.empty(31 << 20, np.uint8)
        self.study = study
        self.system = study.system
        self.counts: Counter[str] = Counter()
        """Evaluations and solver failures since the run loop last collected them."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.study,)

    def __copy__(self) -> "Problem":
        """Return a twin that shares the counts and whatever has been built."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    @cached_property
    def horizon(self) -> Horizon:
        """The period of the study, and how it begins."""
        options = self.study.sampler
        with located("sampler.out"):
            out = self.system.select(options.out)
        return Horizon(options.hours or self.system.hours, options.start, out)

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
        """Whether a spell's loss depends on the spells before it, as with storage."""
        on_paths = Chronological in self.study.sampler.provides
        return on_paths and self._follower is not None and self._follower.has_memory

    def evaluate(self, states: States, *, stress: bool = False) -> Outcome:
        """Return the verdict on `states`. `stress` needs a `Graded` evaluator."""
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
            )
        self.counts["evaluations"] += len(states)
        if outcome.failed is not None:
            self.counts["solver_failures"] += int(outcome.failed.sum())
        return outcome

    def losses(self, samples: Samples) -> Iterator[Losses]:
        """Yield the losses of `samples`, in lots of bounded size that each hold whole samples."""
        if isinstance(samples, Paths) and (follower := self._follower):
            changes = np.count_nonzero(samples.time_h[1:] != samples.time_h[:-1])
            self.counts["evaluations"] += len(samples) + int(changes)
            for losses in follower.follow(samples):
                self.counts["solver_failures"] += losses.failures
                yield losses
        else:
            yield from self._spell_by_spell(samples, None)

    def tally(self, samples: Samples, weight: Floats | None = None) -> Tally:
        """Evaluate `samples` and tally them, each with its `weight`."""
        return self.tally_losses(self.losses(samples), len(samples), weight)

    def tally_losses(
        self, lots: Iterable[Losses], count: int, weight: Floats | None = None
    ) -> Tally:
        """Tally the losses of `count` samples: for a strategy that finds or weights them itself."""
        tally = Tally(samples=count, units=count)
        for losses in lots:
            tally += record(losses, weight, self.system, self.horizon.hours, self.study.output.by)
        return tally

    def costs(self, samples: Samples, *, stress: bool = False) -> dict[str, Floats]:
        """Return each sample's own LOLE, EENS and so on, for a pilot run to learn from.

        With `stress`, the key "stress" holds the highest that each sample reaches; every spell
        is then evaluated by itself, so that an evaluator's memory plays no part.
        """
        costs = {"stress": np.full(len(samples), -np.inf)} if stress else {}
        lots = self._spell_by_spell(samples, costs["stress"]) if stress else self.losses(samples)
        for losses in lots:
            for index, added in amounts(losses).items():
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
