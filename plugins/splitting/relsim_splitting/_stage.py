"""Stages: trials from one level, until a fixed number of them pass the next."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relsim_splitting._walker import Entrances, Walker

PATIENCE = 100
"""A stage of a run gives up at this many times the trials that the pilot expects of it."""


class Level(NamedTuple):
    """A stress to exceed, and a rough chance of doing so from the level before."""

    stress: float
    chance: float


class Stage(NamedTuple):
    """What a stage found."""

    chance: float
    """An unbiased estimate of the chance of success."""
    trials: int
    entrances: Entrances


def run_stages(walker: Walker, levels: Sequence[Level], successes: int) -> list[Stage]:
    """Go through the levels once. The list ends early at a stage that has no success."""
    stages: list[Stage] = []
    for level in levels:
        most = math.ceil(PATIENCE * successes / level.chance)
        entrances = stages[-1].entrances if stages else None
        stages.append(run_stage(walker, entrances, level, successes, most.__sub__))
        if not stages[-1].chance:
            break
    return stages


def run_stage(
    walker: Walker,
    entrances: Entrances | None,
    level: Level,
    successes: int,
    allowed: Callable[[int], int],
) -> Stage:
    """Launch trials until `successes` pass `level`; `allowed(launched)` limits the next wave.

    Trials count in the order of their launch, whichever ends first: short paths are not favoured.
    Which trials succeed is then independent of where they enter, so all successes go on.
    """
    launched = found = 0
    parts: list[Entrances] = []
    while True:
        wanted = (successes - found) * (launched + 1 / level.chance) / (found + 1)
        count = min(math.ceil(wanted), walker.most_at_once, allowed(launched))
        if count <= 0:  # stopped at a fixed number of trials, the plain share is the unbiased one
            return Stage(found / launched, launched, Entrances.joined(parts))
        trials = walker.climb(walker.starts(entrances, count), level.stress)
        winners = np.flatnonzero(trials.highest > level.stress)[: successes - found]
        parts.append(trials.entrances[: len(winners)])
        found += len(winners)
        if found == successes:
            needed = launched + int(winners[-1]) + 1
            return Stage((successes - 1) / (needed - 1), needed, Entrances.joined(parts))
        launched += count
