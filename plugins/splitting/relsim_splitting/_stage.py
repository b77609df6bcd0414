"""Stages: trials from one level, until a fixed number of them pass the next."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relsim_splitting._simulator import Entrances, TrialSimulator

MAX_TRIALS_FACTOR = 100
"""A stage of a run gives up at this many times the trials that the pilot expects of it."""


class Level(NamedTuple):
    """A stress to exceed, and a rough probability of doing so from the level before."""

    stress: float
    probability: float


class Stage(NamedTuple):
    """What a stage found."""

    probability: float
    """An unbiased estimate of the probability of success."""
    trials: int
    entrances: Entrances


def run_stages(simulator: TrialSimulator, levels: Sequence[Level], successes: int) -> list[Stage]:
    """Go through the levels once. The list ends early at a stage that has no success."""
    stages: list[Stage] = []
    for level in levels:
        most = math.ceil(MAX_TRIALS_FACTOR * successes / level.probability)
        entrances = stages[-1].entrances if stages else None
        stages.append(run_stage(simulator, entrances, level, successes, most.__sub__))
        if not stages[-1].probability:
            break
    return stages


def run_stage(
    simulator: TrialSimulator,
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
        wanted = (successes - found) * (launched + 1 / level.probability) / (found + 1)
        count = min(math.ceil(wanted), simulator.max_trials_at_once, allowed(launched))
        if count <= 0:  # stopped at a fixed number of trials, the plain share is the unbiased one
            return Stage(found / launched, launched, Entrances.joined(parts))
        trials = simulator.run_trials(simulator.starts(entrances, count), level.stress)
        successful = np.flatnonzero(trials.highest > level.stress)[: successes - found]
        parts.append(trials.entrances[: len(successful)])
        found += len(successful)
        if found == successes:
            needed = launched + int(successful[-1]) + 1
            return Stage((successes - 1) / (needed - 1), needed, Entrances.joined(parts))
        launched += count
