"""The random search for cut sets: pilot rounds whose losses are reduced to their causes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from relsim_framework import CELLS, Bools, Floats, States
from relsim_framework.tilting import Law
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts
from relsim_montecarlo._learning.minimal_cut_sets import CutSet, minimal_cut_sets
from relsim_montecarlo._learning.objective import joined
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
        rare = divergence > -np.log(_COMMON)
        count = self.tilts.search_size(count if rare else min(count, _BRIEF))
        states, happened, _ = self._losses(self.tilts.searching(divergence, _NEIGHBOURHOODS), count)
        rows = np.argsort(self._holds_known(happened), kind="stable")
        self._reduce(states, happened, rows[: max(_HEAVIEST, count // 2)])
        return rare

    def heaviest(self, law: Law, count: int) -> float:
        """Search among the heaviest losses of a round. Return the heaviest one's share."""
        states, happened, log_size = self._losses(law, count, _HEAVIEST)
        if not len(states):
            return 1.0
        self._reduce(states, happened, np.argsort(-log_size[: len(states)], kind="stable"))
        return float(np.exp(log_size.max() - np.logaddexp.reduce(log_size)))

    def _losses(
        self, law: Law, count: int, most: int | None = None
    ) -> tuple[States, Bools, Floats]:
        """Draw a round. Return the heaviest losses' states and outages, and the weight of all."""
        pilot, parameters = self.pilot, len(self.tilts.possible)
        most = most or max(_HEAVIEST, 2 * CELLS // self._width)
        states = States.of(np.zeros((0, self._width)))
        happened, kept, others = np.zeros((0, parameters), bool), np.zeros(0), [np.zeros(0)]
        for batch in pilot.batches(law, count):
            losses = batch.losses
            cost = pilot.objective.cost(losses.indices).clip(1e-150)
            log_size = batch.log_weight[losses.rows].clip(-1e300) + np.log(cost)
            order = np.argsort(-log_size, kind="stable")
            rows, rest = order[:most], order[most:]
            changes: Any = batch.changes[losses.rows[rows]].toarray()
            states = joined([states, losses.worst[rows]])
            happened = np.vstack([happened, (changes + pilot.centre)[:, :parameters] > 0.5])
            kept = np.append(kept, log_size[rows])
            order = np.argsort(-kept, kind="stable")
            others += [log_size[rest], kept[order[most:]]]
            states, happened, kept = (
                states[order[:most]],
                happened[order[:most]],
                kept[order[:most]],
            )
        return states, happened, np.concatenate([kept, *others])

    def _holds_known(self, happened: Bools) -> Bools:
        known = np.zeros(len(happened), bool)
        for cut_set in self.log_shares:
            known |= happened[:, cut_set].all(axis=1)
        return known

    def _reduce(self, states: States, happened: Bools, rows: Any) -> None:
        self.note(minimal_cut_sets(self.pilot.objective, self.tilts, states[rows], happened[rows]))
