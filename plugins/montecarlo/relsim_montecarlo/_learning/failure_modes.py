"""A mixture with a part for each way in which the system fails.

Each round searches broadly, reduces the losses that it finds to cuts, gives every new cut that
could matter a part of its own, and refits all parts to all the losses seen so far.
"""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from relsim_framework import Bools, Floats, Ints
from relsim_framework.tilting import Law
from relsim_montecarlo._learning.evidence import Evidence
from relsim_montecarlo._learning.exponential_tilts import Ladder
from relsim_montecarlo._learning.minimal_cut_sets import cuts_of
from relsim_montecarlo._learning.pilot import Lot, Pilot
from relsim_montecarlo._learning.screening import screened

_Cut: TypeAlias = tuple[int, ...]
_NEGLIGIBLE = 1e-4
"""A cut or a part that can hold only this share of the losses is left to the defensive part."""
_COMMON = 0.02
"""Losses this likely need no search: what the pilot has not met cannot add much to them."""
_MOST_PARTS, _NEW_PARTS, _PROBES = 500, 100, 10
_STEPS = np.array([0, 0.15, 0.5, 1])
_HEAVIEST, _PLACES = 12, 96
_LARGEST_ROUND, _MOST_SAMPLES = 16_000, 60_000
_EVEN = 0.05
"""No sample of the last round may make more than this share of its estimate."""
_STARVED = 12
"""A way to fail is starved if its samples weigh this many times the average."""
_SETTLED = 2e-3
"""The search ends when a round's new parts hold less than this share of the losses."""


class Modes:
    """The mixture as it grows."""

    def __init__(self, pilot: Pilot, ladder: Ladder, start: Law, count: int) -> None:
        self.pilot, self.ladder, self.count = pilot, ladder, count
        self.law = start
        self.cuts: list[_Cut] = [()]
        """The outages that each part is built around. The first part has none."""
        self.free: Bools = np.zeros(start.values.shape, bool)
        """(parts, parameters) those that passed the screening."""
        self._waiting: dict[_Cut, float] = {}
        self._tried: set[_Cut] = set()

    def grow(self, rounds: int) -> bool:
        """Search and refit until nothing new turns up. Return whether that came about."""
        self._refit(self.law, np.zeros(1, np.int64))
        quiet, count = 0, self.count
        for _ in range(rounds):
            if rare := self.pilot.depth > -np.log(_COMMON) and bool(self.ladder.possible.any()):
                searching = self.ladder.searching(self.pilot.depth, _PLACES)
                self._note(self.pilot.lots(searching, self.count))
            found = self._probe(self._candidates(network=True) + self._candidates(network=False))
            heaviest = self._note(self.pilot.lots(self._exploring(), count), _HEAVIEST)
            self._refit(self.law, np.arange(len(self.cuts)))
            quiet = quiet + 1 if found < _SETTLED else 0
            if quiet > rare and heaviest < _EVEN:
                return True
            if self.pilot.spent or self.pilot.samples > _MOST_SAMPLES + 40 * self.count:
                break
            if heaviest >= _EVEN:
                count = min(2 * count, max(self.count, _LARGEST_ROUND))
        return False

    def _exploring(self) -> Law:
        even = Law(self.law.parameters, self.law.values, np.sqrt(self.law.shares))
        broad = self.ladder.defensive(self.pilot.depth)
        return Law.mixture([self.law, even, broad], [0.5, 0.4 / even.shares.sum(), 0.1])

    def _note(self, lots: Iterable[Lot], most: int | None = None) -> float:
        """Find the cuts of a round's losses, or of the `most` heavy. Return the heaviest share."""
        ladder = self.ladder
        sizes: list[Floats] = [np.zeros(0)]
        log_chance = np.log(np.maximum(ladder.chances(ladder.nominal.values[0]), 1e-300))
        for lot in lots:
            rows = np.flatnonzero(lot.cost > 0)
            sizes.append(lot.log_weight[rows] + np.log(lot.cost[rows]))
            rows = rows[np.argsort(-sizes[-1], kind="stable")[:most]]
            happened = lot.statistics[rows, : len(log_chance)] > 0
            if len(rows) and ladder.possible.any():
                for cut in cuts_of(self.pilot.problem, ladder, lot.samples[rows], happened):
                    self._waiting[cut] = log_chance[list(cut)].sum()
        logs = np.concatenate(sizes)
        logs = logs[logs > -np.inf]
        return float(np.exp(logs.max() - np.logaddexp.reduce(logs))) if len(logs) else 1.0

    def _candidates(self, *, network: bool) -> list[_Cut]:
        """List the untried cuts that could add most variance: of the network alone, or the others.

        The latter are many, so those that the mixture already draws often are passed over.
        """
        chances, depth, harm = self.ladder.chances(self.law.values), self.pilot.depth, {}
        for cut, log_chance in self._waiting.items():
            most = np.exp(min(log_chance + depth, 0))
            if cut in self._tried or most < _NEGLIGIBLE or self._of_network(cut) != network:
                continue
            weight = most / (self.law.shares @ chances[:, cut].prod(axis=1))
            if network or weight > _STARVED:
                harm[cut] = most * weight
        room = min(_NEW_PARTS if network else _NEW_PARTS // 3, _MOST_PARTS - len(self.cuts))
        return sorted(harm, key=harm.__getitem__, reverse=True)[: max(room, 0)]

    def _of_network(self, cut: _Cut) -> bool:
        return bool(self.ladder.network[list(cut)].all())

    def _probe(self, new: list[_Cut]) -> float:
        """Try each cut with several degrees of shortage, and give parts to those that earn one.

        Return the share of the losses that lies in those which the mixture was starving.
        """
        if not new:
            return 0.0
        self._tried.update(new)
        ladder, old, owner = self.ladder, len(self.cuts), np.arange(len(new)).repeat(len(_STEPS))
        reach = [max(self._waiting[cut] + self.pilot.depth, 0) + 3 for cut in new]
        values = ladder.forcing(
            ladder.rungs(np.outer(reach, _STEPS).ravel()), [new[o] for o in owner]
        )
        self.pilot.run(ladder.nominal.with_values(values), _PROBES * len(values))

        evidence, law = (
            self._evidence(),
            Law.mixture([self.law, ladder.nominal.with_values(values)], [9, 1]),
        )
        before = Law.mixture([self.law, ladder.defensive(self.pilot.depth)], [9, 1])
        each = evidence.explained(law)[1][:, old:].reshape(len(evidence), len(new), -1).sum(axis=2)
        shares = evidence.importance @ each
        then, now = (
            np.exp(log_moment) * moments.sum(axis=1) @ each
            for log_moment, moments in map(evidence.second_moment, (before, law))
        )
        # Weights that the cut's own part would not lighten have another cause.
        starved = (then > _STARVED * shares) & (then > 2 * now)
        earned = starved | [self._of_network(cut) for cut in new]
        self.cuts += [cut for cut, kept in zip(new, earned, strict=True) if kept]
        parts = np.append(np.ones(old, bool), earned[owner])
        owner = np.append(np.arange(old), old + np.cumsum(earned)[owner] - 1)
        self._refit(Law(law.parameters, law.values[parts], law.shares[parts]), owner[parts])
        return float(shares @ starved)

    def _evidence(self) -> Evidence:
        evidence = self.pilot.evidence
        assert evidence
        return evidence[np.flatnonzero(evidence.importance > 1e-9)]

    def _refit(self, law: Law, owner: Ints) -> None:
        """Fit by expectation-maximisation, from a `law` whose parts belong to the cuts `owner`."""
        evidence = self._evidence()
        importance = evidence.importance[:, None]
        for _ in range(3):
            first = np.flatnonzero(np.diff(owner, prepend=-1))
            weight: Floats = np.add.reduceat(evidence.explained(law)[1], first, 1) * importance
            shares = weight.sum(axis=0)
            kept = np.flatnonzero((shares > _NEGLIGIBLE / 10) | (np.arange(len(shares)) == 0))
            self.cuts, owner = [self.cuts[part] for part in kept], np.arange(len(kept))
            fit, self.free = screened(self.ladder, evidence, weight[:, kept], self.cuts)
            shares = np.maximum(shares[kept], _NEGLIGIBLE)
            law = Law(fit.parameters, fit.values, shares / shares.sum())
        self.law = law
