"""The variables that a dangerous event is made of, and the chance that they go so far."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from relsim_framework import Chain, Floats, InputError, Normal, Problem, States


class Variable(NamedTuple):
    """One component's available share, or a factor on some loads."""

    id: str
    columns: tuple[int, ...]
    normal: Normal | None = None
    levels: tuple[float, ...] = ()
    """What else a discrete variable can be, the mildest first."""


class Variables:
    """A study's variables. An event is a row of their values, at the study's hardest step."""

    def __init__(self, problem: Problem, out: tuple[int, ...]) -> None:
        self.step = _hardest_step(problem)
        self.base = np.ones(problem.system.columns.width)
        self.chains: dict[int, list[Chain]] = defaultdict(list)
        """By column, those that set it."""
        self.each: list[Variable] = []
        setters = Counter(column for process in problem.processes for column in process.columns)
        for process in problem.processes:
            if isinstance(process, Chain):
                self.base[list(process.columns)] *= process.levels[0]
                for column in process.columns:
                    self.chains[column].append(process)
            elif isinstance(process, Normal) and all(setters[c] == 1 for c in process.columns):
                self.base[list(process.columns)] = process.mean
                self.each.append(Variable(process.id, process.columns, process))
            else:
                raise InputError(
                    "dangerous searches among Markov outages and Gaussian factors, and the model "
                    f"of {process.id} is neither. Replace it by a [[model]] such as two-state."
                )
        self.base[list(out)] = 0
        self.each[:0] = self._discrete(problem, [c for c in sorted(self.chains) if c not in out])
        self.first = np.array([each.columns[0] for each in self.each], np.int64)
        self.usual = self.base[self.first]
        self.gaussian = np.array([each.normal is not None for each in self.each], bool)
        self._columns = np.array([c for each in self.each for c in each.columns], np.int64)
        self._sizes = np.array([len(each.columns) for each in self.each], np.int64)

    def states(self, rows: Floats) -> States:
        """Return the state of the system in each of `rows`."""
        values = np.tile(self.base, (len(rows), 1))
        values[:, self._columns] = rows.repeat(self._sizes, axis=1)
        return States.of(values, self.step)

    def probability(self, event: Mapping[int, float]) -> float:
        """Return the chance that each variable in `event` is at least so far from usual."""
        chance, limits = 1.0, {}
        for place, value in event.items():
            if normal := self.each[place].normal:
                chance *= _tail(normal, value)
            else:
                limits[int(self.first[place])] = value
        return chance * self._joint(limits)

    def typical(self, place: int, value: float) -> float:
        """Return the median of a Gaussian variable beyond `value`; a discrete one's own `value`."""
        normal = self.each[place].normal
        if not normal:
            return value
        side, end = (1, normal.high) if value > normal.mean else (-1, normal.low)
        halfway = (_beyond(normal, value) + _beyond(normal, end)) / 2
        return (
            normal.mean - side * normal.sigma * NormalDist().inv_cdf(halfway) if halfway else value
        )

    def _discrete(self, problem: Problem, columns: list[int]) -> list[Variable]:
        """Make a variable of each component, and of each group of loads that move as one."""
        groups: dict[object, list[int]] = defaultdict(list)
        for column in columns:
            law = tuple((c.id, _levels(c, column).tobytes()) for c in self.chains[column])
            groups[column if column < len(problem.system.components) else law].append(column)
        variables = []
        for key, (column, *others) in groups.items():
            levels, usual = np.ones(1), self.base[column]
            for chain in self.chains[column]:
                levels = np.unique(np.outer(levels, _levels(chain, column)[chain.steady > 0]))
            levels = levels[np.argsort(np.abs(levels - usual))]
            name = (problem.system.elements[column] if key == column else chain).id
            variables.append(
                Variable(name, (column, *others), None, tuple(levels[levels != usual]))
            )
        return [each for each in variables if each.levels]

    def _joint(self, limits: Mapping[int, float]) -> float:
        """Multiply out the chains that set these columns, settling each column when it can be."""
        columns = list(limits)
        bound = np.array([limits[column] for column in columns])
        side = np.sign(bound - self.base[columns])
        chains = {chain.id: chain for column in columns for chain in self.chains[column]}
        waiting = np.array([len(self.chains[column]) for column in columns])
        values, chances = np.ones((1, len(columns))), np.ones(1)
        for chain in chains.values():
            levels = np.column_stack([_levels(chain, column) for column in columns])
            values = (values[:, None] * levels).reshape(-1, len(columns))
            chances = np.outer(chances, chain.steady).ravel()
            waiting -= [column in chain.columns for column in columns]
            kept = ((side * (values - bound) > -1e-12) | (waiting > 0)).all(axis=1)
            values, chances = values[kept], chances[kept]
            if len(values) > 1:
                values, same = np.unique(
                    np.where(waiting, values, bound), axis=0, return_inverse=True
                )
                chances = np.bincount(same.ravel(), chances).astype(float)
        return float(chances.sum())


def _levels(chain: Chain, column: int) -> Floats:
    if column not in chain.columns:
        return np.ones(len(chain.levels))
    return chain.levels[:, chain.columns.index(column)]


def _beyond(normal: Normal, value: float) -> float:
    return math.erfc(abs(value - normal.mean) / normal.sigma / math.sqrt(2)) / 2


def _tail(normal: Normal, value: float) -> float:
    """Return the chance of `value` or anything further from the mean on that side."""
    low, high = _beyond(normal, normal.low), _beyond(normal, normal.high)
    return (_beyond(normal, value) - (high if value > normal.mean else low)) / (1 - low - high)


def _hardest_step(problem: Problem) -> int:
    """Return the row of the timeline, within the horizon, with the least capacity to spare."""
    system, timeline = problem.system, problem.system.timeline
    capacity = np.bincount(timeline.unit_profile, system.p_max_mw, timeline.table.shape[1])
    spare = (timeline.table @ capacity - system.total_load_mw).reshape(timeline.years, -1)
    spare[:, max(1, math.ceil(problem.horizon.hours / timeline.step_h)) :] = np.inf
    return int(np.argmin(spare))
