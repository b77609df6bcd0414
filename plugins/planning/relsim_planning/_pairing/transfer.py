"""Carries samples of one system over to another, so that what they share fails alike."""

import pickle
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np

from relsim_framework import (
    Bus,
    Chain,
    Chronological,
    Normal,
    Paths,
    Problem,
    Process,
    Samples,
    States,
    Streams,
    System,
)
from relsim_framework.tilting import StepChain


class Transfer:
    """Keeps what the two problems model alike, and draws the rest of `target`'s afresh.

    The rest is drawn from its own distribution, so the samples' weights stay valid. If `alike`,
    the models are known to agree and are not compared.
    """

    def __init__(self, source: Problem, target: Problem, *, alike: bool) -> None:
        self._source, self._target = source, target
        theirs = {key: column for column, key in enumerate(_keys(target.system))}
        differing = set() if alike else _differing(source, target)
        self._columns = np.array(
            [-1 if key in differing else theirs.get(key, -1) for key in _keys(source.system)]
        )
        self._same = np.array_equal(self._columns, np.arange(len(theirs)))
        redrawn = {theirs[key] for key in differing if key in theirs}
        self._own = [p for p in target.processes if redrawn & set(p.columns)] if redrawn else []
        self._sampler = None
        if self._own:
            self._sampler = target.study.sampler.build(target.system, self._own, target.horizon)

    @property
    def possible(self) -> bool:
        """Whether the calendars agree, and what is drawn afresh needs no time or weather year."""
        first, second = (
            (p.study.sampler, p.horizon.hours, t.years, t.steps, t.step_h)
            for p in (self._source, self._target)
            for t in [p.system.timeline]
        )
        return first == second and all(map(self._timeless, self._own))

    def _timeless(self, process: Process) -> bool:
        problem = self._target
        paths = Chronological in problem.study.sampler.provides
        if paths and problem.system.timeline.years == 1:
            return True
        if not paths and (problem.horizon.start != "steady" or problem.horizon.out):
            return False
        if isinstance(process, StepChain):
            _, years, steps = process.probability.shape
            return bool(years == 1 and (paths or steps == 1))
        return isinstance(process, Chain | Normal)

    def __call__(self, samples: Samples, streams: Streams) -> Samples:
        """Return `samples` as samples of the target."""
        if self._same or not len(samples):
            return samples
        fresh = self._sampler.draw(streams, len(samples)) if self._sampler else None
        if isinstance(samples, States):
            shape = len(samples), self._target.system.columns.width
            values = fresh.values.copy() if isinstance(fresh, States) else np.ones(shape)
            kept = self._columns >= 0
            values[:, self._columns[kept]] = samples.values[:, kept]
            return States(values, samples.step, samples.time_h)
        column = self._columns[samples.column]
        events: list[Any] = [samples.sample, samples.time_h, column, samples.value]
        events = [each[column >= 0] for each in events]
        if isinstance(fresh, Paths):
            more = fresh.sample, fresh.time_h, fresh.column, fresh.value
            events = [np.append(a, b) for a, b in zip(events, more, strict=True)]
            order = np.argsort(events[0] + 1j * events[1], kind="stable")
            events = [each[order] for each in events]
        offsets = np.searchsorted(events[0], np.arange(len(samples) + 1))
        return Paths(offsets, events[1], events[2], events[3], samples.year, samples.hours)


def _keys(system: System) -> list[tuple[bool, str]]:
    return [(isinstance(element, Bus), element.id) for element in system.elements]


def _differing(*problems: Problem) -> set[tuple[bool, str]]:
    """Return the elements whose models differ, and those that share a process with them."""
    sides: dict[tuple[tuple[tuple[bool, str], ...], Hashable], set[int]] = defaultdict(set)
    for side, problem in enumerate(problems):
        keys = _keys(problem.system)
        for process in problem.processes:
            sides[tuple(keys[c] for c in process.columns), _parameters(process)].add(side)
    differing = {key for (keys, _), found in sides.items() if len(found) == 1 for key in keys}
    while linked := [
        k for keys, _ in sides if differing & set(keys) for k in set(keys) - differing
    ]:
        differing.update(linked)
    return differing


def _parameters(process: Process) -> Hashable:
    """Return what equals another's only if the two processes follow the same distribution."""
    try:
        kind = type(process)
        named = attrs.asdict(process, recurse=False) if attrs.has(kind) else vars(process)  # type: ignore[arg-type]
        return kind, *(pickle.dumps(value) for name, value in named.items() if name != "columns")
    except (pickle.PicklingError, AttributeError, TypeError):
        return id(process)
