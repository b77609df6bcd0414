"""Simulates trials: continues paths from saved states, and evaluates them leg by leg."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
from attrs import astuple, evolve, frozen

from relsim_framework import (
    CELLS,
    Bools,
    Floats,
    InputError,
    Ints,
    Losses,
    Problem,
    Spells,
    States,
    Streams,
)
from relsim_framework.restarting import Carried, Carrying, Leg, Restartable, Saved
from relsim_splitting._roulette import Roulette

LOSS = 1.0
"""The last level: stress exceeds it exactly on a loss."""
_SHORTEST_LEG, _LONGEST_LEG = 4, 256
"""In spells. Legs double, so that little is evaluated past the point where a trial succeeds."""


@frozen(eq=False)
class Entrances:
    """States from which trials start."""

    saved: Saved
    carry: Floats
    stress: Floats
    weight: Floats
    """The reciprocal of the probability that roulette let its trial get there."""

    def __len__(self) -> int:
        return len(self.saved)

    def __getitem__(self, rows: slice | Ints | Bools) -> "Entrances":
        return Entrances(self.saved[rows], self.carry[rows], self.stress[rows], self.weight[rows])

    def at_quantiles(self, uniform: Floats) -> "Entrances":
        """Pick one for each `uniform` number, in proportion to their weights."""
        edges = self.weight.cumsum()
        return self[np.searchsorted(edges[:-1], uniform * edges[-1], "right")]

    @classmethod
    def joined(cls, parts: Sequence["Entrances"]) -> "Entrances":
        """Put `parts` end to end."""
        if len(parts) == 1:
            return parts[0]
        rows = [(*astuple(p.saved, recurse=False), p.carry, p.stress, p.weight) for p in parts]
        columns = [np.concatenate(column) for column in zip(*rows, strict=True)]
        return cls(Saved(*columns[:3]), *columns[3:])


class Trials(NamedTuple):
    """What became of some trials, in the order of their launch."""

    highest: Floats
    """(trials,) the greatest stress of each; that of a success is only known to pass the level."""
    entrances: Entrances
    """(successes,) where each first passed the level."""
    hours: Floats
    """(trials,) until each did, or else to the horizon."""


class TrialSimulator:
    """A problem's restartable sampler and its evaluator, with one family of streams."""

    def __init__(self, problem: Problem, streams: Streams) -> None:
        self.problem, self.streams = problem, streams
        self.sampler = cast("Restartable", problem.sampler)
        evaluator = problem.evaluator
        self.memory = evaluator if isinstance(evaluator, Carrying) else None
        if not self.memory and problem.has_memory:
            raise InputError(
                "splitting cannot save what this evaluator remembers (Carrying). Choose a strategy "
                "that draws whole paths, such as --strategy crude."
            )
        self.rows = max(_SHORTEST_LEG, CELLS // problem.system.columns.width)
        """The spells that one leg of all trials may hold."""
        self.max_trials_at_once = self.rows // _SHORTEST_LEG
        self.evaluations = 0

    def starts(self, entrances: Entrances | None, count: int) -> Entrances:
        """Pick `count` of `entrances`, independently; with none, begin new paths."""
        if entrances is not None:
            return entrances.at_quantiles(self.streams.rng("entrances").random(count))
        carry = self.memory.first_carry(count) if self.memory else np.empty((count, 0))
        return Entrances(
            self.sampler.begin(self.streams, count), carry, np.zeros(count), np.ones(count)
        )

    def run_trials(
        self, starts: Entrances, level: float, roulette: Roulette | None = None
    ) -> Trials:
        """Continue each path until its stress exceeds `level`, or it or its `roulette` ends."""
        roulette, began_h = roulette or Roulette(), starts.saved.time_h
        until_h = began_h + roulette.lifetimes(self.streams.rng("roulette").random(len(starts)))
        highest, hours = np.full(len(starts), -np.inf), self.problem.horizon.hours - began_h
        successful, entrances = [], []
        for live, leg, evaluated in self._legs(starts, until_h):
            path, stress = leg.spells.sample, np.asarray(evaluated.outcome.stress)
            if len(evaluated.source) > len(path):
                path = path[evaluated.source]
            if roulette.floor < 1:
                stress = np.where(evaluated.time_h <= until_h[live][path], stress, -np.inf)
            peaks = np.maximum.reduceat(stress, np.searchsorted(path, np.arange(len(live))))
            highest[live] = np.maximum(highest[live], peaks)
            above = np.flatnonzero(stress > level)
            first = above[np.diff(path[above], prepend=-1) != 0]
            passed, time_h = live[path[first]], evaluated.time_h[first]
            hours[passed], until_h[passed] = time_h - began_h[passed], -np.inf
            saved = evolve(leg.starts[evaluated.source[first]], time_h=time_h)
            weight = 1 / roulette.survival(hours[passed])
            entrances.append(Entrances(saved, evaluated.before[first], stress[first], weight))
            successful.append(passed)
        in_order = Entrances.joined(entrances)[np.argsort(np.concatenate(successful))]
        return Trials(highest, in_order, hours)

    def losses(self, starts: Entrances) -> Losses:
        """Continue each path to the horizon, and return its losses."""
        parts = []
        for live, leg, evaluated in self._legs(starts, np.full(len(starts), np.inf)):
            pieces = leg.spells
            if len(evaluated.source) > len(pieces.sample):
                pieces = _cut(pieces, evaluated.source, evaluated.time_h)
            parts.append(
                Losses.among(evolve(pieces, sample=live[pieces.sample]), evaluated.outcome)
            )
        found = Losses.joined(parts)
        order = np.argsort(found.sample, kind="stable")
        rows = found.sample[order], found.states[order], found.duration_h[order]
        failed = None if found.failed is None else found.failed[order]
        ordered = Losses(
            *rows, found.shed_mw[order], None, found.failures, None, failed, found.cause
        )
        return Losses.joined([ordered])  # which marks the entries

    def no_losses(self) -> Losses:
        """Return the losses of a path that has none."""
        system, none = self.problem.system, np.zeros(0)
        states, shed_mw = (
            States.of(np.ones((0, system.columns.width))),
            np.zeros((0, len(system.buses))),
        )
        return Losses(states.step, states, none, shed_mw, none)

    def _legs(self, starts: Entrances, until_h: Floats) -> Iterator[tuple[Ints, Leg, Carried]]:
        """Yield the live paths, their leg and its outcome, until each ends or passes `until_h`."""
        live, saved, carry, spells = (
            np.arange(len(starts)),
            starts.saved,
            starts.carry,
            _SHORTEST_LEG,
        )
        while len(live):
            leg = self.sampler.advance(self.streams, saved, min(spells, self.rows // len(live)))
            evaluated = self._evaluate(leg.spells, carry)
            yield live, leg, evaluated
            now_h = leg.ends.time_h
            goes_on = (now_h <= until_h[live]) & (now_h < self.problem.horizon.hours)
            live, saved, carry = live[goes_on], leg.ends[goes_on], evaluated.after[goes_on]
            spells = min(2 * spells, _LONGEST_LEG)

    def _evaluate(self, spells: Spells, carry: Floats) -> Carried:
        count = len(spells.sample)
        self.evaluations += count
        if not self.memory:
            outcome = self.problem.evaluate(spells.states, stress=True)
            return Carried(
                np.arange(count), spells.states.time_h, outcome, np.empty((count, 0)), carry
            )
        evaluated = self.memory.resume(spells, carry, self.problem.horizon.hours)
        self.problem.count(evaluated.outcome, count)
        self.problem.check_time()
        return evaluated


def _cut(spells: Spells, source: Ints, time_h: Floats) -> Spells:
    """Cut `spells` into pieces that begin at `time_h`."""
    last = np.diff(source, append=-1) != 0
    end_h = np.where(last, spells.end_h[source], np.roll(time_h, -1))
    return Spells(spells.sample[source], evolve(spells.states[source], time_h=time_h), end_h)
