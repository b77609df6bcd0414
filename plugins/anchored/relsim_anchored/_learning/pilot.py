"""Learns a proposal: rounds of single states, and then, with storage, a few whole years."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from attrs import evolve

from relsim_anchored._learning import components
from relsim_anchored._learning.components import Component
from relsim_anchored._learning.cut_sets import CutSets
from relsim_anchored._learning.evidence import Evidence
from relsim_anchored._learning.fitting import least_variance, refitted
from relsim_anchored._learning.regions import regions_of
from relsim_anchored._learning.unanchored import Unanchored
from relsim_anchored._processes.processes import Instants
from relsim_anchored._proposal.anchoring import Anchoring, Proposal
from relsim_anchored._proposal.cut_set_table import CutSetTable
from relsim_anchored._proposal.holds import HAZARDS
from relsim_anchored._proposal.mixture import Mixture
from relsim_anchored._proposal.times import Cells
from relsim_framework import Floats, Following, OutOfTime, Pooled, Streams

_ROUNDS, _DEPTHS = 8, 4
_SHARING = 20
"""How many of a round's states share a history of the processes that are not anchored."""
_REDUCED = 60
"""How many of a round's losses, of each of two kinds, are reduced to cut sets."""
_SETTLED_MASS = 0.003
"""The search ends when a round's new cut sets stand for less than this share of the score."""
_YEARS = 300
_LEAST_PLAIN = 0.04
_DRAINING = 4
"""A hold is tried if it lasts no more than this many times what a store does at its full power."""


class Pilot:
    """The state of the learning, which gives a proposal whenever it is stopped."""

    def __init__(self, anchoring: Anchoring, size: int) -> None:
        self._anchoring, self._size = anchoring, size
        self._problem, self._processes = anchoring.problem, anchoring.processes
        study, system = self._problem.study, self._problem.system
        self._network = Pooled not in study.evaluator.provides and len(system.buses) > 1
        self._cells = Cells.of(system, self._problem.horizon.hours)
        self._regions = list(regions_of(anchoring, self._cells))
        self._orders = np.array([region.order for region in self._regions])
        self._evidence, self._cut_sets = Evidence(anchoring), CutSets(anchoring, self._regions)
        self._components: list[Component] = []
        self._levels = len(anchoring.surrogate.levels)
        self._level_share = np.concatenate(
            [np.full(twin.levels, 1 / twin.levels) for twin in anchoring.surrogate.twins]
        )
        self._hold_share = np.ones((self._levels, 1))
        self._plain: float | None = None
        by_place = 0.2 * bool({"bus", "area"} & set(study.output.by))
        of_energy = 0.5 if study.stop.basis == "EENS" else 0.2
        self._shares = of_energy, by_place, 1 - of_energy - by_place

    def run(self, streams: Streams) -> tuple[Proposal | None, Unanchored]:
        """Return the proposal, or `None` if no loss of load was found, and what it leaves out."""
        anchoring, evidence = self._anchoring, self._evidence
        unanchored = Unanchored(tuple(each.id for each in self._processes.rest.random))
        with suppress(OutOfTime):
            self._learn_states(streams)
            if len(evidence):
                unanchored = Unanchored.of(
                    anchoring, self._proposal(), evidence, streams.child("rest")
                )
                if not all(twin.exact for twin in anchoring.surrogate.twins):
                    self._learn_years(streams.child("years"))
        return self._proposal() if len(evidence) else None, unanchored

    def _learn_states(self, streams: Streams) -> None:
        processes, evidence, whole = self._processes, self._evidence, self._regions[0]
        self._add(components.broad(processes, whole, network=self._network))
        if self._network:  # how common losses are decides which regions are worth their states
            self._draw(streams.child("broad"), 0, self._size // 2)
        least = evidence.totals()[:, -1] / self._cells.span_h
        new = self._add(components.of_regions(self._regions, self._levels, least))
        depth = rounds = quiet = 0
        while quiet < 2 and rounds < _ROUNDS and depth <= _DEPTHS:
            own = streams.child("round", rounds, depth)
            self._draw(own, new, self._size)
            if not len(evidence):
                depth += 1
                new = self._add(components.deep(processes, whole, depth))
                continue
            proposal, found = self._proposal(), []
            if self._network:
                found = self._search(proposal, own, first=rounds == 0)
            rounds, mass = rounds + 1, sum(each.mass for each in found)
            score = evidence.scores(self._price(proposal), proposal.jump_h)
            size = (score @ evidence.hours) ** 2 / ((score * evidence.hours) ** 2).sum()
            quiet = quiet + 1 if mass < _SETTLED_MASS and size > 30 * rounds else 0
            if quiet < 2 and rounds < _ROUNDS:
                found += refitted(processes, proposal.mixture, evidence, score)
            new = self._add(found)

    def _draw(self, streams: Streams, new: int, count: int) -> None:
        """Draw a round, in which the last `new` components have a larger share."""
        mixture = self._proposal().mixture if len(self._evidence) else self._mixture(self._prior())
        if new:
            weight = 0.6 * mixture.weight
            fresh = np.sqrt([each.mass + 1e-3 for each in self._components[-new:]])
            weight[-new:] += 0.4 * fresh / fresh.sum()
            mixture = evolve(mixture, weight=weight)
        anchored = np.ones(max(1, count // _SHARING), np.int64)
        instants = self._anchoring.candidates(mixture, streams, anchored, _SHARING)[0]
        # In parts, so that what is done counts if time runs out. Each has all the strata.
        for part in np.array_split(np.arange(len(anchored)), 4 if self._hurried else 1):
            rows = (part[:, None] * _SHARING + np.arange(_SHARING)).ravel()
            self._evidence.add(mixture, instants[rows])

    @property
    def _hurried(self) -> bool:
        return self._problem.study.stop.max_seconds is not None

    def _search(self, proposal: Proposal, streams: Streams, *, first: bool) -> list[Component]:
        """Look for cut sets among the last round's losses, and at first among contingencies."""
        price, evidence, mixture = self._price(proposal), self._evidence, proposal.mixture

        def score(instants: Instants) -> Floats:
            scores: Floats = self._anchoring.scores(instants, price).sum(axis=1)
            return scores

        found: list[Component] = []
        if first:
            load_mw = np.abs(self._problem.system.p_peak_mw) * np.abs(mixture.cells.span_h)
            most = (price[:, :-1] @ load_mw + price[:, -1] * mixture.cells.span_h).sum()
            listed = self._cut_sets.contingencies(streams.child("listed"), 1e-3 / most, score)
            found += self._cut_sets.search(mixture, score, listed)
        last = evidence.rounds[-1]
        weight = evidence.scores(price, proposal.jump_h) / (evidence.ratios @ mixture.weight)
        own = slice(len(evidence) - len(last), None)
        # The heaviest are undersampled; one with no known cut set may hide a likely new one.
        heaviest = np.argsort(-weight[own], kind="stable")[:_REDUCED]
        known = evidence.ratios[own][:, np.unique(mixture.cut_sets.component)].any(axis=1)
        unknown = streams.rng("order").permutation(np.flatnonzero(~known))[:_REDUCED]
        return found + list(
            self._cut_sets.search(mixture, score, last[np.union1d(heaviest, unknown)])
        )

    def _learn_years(self, streams: Streams) -> None:
        """Share the samples among the levels, holds and plain years, for the least variance."""
        self._hold_share = np.tile(self._first_hold_share(), (self._levels, 1))
        proposal, problem = evolve(self._proposal(), plain=0.15), self._problem
        twins, holds = self._anchoring.surrogate.twins, self._hold_share.shape[1]
        count = holds * min(_YEARS * self._size // 2000, _YEARS)
        if Following not in problem.study.evaluator.provides:
            count //= 5
        elif self._network:
            count //= 3
        weights, scores, values = [], [], []
        for years in self._anchoring.years(proposal, streams, count):
            found = [twin.problem.costs(years.paths) for twin in twins]
            keys = dict.fromkeys([problem.study.stop.basis, "EENS", "LOLE", "PPC"])
            values.append([each[key] for each in found for key in keys])
            weights.append(years.weight)
            scores.append(years.scores.reshape(len(years.weight), -1))
        weight, value = np.concatenate(weights), np.hstack(values)
        mean = value @ weight / len(weight)
        if np.count_nonzero(weight * value[0]) < 10:
            return
        relative = (value[mean > 0] / mean[mean > 0, None]) ** 2
        cost = weight * (relative.sum(axis=0) + 2 * relative[0])
        densities = np.column_stack([np.vstack(scores), np.ones(len(weight))])
        fixed = np.append(0.3 * proposal.shares, _LEAST_PLAIN)
        share = least_variance(cost, densities, fixed)
        shares, self._plain = share[:-1].reshape(-1, holds).clip(1e-300), float(share[-1])
        self._level_share = shares.sum(axis=1)
        self._hold_share = shares / self._level_share[:, None]

    def _first_hold_share(self) -> Floats:
        """Return shares of no hold, and of those that are not far longer than the stores last."""
        evidence, anchoring, proposal = self._evidence, self._anchoring, self._proposal()
        row, state = evidence.away
        rate = np.bincount(row, anchoring.repair_rates[state], len(evidence))
        weight = evidence.scores(self._price(proposal), proposal.jump_h) * evidence.hours
        lasting_h = max(twin.stores.duration_h for twin in anchoring.surrogate.twins)
        longest_h = min(_DRAINING * lasting_h, self._problem.horizon.hours)
        share = np.ones(np.count_nonzero(longest_h * np.average(rate, 0, weight) >= HAZARDS))
        share[0] = max(1, len(share) / 2)
        shares: Floats = share / share.sum()
        return shares

    def _add(self, found: Iterable[Component]) -> int:
        new = list(found)
        self._components += new
        self._evidence.extend(self._mixture(self._prior()))
        return len(new)

    def _mixture(self, weight: Floats) -> Mixture:
        tilts, ranking, classes = map(
            np.array, zip(*(c[1:4] for c in self._components), strict=True)
        )
        tables = [
            each.cut_sets._replace(component=each.cut_sets.component + place)
            for place, each in enumerate(self._components)
            if each.cut_sets
        ]
        cut_sets = CutSetTable.joined(tables, classes.shape[1])
        return Mixture(weight, tilts, ranking, classes, cut_sets, self._orders, self._cells)

    def _prior(self) -> Floats:
        """Return weights that trust no sample: by each component's mass, and for the broad ones."""
        broad = np.array([each.kind == "broad" for each in self._components], float)
        weight = np.array([each.mass + 1e-4 for each in self._components]) ** 0.7 * (1 - broad)
        weight = (
            weight / (weight.sum() or 1) + (0.9 if self._network else 0.4) * broad / broad.sum()
        )
        prior: Floats = weight / weight.sum()
        return prior

    @staticmethod
    def _price(proposal: Proposal) -> Floats:
        return proposal.price * proposal.level_share[:, None]

    def _proposal(self) -> Proposal:
        evidence, problem, processes = self._evidence, self._problem, self._processes
        hours = evidence.hours
        jump_h = 1 / max(hours @ evidence.rate_per_h / hours.sum(), 1 / problem.horizon.hours)
        jump_h = 0.5 * min(jump_h, 4 * problem.system.timeline.step_h)
        price = evidence.price(jump_h, self._shares)
        level_share = self._level_share * price.any(axis=1)
        level_share /= level_share.sum()
        score = evidence.scores(price * level_share[:, None], jump_h)
        weight = least_variance(score**2 * hours, evidence.ratios, 0.45 * self._prior())
        spread = max(float(score**2 * hours @ (1 / (evidence.ratios @ weight))) - 1, 0.1)

        year_cost = 10 + 40 * processes.events / (len(processes.ids) + 20)
        if Following not in problem.study.evaluator.provides:
            year_cost += processes.events + len(
                problem.system.timeline.changes(problem.horizon.hours)
            )
        candidates = max(np.sqrt(spread * year_cost / 0.4), spread / 2, year_cost / 8)
        events = evidence.totals()[0, -1] / (10 * jump_h)
        return Proposal(
            mixture=self._mixture(weight),
            price=price,
            level_share=level_share,
            hold_share=self._hold_share,
            jump_h=float(jump_h),
            plain=self._plain or _LEAST_PLAIN + 0.2 * min(float(events), 1.0),
            candidates=int(np.clip(candidates, 2, 2000)),
        )
