"""Plans that sample a reference system and its variants together.

A weighted sample is trustworthy only where its own system loses load. So a difference B - A is
taken as E[(B - A)+] on samples drawn for B, less E[(A - B)+] on samples drawn for A. Each term is
at most that system's own index, and each sample is evaluated on both systems.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve, frozen

from relsim_framework import Floats, Losses, Plan, Pooled, Problem, Samples, Streams, Study, Tally
from relsim_planning._pairing.indices import Cell, Found, Indices
from relsim_planning._pairing.moments import Mean, as_one_unit, moments_only, power_sums
from relsim_planning._pairing.runs import Learned
from relsim_planning._pairing.transfer import Transfer


class Paired(NamedTuple):
    """What was found. Arrays are (variants, cells), and the reference's are (1, cells)."""

    samples: int
    reference: Mean
    variants: Mean
    change: Mean
    """Each variant less the reference."""
    rebuilt: tuple[Mean, Mean]
    """The reference as a variant less its change, and each variant as the reference plus it."""
    failed: Floats
    """The most of each change that can rest on solver failures."""


class _Intercepted(Problem):
    """Hands over the weighted samples that a strategy's plan would tally."""

    visit: Callable[[Samples, Floats | None], Tally]

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self.whole_samples = True

    def tally(self, samples: Samples, weight: Floats | None = None) -> Tally:
        return self.visit(samples, weight)


class _DrawnError(Exception):
    pass


@frozen(eq=False, slots=False)
class Comparison(Plan):
    """What the two ways of pairing share."""

    cells: Sequence[Cell]
    reference: Learned | None
    variants: Sequence[Learned]
    """By rising risk."""

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cells, self.reference, self.variants)

    @property
    def _learned(self) -> list[Learned]:
        return [self.variants[-1], *([self.reference] if self.reference else [])]

    @property
    def min_samples(self) -> int:
        """No fewer than the ordinary runs needed before their errors could be trusted."""
        return max(each.needed for each in self._learned)

    def read(self, tally: Tally) -> Paired:
        """Return the estimates in a tally of its batches."""
        shape = len(self.variants), len(self.cells)
        reference, failed = (Mean.of(tally, n, (1, shape[1])) for n in ("A", "A failed"))
        variants, rise, fall = (Mean.of(tally, n, shape) for n in ("B", "B excess", "A excess"))
        rebuilt = Mean.of(tally, "B common", shape) + fall, Mean.of(tally, "A common", shape) + rise
        if isinstance(self, ByBatch):
            rebuilt = reference, variants
        worst = failed.value + Mean.of(tally, "B failed", shape).value
        return Paired(tally.samples, reference, variants, rise + -fall, rebuilt, worst)


class BySample(Comparison):
    """Evaluates each weighted sample on every system. Variants are drawn by the riskiest's plan."""

    alike = True

    @cached_property
    def _sides(self) -> list["_Side"]:
        host = self.variants[-1]
        others = [Problem(each.study) for each in self.variants[:-1]]
        if not self.reference:
            return [_Side("B", host, others, None, self)]
        sides = [_Side("B", host, others, Problem(self.reference.study), self)]
        return [*sides, _Side("A", self.reference, [*others, Problem(host.study)], None, self)]

    @property
    def possible(self) -> bool:
        """Whether the plans give whole samples, which the other systems can take over."""
        return all(side.possible() for side in self._sides)

    @property
    def independent(self) -> bool:
        """Whether the samples within a batch are independent."""
        return all(each.independent for each in self._learned)

    @property
    def batch_size(self) -> int:
        """The samples in a batch."""
        fixed = [each.plan.batch_size for each in self._learned if not each.independent]
        return min(fixed or [each.plan.batch_size for each in self._learned])

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Draw `size` samples for each side, independently."""
        tallies = [side.batch(streams.child(side.name), size) for side in self._sides]
        first, *rest = tallies if self.independent else map(as_one_unit, tallies)
        for side in self._sides:
            for each in side.problems:
                problem.counts.update(each.counts)
                each.counts.clear()
        return sum(map(moments_only, rest), first)


class ByComponent(BySample):
    """The same, for systems whose components and models may differ."""

    alike = False


class _Side:
    """The samples that one system's plan draws, and what each system makes of them."""

    def __init__(
        self,
        name: str,
        learned: Learned,
        others: Sequence[Problem],
        reference: Problem | None,
        comparison: BySample,
    ) -> None:
        self.name, self._learned, self._host = name, learned, _Intercepted(learned.study)
        self.problems = [*others, self._host, *([reference] if reference else [])]
        self._place, self._has_reference = len(others), reference is not None
        self._indices = [Indices(each, comparison.cells) for each in self.problems]
        self._transfers = [
            Transfer(self._host, each, alike=comparison.alike or each is self._host)
            for each in self.problems
        ]

    def possible(self) -> bool:
        if self._learned.plan.known() or not all(each.possible for each in self._transfers):
            return False

        def stop(samples: Samples, weight: Floats | None) -> Tally:
            raise _DrawnError

        try:
            self._draw(stop, Streams(0), 1)
        except _DrawnError:
            return True
        return False

    def batch(self, streams: Streams, size: int) -> Tally:
        fresh = streams.child("not shared")
        return self._draw(lambda samples, w: self._tally(samples, w, fresh), streams, size)

    def _draw(self, visit: Callable[..., Tally], streams: Streams, size: int) -> Tally:
        self._host.visit, plan = visit, self._learned.plan
        return plan.batch(
            self._host, streams, size if self._learned.independent else plan.batch_size
        )

    def _tally(self, samples: Samples, weight: Floats | None, streams: Streams) -> Tally:
        parts: list[Found] = []

        def noted(lots: Iterable[Losses]) -> Iterator[Losses]:
            for losses in lots:
                parts.append(self._indices[self._place].of_losses(losses))
                yield losses

        tally = self._host.tally_losses(noted(self._host.losses(samples)), len(samples), weight)
        found = {self._place: self._indices[self._place].joined(parts)}
        if self.name == "B" and self._place and not self._monotone:
            # Load that can be served at both ends of a range can be served between them.
            found[0] = self._found(0, samples, streams)
        rows = np.unique(np.concatenate([each.rows for each in found.values()]))
        values = np.array(
            [
                found[place].at(rows)
                if place in found
                else self._found(place, samples[rows], streams).at(np.arange(len(rows)))
                for place in range(len(self.problems))
            ]
        ).swapaxes(0, 1)
        return tally + self._sums(
            values if weight is None else values * weight[rows, None, None, None]
        )

    @property
    def _monotone(self) -> bool:
        return Pooled in self._host.study.evaluator.provides and not self._host.has_memory

    def _found(self, place: int, samples: Samples, streams: Streams) -> Found:
        own = self._transfers[place](samples, streams)
        lots = self.problems[place].losses(own) if len(own) else iter(())
        return self._indices[place].joined(map(self._indices[place].of_losses, lots))

    def _sums(self, values: Floats) -> Tally:
        """Tally `values`, (samples, systems, 2, cells)."""
        if self.name == "A":
            own, other = values[:, -1:], values[:, :-1]
        elif self._has_reference:
            own, other = values[:, :-1], values[:, -1:]
        else:
            own, other = values, 0 * values
        excess = difference(own[:, :, 0], other[:, :, 0]).clip(0)
        tables = {
            "": own[:, :, 0],
            " failed": own[:, :, 1],
            " excess": excess,
            " common": own[:, :, 0] - excess,
        }
        return sum((power_sums(self.name + key, each) for key, each in tables.items()), Tally())


class ByBatch(Comparison):
    """Runs each system by its own plan on the same random streams, and pairs the batches' means."""

    @cached_property
    def _systems(self) -> list[tuple[Learned, Problem, Indices]]:
        every = [*self.variants, *([self.reference] if self.reference else [])]
        by: Any = ("area",) if any(cell.area for cell in self.cells) else ()
        problems = [Problem(_by(each.study, by)) for each in every]
        return [(e, p, Indices(p, self.cells)) for e, p in zip(every, problems, strict=True)]

    @property
    def independent(self) -> bool:
        """Only batches are."""
        return False

    @property
    def batch_size(self) -> int:
        """A small share of the fewest samples that will do."""
        return max(1, min(self.min_samples // 64, *(e.plan.batch_size for e in self._learned)))

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Run one batch of every system."""
        tallies, means = [], []
        for learned, own, indices in self._systems:
            plan = learned.plan
            count = size if learned.independent else plan.batch_size
            tallies.append(plan.batch(own, Streams(streams.seed), count))
            means.append(indices.of_tally(tallies[-1], plan.known()))
            problem.counts.update(own.counts)
            own.counts.clear()
        count = len(self.variants)
        variants = np.array(means[:count])[None]
        reference = np.array(means[count:] or [0 * means[0]])[None]
        tables = {
            "A": reference[:, :, 0],
            "A failed": reference[:, :, 1],
            "B": variants[:, :, 0],
            "B failed": variants[:, :, 1],
            "B excess": difference(variants[:, :, 0], reference[:, :, 0]),
        }
        sums = (power_sums(name, each) for name, each in tables.items())
        return sum(sums, tallies[count - 1].as_one_unit())


def difference(first: Floats, second: Floats) -> Floats:
    """Subtract, and take a difference as small as a solver's tolerance for none."""
    gap = first - second
    return np.where(np.abs(gap) <= 1e-7 * (np.abs(first) + np.abs(second)), 0.0, gap)


def _by(study: Study, by: Any) -> Study:
    return evolve(study, output=evolve(study.output, by=by))
