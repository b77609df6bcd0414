"""The plan: each batch simulates new pools and resamples them."""

from collections.abc import Mapping
from typing import Any, Self, cast

import numpy as np
from attrs import asdict, evolve, frozen

from relsim_framework import Answer, Floats, Plan, Problem, Streams, Tally
from relsim_framework.tilting import Law
from relsim_subspace._bootstrap import bootstrapped, yearly_records
from relsim_subspace._contributions import pieces_of
from relsim_subspace._learning import Pilot
from relsim_subspace._proposal import Resamples
from relsim_subspace._sampler import Resampler, Resampling

_LEAST_GAIN = 2.0
"""Below this, the pools and the pilot cost about as much as is gained."""
_PER_TRAJECTORY_SHARE = 0.7
"""The share of resamples that follows the weights of single trajectories, if there are any."""


@frozen(kw_only=True, eq=False)
class Resample(Plan):
    """Importance resampling (7.7), with independent pools as the batches."""

    law: Law
    period_h: float
    batch_size: int
    index: str
    """The one that the gain and the pools' share of the variance are given for."""
    refit: tuple[str, int] | None
    """The index and size of the pilot that weights each pool's trajectories."""
    bootstrap: int
    rounds: int
    warnings: tuple[str, ...]

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Simulate pools, and tally `size` resamples of them."""
        sampler = self._sampler(problem)
        proposal = sampler.proposal(streams, self.law, size)
        if self.refit:
            pilot = Pilot(problem, sampler, *self.refit)
            proposal = pilot.per_trajectory(streams.child("refit"), proposal, _PER_TRAJECTORY_SHARE)
        tally = Tally()
        for first in range(0, size, sampler.chunk):
            drawn = proposal.draw(streams, min(sampler.chunk, size - first))
            tally += self._tally(problem, drawn, sampler.cuts_h)
        mean, square = (tally.counts[key] / size for key in ("_weighted cost", "_its square"))
        within = {"_variance within": (square - mean**2) / (size - 1)}
        return tally + Tally(counts=within, records=yearly_records(tally))

    def _tally(self, problem: Problem, drawn: Resamples, cuts_h: Floats) -> Tally:
        count, weight, tally = len(drawn.paths), np.exp(drawn.log_weight), Tally()
        whole, own = len(weight) == count, np.zeros(len(weight))
        for chunk in pieces_of(problem, drawn.paths, cuts_h):
            piece, added = chunk.contributions(self.index)
            own[piece] = added
            losses = chunk.losses if whole else chunk.weighted(weight)
            per_path = (weight, drawn.paths) if whole else (None, None)
            tally += problem.tally_losses([losses], 0, *per_path)
        cost = (weight * own).reshape(count, -1).sum(axis=1)
        counts = {
            "_weighted cost": cost.sum(),
            "_its square": cost @ cost,
            "_crude square": weight @ own**2,
            "_events": len(drawn.paths.time_h),
        }
        return tally + Tally(samples=count, units=count, counts=counts)

    def review(self, problem: Problem, tally: Tally) -> Answer:
        """Say what was learned and simulated, where the error comes from, and what was gained."""
        sampler, warnings = self._sampler(problem), list(self.warnings)
        sizes = zip(sampler.processes, sampler.sizes(self.law, self.batch_size), strict=True)
        diagnostics: dict[str, Any] = {
            "rounds": self.rounds,
            "periods": sampler.periods,
            "trajectories": {process.id: int(size) * tally.units for process, size in sizes},
            "proposal": self.law.describe(sampler.law),
        }
        means = np.array(tally.records.get(self.index, ()))
        if len(means) > 1 and (between := means.var(ddof=1)) > 1e-20 * means.mean() ** 2:
            within = tally.counts["_variance within"] / tally.units
            crude = (
                tally.counts["_crude square"] / tally.samples - means.mean() ** 2 / sampler.periods
            )
            work = (1 + tally.counts["_events"] / tally.samples) / (1 + sampler.events.sum())
            gain = max(0.0, float(crude / (between * self.batch_size) / work))
            share = float(np.clip(1 - within / between, 0, 1))
            diagnostics |= {"pool_variance_share": share, "gain": gain}
            if gain < _LEAST_GAIN:
                warnings.append(
                    f"Resampling gains little or nothing here: for the same work, crude sampling "
                    f"has about {gain:.2g} times its variance of {self.index}. Use --strategy crude"
                    ", or, if losses are rare, a strategy.period_h nearer the length of an outage."
                )
            if self.bootstrap:
                rng = Streams(problem.study.seed).rng("bootstrap")
                diagnostics["bootstrap"] = bootstrapped(tally, self.bootstrap, rng)
        return Answer(diagnostics=diagnostics, warnings=tuple(warnings))

    def saved(self) -> Mapping[str, Any]:
        """Return the masses and the settings."""
        law = {"masses": self.law.values, "shares": self.law.shares}
        return asdict(self, recurse=False) | {"law": law}

    @classmethod
    def restored(cls, problem: Problem, saved: Mapping[str, Any]) -> Self:
        """Undo `saved`."""
        nominal = cast("Resampling", problem.sampler).by_period(saved["period_h"]).law
        masses, shares = (np.array(saved["law"][key], float) for key in ("masses", "shares"))
        tuples = {key: saved[key] and tuple(saved[key]) for key in ("refit", "warnings")}
        return cls(**{**saved, **tuples, "law": evolve(nominal, values=masses, shares=shares)})

    def _sampler(self, problem: Problem) -> Resampler:
        return cast("Resampling", problem.sampler).by_period(self.period_h)
