"""The base of the strategies that learn a tilt from a pilot run."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Literal, NamedTuple, NoReturn, cast

import numpy as np
from attrs import frozen

from relsim_framework import (
    Bools,
    Chain,
    Floats,
    InputError,
    Instantaneous,
    OutOfTime,
    Plan,
    Problem,
    Simulable,
    StrategyPlugin,
    Streams,
    listing,
    located,
    option,
)
from relsim_framework.tilting import Law, Tiltable
from relsim_montecarlo._importance.saving import restored_law
from relsim_montecarlo._importance.weighted import RATIO_HELP, Ratio, plan_of, steady_paths
from relsim_montecarlo._learning.cross_entropy import multilevel_ce, plain_update, safe_update
from relsim_montecarlo._learning.evidence import Evidence
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts
from relsim_montecarlo._learning.failure_modes import FailureModes
from relsim_montecarlo._learning.objective import Objective
from relsim_montecarlo._learning.pilot import Pilot

PLAIN_WARNING = (
    "The plain form samples from one product law. If the system can fail in several ways, that may "
    'miss some, and give a low estimate with a small error. Check it against form = "safe".'
)
_UNSETTLED = (
    "The pilot ended before it had settled on the failure modes of the system, so the estimate "
    "may be too low. Raise strategy.pilot, strategy.rounds or any stop.max_seconds."
)


class Fit(NamedTuple):
    """A cross-entropy fit, and what it rests on."""

    law: Law
    """The fitted mixture components, then the forced and defensive ones, which stay as they are."""
    free: Bools
    """(fitted mixture components, parameters) the values that the pilot gives grounds to move."""
    evidence: Evidence
    nominal: Law
    shortage: Floats | None = None
    """(parameters,) a step towards a shortage of supply, which each fitted law may also take."""


@frozen(kw_only=True)
class Learner(StrategyPlugin):
    """Runs a pilot and fits a law by cross-entropy. A subclass may change any of three steps."""

    needs = (Tiltable,)
    prefers = (Instantaneous,)

    form: Literal["safe", "plain"] = option(
        "safe", "A defensive mixture over the failure modes, or the paper's single product law."
    )
    pilot: int | None = option(
        None, "Samples in a round of the pilot; by default 200 to 4,000, by size.", ge=10, le=1e6
    )
    rounds: int = option(
        30, "The most rounds of cross-entropy, and of the search for cut sets.", ge=1, le=1000
    )
    elite: float = option(0.1, "The share of a round that sets the next level.", gt=0, lt=1)
    defensive: float | None = option(
        None, "The share of broad samples; by default 0.1, or 0 in the plain form.", ge=0, lt=1
    )
    floor: float = option(
        1.0, "Plain form: the least share of nominal that an outage or spread keeps.", gt=0, le=1
    )
    ratio: Ratio = option("auto", RATIO_HELP)

    def first(self, problem: Problem, nominal: Law) -> Law:
        """Return the law of the first round."""
        return nominal

    def step(self, old: Law, fitted: Law) -> Law:
        """Return the law of the next cross-entropy iteration."""
        return fitted

    def last(self, fit: Fit) -> Law:
        """Return the law to sample from."""
        return fit.law

    def prepare(self, problem: Problem) -> None:
        """Take one sample the way that the pilot will."""
        sampler = cast("Tiltable", problem.sampler)
        Pilot(sampler, Streams(0), Objective(problem, stop_index_only=False)).run(sampler.law, 1)

    def learn(self, problem: Problem, streams: Streams) -> Plan:
        """Run the pilot, and return the plan that samples from what it learned."""
        with located("[strategy]"):
            steady = steady_paths(problem, self.ratio)
            sampler = steady.instants() if steady else cast("Tiltable", problem.sampler)
            start = self.first(problem, sampler.law)
        pilot = Pilot(sampler, streams, Objective(problem, stop_index_only=self.form == "plain"))
        count = self.pilot or int(np.clip(25 * len(sampler.law.parameters.by_id), 200, 4000))
        tilts = ExponentialTilts(problem, sampler.law, streams.rng("places"))
        found = (self._safe if self.form == "safe" else self._plain)(pilot, tilts, start, count)
        share = 0.1 * (self.form == "safe") if self.defensive is None else self.defensive
        defensive = tilts.defensive(pilot.minus_log_probability)
        law = Law.mixture([found.law, defensive], [1 - share, share])
        if found.evidence and problem.seconds_left > 0:
            shortage = tilts.step if self.form == "safe" else None
            law = self.last(Fit(law, found.free, found.evidence, pilot.nominal, shortage))
        if steady:
            law = steady.diluted(steady.adopt(law))
        diagnostics = {"pilot_samples": pilot.samples, "levels": found.levels}
        warnings = [_UNSETTLED] * (not found.settled) + _untilted(problem, sampler.law)
        warnings += [PLAIN_WARNING] * (self.form == "plain")
        return plan_of(problem, law, steady, diagnostics, tuple(warnings))

    def restore(self, problem: Problem, saved: Mapping[str, Any]) -> Plan | None:
        """Rebuild the plan without a pilot."""
        steady = steady_paths(problem, self.ratio)
        nominal = steady.variables.law if steady else cast("Tiltable", problem.sampler).law
        if (law := restored_law(nominal, saved["law"])) is None:
            return None
        return plan_of(problem, law, steady, saved["diagnostics"], tuple(saved["warnings"]))

    def _plain(self, pilot: Pilot, tilts: ExponentialTilts, start: Law, count: int) -> "_Found":
        def update(old: Law, elite: Evidence) -> Law:
            return self.step(old, plain_update(old, elite)).floored(pilot.nominal, self.floor)

        limits = {"count": count, "rounds": self.rounds, "patience": self.rounds}
        law, levels, losses = multilevel_ce(pilot, start, update, elite=self.elite, **limits)
        if losses is None and pilot.problem.seconds_left > 0:
            remedy = 'Set strategy.form = "safe", or raise strategy.pilot or strategy.rounds'
            _give_up(pilot, "could not climb to losses", levels, remedy)
        return _Found(law, np.ones(law.values.shape, bool), losses, levels, losses is not None)

    def _safe(self, pilot: Pilot, tilts: ExponentialTilts, start: Law, count: int) -> "_Found":
        def update(old: Law, elite: Evidence) -> Law:
            return self.step(old, safe_update(tilts, elite))

        law, levels = start, list[float]()
        try:
            pilot.run(start, count // 2)
            if not pilot.evidence or pilot.evidence.effective_size < 20:
                size = max(tilts.search_size(count // 2), min(count // 2, 200))
                limits = {"count": size, "rounds": self.rounds, "patience": 2}
                law, levels, _ = multilevel_ce(pilot, start, update, elite=self.elite, **limits)
            pilot.run(tilts.broad(), tilts.search_size(count if levels else count // 4))
            if not pilot.evidence:
                pilot.run(tilts.broad(), 4 * count)
        except OutOfTime:
            if not pilot.evidence:
                law = Law.mixture([law, tilts.broad()], [1, 1])
                return _Found(law, np.zeros((0, 0), bool), None, levels, settled=False)
        if not pilot.evidence:
            remedy = (
                "Check that the system can fail at all: its failure data, system.load_scale and "
                "sampler.hours. If it can, raise strategy.pilot"
            )
            _give_up(pilot, "found no loss, even with many components out,", levels, remedy)
        modes, settled = FailureModes(pilot, tilts, law, count), False
        with suppress(OutOfTime):
            settled = modes.grow(self.rounds)
        return _Found(modes.law, modes.free, pilot.evidence, levels, settled)


class _Found(NamedTuple):
    law: Law
    free: Bools
    evidence: Evidence | None
    levels: list[float]
    settled: bool


def _untilted(problem: Problem, nominal: Law) -> list[str]:
    """Warn of components whose failures are random and yet outside the law."""
    names, tries = [], np.zeros(16, np.int64)
    for process in problem.processes:
        if isinstance(process, Chain) or process.id in nominal.parameters.by_id:
            continue
        if isinstance(process, Simulable):
            time_h = process.simulate(np.random.default_rng(0), tries, problem.horizon).time_h
            if time_h.any() and not (np.unique(time_h, return_counts=True)[1] % len(tries)).any():
                continue  # a schedule: the same in every history
        names.append(process.id)
    warning = (
        f"This sampler cannot tilt the models of {listing(names, 5)}. Losses that need their "
        "failures are drawn no more often than by crude sampling; if those are rare, the estimate "
        "may be too low. --sampler resampled can tilt any model that has a history."
    )
    return [warning] if names else []


def _give_up(pilot: Pilot, what: str, levels: list[float], remedy: str) -> NoReturn:
    reached = f" The stress reached {max(levels):.3g}; a loss is above 1." if levels else ""
    raise InputError(f"the pilot {what} in {pilot.samples:,} samples.{reached} {remedy}.")
