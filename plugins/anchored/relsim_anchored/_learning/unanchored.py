"""Whether models that cannot be anchored bear on a study's losses of load."""

from typing import NamedTuple

import numpy as np

from relsim_anchored._learning.evidence import Evidence
from relsim_anchored._processes.rest import look_up
from relsim_anchored._proposal.anchoring import Anchoring, Proposal
from relsim_anchored._proposal.mixture import Mixture
from relsim_framework import Floats, States, Streams, listing

_VOUCHING = 30
"""With this many losses in as many plain years, one that was never seen can add little."""
_MOST_SHARE, _TRIED = 0.5, 500
_HISTORIES = 1000
_SELDOM = 0.01
"""A run meets an outage with a lower probability than this too seldom to weigh it."""
_MATTERS = 0.01
"""A share of the score."""


class Unanchored(NamedTuple):
    """Random processes that are drawn as usual, and whose losses of load a run may miss."""

    ids: tuple[str, ...] = ()
    share: float = 0.0
    """Of the energy not served, the part that would vanish if they never failed."""

    @classmethod
    def of(
        cls, anchoring: Anchoring, proposal: Proposal, evidence: Evidence, streams: Streams
    ) -> "Unanchored":
        """Take them all out at the hardest time, and put them all back in the pilot's losses."""
        processes, mixture = anchoring.processes, proposal.mixture
        rest, system = processes.rest, processes.system
        if not rest.random:
            return cls()
        price = proposal.price * proposal.level_share[:, None]
        year, time_h = mixture.cells.when(mixture.orders[0, :1])
        worst = States(1.0 - rest.varies[None], system.timeline.step_at(time_h, year), time_h)
        on_load = rest.varies[system.columns.buses].any()
        alone = on_load or anchoring.surrogate.scores(worst, price).any()
        if not alone and _seldom_share(anchoring, mixture, price, streams) < _MATTERS:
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


def _seldom_share(anchoring: Anchoring, mixture: Mixture, price: Floats, streams: Streams) -> float:
    """Bound the share of the score that needs an unanchored outage which is seldom drawn."""
    processes = anchoring.processes
    rest, every = processes.rest, np.arange(_HISTORIES)
    histories = rest.draw(streams, every % mixture.cells.years)
    assert histories is not None
    values = np.ones((_HISTORIES, len(rest.varies)))
    look_up(histories, every, (every + 0.5) / _HISTORIES * histories.hours, values)
    chance = (np.count_nonzero(values < 1, axis=0) + 3) / _HISTORIES
    if not (seldom := rest.varies & (chance < _SELDOM)).any():
        return 0.0
    instants = anchoring.candidates(mixture, streams, np.ones(1, np.int64), _TRIED)[0]
    hours = 1 / (_TRIED * mixture.ratios(processes, instants) @ mixture.weight)
    total = 0.0
    for own, states in anchoring.pieces(instants, np.arange(_TRIED)):
        states.values[:, seldom] = 0
        total += hours[own] @ anchoring.surrogate.scores(states, price).sum(axis=1)
    return float(total * chance[seldom].max())
