"""Two-state chains in discrete time as tiltable variables.

A chance of being down that is the same in every sample is a category's probability. A chance u
that varies with the time or the weather year is written as a hazard, -log(1 - u). One factor
multiplies that at all times, and so acts as a rate does: its statistics are whether the chain is
down, and how much of the hazard had been run up by then. Failures along a path are tilted likewise.
"""

from typing import Any, Literal

import numpy as np

from relsim_framework import Bools, Floats, Ints
from relsim_framework.tilting import Law, Parameter
from relsim_montecarlo._markov.chains import Jumps
from relsim_montecarlo._markov.step_chains import StepChains

_LIKELY = 0.5
"""A varying chance above this, as in a planned outage, is drawn as it is. So are all the failures
of a chain that has such a step."""


class StepVariables:
    """The chains' states at one time; or at the start of a path, and its failures."""

    def __init__(self, chains: StepChains, *, on_paths: bool) -> None:
        self.chains, hours = chains, chains.horizon.hours
        if on_paths:
            start, varies = chains.start, np.ptp(chains.start, axis=0) > 0
            fixed, highest = start[0], start.max(axis=0, initial=0, where=start <= _LIKELY)
        else:
            fixed, highest, varies = chains.highest(1.0), chains.highest(_LIKELY), chains.varies
        self._fixed = np.flatnonzero(~varies & (fixed > 0) & (fixed < 1))
        self._varying = np.flatnonzero(varies & (highest > 0))
        self._failing = np.flatnonzero(
            (chains.likeliest > 0) & (chains.likeliest <= _LIKELY) & on_paths
        )

        def outage(chain: Any, name: str, kind: Literal["probability", "rate"]) -> Parameter:
            own = chains.chains[chain]
            return Parameter(own.id, name, kind, own.columns, 1.0, outage=True)

        self.pairs: list[tuple[Parameter, float]] = []
        """The probabilities, and then the rates."""
        for chain in self._fixed:
            out = outage(chain, "out", "probability")
            in_service = out._replace(name="in service", strain=0.0, outage=False)
            self.pairs += [(in_service, 1 - fixed[chain]), (out, fixed[chain])]
        hazards = -np.log1p(-highest) / hours  # the rate that gives that chance over the horizon
        self.pairs += [(outage(c, "outages", "rate"), hazards[c]) for c in self._varying]
        self.pairs += [
            (outage(c, "failures", "rate"), chains.rates_per_h[0, c]) for c in self._failing
        ]
        self._nominal = np.array([value for _, value in self.pairs])

    def states(
        self,
        rng: np.random.Generator,
        chance: Floats,
        law: Law,
        mixture_component: Ints,
        first: int,
        statistics: Floats,
    ) -> Bools:
        """Draw who is down, (n, chains), given each one's nominal `chance`. Fill in `statistics`.

        The `pairs` begin at position `first` of `law`, and hold its first rates.
        """
        uniform = self.chains.uniforms(rng, len(chance))
        down: Bools = uniform < chance
        out = first + 1 + 2 * np.arange(len(self._fixed))
        drawn = uniform[:, self._fixed] < law.values[:, out][mixture_component]
        down[:, self._fixed], statistics[:, out], statistics[:, out - 1] = drawn, drawn, ~drawn

        own = 2 * len(self._fixed) + np.arange(len(self._varying))
        chance, rates = chance[:, self._varying], law.values[:, first + own][mixture_component]
        exposure_h = -np.log1p(-chance * (chance <= _LIKELY)) / self._nominal[own]
        waited_h = -np.log1p(-uniform[:, self._varying]) / rates
        drawn = waited_h < exposure_h
        down[:, self._varying] = np.where(chance <= _LIKELY, drawn, down[:, self._varying])
        statistics[:, first + own] = drawn
        statistics[:, len(law.parameters) + np.arange(len(own))] = np.minimum(waited_h, exposure_h)
        return down

    def paths(
        self,
        rng: np.random.Generator,
        year: Ints,
        law: Law,
        mixture_component: Ints,
        statistics: Floats,
    ) -> Jumps:
        """Draw paths from `law`, which begins with the `pairs`. Fill in `statistics`."""
        down = self.states(rng, self.chains.at_start(year), law, mixture_component, 0, statistics)
        own = np.arange(len(self.pairs) - len(self._failing), len(self.pairs))
        factor = np.ones(down.shape)
        factor[:, self._failing] = (law.values[:, own] / self._nominal[own])[mixture_component]
        jumps, failures = self.chains.flip(rng, year, down, factor=factor)
        count, hazard = failures[:, :, self._failing]
        statistics[:, own] = count
        statistics[:, len(law.parameters) + own - 2 * len(self._fixed)] = (
            hazard / self._nominal[own]
        )
        return jumps

    def segments(
        self,
        rng: np.random.Generator,
        year: Ints,
        length_h: float,
        law: Law,
        mixture_component: Ints,
        statistics: Floats,
    ) -> tuple[Jumps, Floats]:
        """Draw paths whose segments each begin in a state from `law`. Fill in `statistics`.

        Failures are hastened by as much as the state is tilted, which keeps it about so. Also
        return the log likelihood ratio of those, (segments, mixture components).
        """
        segments = len(mixture_component) // len(year)
        begin_h = np.tile(np.arange(segments) * length_h, len(year))
        chance = self.chains.at(year.repeat(segments), begin_h)
        down = self.states(rng, chance, law, mixture_component, 0, statistics)
        out, own = (
            np.s_[1 : 2 * len(self._fixed) : 2],
            np.s_[2 * len(self._fixed) : len(self.pairs)],
        )
        factor = np.ones((len(law.shares), len(self.chains)))
        factor[:, self._fixed] = np.log1p(-law.values[:, out]) / np.log1p(-self._nominal[out])
        factor[:, self._varying] = law.values[:, own] / self._nominal[own]
        factor[:, self.chains.likeliest > _LIKELY] = 1
        jumps, (count, hazard) = self.chains.flip(
            rng, year, down, length_h=length_h, factor=factor[mixture_component]
        )
        return jumps, count @ np.log(factor.T) - hazard @ (factor.T - 1)
