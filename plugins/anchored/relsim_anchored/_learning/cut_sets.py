"""Finds the few outages that cause a loss of load on a network, and gives each set a component."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
from attrs import evolve

from relsim_anchored._learning.components import Component, towards_peak
from relsim_anchored._learning.regions import MOST_LOG_TILT, Region
from relsim_anchored._processes.processes import Instants
from relsim_anchored._proposal.anchoring import Anchoring
from relsim_anchored._proposal.mixture import Mixture
from relsim_framework import Floats, Ints, Streams

Score = Callable[[Instants], Floats]
"""Whose expectation over a horizon is about 1."""

_LEAST_MASS = 1e-4
_UNDERSAMPLED = 4.0
"""A candidate whose score times likelihood ratio exceeds this is drawn too seldom."""
_MOST_PAIRS, _MOST_REDUCED, _MOST_NEW = 3000, 120, 80
_KEPT = 0.5
"""An outage is needless if this share of the score remains without it."""


class CutSets:
    """A search for minimal cut sets. A set is a tuple of states, none a chain's first."""

    def __init__(self, anchoring: Anchoring, regions: Sequence[Region]) -> None:
        self._processes = processes = anchoring.processes
        self._regions, self._whole = regions, regions[0]
        self._chance = (towards_peak(self._whole.cells) @ self._whole.chance).clip(1e-300)
        state = np.repeat(np.arange(len(processes.owner)), np.diff(processes.first_level))
        on_load = processes.column >= processes.system.columns.buses.start
        self._harm = np.bincount(state, (1 - processes.level) * np.where(on_load, -1, 1))
        self._seen: set[tuple[int, ...]] = {()}
        self._found: list[frozenset[int]] = []

    def contingencies(self, streams: Streams, least: float) -> Instants:
        """Return states at the hardest time: single outages, pairs, and buses cut off.

        Sets whose probability is below `least` are left out.
        """
        processes, system = self._processes, self._processes.system
        first, owner = processes.chains.first, processes.owner
        worst = np.lexsort((self._harm, owner))[first[1:] - 1]
        worst = worst[(worst > first[:-1]) & (np.arange(len(worst)) >= len(processes.bands))]
        sets: set[tuple[int, ...]] = {(int(state),) for state in worst}
        if len(worst) * (len(worst) - 1) <= 2 * _MOST_PAIRS:
            sets.update(combinations(worst.tolist(), 2))
        outage: dict[int, int] = {}
        for state in worst[np.argsort(self._chance[worst])]:
            own = processes.column[processes.first_level[state] : processes.first_level[state + 1]]
            outage.update(dict.fromkeys(own.tolist(), int(state)))
        ties = system.branches + system.links
        around: dict[str, set[int]] = {bus.id: set() for bus in system.buses}
        for column, tie in enumerate(ties, system.columns.branches.start):
            around[tie.from_bus].add(column)
            around[tie.to_bus].add(column)
        for columns in *around.values(), *(around[t.from_bus] ^ around[t.to_bus] for t in ties):
            sets.add(tuple(sorted({outage[column] for column in columns if column in outage})))
        kept = [s for s in sorted(sets) if s and self._chance[list(s)].prod() >= least]
        kept.sort(key=lambda each: -self._chance[list(each)].prod())
        year, time_h = self._whole.cells.when(self._whole.order[:1].repeat(len(kept)))
        time_h = np.minimum(time_h, processes.horizon.hours * (1 - 1e-9))
        return processes.instants(streams, self._states(kept), year, time_h, np.zeros_like(year))

    def search(self, mixture: Mixture, score: Score, instants: Instants) -> Iterator[Component]:
        """Reduce the first `instants` to cut sets, and yield components for the undersampled."""
        processes, rows = self._processes, []
        for row, own in enumerate(self._sets(instants.state)):
            if own not in self._seen and not any(each.issubset(own) for each in self._found):
                rows.append(row)
                if len(rows) == _MOST_REDUCED:
                    break
        reduced, scores = self._reduced(instants[np.array(rows, np.int64)], score)
        density = mixture.ratios(processes, reduced) @ mixture.weight / mixture.cells.span_h
        new = {}
        for row, own in enumerate(self._sets(reduced.state)):
            mass = self._chance[list(own)].prod() * scores[row] * mixture.cells.span_h
            if own not in self._seen and scores[row] > _UNDERSAMPLED * density[row]:
                new[own] = mass, row
        self._seen.update(new)
        best = sorted(
            (each for each in new.items() if each[1][0] > _LEAST_MASS), key=lambda e: -e[1][0]
        )
        if best := best[:_MOST_NEW]:
            kept = reduced[np.array([row for _, (_, row) in best])]
            yield from self._components([own for own, _ in best], kept, mixture, score)

    def _reduced(self, instants: Instants, score: Score) -> tuple[Instants, Floats]:
        """Restore outages in ever smaller groups, the least needed first, while the loss stays."""
        scores, state = score(instants), instants.state.copy()
        needed, first = _KEPT * scores, self._processes.chains.first
        worth = np.abs(self._whole.lost_mw) / -np.log(self._chance.clip(max=0.9))
        worth[worth == 0] = np.inf  # what gives the system no supply is a tie: try the units first
        pending: list[list[Ints]] = []
        for row in range(len(state)):
            chain = np.flatnonzero(state[row])
            order = chain[np.argsort(worth[first[chain] + state[row, chain]], kind="stable")]
            pending.append([order] if len(order) and scores[row] else [])
        while rows := [row for row, groups in enumerate(pending) if groups]:
            groups, trial = [pending[row].pop() for row in rows], state[rows]
            for own, group in zip(trial, groups, strict=True):
                own[group] = 0
            left = score(self._moved(instants[np.array(rows)], trial))
            for place, (row, group) in enumerate(zip(rows, groups, strict=True)):
                if left[place] >= needed[row]:
                    state[row], scores[row] = trial[place], left[place]
                elif len(group) > 1:
                    pending[row] += [group[len(group) // 2 :], group[: len(group) // 2]]
        return self._moved(instants, state), scores

    def _components(
        self, sets: Sequence[tuple[int, ...]], found: Instants, mixture: Mixture, score: Score
    ) -> Iterator[Component]:
        """Try each set at the hardest time of each class, by the ranking that puts it highest."""
        cells, owner = mixture.cells, self._processes.owner
        group = mixture.class_of[:, cells.holding(found.year, found.time_h)]
        ranking, classes = group.argmin(axis=0), len(cells.share)
        year, time_h = cells.when(mixture.orders[ranking[:, None], cells.bounds[:-1]].ravel())
        probes = evolve(found[np.arange(len(sets)).repeat(classes)], year=year, time_h=time_h)
        scores = score(probes).reshape(-1, classes)
        own = np.arange(len(sets)), group.min(axis=0)
        scores[own] = np.maximum(scores[own], score(found))
        scores = np.maximum.accumulate(scores[:, ::-1], axis=1)[:, ::-1] * cells.share
        for states, rank, by_class in zip(sets, ranking, scores, strict=True):
            log_tilt, chance = np.zeros(len(owner)), np.ones(classes)
            for state in states:
                as_bad = (owner == owner[state]) & (self._harm >= self._harm[state])
                as_bad[self._processes.chains.first[owner[state]]] = False
                odds = 20 / max(self._chance[as_bad].sum(), 1e-300)
                log_tilt[as_bad] = min(np.log(odds), MOST_LOG_TILT)
                chance *= self._regions[rank].chance[:, as_bad].sum(axis=1)
            mass = by_class * chance * cells.span_h
            if mass.sum() > _LEAST_MASS:
                self._found.append(frozenset(states))
                times = 0.85 * mass / mass.sum() + 0.15 * towards_peak(cells)
                yield Component("cut set", log_tilt, int(rank), times, min(float(mass.sum()), 1.0))

    def _moved(self, instants: Instants, state: Ints) -> Instants:
        """Give `instants` other states. A Gaussian that is restored takes its mean."""
        bands = self._processes.bands
        same = state[:, : len(bands)] == instants.state[:, : len(bands)]
        factor = np.where(same, instants.factor, [each.normal.mean for each in bands])
        return evolve(instants, state=state, factor=factor)

    def _sets(self, state: Ints) -> Iterator[tuple[int, ...]]:
        first = self._processes.chains.first[:-1]
        return (tuple((first + row)[row > 0].tolist()) for row in state)

    def _states(self, sets: Sequence[tuple[int, ...]]) -> Ints:
        owner, first = self._processes.owner, self._processes.chains.first
        state = np.zeros((len(sets), len(first) - 1), np.int16)
        row = np.repeat(np.arange(len(sets)), [len(each) for each in sets])
        flat = np.array([each for own in sets for each in own], np.int64)
        state[row, owner[flat]] = flat - first[owner[flat]]
        return state
