"""The random search for cut sets: pilot rounds whose losses are reduced to their causes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relsim_framework import CELLS, Bools, Floats, States
from relsim_framework.tilting import Law
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts
from relsim_montecarlo._learning.minimal_cut_sets import CutSet, minimal_cut_sets
from relsim_montecarlo._learning.objective import joined, stop_index
from relsim_montecarlo._learning.pilot import Pilot

_COMMON = 0.02
"""Where losses are this likely, what the pilot has not met adds little, and the search is brief."""
_BRIEF = 200
_HEAVIEST, _NEIGHBOURHOODS = 24, 96


class Search:
    """The cut sets that have been found, and the most that each could add to the mean cost."""

    def __init__(self, pilot: Pilot, tilts: ExponentialTilts) -> None:
        self.pilot, self.tilts = pilot, tilts
        self.log_shares: dict[CutSet, float] = {}
        self._width = pilot.problem.system.columns.width

    @property
    def shares(self) -> dict[CutSet, float]:
        """Each one's probability times its cost, over the mean cost; at most 1."""
        return {cut_set: np.exp(min(log, 0)) for cut_set, log in self.log_shares.items()}

    def note(self, costs: Mapping[CutSet, float]) -> None:
        """Keep cut sets, given the cost of a state in which each is out."""
        log_chance = np.log(np.maximum(self.tilts.nominal_chances, 1e-300))
        for cut_set, cost in costs.items():
            log_share = log_chance[list(cut_set)].sum() + np.log(max(cost, 1e-300))
            log_share -= self.pilot.objective.log_mean_cost
            self.log_shares[cut_set] = max(log_share, self.log_shares.get(cut_set, -np.inf))

    def broadly(self, count: int) -> bool:
        """Search among many outages, wherever they may be. Return whether losses are rare."""
        if not self.tilts.possible.any():
            return False
        divergence = self.pilot.minus_log_probability
        rare = bool(divergence > -np.log(_COMMON))
        count = self.tilts.search_size(count if rare else min(count, _BRIEF))
        law, most = self.tilts.searching(divergence, _NEIGHBOURHOODS), 2 * CELLS // self._width
        states, happened, _ = self._losses(law, count, max(_HEAVIEST, most))
        rows = np.argsort(self._holds_known(happened), kind="stable")
        self._reduce(states, happened, rows[: max(_HEAVIEST, count // 2)])
        return rare

    def heaviest(self, law: Law, count: int) -> float:
        """Search among a round's heaviest losses. Return the largest share of `stop.index`."""
        states, happened, log_terms = self._losses(law, count, _HEAVIEST)
        self._reduce(states, happened, slice(None))
        if not len(log_terms):
            return 1.0
        return float(np.exp(log_terms.max() - np.logaddexp.reduce(log_terms)))

    def _losses(self, law: Law, count: int, most: int) -> tuple[States, Bools, Floats]:
        """Draw a round. Return the states and outages of its `most` heavy losses.

        Also return the log of what each of all its losses adds to `stop.index`.
        """
        pilot, parameters = self.pilot, len(self.tilts.possible)
        states, happened = States.of(np.zeros((0, self._width))), np.zeros((0, parameters), bool)
        log_sizes: Floats = np.zeros(0)
        log_terms = [log_sizes]
        for batch in pilot.batches(law, count):
            losses = batch.losses
            log_weight = batch.log_weight[losses.rows].clip(-1e300)
            log_terms.append(log_weight + np.log(stop_index(losses.indices).clip(1e-150)))
            own = log_weight + np.log(pilot.objective.cost(losses.indices).clip(1e-150))
            rows = np.argsort(-own, kind="stable")[:most]
            statistics = batch.changes[losses.rows[rows]].toarray() + pilot.centre
            log_sizes = np.append(log_sizes, own[rows])
            kept = np.argsort(-log_sizes, kind="stable")[:most]
            states, log_sizes = joined([states, losses.worst[rows]])[kept], log_sizes[kept]
            happened = np.vstack([happened, statistics[:, :parameters] > 0.5])[kept]
        return states, happened, np.concatenate(log_terms)

    def _holds_known(self, happened: Bools) -> Bools:
        known = np.zeros(len(happened), bool)
        for cut_set in self.log_shares:
            known |= happened[:, cut_set].all(axis=1)
        return known

    def _reduce(self, states: States, happened: Bools, rows: Any) -> None:
        self.note(minimal_cut_sets(self.pilot.objective, self.tilts, states[rows], happened[rows]))
