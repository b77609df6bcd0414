"""Finds the few outages that cause a loss of load on a network, and makes components of them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
from attrs import evolve

from relsim_anchored._learning.components import Component, towards_peak
from relsim_anchored._learning.regions import MOST_LOG_TILT, Region
from relsim_anchored._processes.processes import Instants
from relsim_anchored._proposal.anchoring import Anchoring
from relsim_anchored._proposal.cut_set_table import CutSetTable
from relsim_anchored._proposal.mixture import Mixture
from relsim_framework import Floats, Ints, Streams

Score = Callable[[Instants], Floats]
"""Whose expectation over a horizon is about 1."""

_LEAST_MASS, _OWN_MASS = 1e-6, 0.01
"""Shares of the score: for a set to be kept, and to have a component that can be refitted."""
_UNDERSAMPLED = 4.0
"""A candidate whose score times likelihood ratio exceeds this is drawn too seldom."""
_MOST_PAIRS, _MOST_LISTED, _MOST_NEW, _MOST_OWN = 3000, 15_000, 3000, 8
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

    def contingencies(self, streams: Streams, least: float) -> Instants:
        """Return states at the hardest time: single outages, pairs, and buses cut off.

        Sets whose probability is below `least` are left out.
        """
        processes, system = self._processes, self._processes.system
        first, owner = processes.chains.first, processes.owner
        worst = np.lexsort((self._harm, owner))[first[1:] - 1]
        worst = worst[(worst > first[:-1]) & (np.arange(len(worst)) >= len(processes.bands))]
        others = np.setdiff1d(np.arange(first[len(processes.bands)], first[-1]), first)
        sets: set[tuple[int, ...]] = {(state,) for state in others.tolist()}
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
        for columns in around.values():
            sets.update(combinations(sorted({outage[c] for c in columns if c in outage})[:12], 2))
        kept = [s for s in sorted(sets) if s and self._chance[list(s)].prod() >= least]
        kept.sort(key=lambda each: -self._chance[list(each)].prod())
        del kept[_MOST_LISTED:]
        year, time_h = self._whole.cells.when(self._whole.order[:1].repeat(len(kept)))
        time_h = np.minimum(time_h, processes.horizon.hours * (1 - 1e-9))
        instants = processes.instants(streams, year, time_h, np.zeros_like(year), year < 0)
        return processes.completed(streams, instants, self._states(kept))

    def search(self, mixture: Mixture, score: Score, instants: Instants) -> Iterator[Component]:
        """Reduce `instants` to cut sets, and yield components for those that are undersampled."""
        reduced, scores = self._reduced(instants, score)
        density = mixture.ratios(self._processes, reduced) @ mixture.weight
        new = {}
        for row, own in enumerate(self._sets(reduced.state)):
            most = self._chance[list(own)].prod() * scores[row] * mixture.cells.span_h
            undersampled = scores[row] > _UNDERSAMPLED * density[row]
            if own not in self._seen and undersampled and most > _LEAST_MASS:
                new[own] = most, row
        self._seen.update(new)
        if sets := sorted(new, key=lambda own: -new[own][0])[:_MOST_NEW]:
            kept = reduced[np.array([new[own][1] for own in sets])]
            yield from self._components(sets, *self._masses(sets, kept, mixture, score))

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

    def _masses(
        self, sets: Sequence[tuple[int, ...]], found: Instants, mixture: Mixture, score: Score
    ) -> tuple[Ints, Floats]:
        """Return the ranking that puts each set's time highest, and its expected score by class.

        Each set is tried at the hardest time of every third class.
        """
        cells = mixture.cells
        group = mixture.class_of[:, cells.holding(found.year, found.time_h)]
        ranking, scores = group.argmin(axis=0), np.zeros((len(sets), len(cells.share)))
        for tried in range(0, len(cells.share), 3):
            year, time_h = cells.when(mixture.orders[ranking, cells.bounds[tried]])
            scores[:, tried : tried + 3] = score(evolve(found, year=year, time_h=time_h))[:, None]
        own = np.arange(len(sets)), group.min(axis=0)
        scores[own] = np.maximum(scores[own], score(found))
        scores = np.maximum.accumulate(scores[:, ::-1], axis=1)[:, ::-1]
        chance = [
            self._regions[rank].chance[:, states].prod(axis=1)
            for states, rank in zip(sets, ranking, strict=True)
        ]
        return ranking, scores * chance * cells.share * cells.span_h

    def _components(
        self, sets: Sequence[tuple[int, ...]], ranking: Ints, by_class: Floats
    ) -> Iterator[Component]:
        """Yield one component for all the sets, and one each for the main ones."""
        owner, first = self._processes.owner, self._processes.chains.first
        mass = by_class.sum(axis=1)
        kept = np.argsort(-mass, kind="stable")[: np.count_nonzero(mass > _LEAST_MASS)]
        if not len(kept):
            return
        sets, ranking, mass = [sets[each] for each in kept], ranking[kept], mass[kept]
        times = 0.85 * by_class[kept] / mass[:, None] + 0.15 * towards_peak(self._whole.cells)
        mass, state = mass.clip(max=1), np.concatenate(sets)
        share = 0.7 * mass / mass.sum() + 0.3 * np.sqrt(mass) / np.sqrt(mass).sum()
        members = np.array([len(each) for each in sets]), owner[state], state - first[owner[state]]
        table = CutSetTable(*members, np.zeros_like(ranking), ranking, times * share[:, None])
        whole = min(float(mass.sum()), 1.0)
        yield Component("cut sets", np.zeros(len(owner)), 0, 0 * times[0], whole, table)
        for place in np.flatnonzero(mass > _OWN_MASS)[:_MOST_OWN]:
            log_tilt = np.zeros(len(owner))
            for each in sets[place]:
                as_bad = (owner == owner[each]) & (self._harm >= self._harm[each])
                as_bad[first[owner[each]]] = False
                odds = 20 / max(self._chance[as_bad].sum(), 1e-300)
                log_tilt[as_bad] = min(np.log(odds), MOST_LOG_TILT)
            yield Component("cut set", log_tilt, ranking[place], times[place], 0.1 * mass[place])

    def _moved(self, instants: Instants, state: Ints) -> Instants:
        """Give `instants` other states. A Gaussian that is restored takes its mean."""
        bands = self._processes.bands
        same = state[:, : len(bands)] == instants.state[:, : len(bands)]
        factor = np.where(same, instants.factor, [each.normal.mean for each in bands])
        return evolve(instants, state=state, factor=factor)

    def _sets(self, state: Ints) -> Iterator[tuple[int, ...]]:
        first = self._processes.chains.first
        chains = map(np.flatnonzero, state)
        return (tuple((first[c] + row[c]).tolist()) for row, c in zip(state, chains, strict=True))

    def _states(self, sets: Sequence[tuple[int, ...]]) -> Ints:
        owner, first = self._processes.owner, self._processes.chains.first
        state = np.zeros((len(sets), len(first) - 1), np.int16)
        row = np.repeat(np.arange(len(sets)), [len(each) for each in sets])
        flat = np.array([each for own in sets for each in own], np.int64)
        state[row, owner[flat]] = flat - first[owner[flat]]
        return state
