"""The strategy `importance`: sampling with a user's own tilts (Bjerkebaek, chapters 5.1 and 6)."""

from collections.abc import Mapping
from typing import cast

import numpy as np
from attrs import evolve, field, frozen

from relsim_framework import (
    Answer,
    Events,
    Floats,
    Horizon,
    Instantaneous,
    Ints,
    Plan,
    Problem,
    StrategyPlugin,
    Streams,
    Tally,
    located,
    option,
)
from relsim_framework.tilting import Hastenable, Law, Tiltable
from relsim_montecarlo._importance.tilts import is_named, matches, tilted
from relsim_montecarlo._importance.weighted import (
    RATIO_HELP,
    Ratio,
    WeightedPlan,
    plan_of,
    steady_paths,
)
from relsim_montecarlo._samplers.sequential import Histories

_UNTILTED = (
    "Nothing is tilted, so this is crude sampling. Give tilts, as in --set "
    "'strategy.factor={\"G*\" = 5}', or let another strategy learn them."
)


@frozen(kw_only=True)
class Importance(StrategyPlugin):
    """Sample with tilts of your own, and weight by the likelihood ratio."""

    needs = (Tiltable,)
    prefers = (Instantaneous,)

    factor: Mapping[str, float] = option(
        {}, "By id or shell pattern: multiplies the failure rate.", ge=1e-6, le=1e12
    )
    unavailability: Mapping[str, float] = option(
        {}, "By id or shell pattern: the chance of an outage to sample with.", gt=0, lt=1
    )
    mean: Mapping[str, float] = option({}, "By id, such as 'load': a Gaussian's mean.")
    sigma: Mapping[str, float] = option({}, "By id: a Gaussian's standard deviation.", ge=1e-5)
    ratio: Ratio = option("auto", RATIO_HELP)

    def learn(self, problem: Problem, streams: Streams) -> Plan:
        """Return the plan; there is nothing to learn."""
        with located("[strategy]"):
            hastened = {} if self.ratio == "steady-state" else self._hastened(problem)
            steady = steady_paths(problem, "trajectory" if hastened else self.ratio)
            nominal = steady.variables.law if steady else cast("Tiltable", problem.sampler).law
            factor = self._markov(problem, nominal) if hastened else self.factor
            tables = {"unavailability": self.unavailability, "mean": self.mean, "sigma": self.sigma}
            law = tilted(problem, nominal, factor=factor, **tables)
        if hastened:
            return _HastenedPlan(law, factors=hastened)
        if not (self.factor or any(tables.values())):
            return plan_of(problem, cast("Tiltable", problem.sampler).law, None, {}, (_UNTILTED,))
        return plan_of(problem, law, steady, {})

    def _hastened(self, problem: Problem) -> dict[str, float]:
        """Return the factors of the processes that tilt themselves."""
        if not isinstance(problem.sampler, Histories):
            return {}
        able = [process for process in problem.processes if isinstance(process, Hastenable)]
        pairs = self.factor.items()
        return {p.id: value for key, value in pairs for p in able if is_named(problem, p, key)}

    def _markov(self, problem: Problem, nominal: Law) -> dict[str, float]:
        """Return the factors of the other processes, by id."""
        kinds = nominal.parameters
        known = {each.id for each in kinds.each if each.outage}
        able = [p for p in problem.processes if p.id in known or isinstance(p, Hastenable)]
        found = matches(problem, able, self.factor, "a model whose failures can be tilted")
        return {process.id: value for process, value in found if process.id in known}


@frozen(eq=False)
class _Hastened:
    """Stands in for a process, and keeps the log ratios of the histories that it draws."""

    process: Hastenable
    factor: float
    log_ratios: list[Floats]

    @property
    def id(self) -> str:
        return self.process.id

    @property
    def columns(self) -> tuple[int, ...]:
        return self.process.columns

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        events, log_ratio = self.process.simulate_hastened(rng, year, horizon, self.factor)
        self.log_ratios.append(log_ratio)
        return events


@frozen(eq=False)
class _HastenedPlan(WeightedPlan):
    """The trajectory ratio as a product over Markov and semi-Markov components (equation 6.6)."""

    factors: Mapping[str, float] = field(factory=dict)

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        log_ratios: list[Floats] = []
        processes = [
            _Hastened(p, self.factors[p.id], log_ratios)
            if p.id in self.factors and isinstance(p, Hastenable)
            else p
            for p in problem.processes
        ]
        sampler, tally = Histories(problem.system, processes, problem.horizon), Tally()
        for first in range(0, size, sampler.chunk):
            log_ratios.clear()
            count = min(sampler.chunk, size - first)
            paths, _, log_weight = sampler.draw_tilted(streams, count, self.law)
            tally += problem.tally(paths, np.exp(log_weight + sum(log_ratios)))
        return tally

    def review(self, problem: Problem, tally: Tally) -> Answer:
        answer = super().review(problem, tally)
        own = {
            name: {"hazard factor": {"nominal": 1.0, "tilted": factor}}
            for name, factor in self.factors.items()
        }
        proposal = answer.diagnostics["proposal"] | own
        return evolve(answer, diagnostics={**answer.diagnostics, "proposal": proposal})
