"""The paper's bounds and measure of gain, set beside what the independent runs showed."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from operator import mul
from typing import Any

from relsim_framework import Answer, Tally
from relsim_splitting._stage import MAX_TRIALS_FACTOR, Level, Stage

_CONDITIONAL = "LOLE", "LOLF", "EENS"
_MAX_JUMPED = 0.1
"""When more entrances than this lie past the next level too, assumption (13) is far from true."""


def run_statistics(
    stages: Sequence[Stage], levels: Sequence[Level], continued: Tally
) -> dict[str, float]:
    """Return what `review` needs to know of one run, as counts that add up over runs."""
    short = (len(s.entrances) < level.successes for s, level in zip(stages, levels, strict=False))
    statistics = {"_stages cut short": float(sum(short))}
    for number, reached in enumerate(accumulate((stage.probability for stage in stages), mul)):
        statistics[f"_reached {number}"] = reached
    past = [s.entrances.stress > level.stress for s, level in zip(stages, levels[1:], strict=False)]
    statistics["_jumped"] = sum(float(each.mean()) for each in past if len(each)) / max(
        1, len(past)
    )
    for index, (mean, variance) in continued.moments("system").items():
        if index in _CONDITIONAL and mean[0] > 0:  # the squared relative error of (15)
            statistics[f"_conditional {index}"] = float(variance[0] / mean[0] / mean[0])
    return statistics


def review(tally: Tally, levels: Sequence[Level], successes: int) -> Answer:
    """Return the diagnostics and warnings of finished runs."""
    runs, counts = tally.units, tally.counts
    reached = [runs, *(counts.get(f"_reached {stage}", 0) for stage in range(len(levels)))]
    diagnostics: dict[str, Any] = {
        "levels": [level.stress for level in levels],
        "successes": successes,
        "stage_successes": [level.successes for level in levels],
        "stage_probabilities": [high / low if low else 0.0 for low, high in pairwise(reached)],
        "levels_jumped": counts["_jumped"] / runs,
    }
    if reached[-1] > 0:
        diagnostics |= _errors(tally, levels)
    warnings = []
    if diagnostics["levels_jumped"] > _MAX_JUMPED:
        warnings.append(
            f"{diagnostics['levels_jumped']:.0%} of the paths that passed a level jumped over the "
            "next as well, so sre_bound may not hold. The error bars come from independent runs "
            "and do not rest on it. If stress is continuous, shorten sampler.step_hours."
        )
    if (sre := diagnostics.get("sre", {}).get("PPC", 0)) > 1:
        warnings.append(
            f"A few runs make most of the estimate (sre is {sre:.2g}), so it and its error may "
            "both be too low. Losses here come of rare leaps, or of what is drawn once at the "
            "start, and restarts help with neither. Try importance sampling."
        )
    if short := counts["_stages cut short"]:
        needed = successes if all(level.successes == successes for level in levels) else "enough"
        warnings.append(
            f"{short:.0f} stages gave up short of {needed} successes, at {MAX_TRIALS_FACTOR} "
            "times the trials that the pilot needed: the paths that reached them could hardly go "
            "on. That adds variance but no bias. Raise strategy.successes."
        )
    return Answer(diagnostics=diagnostics, warnings=tuple(warnings))


def _errors(tally: Tally, levels: Sequence[Level]) -> dict[str, Any]:
    """Compare one run's squared relative error (SRE) with its bounds, and with crude sampling's."""
    runs, moments = tally.units, tally.moments("system")
    mean = {index: float(moments[index][0][0]) for index in ("PPC", *_CONDITIONAL)}
    found: dict[str, Any] = {"given_a_loss": {i: mean[i] / mean["PPC"] for i in _CONDITIONAL}}
    if min(level.successes for level in levels) > 2:
        q = math.prod(1 + level.inflation / (level.successes - 2) for level in levels) - 1  # (14)
        own = {i: tally.counts.get(f"_conditional {i}", 0) / runs for i in mean}
        found["sre_bound"] = {i: q + each + q * each for i, each in own.items()}  # (11)
    if runs > 1:
        sre = {i: runs * float(moments[i][1][0]) / each / each for i, each in mean.items() if each}
        found["sre"] = sre
        if sre["PPC"] > 0 and mean["PPC"] < 1:
            crude_paths = (1 - mean["PPC"]) / mean["PPC"] / sre["PPC"]  # (10)
            found["gain_in_paths"] = crude_paths * runs / tally.samples
    return found
