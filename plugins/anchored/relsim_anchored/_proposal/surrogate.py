"""Load curtailment that depends on the state alone, by which anchors are chosen.

Without storage it is the study's own. With storage it is that of a twin system in which each
store is a generator, at several levels of output.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve

from relsim_anchored._processes.processes import Entries
from relsim_anchored._proposal.holds import Outages, held_hours
from relsim_anchored._proposal.stores import Stores
from relsim_framework import (
    Floats,
    Generator,
    Ints,
    Losses,
    Paths,
    Problem,
    States,
    ranges,
)
from relsim_framework.compiling import kernel

_SAME_H = 2e-9
"""Evaluators take times this close for one instant."""


class Twin:
    """One study's curtailment at each level of its stores' output."""

    def __init__(self, problem: Problem) -> None:
        self.system, self.stores = problem.system, Stores(problem)
        self.levels = len(self.stores.margins_mw)
        self.exact = not (self.system.storages or problem.has_memory)
        """Whether its one level is the study's own curtailment."""
        self.problem, columns = problem, self.system.columns
        first = columns.generators.stop
        self._stores = slice(first, first + len(self.system.storages))
        kinds = columns.generators, columns.storages, columns.branches, columns.links, columns.buses
        self._order = np.concatenate([np.arange(kind.start, kind.stop) for kind in kinds])

    def curtailment(self, states: States) -> Iterator[tuple[int, Ints, Floats]]:
        """Yield each level, the rows that shed load at it, and what they shed at each bus."""
        if self.system.storages:
            states = evolve(states, values=states.values[:, self._order])
        outcome = self._idle.evaluate(states)
        rows = np.flatnonzero(outcome.loss)
        for level, own, shed_mw in self.deeper(states[rows], outcome.shed_mw[rows]):
            yield level, rows[own], shed_mw

    def deeper(self, states: States, shed_mw: Floats) -> Iterator[tuple[int, Ints, Floats]]:
        """Do as `curtailment`, for states of the twin that shed `shed_mw` at level 0."""
        rows = np.arange(len(states))
        for level in range(self.levels):
            if not len(rows):
                return
            if level:
                helped = states[rows]
                output = self.stores.output_mw(level, helped.step)
                helped.values[:, self._stores] *= output / self.stores.size_mw
                outcome = self._discharging.evaluate(helped)
                rows, shed_mw = rows[outcome.loss], outcome.shed_mw[outcome.loss]
            yield level, rows, shed_mw

    def losses(self, paths: Paths) -> Iterator[Losses]:
        """Yield the spells of the twin that shed load at level 0."""
        idle = self._idle
        if self.system.storages:
            paths = evolve(paths, column=np.argsort(self._order)[paths.column])
        if not idle.has_memory:
            yield from idle.losses(paths)
            return
        for spells in paths.spells(idle.system.timeline, idle.system.columns.width):
            yield Losses.among(spells, idle.evaluate(spells.states))

    @cached_property
    def _idle(self) -> Problem:
        if self.exact:
            return self.problem
        series, units = {}, []
        rows = np.arange(len(self.system.timeline.table))
        for place, store in enumerate(self.system.storages):
            inflow = self.stores.output_range_mw(place, rows)[0]
            name = f"inflow of {store.id}" if np.ptp(inflow) else None
            if name:
                series[name] = (inflow / inflow.max()).reshape(-1, self.system.timeline.steps)
            units.append((inflow.max(), name))
        return self._with_units(units, series)

    @cached_property
    def _discharging(self) -> Problem:
        return self._with_units([(size, None) for size in self.stores.size_mw], {})

    def _with_units(
        self, units: Sequence[tuple[float, str | None]], series: dict[str, Floats]
    ) -> Problem:
        system, study = self.system, self.problem.study
        added = (
            Generator(id=s.id, bus=s.bus, p_max_mw=mw, profile=name, q_min_mvar=0, q_max_mvar=0)
            for s, (mw, name) in zip(system.storages, units, strict=True)
        )
        generators, series = (*system.generators, *added), {**system.series, **series}
        twin = evolve(system, generators=generators, storages=(), series=series)
        return self.problem.variant(evolve(study, system=twin, models=()))


class Surrogate:
    """The levels of a study, and of the variants on which its samples will also be evaluated.

    A state's score at a level is linear in what it sheds: `price`, (levels, buses + 1), holds
    that of each MW at each bus, and last that of shedding anything.
    """

    def __init__(self, problem: Problem) -> None:
        variants = [problem.variant(study) for study in problem.variants]
        self.twins = [Twin(each) for each in (problem, *variants)]
        self.levels = [(twin, level) for twin in self.twins for level in range(twin.levels)]
        self._first = np.cumsum([0, *(twin.levels for twin in self.twins)])

    def curtailment(self, states: States) -> Iterator[tuple[int, Ints, Floats]]:
        """Do as `Twin.curtailment`, over all the levels."""
        for first, twin in zip(self._first, self.twins, strict=False):
            for level, rows, shed_mw in twin.curtailment(states):
                yield first + level, rows, shed_mw

    def scores(self, states: States, price: Floats) -> Floats:
        """Return each state's score at each level."""
        return _scores(self.curtailment(states), len(states), price)

    def path_scores(
        self,
        paths: Paths,
        jumps: Entries,
        outages: Outages,
        price: Floats,
        jump_h: float,
        known: list[Losses] | None,
    ) -> Floats:
        """Return each path's integral of the score, (paths, levels, holds).

        The states on either side of each of the `jumps` count for `jump_h` more. `known` holds
        the study's own losses, if the first twin is exact and they have been found.
        """
        total = np.zeros((len(paths), len(self.levels), len(outages.hazards)))
        same_h = _SAME_H + 1e-14 * paths.hours
        for first, twin in zip(self._first, self.twins, strict=False):
            own = slice(first, first + twin.levels)
            for losses in twin.losses(paths) if known is None or first else known:
                spell, start_h, end_h = _by_step(losses, twin)
                states, sample = losses.states[spell], losses.sample[spell]
                step = twin.system.timeline.step_at(start_h, paths.year[sample])
                states = States(states.values, step, start_h)
                scores = _scores(twin.deeper(states, losses.shed_mw[spell]), len(spell), price[own])
                ends = _count_ends(jumps.sample, jumps.time_h, sample, start_h, end_h, same_h)
                hours = held_hours(outages, sample, start_h, end_h) + jump_h * ends[:, None]
                for level, hold in np.ndindex(twin.levels, hours.shape[1]):
                    amount = scores[:, level] * hours[:, hold]
                    total[:, first + level, hold] += np.bincount(sample, amount, len(paths))
        return total


def _scores(found: Iterable[tuple[int, Ints, Floats]], count: int, price: Floats) -> Floats:
    scores = np.zeros((count, len(price)))
    for level, rows, shed_mw in found:
        scores[rows, level] = np.maximum(shed_mw @ price[level, :-1], 0) + price[level, -1]
    return scores


def _by_step(losses: Losses, twin: Twin) -> tuple[Ints, Floats, Floats]:
    """Cut spells where the stores' firm power may change. Return each piece's spell and ends."""
    start_h, step_h = losses.states.time_h, twin.system.timeline.step_h
    end_h = start_h + losses.duration_h
    if twin.levels == 1 or np.isinf(step_h):
        return np.arange(len(losses)), start_h, end_h
    first = (start_h / step_h + 1e-9).astype(np.int64)
    spell, step = ranges(first, (np.ceil(end_h / step_h - 1e-9).astype(np.int64) - first).clip(1))
    start_h, end_h = start_h[spell], end_h[spell]
    return spell, np.maximum(start_h, step * step_h), np.minimum(end_h, (step + 1) * step_h)


@kernel
def _count_ends(
    whose: Ints, at_h: Floats, sample: Ints, start_h: Floats, end_h: Floats, same_h: float
) -> Floats:
    """Count the jumps that each spell comes just after, plus those that it comes just before.

    Jumps are grouped by `whose` they are, and spells are in order of sample and then time.
    """
    counts, low, high, owner = np.zeros(len(sample)), 0, 0, -1
    if not len(sample):
        return counts
    for jump in range(np.searchsorted(whose, sample[0]), np.searchsorted(whose, sample[-1] + 1)):
        if whose[jump] != owner:
            owner = whose[jump]
            low, high = np.searchsorted(sample, owner), np.searchsorted(sample, owner + 1)
        if low == high or not start_h[low] - same_h <= at_h[jump] <= end_h[high - 1] + same_h:
            continue
        for time_h in at_h[jump] - same_h, at_h[jump] + same_h:
            spell = low + np.searchsorted(start_h[low:high], time_h) - 1
            if spell >= low and time_h < end_h[spell]:
                counts[spell] += 1
    return counts
