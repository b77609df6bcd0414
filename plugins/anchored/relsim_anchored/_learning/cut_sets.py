"""Finds the few outages that cause a loss of load on a network, and makes components of them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from attrs import evolve

from relsim_anchored._learning.components import Component, towards_peak
from relsim_anchored._learning.contingencies import listed
from relsim_anchored._learning.regions import MOST_LOG_TILT, Region
from relsim_anchored._processes.processes import Instants
from relsim_anchored._proposal.anchoring import Anchoring
from relsim_anchored._proposal.cut_set_table import CutSetTable
from relsim_anchored._proposal.mixture import Mixture
from relsim_framework import CELLS, Bools, Floats, Ints, Streams

Score = Callable[[Instants], Floats]
"""Whose expectation over a horizon is about 1."""

_LEAST_MASS, _OWN_MASS = 1e-6, 0.01
"""Shares of the score: for a set to be kept, and to have a component that can be refitted."""
_UNDERSAMPLED = 4.0
"""A candidate whose score times likelihood ratio exceeds this is drawn too seldom."""
_MOST_LISTED, _MOST_NEW, _MOST_OWN = 40_000, 4000, 8
_AS_BAD = 0.95
"""Scores within this share of each other are taken as equal."""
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
        harm = (1 - processes.level) * np.where(on_load, -1, 1)
        self._harm = np.bincount(state, harm).astype(float)
        self._hardest = list(dict.fromkeys(each.order[0] for each in regions if not each.level))
        self._seen: set[tuple[int, ...]] = {()}

    def contingencies(self, streams: Streams, least: float, score: Score) -> Instants:
        """Return the listed contingencies that shed load at the hardest time of some region.

        Sets whose probability is below `least` are left out.
        """
        processes = self._processes
        sets = listed(processes, self._harm, self._chance)
        kept = [each for each in sets if self._chance[list(each)].prod() >= least][:_MOST_LISTED]
        cell, size = np.full(len(kept), -1), max(1, 8 * CELLS // (len(processes.ids) + 1))
        for hard in self._hardest[: _MOST_LISTED // max(len(kept), 1)]:
            left = np.flatnonzero(cell < 0)
            for rows in np.split(left, range(size, len(left), size)):
                tried = self._placed(streams, [kept[row] for row in rows], np.full(len(rows), hard))
                cell[rows[score(tried) > 0]] = hard
        rows = np.flatnonzero(cell >= 0)
        return self._placed(streams, [kept[row] for row in rows], cell[rows])

    def search(self, mixture: Mixture, score: Score, instants: Instants) -> Iterator[Component]:
        """Reduce `instants` to cut sets, and yield components for those that are undersampled."""
        reduced, scores = self._reduced(instants, score)
        new = {}
        for row, own in enumerate(self._sets(reduced.state)):
            most = self._chance[list(own)].prod() * scores[row] * mixture.cells.span_h
            if own not in self._seen and most > _LEAST_MASS:
                new[own] = most, row
        if not (sets := sorted(new, key=lambda own: -new[own][0])[:_MOST_NEW]):
            return
        found = reduced[np.array([new[own][1] for own in sets])]
        ranking = self._rankings(found, mixture, score)
        by_class, undersampled = self._scores(found, ranking, mixture, score)
        kept = np.flatnonzero(undersampled)
        sets, ranking = [sets[each] for each in kept], ranking[kept]
        self._seen.update(sets)
        chance = [
            self._regions[rank].chance[:, states].prod(axis=1)
            for states, rank in zip(sets, ranking, strict=True)
        ]
        if sets:
            hours = mixture.cells.share * mixture.cells.span_h
            yield from self._components(sets, ranking, by_class[kept] * chance * hours)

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

    def _rankings(self, found: Instants, mixture: Mixture, score: Score) -> Ints:
        """Return the ranking whose hardest time is each state's worst.

        Where that does not decide, it is the one that puts the state's own time highest.
        """
        cells = mixture.cells
        group = mixture.class_of[:, cells.holding(found.year, found.time_h)]
        worst = np.zeros(group.shape)
        for cell in self._hardest:
            own = score(self._at(found, np.full(len(found), cell)))
            worst[mixture.orders[:, 0] == cell] = own
        ranking: Ints = np.where(worst >= _AS_BAD * worst.max(axis=0), group, np.inf).argmin(axis=0)
        return ranking

    def _scores(
        self, found: Instants, ranking: Ints, mixture: Mixture, score: Score
    ) -> tuple[Floats, Bools]:
        """Return each state's score by class of time, and whether it is undersampled in any.

        It is tried at its own time, and at the hardest of every third class. A set that sheds
        load at all hours may be drawn often enough at the peak, and far too seldom at night.
        """
        cells, rows = mixture.cells, np.arange(len(found))
        scores, undersampled = np.zeros((len(found), len(cells.share))), rows < 0
        firsts = (mixture.orders[ranking, bound] for bound in cells.bounds[:-1:3])
        for tried in found, *(self._at(found, cell) for cell in firsts):
            own, density = score(tried), mixture.ratios(self._processes, tried) @ mixture.weight
            undersampled |= own > _UNDERSAMPLED * density
            group = mixture.class_of[ranking, cells.holding(tried.year, tried.time_h)]
            last = group if tried is found else np.minimum(group + 2, len(cells.share) - 1)
            scores[rows, last] = np.maximum(scores[rows, last], own)
        return np.maximum.accumulate(scores[:, ::-1], axis=1)[:, ::-1], undersampled

    def _placed(self, streams: Streams, sets: Sequence[tuple[int, ...]], cell: Ints) -> Instants:
        year, time_h = self._when(cell)
        instants = self._processes.instants(streams, year, time_h, np.zeros_like(year), year < 0)
        return self._processes.completed(streams, instants, self._states(sets))

    def _at(self, instants: Instants, cell: Ints) -> Instants:
        year, time_h = self._when(cell)
        return evolve(instants, year=year, time_h=time_h)

    def _when(self, cell: Ints) -> tuple[Ints, Floats]:
        year, time_h = self._whole.cells.when(cell)
        return year, np.minimum(time_h, self._processes.horizon.hours * (1 - 1e-9))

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
