"""A mixture with a product law for each failure mode of the system.

Each round searches broadly, reduces the losses that it finds to cut sets, gives every new one that
could matter a law of its own, and refits the mixture to all the losses seen so far.
"""

import numpy as np

from relsim_framework import Bools, Floats, Ints
from relsim_framework.tilting import Law
from relsim_montecarlo._learning.contingencies import grouped, screen_contingencies
from relsim_montecarlo._learning.evidence import Evidence
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts
from relsim_montecarlo._learning.minimal_cut_sets import CutSet
from relsim_montecarlo._learning.pilot import Pilot
from relsim_montecarlo._learning.search import Search
from relsim_montecarlo._learning.shrinkage import shrunk_fit

_NEGLIGIBLE = 1e-4
"""A failure mode that can hold only this share of the cost is left to the defensive laws."""
_MAJOR = 0.01
"""A screened contingency with this share of the cost is fitted; the others are only forced."""
_MOST_MODES, _NEW_MODES, _MOST_VALUES = 500, 100, 600_000
_PROBES, _STEPS = 10, np.array([0, 0.15, 0.5, 1])
_SHORTAGES = np.array([1.0, 3.0])
_LARGEST_ROUND, _MOST_SAMPLES = 16_000, 60_000
_EVEN = 0.05
"""No sample of the last round may make more than this share of its estimate."""
_UNDERSAMPLED_WEIGHT = 6
"""A failure mode is undersampled if its samples weigh this many times the average."""
_ROUNDS_FOR_BUSES = 4
"""After this many rounds, only what bears on `stop.index` keeps the search going."""
_SETTLED = 2e-3
"""The search ends when a round's new failure modes hold less than this share of the cost."""


class FailureModes:
    """The mixture as it grows. It is fit to sample from whenever time runs out."""

    def __init__(self, pilot: Pilot, tilts: ExponentialTilts, start: Law, count: int) -> None:
        self.pilot, self.tilts, self.count = pilot, tilts, count
        self.search = Search(pilot, tilts)
        self.most = int(np.clip(_MOST_VALUES // (len(start.parameters) + 1), 32, _MOST_MODES))
        self.forced: Law | None = None
        """The laws of the minor contingencies. Its shares are relative to those of `fitted`."""
        self.free: Bools = np.zeros(start.values.shape, bool)
        """(fitted laws, parameters) those that the shrinkage let move."""
        self._tried: set[CutSet] = set()

        deeper = tilts.at_divergence(_SHORTAGES * (pilot.minus_log_probability + 2))
        self.fitted = Law.mixture([start, start.with_values(deeper)], [1, 1])
        self.cut_sets: list[CutSet] = [()] * len(self.fitted.shares)
        """The outages that each fitted law is built around. A shortage of supply has none."""
        self._refit(self.fitted, self.cut_sets, np.arange(len(self.cut_sets)))

    @property
    def law(self) -> Law:
        """The fitted laws, and then the forced ones."""
        return self._with_forced(self.fitted)

    def grow(self, rounds: int) -> bool:
        """Search and refit until nothing new turns up. Return whether that came about."""
        self._screen()
        quiet, count = 0, self.count
        for done in range(rounds):
            rare = self.search.broadly(self.count)
            new = self._candidates(network=True) + self._candidates(network=False)
            found = self._probe(new, stop_index_only=done >= _ROUNDS_FOR_BUSES)
            heaviest = self.search.heaviest(self._exploring(), count)
            self._refit(self.fitted, self.cut_sets, np.arange(len(self.cut_sets)))
            quiet = quiet + 1 if found < _SETTLED else 0
            if quiet > rare and heaviest < _EVEN:
                return True
            if self.pilot.exhausted or self.pilot.samples > _MOST_SAMPLES + 40 * self.count:
                break
            if heaviest >= _EVEN:
                count = min(2 * count, max(self.count, _LARGEST_ROUND))
        return False

    def _screen(self) -> None:
        if not self.tilts.network.any():
            return
        self.search.note(screen_contingencies(self.pilot.objective, self.tilts))
        shares = self.search.shares
        total = max(1.0, sum(shares.values()))
        if minor := {c: s / total for c, s in shares.items() if 0 < s < _MAJOR * total}:
            law = grouped(self.tilts, minor, self.most // 2)
            weights = np.maximum(law.shares, _NEGLIGIBLE)
            self.forced = Law(law.parameters, law.values, weights / max(1.0, weights.sum()))
            self._tried.update(minor)

    def _with_forced(self, law: Law) -> Law:
        return Law.mixture([law, self.forced], [1, 1]) if self.forced else law

    def _exploring(self) -> Law:
        law = self.law
        even = np.sqrt(law.shares)
        law = Law(law.parameters, law.values, 0.5 * law.shares + 0.4 * even / even.sum())
        return Law.mixture([law, self.tilts.defensive(self.pilot.minus_log_probability)], [1, 0.1])

    def _candidates(self, *, network: bool) -> list[CutSet]:
        """List the untried cut sets that could add most variance: of the network alone, or not.

        The latter are many, so those that the mixture already draws often are passed over.
        """
        law, harm = self.law, {}
        chances = self.tilts.chances(law.values)
        for cut_set, most in self.search.shares.items():
            if cut_set in self._tried or most < _NEGLIGIBLE or self._of_network(cut_set) != network:
                continue
            weight = most / (law.shares @ chances[:, cut_set].prod(axis=1))
            if network or weight > _UNDERSAMPLED_WEIGHT:
                harm[cut_set] = most * weight
        room = min(
            _NEW_MODES if network else _NEW_MODES // 3, (self.most - len(self.cut_sets)) // 2
        )
        return sorted(harm, key=harm.__getitem__, reverse=True)[: max(room, 0)]

    def _of_network(self, cut_set: CutSet) -> bool:
        return bool(self.tilts.network[list(cut_set)].all())

    def _probe(self, new: list[CutSet], *, stop_index_only: bool) -> float:
        """Try each cut set with several degrees of shortage, and keep those that lower the weights.

        Return the share of the cost, or of `stop.index`, in those badly undersampled.
        """
        if not new:
            return 0.0
        self._tried.update(new)
        tilts, old = self.tilts, len(self.cut_sets)
        owner = np.arange(len(new)).repeat(len(_STEPS))
        reach = [max(self.search.log_shares[each], 0) + 3 for each in new]
        shortages = tilts.at_divergence(np.outer(reach, _STEPS).ravel())
        probes = tilts.nominal.with_values(tilts.forcing(shortages, [new[o] for o in owner]))
        self.pilot.run(probes, _PROBES * len(owner))

        (evidence, rows), law = self._evidence(), Law.mixture([self.fitted, probes], [9, 1])
        after = self._with_forced(law)
        before = Law.mixture([self.law, tilts.defensive(self.pilot.minus_log_probability)], [9, 1])
        each = evidence.explained(after)[1][:, old : old + len(owner)]
        each = each.reshape(len(evidence), len(new), -1).sum(axis=2)
        shares = evidence.importance @ each
        then, now = (
            np.exp(log_moment) * moments.sum(axis=1) @ each
            for log_moment, moments in map(evidence.second_moment, (before, after))
        )
        # Weights that the cut set's own law would not lighten have another cause.
        undersampled = (then > _UNDERSAMPLED_WEIGHT * shares) & (then > 2 * now)
        earned = undersampled | [self._of_network(each) for each in new]
        cut_sets = self.cut_sets + [c for c, kept in zip(new, earned, strict=True) if kept]
        kept = np.append(np.ones(old, bool), earned[owner])
        owner = np.append(np.arange(old), old + np.cumsum(earned)[owner] - 1)
        self._refit(Law(law.parameters, law.values[kept], law.shares[kept]), cut_sets, owner[kept])
        undersampled &= then > 2 * _UNDERSAMPLED_WEIGHT * shares
        if stop_index_only:
            shares = self.pilot.stop_importance[rows] @ each
        return float(shares @ undersampled)

    def _evidence(self) -> tuple[Evidence, Ints]:
        evidence = self.pilot.evidence
        assert evidence
        rows = np.flatnonzero(evidence.importance > 1e-9)
        return evidence[rows], rows

    def _refit(self, law: Law, cut_sets: list[CutSet], owner: Ints) -> None:
        """Fit by expectation-maximisation, from a `law` whose terms belong to `cut_sets[owner]`."""
        evidence, _ = self._evidence()
        importance = evidence.importance[:, None]
        for _ in range(3):
            first = np.flatnonzero(np.diff(owner, prepend=-1))
            explained = evidence.explained(self._with_forced(law))[1][:, : len(owner)]
            weight: Floats = np.add.reduceat(explained, first, 1) * importance
            shares = weight.sum(axis=0) / weight.sum()
            kept = np.flatnonzero((shares > _NEGLIGIBLE / 10) | (np.arange(len(shares)) == 0))
            cut_sets, owner = [cut_sets[each] for each in kept], np.arange(len(kept))
            fit, free = shrunk_fit(self.tilts, evidence, weight[:, kept], cut_sets)
            shares = np.maximum(shares[kept], _NEGLIGIBLE)
            law = Law(fit.parameters, fit.values, shares / shares.sum())
        self.fitted, self.cut_sets, self.free = law, cut_sets, free
