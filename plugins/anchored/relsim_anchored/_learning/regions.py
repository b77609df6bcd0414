"""Sets of buses whose load may exceed their supply and imports: tilts that need no evaluator."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relsim_anchored._proposal.anchoring import Anchoring
from relsim_anchored._proposal.stores import net_load_mw
from relsim_anchored._proposal.times import Cells
from relsim_framework import CELLS, Floats, Ints, Paths, Pooled, States, Streams

_MOST_AREAS = 12
_HISTORIES = 4
"""Of each weather year, from which the mean effect of processes that are not anchored is taken."""
_GRID = 20
MOST_LOG_TILT = 150.0


class Region:
    """Its deficit is `base_mw` at a time, plus what each chain's state takes away, `lost_mw`."""

    by_load = False
    """Whether it is only a second ranking of another region's times."""

    def __init__(
        self, anchoring: Anchoring, cells: Cells, level: int, inside: Floats, rest: Paths | None
    ) -> None:
        self.level, self.inside, self.cells = level, inside, cells
        self._processes = processes = anchoring.processes
        twin, own = anchoring.surrogate.levels[level]
        system, rows = twin.system, np.arange(len(twin.system.timeline.table))
        within = dict(zip(system.bus_index, inside, strict=True))
        stores = np.array([within[store.bus] for store in system.storages])
        output = np.concatenate(
            [twin.stores.output_mw(own, part) @ stores for part in _parts(rows, len(stores))]
        )
        net = net_load_mw(system, inside) - output
        year, time_h = cells.when(np.arange(len(cells)))
        step = system.timeline.step_at(time_h, year)

        count = int(np.clip(len(step) // 200, 1, 16))
        hard = States.of(np.ones((count, system.columns.width)), _highest(net, step, count))
        load = system.load_mw(hard).mean(axis=0) * inside
        ties = system.branches + system.links
        inwards = np.array([within[each.to_bus] - within[each.from_bus] for each in ties])
        ratings = system.rating_mva(hard).mean(axis=0).repeat(2).reshape(-1, 2)
        limits = np.vstack([ratings, system.link_mw(hard).mean(axis=0)]).clip(
            max=np.abs(load).sum()
        )
        imports = limits[:, 0] * (inwards > 0) + limits[:, 1] * (inwards < 0)
        units = system.capacity_mw(hard).mean(axis=0) * [within[g.bus] for g in system.generators]
        stored = twin.stores.output_mw(own, hard.step).mean(axis=0) * stores
        size_mw = np.concatenate([units, imports, stored, -load])

        state = np.repeat(np.arange(len(processes.owner)), np.diff(processes.first_level))
        lost = size_mw[processes.column] * (1 - processes.level)
        self.lost_mw = np.bincount(state, lost, len(processes.owner)).astype(float)
        self.base_mw = net[step] - imports.sum()
        if rest is not None:
            self.base_mw += _mean_lost_mw(rest, size_mw, cells)

    @cached_property
    def order(self) -> Ints:
        """The cells, by the expected deficit, highest first."""
        processes, cells, deficit = self._processes, self.cells, self.base_mw.copy()
        varies = processes.chains.settled_h > 0
        varies &= np.bincount(processes.owner, self.lost_mw != 0, len(varies)) > 0
        lost = self.lost_mw[varies[processes.owner]]
        for part in _parts(np.arange(len(cells)), len(lost)) if varies.any() else ():
            deficit[part] += processes.marginals(*cells.when(part), np.flatnonzero(varies)) @ lost
        return np.argsort(-deficit.astype(np.float32), kind="stable").astype(np.int32)

    @cached_property
    def chance(self) -> Floats:
        """(classes, states) the probabilities at a typical time of each class."""
        middle = (self.cells.bounds[:-1] + self.cells.bounds[1:]) // 2
        return self._processes.marginals(*self.cells.when(self.order[middle]))

    def log_tilt(self, theta: float) -> Floats:
        """Return the exponential tilt of the deficit by `theta` per MW."""
        first = self._processes.chains.first[self._processes.owner]
        log_tilt: Floats = theta * (self.lost_mw - self.lost_mw[first])
        return log_tilt.clip(-MOST_LOG_TILT, MOST_LOG_TILT)

    def classes(self, theta: float) -> Floats:
        """Return the probability of each class under that tilt."""
        logs = self._log_moments(np.array([theta]))[0]
        chance: Floats = np.exp(logs - np.logaddexp.reduce(logs))
        return chance

    @cached_property
    def saddle(self) -> tuple[float, float]:
        """The tilt that centres the deficit just above 0, and the log of its Chernoff bound."""
        grid = self._grid
        for _ in range(2):
            bound = np.logaddexp.reduce(self._log_moments(grid), axis=1)
            best = int(np.argmin(bound - np.log(grid)))
            found = float(grid[best]), min(float(bound[best]), 0.0)
            grid = np.geomspace(grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)], _GRID)
        return found

    def at_divergence(self, divergence: float) -> float:
        """Return the tilt that takes the states about this far, in nats, from their own law."""
        grid, chance = self._grid, self.cells.share @ self.chance
        logs = (self._log_chains(each, chance[None])[:, 0] for each in (grid, grid * 1.001))
        low, high = logs
        far = np.maximum.accumulate((high - low) * 1000 - low)
        return float(np.exp(np.interp(min(divergence, 0.7 * far[-1]), far, np.log(grid))))

    @cached_property
    def _grid(self) -> Floats:
        most = np.abs(self.lost_mw).max(initial=0) or np.ptp(self.base_mw) or 1.0
        return np.geomspace(0.05, 2 * MOST_LOG_TILT, _GRID) / most

    def _log_moments(self, theta: Floats) -> Floats:
        """Return the log of each class's part of E[exp(theta deficit)], (thetas, classes)."""
        bounds = self.cells.bounds
        base = np.add.reduceat(self.base_mw[self.order], bounds[:-1]) / np.diff(bounds)
        alike = not self._processes.chains.settled_h.any()
        chains = self._log_chains(theta, self.chance[:1] if alike else self.chance)
        logs: Floats = np.log(self.cells.share) + np.outer(theta, base) + chains
        return logs

    def _log_chains(self, theta: Floats, chance: Floats) -> Floats:
        owner = self._processes.owner
        kept = np.flatnonzero((np.bincount(owner, self.lost_mw != 0) > 0)[owner])
        if not len(kept):
            return np.zeros((len(theta), len(chance)))
        terms = np.exp(np.outer(theta, self.lost_mw[kept]))[:, None] * chance[:, kept]
        means = np.add.reduceat(terms, np.flatnonzero(np.diff(owner[kept], prepend=-1)), axis=2)
        logs: Floats = np.log(means).sum(axis=2)
        return logs


class LoadRanking(Region):
    """Ranks times by the load alone: a load pocket has no share in the region's wind and sun."""

    by_load = True

    @cached_property
    def order(self) -> Ints:
        """The cells, by the load, highest first."""
        system = self._processes.system
        timeline = system.timeline
        peak_mw = system.p_peak_mw * self.inside
        load = timeline.table @ np.bincount(timeline.load_profile, peak_mw, timeline.table.shape[1])
        year, time_h = self.cells.when(np.arange(len(self.cells)))
        return np.argsort(-load[timeline.step_at(time_h, year)], kind="stable").astype(np.int32)


def regions_of(anchoring: Anchoring, cells: Cells) -> Iterator[Region]:
    """Yield the whole system at each level; with a network, each area and its complement too."""
    problem, processes = anchoring.problem, anchoring.processes
    years = np.arange(cells.years).repeat(_HISTORIES)
    rest = processes.rest.draw(Streams(0), years)
    levels = anchoring.surrogate.levels
    for level in range(len(levels)):
        yield Region(anchoring, cells, level, np.ones(len(problem.system.buses)), rest)
    area = np.unique([bus.area for bus in problem.system.buses], return_inverse=True)[1]
    if Pooled in problem.study.evaluator.provides or len(area) == 1:
        return
    largest = np.argsort(-np.bincount(area, problem.system.p_peak_mw), kind="stable")[:_MOST_AREAS]
    sets = [area == each for each in largest]
    if any(unit.profile for unit in problem.system.generators):
        for inside in sets:
            problem.check_time()
            yield LoadRanking(anchoring, cells, 0, inside.astype(float), rest)
    sets += [~each for each in sets if 2 < len(largest) <= _MOST_AREAS // 2]
    for level, (twin, own) in enumerate(levels if area.any() else ()):
        if own == 0 or twin.stores.margins_mw[own] == 0:
            for inside in sets:
                problem.check_time()
                yield Region(anchoring, cells, level, inside.astype(float), rest)


def _parts(rows: Ints, width: int) -> list[Ints]:
    return np.array_split(rows, 1 + len(rows) * width // CELLS)


def _highest(net_mw: Floats, step: Ints, count: int) -> Ints:
    return step[np.argpartition(net_mw[step], -count)[-count:]]


def _mean_lost_mw(rest: Paths, size_mw: Floats, cells: Cells) -> Floats:
    """Return what the histories in `rest` take away in each cell, on average."""
    order = np.lexsort((rest.column, rest.sample))
    sample, column, value = rest.sample[order], rest.column[order], rest.value[order]
    same = (np.diff(sample, prepend=-1) == 0) & (np.diff(column, prepend=-1) == 0)
    change = (np.where(same, np.roll(value, 1), 1) - value) * size_mw[column] / _HISTORIES
    by_cell = np.bincount(cells.holding(rest.year[sample], rest.time_h[order]), change, len(cells))
    return np.cumsum(by_cell.reshape(cells.years, -1), axis=1, dtype=float).ravel()
