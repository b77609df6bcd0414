"""Solves single states with the linear program, and remembers the answers."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from relsim_dc_opf._lp.program import Program, UnsolvedError
from relsim_dc_opf._lp.sharing import Evenly, by_priority
from relsim_framework import TOLERANCE_MW, Bools, Floats, States, System

_CACHE_BYTES = 32 << 20


class Solver:
    """The evaluator without its screens."""

    def __init__(
        self, system: System, sharing: str, extend: Callable[[Any, System], None] | None
    ) -> None:
        self.system, self.program = system, Program(system, extend)
        self.evenly = Evenly(self.program) if sharing == "proportional" else None
        self.rating = np.array([branch.rating_cont_mva or np.inf for branch in system.branches])
        entry = 8 * (system.columns.width + len(system.buses)) + 400
        self._remembered = lru_cache(_CACHE_BYTES // entry)(self._solve)

    def solve(self, states: States) -> tuple[Floats, Bools]:
        """Return the load shed at each bus, and where the solver failed and so all is shed."""
        columns, given = self.system.columns, states.values.copy()
        given[:, columns.generators] = self.system.capacity_mw(states)
        given[:, columns.buses] = self.system.load_mw(states)
        links = self.system.link_mw(states).reshape(len(states), 2 * len(self.system.links))
        shed, failed = np.maximum(given[:, columns.buses], 0), np.zeros(len(states), bool)
        for row, state in enumerate(np.hstack([given, links])):
            try:
                shed[row] = self._remembered(state.tobytes())
            except UnsolvedError:
                failed[row] = True
        return shed, failed

    def _solve(self, packed: bytes) -> Floats:
        state, columns, program = np.frombuffer(packed), self.system.columns, self.program
        demand, capacity = state[columns.buses], state[columns.generators]
        load, closed = np.maximum(demand, 0), state[columns.branches] > 0
        rating = np.where(closed, self.rating, 0) * state[columns.branches]
        gap = np.where(closed, 0, np.inf)
        program.confine(
            {
                "demand": (demand, demand),
                "capacity": (capacity, capacity),
                "shed": (0, load),
                "spill": (0, load - demand),
                "output": (0, capacity),
                "flow": (-rating, rating),
                "transfer": (-state[columns.width + 1 :: 2], state[columns.width :: 2]),
                "gap": (-gap, gap),
            }
        )
        shed = program.keep_optimal(program.columns["shed"])[program.columns["shed"]]
        if shed.sum() > TOLERANCE_MW and self.evenly:
            shed = self.evenly.share(shed, load)
        elif shed.sum() > TOLERANCE_MW:
            shed = by_priority(program, shed, self.system.shedding_order)
        return np.clip(shed, 0, load)
