"""The multilevel cross-entropy algorithm: Figure 1 of Belmudes, Ernst and Wehenkel."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relsim_framework import Bools, Floats, Graded, OutOfTime
from relsim_framework.tilting import Law
from relsim_montecarlo._learning.evidence import Evidence
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts
from relsim_montecarlo._learning.pilot import Pilot
from relsim_montecarlo._learning.shrinkage import shrunk_fit


def plain_update(old: Law, elite: Evidence) -> Law:
    """Step 6: fit the elite samples by weighted maximum likelihood."""
    return old.fitted(*elite.totals(elite.importance[:, None]))


def safe_update(tilts: ExponentialTilts, elite: Evidence) -> Law:
    """Do as `plain_update`, and shrink the fit towards one tilt in proportion to the MW lost."""
    return shrunk_fit(tilts, elite, elite.importance[:, None], [()])[0]


class LevelsReached(NamedTuple):
    """Where the iteration ended."""

    law: Law
    levels: list[float]
    """The stress that each round's elite reached."""
    losses: Evidence | None
    """Those of the last round, if they were enough."""


def multilevel_ce(
    pilot: Pilot,
    law: Law,
    update: Callable[[Law, Evidence], Law],
    *,
    count: int,
    elite: float,
    rounds: int,
    patience: int,
) -> LevelsReached:
    """Raise the level of stress, round by round, until the elite are all losses.

    Give up after `patience` rounds in a row that reach no higher than an earlier one, or when
    time runs out.
    """
    from scipy.sparse import vstack

    levels: list[float] = []
    graded = isinstance(pilot.problem.evaluator, Graded)
    for _ in range(rounds):
        try:  # step 3
            drawn = [
                (batch.changes, batch.log_weight, batch.stress, *batch.losses[:2])
                for batch in pilot.batches(law, count, stress=graded)
            ]
        except OutOfTime:
            break
        log_weight, stress = (np.concatenate([each[at] for each in drawn]) for at in (1, 2))
        cost: Floats = np.concatenate(
            [np.bincount(rows, pilot.objective.cost(h), len(s)) for _, _, s, rows, h in drawn]
        )
        real, wanted = log_weight > -np.inf, max(1, int(elite * len(cost)))
        losses = real & (cost > 0)
        if arrived := losses.sum() >= wanted:
            rows = losses
        else:
            rows = _elite(np.where(real, np.minimum(stress, 1) + losses, -np.inf), wanted)
            cost = np.ones(len(cost))
        if not rows.any():
            break
        levels.append(1.0 if arrived or not graded else min(1.0, float(stress[rows].min())))
        changes = vstack([each[0] for each in drawn], "csr")[np.flatnonzero(rows)]
        chosen = pilot.evidence_of(changes, log_weight[rows] - np.log(len(cost)), cost[rows])
        law = update(law, chosen)  # step 6
        if arrived:
            return LevelsReached(law, levels, chosen)
        if len(levels) - 1 - np.argmax(levels) >= patience or pilot.exhausted:
            break
    return LevelsReached(law, levels, None)


def _elite(stress: Floats, wanted: int) -> Bools:
    """Step 5. Where most samples tie, as when nothing fails in them, take those above the tie."""
    level = np.sort(stress)[-wanted]
    reached: Bools = stress >= level
    return reached if reached.sum() <= max(wanted, len(stress) // 2) else stress > level
