"""Whether models that cannot be anchored bear on a study's losses of load."""

from typing import NamedTuple

import numpy as np

from relsim_anchored._learning.evidence import Evidence
from relsim_anchored._proposal.anchoring import Anchoring, Proposal
from relsim_framework import States, listing

_VOUCHING = 30
"""With this many losses in as many plain years, one that was never seen can add little."""
_MOST_SHARE, _TRIED = 0.5, 500


class Unanchored(NamedTuple):
    """Random processes that can shed load by themselves, and are drawn as usual."""

    ids: tuple[str, ...] = ()
    share: float = 0.0
    """Of the energy not served, the part that would vanish if they never failed."""

    @classmethod
    def of(cls, anchoring: Anchoring, proposal: Proposal, evidence: Evidence) -> "Unanchored":
        """Take them all out at the hardest time, and put them all back in the pilot's losses."""
        processes, mixture = anchoring.processes, proposal.mixture
        rest, system = processes.rest, processes.system
        if not rest.random:
            return cls()
        price = proposal.price * proposal.level_share[:, None]
        year, time_h = mixture.cells.when(mixture.orders[0, :1])
        worst = States(1.0 - rest.varies[None], system.timeline.step_at(time_h, year), time_h)
        on_load = rest.varies[system.columns.buses].any()
        if not (on_load or anchoring.surrogate.scores(worst, price).any()):
            return cls()
        price[:, -1], totals, first = 0, np.zeros(2), 0
        for lost in evidence.rounds:
            rows = np.arange(len(lost))[:: 1 + len(evidence) // _TRIED]
            for own, states in anchoring.pieces(lost, rows):
                for case in range(2):
                    scores = anchoring.surrogate.scores(states, price).sum(axis=1)
                    totals[case] += evidence.hours[first + own] @ scores
                    states.values[:, rest.varies] = 1
            first += len(lost)
        return cls(tuple(each.id for each in rest.random), float(1 - totals[1] / (totals[0] or 1)))

    def warnings(self, years: int, chance: float) -> tuple[str, ...]:
        """Return any warning on a run of `years`, each of which has this `chance` of a loss."""
        if not self.ids or (chance * years >= _VOUCHING and self.share <= _MOST_SHARE):
            return ()
        return (
            f"The models of {listing(self.ids, 4)} cannot be anchored. A loss of load that they "
            f"cause less than once in {years:,} horizons may be missing from the indices and their "
            "errors. Try --strategy auto.",
        )
