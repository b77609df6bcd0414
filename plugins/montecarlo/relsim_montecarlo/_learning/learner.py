"""The base of the strategies that learn a tilt from a pilot run."""

from typing import Literal, NamedTuple, NoReturn, cast

import numpy as np
from attrs import frozen

from relsim_framework import (
    Bools,
    Chain,
    Floats,
    InputError,
    Instantaneous,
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
from relsim_montecarlo._importance.weighted import RATIO_HELP, Ratio, plan_of, steady_paths
from relsim_montecarlo._learning.cross_entropy import multilevel_ce
from relsim_montecarlo._learning.evidence import Evidence
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts
from relsim_montecarlo._learning.failure_modes import FailureModes
from relsim_montecarlo._learning.pilot import Pilot
from relsim_montecarlo._learning.screening import screened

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
    """The learned parts, then the defensive ones, which should stay as they are."""
    free: Bools
    """(learned parts, parameters) the values that the pilot gives grounds to move."""
    evidence: Evidence
    nominal: Law
    shortage: Floats | None = None
    """(parameters,) a step towards a shortage of supply, which each learned part may also take."""


@frozen(kw_only=True)
class Learner(StrategyPlugin):
    """Runs a pilot and fits a law by cross-entropy. A subclass may change any of three steps."""

    needs = (Tiltable,)
    prefers = (Instantaneous,)

    form: Literal["safe", "plain"] = option(
        "safe", "A screened mixture over the failure modes, or the paper's single product law."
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
        Pilot(problem, sampler, Streams(0), "LOLE").run(sampler.law, 1)

    def learn(self, problem: Problem, streams: Streams) -> Plan:
        """Run the pilot, and return the plan that samples from what it learned."""
        with located("[strategy]"):
            steady = steady_paths(problem, self.ratio)
            sampler = steady.instants() if steady else cast("Tiltable", problem.sampler)
            start = self.first(problem, sampler.law)
        pilot = Pilot(problem, sampler, streams, problem.study.stop.basis)
        count = self.pilot or int(np.clip(25 * len(sampler.law.parameters.by_id), 200, 4000))
        tilts = ExponentialTilts(problem, sampler.law, streams.rng("places"))
        method = self._safe if self.form == "safe" else self._plain
        fit, levels, settled = method(pilot, tilts, start, count)
        share = 0.1 * (self.form == "safe") if self.defensive is None else self.defensive
        law = Law.mixture(
            [fit.law, tilts.defensive(pilot.minus_log_probability)], [1 - share, share]
        )
        law = self.last(fit._replace(law=law))
        diagnostics = {"pilot_samples": pilot.samples, "levels": levels}
        warnings = [_UNSETTLED] * (not settled) + _untilted(problem, sampler.law)
        warnings += [PLAIN_WARNING] * (self.form == "plain")
        return plan_of(problem, law, steady, diagnostics, tuple(warnings))

    def _plain(
        self, pilot: Pilot, tilts: ExponentialTilts, start: Law, count: int
    ) -> tuple[Fit, list[float], bool]:
        nominal = pilot.nominal

        def update(old: Law, elite: Evidence) -> Law:
            fitted = old.fitted(*elite.totals(elite.importance[:, None]))
            return self.step(old, fitted).floored(nominal, self.floor)

        limits = {"count": count, "rounds": self.rounds, "patience": self.rounds}
        law, levels, losses = multilevel_ce(pilot, start, update, elite=self.elite, **limits)
        if losses is None:
            remedy = 'Set strategy.form = "safe", or raise strategy.pilot or strategy.rounds'
            _give_up(pilot, "could not climb to losses", levels, remedy)
        return Fit(law, np.ones(law.values.shape, bool), losses, nominal), levels, True

    def _safe(
        self, pilot: Pilot, tilts: ExponentialTilts, start: Law, count: int
    ) -> tuple[Fit, list[float], bool]:
        def update(old: Law, elite: Evidence) -> Law:
            return self.step(old, screened(tilts, elite, elite.importance[:, None], [()])[0])

        law, levels = start, list[float]()
        pilot.run(start, count // 2)
        if not pilot.evidence or pilot.evidence.effective_size < 20:
            limits = {"count": count // 2, "rounds": self.rounds, "patience": 2}
            law, levels, _ = multilevel_ce(pilot, start, update, elite=self.elite, **limits)
            pilot.run(tilts.broad(), count)
        if not pilot.evidence:
            pilot.run(tilts.broad(), 4 * count)
        if not pilot.evidence:
            remedy = (
                "Check that the system can fail at all: its failure data, system.load_scale and "
                "sampler.hours. If it can, raise strategy.pilot"
            )
            _give_up(pilot, "found no loss, even with many components out,", levels, remedy)
        modes = FailureModes(pilot, tilts, law, count)
        settled = modes.grow(self.rounds)
        return (
            Fit(modes.law, modes.free, pilot.evidence, pilot.nominal, tilts.step),
            levels,
            settled,
        )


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
