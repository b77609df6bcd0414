"""The strategy `subspace`. Equation and section numbers are those of Bjerkebaek's thesis."""

from collections.abc import Mapping
from typing import Any, Literal, cast

import numpy as np
from attrs import frozen

from relsim_framework import (
    OutOfTime,
    Plan,
    Problem,
    StrategyPlugin,
    Streams,
    option,
    time_limit,
)
from relsim_framework.tilting import Law
from relsim_subspace._learning import Pilot, PilotLosses, Round, broad, fitted
from relsim_subspace._periods import choose_period
from relsim_subspace._plan import Resample
from relsim_subspace._sampler import Resampler, Resampling

_MIN_EFFECTIVE_LOSSES = 300
"""Effective losses, short of which learning goes on."""
_EXPLORING = 0.8
"""The share of a pilot's later rounds that goes on looking for other failure modes."""
_ROUND_SHARE = 0.6
"""Of the time that is left for learning, what one round may take."""
_BATCHES = 20
"""The fewest on which a run stops."""
_MARGIN, _MIN_RESAMPLES = 4, 1000


@frozen(kw_only=True)
class Subspace(StrategyPlugin):
    """Resample failing trajectories more often. It needs no likelihood, so any model will do."""

    needs = (Resampling,)

    weights: Literal["subspace", "trajectory", "uniform"] = option(
        "subspace",
        "What gets a weight of its own. Those of trajectories are refitted to each pool.",
    )
    period_h: float | None = option(
        None, "Resample each such period by itself; by default a year, or less if need be.", gt=0
    )
    fit: Literal["index", "loss"] = option(
        "index", "Favour losses by what they add to `stop.index`, or all alike."
    )
    start: Literal["broad", "uniform"] = option(
        "broad", "Whether the pilot also searches with more failures than the pools have."
    )
    pilot: int = option(10_000, "The most resamples in a round of learning.", ge=10)
    rounds: int = option(5, "The most rounds.", ge=1, le=100)
    rho: float = option(0.1, "Learning ends when this share of a round has a loss.", gt=0, le=1)
    parts: int = option(16, "The most failure modes that get a mixture component.", ge=1, le=100)
    screening: float = option(
        0.2, "Tilt only what causes this share of a failure mode's losses of load.", ge=0, le=1
    )
    defensive: float = option(
        0.2, "The share of resamples that ignores what was learned.", ge=0, lt=1
    )
    bootstrap: int = option(2000, "Bootstrap samples of the batches; 0 for none.", ge=0, le=1e5)

    def prepare(self, problem: Problem) -> None:
        """Do nothing: building the sampler has loaded its kernels, and a draw would fill pools."""

    def learn(self, problem: Problem, streams: Streams) -> Plan:
        """Learn the masses once; they carry over to every batch's pools."""
        period_h, warnings = choose_period(problem, self.period_h, streams.child("period"))
        sampler = cast("Resampling", problem.sampler).by_period(period_h)
        basis = problem.study.stop.basis
        index = "LOLE" if basis == "LOLE_DAYS" else basis  # a piece has no count of days
        target = "PPC" if self.fit == "loss" else index
        law, rounds, batch_size = sampler.law, list[Round](), sampler.batch_size
        if self.weights != "uniform" and sampler.processes:
            pilot = Pilot(problem, sampler, target, self.pilot)
            learned, reach, rounds = self._iterate(pilot, streams)
            law = self._mixed(sampler, learned, self.defensive, reach)
            batch_size = sampler.options.resamples or _batch_size(problem, batch_size, rounds[-1])
            if learned is None:
                warnings.append("The pilot saw no loss. Raise strategy.pilot or sampler.pool.")
        return Resample(
            law=law,
            period_h=period_h,
            batch_size=batch_size,
            index=index,
            refit=(target, self.pilot) if self.weights == "trajectory" else None,
            bootstrap=self.bootstrap,
            rounds=len(rounds),
            warnings=tuple(warnings),
        )

    def restore(self, problem: Problem, saved: Mapping[str, Any]) -> Plan:
        """Return the plan that a checkpoint kept."""
        return Resample.restored(problem, saved)

    def _iterate(self, pilot: Pilot, streams: Streams) -> tuple[Law | None, float, list[Round]]:
        """Do steps 1 to 4 of 7.2.5. Return the law, how far the search reached, and the rounds."""
        sampler, learned, reach, rounds = pilot.sampler, None, 1.0, []
        for number in range(self.rounds):
            law = self._mixed(sampler, learned, _EXPLORING if self.defensive else 0, reach)
            share = 1 if number == self.rounds - 1 else _ROUND_SHARE
            try:
                with time_limit(share * pilot.problem.seconds_left):
                    rounds.append(pilot.run_round(streams.child("round", number), law))
            except OutOfTime:
                if learned is None:
                    raise
                break
            seen = (each.losses for each in rounds)
            observed = PilotLosses(*map(np.concatenate, zip(*seen, strict=True)))
            if not len(observed.value):
                reach *= 2
                continue
            learned = fitted(sampler, observed, self.parts, self.screening)
            if rounds[-1].loss_share >= self.rho and observed.value.sum() >= _MIN_EFFECTIVE_LOSSES:
                break
        return learned, reach, rounds

    def _mixed(self, sampler: Resampler, learned: Law | None, share: float, reach: float) -> Law:
        """Add a defensive `share`. Its uniform part is what bounds the weights."""
        rest = sampler.law
        if self.start == "broad":
            rest = Law.mixture([rest, broad(sampler, reach, learned)], [0.25, 0.75])
        return Law.mixture([learned, rest], [1 - share, share]) if learned else rest


def _batch_size(problem: Problem, most: int, last: Round) -> int:
    """Return the resamples for each pool: few enough that the fewest batches are not too many.

    They should neither far overshoot the target, nor outlast the time limit.
    """
    stop, size = problem.study.stop, float(most)
    if stop.cov:
        needed = last.relative_variance / stop.cov**2
        size = min(size, max(_MARGIN * needed / _BATCHES, _MIN_RESAMPLES))
    if stop.max_seconds:
        batch_s = stop.max_seconds / 2 / _BATCHES
        size = min(size, max(batch_s - last.pools_s, last.pools_s) / last.path_s)
    return max(2, int(size))
