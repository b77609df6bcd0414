"""The strategy `splitting`. Equation numbers are those of Wadman, Crommelin and Frank."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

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
    option,
)
from relsim_framework.restarting import Restartable
from relsim_splitting._pilot import NoProgressError, Pilot
from relsim_splitting._plan import Runs
from relsim_splitting._simulator import TrialSimulator

_LEGS_OF_LOSSES = 16
"""The last stage holds at most about this many legs' worth of losses at once."""


@frozen(kw_only=True)
class Splitting(StrategyPlugin):
    """Restart paths from ever higher levels of stress, with a fixed number of successes at each."""

    needs = (Restartable, Graded)

    successes: int | None = option(
        None,
        "Trials that must pass each level in a run. By default the pilot chooses for each level, "
        "and cuts long trials short by Russian roulette.",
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
        simulator = TrialSimulator(problem, streams)
        pilot = Pilot(simulator, self.pilot_successes, self.budget, roulette=not self.successes)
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
        at_once = int(_LEGS_OF_LOSSES * simulator.rows / pilot.path_spells)
        at_once = max(1, min(at_once, simulator.max_trials_at_once))
        successes = self.successes or pilot.successes_needed(self.continuations)
        return Runs(pilot.staged(successes), successes, self.continuations, at_once)

    def restore(self, problem: Problem, saved: Mapping[str, Any]) -> Plan:
        """Return the plan that a checkpoint kept."""
        return Runs.restored(saved)
