"""Solves single states with the linear program, and remembers the answers."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from relsim_dc_opf._lp.highs import DUAL_TOLERANCE, INFEASIBLE, UnsolvedError
from relsim_dc_opf._lp.program import Program
from relsim_dc_opf._lp.sharing import Evenly, by_priority
from relsim_framework import TOLERANCE_MW, Floats, Outcome, States, System

_CACHE_BYTES = 32 << 20
_STEP_MW = 1e-3
"""The rise in a rating over which its benefit is measured."""


class Solver:
    """The evaluator without its screens."""

    def __init__(
        self, system: System, sharing: str, extend: Callable[[Any, System], None] | None
    ) -> None:
        self.system, self.program = system, Program(system, extend)
        self.evenly = Evenly(self.program) if sharing == "proportional" else None
        self.solved = self.breakdowns = 0
        """How many states gave an optimum, and how many failed though they may have one."""
        sizes = [len(system.buses), len(system.generators), *[len(system.branches)] * 2]
        self._cuts = np.cumsum(sizes)
        entry = 8 * (self._cuts[-1] + 2 * len(system.links) + len(system.buses)) + 400
        self._remembered = lru_cache(int(_CACHE_BYTES // entry))(self._solve)

    def solve(self, states: States) -> Outcome:
        """Return the load shed at each bus. Where the solver fails, that is all the load."""
        shed, failed = np.maximum(self.system.load_mw(states), 0), np.zeros(len(states), bool)
        causes = set()
        for row, limits in enumerate(self._limits(states)):
            answer = self._remembered(limits.tobytes())
            if isinstance(answer, str):
                failed[row] = True
                causes.add(answer)
                self.breakdowns += answer != INFEASIBLE
            else:
                shed[row] = answer
                self.solved += 1
        return Outcome(shed, failed=failed, cause="; ".join(sorted(causes)))

    def rating_sensitivity(self, states: States) -> Floats:
        """Return the fall in the total shed for each MW more of rating, (n, branches + links)."""
        system, timeline = self.system, self.system.timeline
        profiles = np.vstack([timeline.branch_profile[:, None].repeat(2, 1), timeline.link_profile])
        share = states.values[:, system.columns.branches.start : system.columns.links.stop]
        benefit = np.zeros(share.shape)
        for row, limits in enumerate(self._limits(states)):
            per_mw = np.maximum(share[row, :, None] * timeline.table[states.step[row], profiles], 0)
            with suppress(UnsolvedError):
                benefit[row] = self._benefit(limits, per_mw)
        return benefit

    def _limits(self, states: States) -> Floats:
        """Return rows of all that the answer depends on: the bounds that `_confine` sets."""
        system, share = self.system, states.values[:, self.system.columns.branches]
        rating = np.where(share > 0, system.rating_mva(states), 0) * np.maximum(share, 0)
        links = system.link_mw(states).reshape(len(states), 2 * len(system.links))
        gap = np.where(share > 0, 0, np.inf)
        return np.hstack([system.load_mw(states), system.capacity_mw(states), gap, rating, links])

    def _confine(self, limits: Floats) -> Floats:
        """Set the program's bounds, and return the load."""
        demand, capacity, gap, rating, links = np.split(limits, self._cuts)
        load = np.maximum(demand, 0)
        self.program.confine(
            {
                "demand": (demand, demand),
                "capacity": (capacity, capacity),
                "shed": (0, load),
                "spill": (0, load - demand),
                "output": (0, capacity),
                "flow": (-rating, rating),
                "transfer": (-links[1::2], links[::2]),
                "forward": (0, links[::2]),
                "backward": (0, links[1::2]),
                "gap": (-gap, gap),
            }
        )
        return load

    def _solve(self, packed: bytes) -> Floats | str:
        """Return the load shed at each bus, or the cause of failure."""
        program, load = self.program, self._confine(np.frombuffer(packed))
        try:
            shed = program.keep_optimal(program.columns["shed"])[program.columns["shed"]]
        except UnsolvedError as error:
            return str(error)
        if shed.sum() > TOLERANCE_MW:
            with suppress(UnsolvedError):  # the total is known, even if a tie cannot be broken
                if self.evenly:
                    shed = self.evenly.share(shed, load)
                else:
                    shed = by_priority(program, shed, self.system.shedding_order)
        return np.clip(shed, 0, load)

    def _benefit(self, limits: Floats, per_mw: Floats) -> Floats:
        """Raise in turn each rating whose dual is not zero, by `per_mw` forward and backward.

        A dual only bounds the benefit: of two like circuits at their limit, raising one gives none.
        """
        columns, branches = self.program.columns, len(self.system.branches)

        def least(limits: Floats) -> tuple[float, Any]:
            self._confine(limits)
            solution = self.program.minimise(columns["shed"])
            return np.array(solution.col_value)[columns["shed"]].sum(), solution

        total, solution = least(limits)
        dual = np.abs([*solution.col_dual, 0])
        links = dual[columns["transfer"]] + dual[columns["forward"]] + dual[columns["backward"]]
        binding = np.append(dual[columns["flow"]], links) > DUAL_TOLERANCE
        benefit = np.zeros(len(per_mw))
        for each in np.flatnonzero(binding & per_mw.any(axis=1)):
            raised = limits.copy()
            ratings, link_limits = np.split(raised, self._cuts)[3:]
            if each < branches:
                ratings[each] += _STEP_MW * per_mw[each, 0]
            else:
                link_limits.reshape(-1, 2)[each - branches] += _STEP_MW * per_mw[each]
            benefit[each] = (total - least(raised)[0]) / _STEP_MW
        return np.where(benefit > 1e-5, benefit, 0)
