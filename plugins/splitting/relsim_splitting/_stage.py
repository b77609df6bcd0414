"""Stages: trials from one level, until a fixed number of them pass the next."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relsim_framework import Bools, Floats
from relsim_splitting._roulette import Roulette
from relsim_splitting._simulator import Entrances, TrialSimulator

MAX_TRIALS_FACTOR = 100
"""A stage of a run gives up at this many times the trials that the pilot expects of it."""


class Level(NamedTuple):
    """A stress to exceed, and how its stage is run."""

    stress: float
    probability: float
    """Roughly, that a trial from the level before succeeds."""
    successes: int = 0
    roulette: Roulette = Roulette()
    inflation: float = 1.0
    """As in `Effort`."""


class Stage(NamedTuple):
    """What a stage found."""

    probability: float
    """An unbiased estimate of the probability of passing its level."""
    entrances: Entrances
    hours: Floats
    """(trials,) how long each ran."""
    success: Bools

    @property
    def trials(self) -> int:
        """How many count."""
        return len(self.hours)


def run_stages(simulator: TrialSimulator, levels: Sequence[Level]) -> list[Stage]:
    """Go through the levels once. The list ends early at a stage that has no success."""
    stages: list[Stage] = []
    for level in levels:
        most = math.ceil(MAX_TRIALS_FACTOR * level.successes / level.probability)
        entrances = stages[-1].entrances if stages else None
        stages.append(run_stage(simulator, entrances, level, most.__sub__))
        if not stages[-1].probability:
            break
    return stages


def run_stage(
    simulator: TrialSimulator,
    entrances: Entrances | None,
    level: Level,
    allowed: Callable[[int], int],
) -> Stage:
    """Launch trials until enough pass `level`; `allowed(launched)` limits the next wave.

    Trials count in the order of their launch, whichever ends first: short paths are not favoured.
    Which trials succeed is then independent of where they enter and of their weights, so all
    successes go on, and their mean weight multiplies the estimate.
    """
    launched = found = 0
    parts, hours, success = [], [], []
    while found < level.successes:
        lacking = level.successes - found
        wanted = (lacking + lacking**0.5) * (launched + 10 / level.probability) / (found + 10)
        count = min(math.ceil(wanted), simulator.max_trials_at_once, allowed(launched))
        if count <= 0:
            break
        starts = simulator.starts(entrances, count)
        trials = simulator.run_trials(starts, level.stress, level.roulette)
        successful = np.flatnonzero(trials.highest > level.stress)[:lacking]
        count = int(successful[-1]) + 1 if len(successful) == lacking else count
        parts.append(trials.entrances[: len(successful)])
        hours.append(trials.hours[:count])
        success.append(trials.highest[:count] > level.stress)
        launched, found = launched + count, found + len(successful)
    # Stopped at a fixed number of trials instead, the plain share is the unbiased one.
    share = (found - 1) / (launched - 1) if found == level.successes else found / launched
    entered = Entrances.joined(parts)
    weight = float(entered.weight.mean()) if found else 0.0
    return Stage(share * weight, entered, np.concatenate(hours), np.concatenate(success))
