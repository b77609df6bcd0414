"""Solving one state: by the compiled method, and by Ipopt where that does not converge."""

from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from relsim_ac._opf.conditions import Conditions
from relsim_ac._opf.interior_point import InteriorPoint
from relsim_ac._opf.solution import INFEASIBLE, Solution
from relsim_ac._power_flow.network import Network
from relsim_framework import Ints, RunError

if TYPE_CHECKING:
    from relsim_ac._opf.ipopt import Ipopt

_MAX_BREAKDOWNS = 10


class Solver:
    """Finds the least shedding. Each solve starts afresh, so that it depends on no other."""

    def __init__(self, network: Network, *, compiled: bool, **formulation: bool) -> None:
        self._network, self._formulation = network, formulation
        self._compiled = InteriorPoint(network, **formulation) if compiled else None
        self._islands = lru_cache(256)(self._find_islands)
        self._breakdowns: float = 0
        """Solves that have broken down, or minus infinity once one has succeeded."""

    @cached_property
    def ipopt(self) -> "Ipopt":
        """The solver of last resort, which takes a while to set up."""
        from relsim_ac._opf.ipopt import Ipopt
        from relsim_ac._opf.program import Program

        return Ipopt(Program(self._network, **self._formulation))

    def solve(self, given: Conditions) -> Solution:
        """Solve the islands that have both load and supply. The others are de-energised."""
        island, group = self._islands((given.branch > 0).tobytes(), (given.link > 0).tobytes())
        supplied = np.bincount(group, (given.p_max > 0) | (given.p_load < 0)) > 0
        live = (supplied & (np.bincount(group, given.p_load > 0) > 0))[group]
        solution = self._compiled.solve(given, island, live) if self._compiled else None
        solution = solution or self.ipopt.solve(given, island, live)
        if solution.cause not in ("", INFEASIBLE):
            self._breakdowns += 1
        elif solution.live.any():
            self._breakdowns = -np.inf
        if self._breakdowns >= _MAX_BREAKDOWNS:
            raise RunError(
                f"The AC optimal power flow failed on the first {_MAX_BREAKDOWNS} states that it "
                f"had to solve ({solution.cause}). Check the system's impedances and limits, or "
                "use --evaluator dc-opf."
            )
        return solution

    def _find_islands(self, closed: bytes, linked: bytes) -> tuple[Ints, Ints]:
        """Return the first bus of each bus's island, without the links and then with them."""
        network = self._network
        lines = network.ends[np.frombuffer(closed, bool)]
        links = network.arc_ends[np.frombuffer(linked, bool)]
        island = network.joined(lines)
        return island, network.joined(np.vstack([lines, links])) if len(links) else island
