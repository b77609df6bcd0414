"""The strategy `splitting`. Equation numbers are those of Wadman, Crommelin and Frank."""

import math
from itertools import pairwise

import numpy as np
from attrs import frozen

from relsim_framework import (
    Answer,
    Estimate,
    Graded,
    InputError,
    Plan,
    Problem,
    StrategyPlugin,
    Streams,
    Tally,
    option,
)
from relsim_framework.restarting import Restartable
from relsim_splitting._diagnostics import review, run_statistics
from relsim_splitting._pilot import NoProgressError, Pilot
from relsim_splitting._simulator import Entrances, TrialSimulator
from relsim_splitting._stage import Level, run_stages

_LEGS_OF_LOSSES = 16
"""The last stage holds at most about this many legs' worth of losses at once."""


@frozen(kw_only=True)
class Splitting(StrategyPlugin):
    """Restart paths from ever higher levels of stress, with a fixed number of successes at each."""

    needs = (Restartable, Graded)

    successes: int | None = option(
        None,
        "Trials that must pass each level in a run; by default 100, or more if runs vary widely.",
        ge=2,
        le=100_000,
    )
    continuations: int = option(
        3,
        "Paths continued from loss of load to the horizon, for each success at the last level.",
        ge=1,
        le=100,
    )
    levels: tuple[float, ...] = option(
        (),
        "Rising thresholds of stress, below loss of load at 1; by default the pilot places them.",
        lt=1,
    )
    pilot_successes: int = option(40, "As `successes`, for the pilot.", ge=4, le=100_000)
    budget: int = option(5_000_000, "Evaluations after which a stage of the pilot gives up.", ge=1)

    def __attrs_post_init__(self) -> None:
        if any(low >= high for low, high in pairwise(self.levels)):
            raise InputError(f"levels must rise, and {list(self.levels)} do not.")

    def learn(self, problem: Problem, streams: Streams) -> Plan | Answer:
        """Place the levels; or say why no loss can be reached."""
        pilot = Pilot(TrialSimulator(problem, streams), self.pilot_successes, self.budget)
        try:
            pilot.run(self.levels)
        except NoProgressError as reason:
            unknown = Estimate(0.0, 0.0, (0.0, None))
            return Answer(
                indices=dict.fromkeys(("LOLE", "EENS", "LOLF", "PPC", "LOLE_DAYS"), unknown),
                diagnostics={"levels": [level.stress for level in pilot.levels]},
                warnings=(str(reason),),
                converged=False,
            )
        at_once = int(_LEGS_OF_LOSSES * pilot.simulator.rows / pilot.path_spells)
        at_once = max(1, min(at_once, pilot.simulator.max_trials_at_once))
        successes = self.successes or pilot.successes_needed()
        return _Plan(tuple(pilot.levels), successes, self.continuations, at_once)


@frozen
class _Plan(Plan):
    """A batch is one run through all the levels. Its samples are its trials."""

    levels: tuple[Level, ...]
    successes: int
    continuations: int
    continued_at_once: int

    @property
    def batch_size(self) -> int:
        return 1

    @property
    def independent(self) -> bool:
        return False

    def batch(self, problem: Problem, streams: Streams, size: int) -> Tally:
        simulator = TrialSimulator(problem, streams)
        stages = run_stages(simulator, self.levels, self.successes)
        probability = math.prod(stage.probability for stage in stages)
        tally = self._conditional(simulator, stages[-1].entrances, probability)
        statistics = run_statistics(stages, self.levels, self.successes, tally)
        return tally + Tally(samples=sum(stage.trials for stage in stages), counts=statistics)

    def _conditional(
        self, simulator: TrialSimulator, entrances: Entrances, probability: float
    ) -> Tally:
        """Tally paths that go on from their first loss (15), weighted by its `probability`."""
        if not len(entrances):
            return simulator.problem.tally_losses([simulator.no_losses()], 1, np.zeros(1))
        picks, tally = np.arange(len(entrances)).repeat(self.continuations), Tally()
        for first in range(0, len(picks), self.continued_at_once):
            starts = entrances[picks[first : first + self.continued_at_once]]
            weight = np.full(len(starts), probability)
            tally += simulator.problem.tally_losses([simulator.losses(starts)], len(starts), weight)
        return tally

    def review(self, problem: Problem, tally: Tally) -> Answer:
        return review(tally, self.levels, self.successes)
