"""Sampling from a tilted law, and weighting what is found."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from attrs import field, frozen

from relsim_framework import (
    Answer,
    InputError,
    Plan,
    Problem,
    Streams,
    Tally,
)
from relsim_framework.tilting import Law, Tiltable
from relsim_montecarlo._importance.saving import saved_law
from relsim_montecarlo._importance.steady import SteadyPaths
from relsim_montecarlo._samplers.sequential import Histories

Ratio: TypeAlias = Literal["auto", "trajectory", "steady-state"]
RATIO_HELP = "How paths are weighted. 'auto' takes the steady-state ratio wherever it is valid."
_MIXTURE_COMPONENTS_SHOWN = 12


def steady_paths(problem: Problem, ratio: Ratio) -> SteadyPaths | None:
    """Return the means of using the steady-state ratio, if `ratio` calls for it."""
    sampler, horizon = problem.sampler, problem.horizon
    if ratio == "trajectory":
        return None
    if not isinstance(sampler, Histories):
        obstacle = "is for continuous histories. Use --sampler sequential"
    elif horizon.start != "steady" or horizon.out:
        obstacle = 'needs a steady start. Set sampler.start = "steady", with nothing in sampler.out'
    elif problem.has_memory:
        obstacle = "cannot serve an evaluator with memory, such as storage. Remove that"
    elif (index := problem.study.stop.index) in ("PPC", "LOLE_DAYS"):
        obstacle = f"cannot give {index}, which belongs to a whole path. Change stop.index"
    elif not (sampler.chains.chains or sampler.steps):
        obstacle = "tilts Markov components, and there are none. Add some"
    else:
        return SteadyPaths(sampler)
    if ratio == "auto":
        return None
    raise InputError(f'the steady-state ratio {obstacle}, or set strategy.ratio = "auto".')


@frozen(eq=False)
class WeightedPlan(Plan):
    """Draws from a tilted `law`, and weights each sample by its likelihood ratio."""

    law: Law
    diagnostics: Mapping[str, Any] = field(factory=dict)
    """The result holds these, and the law as "proposal"."""
    warnings: tuple[str, ...] = ()
    size: int | None = None
    """The samples in a batch, where the sampler decides that."""

    @property
    def batch_size(self) -> int:
        """The samples in a batch."""
        return self.size or super().batch_size

    @property
    def min_samples(self) -> int:
        """A good law makes most terms alike, and a few hundred of them hide the odd ones."""
        return 2000

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Draw, evaluate and weight `size` samples."""
        sampler, tally = cast("Tiltable", problem.sampler), Tally()
        for first in range(0, size, sampler.chunk):
            count = min(sampler.chunk, size - first)
            samples, _, log_weight = sampler.draw_tilted(streams, count, self.law)
            tally += problem.tally(samples, np.exp(log_weight))
        return tally

    def saved(self) -> Mapping[str, Any] | None:
        """Return the law, the diagnostics and the warnings."""
        kept = {"diagnostics": dict(self.diagnostics), "warnings": list(self.warnings)}
        return {"law": saved_law(self.law), **kept}

    def review(self, problem: Problem, tally: Tally) -> Answer:
        """Describe the proposal: its average by component, and its largest mixture components."""
        law, nominal = self.law, self._nominal(problem)
        average = law.with_values(law.shares @ law.values).describe(nominal)[0]["tilts"]
        diagnostics = {**self.diagnostics, "proposal": average}
        if len(law.shares) > 1:
            top = np.argsort(-law.shares, kind="stable")[:_MIXTURE_COMPONENTS_SHOWN]
            largest = Law(law.parameters, law.values[top], law.shares[top])
            diagnostics |= {"parts": len(law.shares), "largest_parts": largest.describe(nominal)}
        return Answer(diagnostics=diagnostics, warnings=self.warnings)

    def _nominal(self, problem: Problem) -> Law:
        return cast("Tiltable", problem.sampler).law


@frozen(eq=False)
class SteadyPlan(WeightedPlan):
    """Weights each spell of a path by the ratio of the two steady states."""

    @property
    def min_samples(self) -> int:
        """Each path is already a mean over many independent segments."""
        return 0

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        """Draw, evaluate and weight `size` paths."""
        steady, tally = SteadyPaths(cast("Histories", problem.sampler)), Tally()
        chunk = steady.chunk(self.law)
        for first in range(0, size, chunk):
            paths, weighted = steady.draw(streams, min(chunk, size - first), self.law)
            tally += problem.tally_losses(map(weighted, problem.losses(paths)), len(paths))
        return tally

    def _nominal(self, problem: Problem) -> Law:
        return SteadyPaths(cast("Histories", problem.sampler)).variables.law


def plan_of(
    problem: Problem,
    law: Law,
    steady: SteadyPaths | None,
    diagnostics: Mapping[str, Any],
    warnings: tuple[str, ...] = (),
) -> Plan:
    """Return the plan that draws from `law`, by the steady-state ratio if `steady` is given."""
    if steady:
        return SteadyPlan(steady.adopt(law), {**diagnostics, "ratio": "steady-state"}, warnings)
    return WeightedPlan(law, diagnostics, warnings, getattr(problem.sampler, "batch_size", None))
