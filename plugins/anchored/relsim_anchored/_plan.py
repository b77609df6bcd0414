"""The plan of the strategy `anchored`, and its form in a checkpoint."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import field, frozen

from relsim_anchored._learning.regions import regions_of
from relsim_anchored._learning.unanchored import Unanchored
from relsim_anchored._proposal.anchoring import Anchoring, Proposal
from relsim_anchored._proposal.cut_set_table import CutSetTable
from relsim_anchored._proposal.mixture import Mixture
from relsim_anchored._proposal.times import Cells
from relsim_framework import Answer, Following, Plan, Problem, Streams, Tally

_FORMAT = 2
_NOTHING_FOUND = (
    "The pilot found no outages that shed load, so no year is anchored and this is crude sampling."
)


class _Built:
    """Keeps what a plan builds for the problem that it last ran on, and is pickled empty."""

    def __init__(self, anchoring: Anchoring | None = None) -> None:
        self._anchoring = anchoring

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def on(self, problem: Problem) -> Anchoring:
        if self._anchoring is None or self._anchoring.problem is not problem:
            self._anchoring = Anchoring(problem)
        return self._anchoring


@frozen(eq=False)
class AnchoredPlan(Plan):
    """Draws years from `proposal`, or plain years if there is none."""

    proposal: Proposal | None
    unanchored: Unanchored
    min_samples: int
    _built: _Built = field(repr=False)

    @classmethod
    def of(cls, anchoring: Anchoring, found: Proposal | None, unanchored: Unanchored) -> Plan:
        """Make the plan. Where years are dear, it settles for fewer."""
        quick = Following in anchoring.problem.study.evaluator.provides
        least = 1000 if quick and anchoring.processes.events < 5000 else 300
        return cls(found, unanchored, least, _Built(anchoring))

    @property
    def batch_size(self) -> int:
        """The samples in a batch."""
        return 1 << 14

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Draw and tally `size` years."""
        tally = Tally()
        if self.proposal is None:
            for first in range(0, size, chunk := problem.sampler.chunk):
                tally += problem.tally(problem.sampler.draw(streams, min(chunk, size - first)))
            return tally
        for paths, weight, _, losses in self._built.on(problem).years(self.proposal, streams, size):
            if losses is None or problem.whole_samples:
                tally += problem.tally(paths, weight)
            else:
                tally += problem.tally_losses(losses, len(paths), weight, paths)
        return tally

    def review(self, problem: Problem, tally: Tally) -> Answer:
        """Describe the proposal."""
        if (proposal := self.proposal) is None:
            return Answer(warnings=(_NOTHING_FOUND,) if problem.processes else ())
        diagnostics = {
            "plain_share": proposal.plain,
            "candidates": proposal.candidates,
            "level_shares": proposal.level_share.tolist(),
            "hold_shares": proposal.shares.sum(axis=0).tolist(),
            "mixture_components": len(proposal.mixture.weight),
            "cut_sets": len(proposal.mixture.cut_sets.size),
        }
        years = max(tally.samples, self.min_samples)
        warnings = self.unanchored.warnings(years, tally.moments("system")["PPC"][0][0])
        return Answer(diagnostics=diagnostics, warnings=warnings)

    def saved(self) -> Mapping[str, Any]:
        """Return all but the rankings of the times, which follow from the system."""
        if (proposal := self.proposal) is None:
            return {"format": _FORMAT}
        mixture = proposal.mixture
        tilted = np.flatnonzero(mixture.log_tilt)
        return {
            "format": _FORMAT,
            "unanchored": list(self.unanchored),
            "cut_sets": list(mixture.cut_sets),
            "states": mixture.log_tilt.shape[1],
            "rankings": len(mixture.orders),
            "tilted": tilted,
            "log_tilt": mixture.log_tilt.ravel()[tilted],
            **{key: getattr(mixture, key) for key in ("weight", "ranking", "classes")},
            **{key: getattr(proposal, key) for key in _SCALARS + _ARRAYS},
        }


_SCALARS, _ARRAYS = ("jump_h", "plain", "candidates"), ("price", "level_share", "hold_share")


def restored(problem: Problem, saved: Mapping[str, Any]) -> Plan | None:
    """Rebuild the plan that was `saved`, if it fits the problem."""
    if saved.get("format") != _FORMAT:
        return None
    anchoring = Anchoring(problem)
    if "weight" not in saved:
        return AnchoredPlan.of(anchoring, None, Unanchored())
    cells = Cells.of(problem.system, problem.horizon.hours)
    orders = np.array([region.order for region in regions_of(anchoring, cells)])
    weight, classes = np.array(saved["weight"], float), np.array(saved["classes"], float)
    arrays: dict[str, Any] = {key: np.array(saved[key], float) for key in _ARRAYS}
    states, levels = len(anchoring.processes.owner), len(anchoring.surrogate.levels)
    now = states, len(orders), len(cells.share), levels, len(problem.system.buses) + 1
    if now != (saved["states"], saved["rankings"], classes.shape[1], *arrays["price"].shape):
        return None
    log_tilt = np.zeros((len(weight), states))
    log_tilt.flat[np.array(saved["tilted"], np.int64)] = saved["log_tilt"]
    *whole, of_sets = saved["cut_sets"]
    size, chain, state, component, ranking = (np.array(each, np.int64) for each in whole)
    of_sets = np.array(of_sets, float).reshape(-1, classes.shape[1])
    table = CutSetTable(size, chain, state, component, ranking, of_sets)
    mixture = Mixture(weight, log_tilt, np.array(saved["ranking"]), classes, table, orders, cells)
    proposal = Proposal(mixture=mixture, **arrays, **{key: saved[key] for key in _SCALARS})
    return AnchoredPlan.of(anchoring, proposal, Unanchored(*saved["unanchored"]))
