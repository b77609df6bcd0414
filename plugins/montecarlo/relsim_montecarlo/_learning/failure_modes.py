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
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts
from relsim_montecarlo._learning.minimal_cut_sets import minimal_cut_sets
from relsim_montecarlo._learning.pilot import Pilot, PilotBatch
from relsim_montecarlo._learning.screening import screened

_CutSet: TypeAlias = tuple[int, ...]
_NEGLIGIBLE = 1e-4
"""A cut or a part that can hold only this share of the losses is left to the defensive part."""
_COMMON = 0.02
"""Losses this likely need no search: what the pilot has not met cannot add much to them."""
_MOST_MODES, _NEW_MODES, _PROBES = 500, 100, 10
_STEPS = np.array([0, 0.15, 0.5, 1])
_HEAVIEST, _NEIGHBOURHOODS = 12, 96
_LARGEST_ROUND, _MOST_SAMPLES = 16_000, 60_000
_EVEN = 0.05
"""No sample of the last round may make more than this share of its estimate."""
_UNDERSAMPLED_WEIGHT = 12
"""A failure mode is undersampled if its samples weigh this many times the average."""
_SETTLED = 2e-3
"""The search ends when a round's new parts hold less than this share of the losses."""


class FailureModes:
    """The mixture as it grows."""

    def __init__(self, pilot: Pilot, tilts: ExponentialTilts, start: Law, count: int) -> None:
        self.pilot, self.tilts, self.count = pilot, tilts, count
        self.law = start
        self.cuts: list[_CutSet] = [()]
        """The outages that each part is built around. The first part has none."""
        self.free: Bools = np.zeros(start.values.shape, bool)
        """(parts, parameters) those that passed the screening."""
        self._waiting: dict[_CutSet, float] = {}
        self._tried: set[_CutSet] = set()

    def grow(self, rounds: int) -> bool:
        """Search and refit until nothing new turns up. Return whether that came about."""
        self._refit(self.law, np.zeros(1, np.int64))
        quiet, count = 0, self.count
        for _ in range(rounds):
            if rare := self.pilot.minus_log_probability > -np.log(_COMMON) and bool(
                self.tilts.possible.any()
            ):
                searching = self.tilts.searching(self.pilot.minus_log_probability, _NEIGHBOURHOODS)
                self._note(self.pilot.batches(searching, self.count))
            found = self._probe(self._candidates(network=True) + self._candidates(network=False))
            heaviest = self._note(self.pilot.batches(self._exploring(), count), _HEAVIEST)
            self._refit(self.law, np.arange(len(self.cuts)))
            quiet = quiet + 1 if found < _SETTLED else 0
            if quiet > rare and heaviest < _EVEN:
                return True
            if self.pilot.exhausted or self.pilot.samples > _MOST_SAMPLES + 40 * self.count:
                break
            if heaviest >= _EVEN:
                count = min(2 * count, max(self.count, _LARGEST_ROUND))
        return False

    def _exploring(self) -> Law:
        even = Law(self.law.parameters, self.law.values, np.sqrt(self.law.shares))
        broad = self.tilts.defensive(self.pilot.minus_log_probability)
        return Law.mixture([self.law, even, broad], [0.5, 0.4 / even.shares.sum(), 0.1])

    def _note(self, batches: Iterable[PilotBatch], most: int | None = None) -> float:
        """Find the cuts of a round's losses, or of the `most` heavy. Return the heaviest share."""
        tilts = self.tilts
        sizes: list[Floats] = [np.zeros(0)]
        log_chance = np.log(np.maximum(tilts.chances(tilts.nominal.values[0]), 1e-300))
        for batch in batches:
            rows = np.flatnonzero(batch.cost > 0)
            sizes.append(batch.log_weight[rows] + np.log(batch.cost[rows]))
            rows = rows[np.argsort(-sizes[-1], kind="stable")[:most]]
            happened = batch.statistics[rows, : len(log_chance)] > 0
            if len(rows) and tilts.possible.any():
                for cut in minimal_cut_sets(
                    self.pilot.problem, tilts, batch.samples[rows], happened
                ):
                    self._waiting[cut] = log_chance[list(cut)].sum()
        logs = np.concatenate(sizes)
        logs = logs[logs > -np.inf]
        return float(np.exp(logs.max() - np.logaddexp.reduce(logs))) if len(logs) else 1.0

    def _candidates(self, *, network: bool) -> list[_CutSet]:
        """List the untried cuts that could add most variance: of the network alone, or the others.

        The latter are many, so those that the mixture already draws often are passed over.
        """
        chances, minus_log_probability, harm = (
            self.tilts.chances(self.law.values),
            self.pilot.minus_log_probability,
            {},
        )
        for cut, log_chance in self._waiting.items():
            most = np.exp(min(log_chance + minus_log_probability, 0))
            if cut in self._tried or most < _NEGLIGIBLE or self._of_network(cut) != network:
                continue
            weight = most / (self.law.shares @ chances[:, cut].prod(axis=1))
            if network or weight > _UNDERSAMPLED_WEIGHT:
                harm[cut] = most * weight
        room = min(_NEW_MODES if network else _NEW_MODES // 3, _MOST_MODES - len(self.cuts))
        return sorted(harm, key=harm.__getitem__, reverse=True)[: max(room, 0)]

    def _of_network(self, cut: _CutSet) -> bool:
        return bool(self.tilts.network[list(cut)].all())

    def _probe(self, new: list[_CutSet]) -> float:
        """Try each cut with several degrees of shortage, and give parts to those that earn one.

        Return the share of the losses that lies in those which the mixture was undersampling.
        """
        if not new:
            return 0.0
        self._tried.update(new)
        tilts, old, owner = self.tilts, len(self.cuts), np.arange(len(new)).repeat(len(_STEPS))
        reach = [max(self._waiting[cut] + self.pilot.minus_log_probability, 0) + 3 for cut in new]
        values = tilts.forcing(
            tilts.at_divergence(np.outer(reach, _STEPS).ravel()), [new[o] for o in owner]
        )
        self.pilot.run(tilts.nominal.with_values(values), _PROBES * len(values))

        evidence, law = (
            self._evidence(),
            Law.mixture([self.law, tilts.nominal.with_values(values)], [9, 1]),
        )
        before = Law.mixture([self.law, tilts.defensive(self.pilot.minus_log_probability)], [9, 1])
        each = evidence.explained(law)[1][:, old:].reshape(len(evidence), len(new), -1).sum(axis=2)
        shares = evidence.importance @ each
        then, now = (
            np.exp(log_moment) * moments.sum(axis=1) @ each
            for log_moment, moments in map(evidence.second_moment, (before, law))
        )
        # Weights that the cut's own part would not lighten have another cause.
        undersampled = (then > _UNDERSAMPLED_WEIGHT * shares) & (then > 2 * now)
        earned = undersampled | [self._of_network(cut) for cut in new]
        self.cuts += [cut for cut, kept in zip(new, earned, strict=True) if kept]
        parts = np.append(np.ones(old, bool), earned[owner])
        owner = np.append(np.arange(old), old + np.cumsum(earned)[owner] - 1)
        self._refit(Law(law.parameters, law.values[parts], law.shares[parts]), owner[parts])
        return float(shares @ undersampled)

    def _evidence(self) -> Evidence:
        evidence = self.pilot.evidence
        assert evidence
        return evidence[np.flatnonzero(evidence.importance > 1e-9)]

    def _refit(self, law: Law, owner: Ints) -> None:
        """Fit by expectation-maximisation, from a `law` whose terms belong to the cuts `owner`."""
        evidence = self._evidence()
        importance = evidence.importance[:, None]
        for _ in range(3):
            first = np.flatnonzero(np.diff(owner, prepend=-1))
            weight: Floats = np.add.reduceat(evidence.explained(law)[1], first, 1) * importance
            shares = weight.sum(axis=0)
            kept = np.flatnonzero((shares > _NEGLIGIBLE / 10) | (np.arange(len(shares)) == 0))
            self.cuts, owner = (
                [self.cuts[mixture_component] for mixture_component in kept],
                np.arange(len(kept)),
            )
            fit, self.free = screened(self.tilts, evidence, weight[:, kept], self.cuts)
            shares = np.maximum(shares[kept], _NEGLIGIBLE)
            law = Law(fit.parameters, fit.values, shares / shares.sum())
        self.law = law
