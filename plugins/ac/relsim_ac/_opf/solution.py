"""What both solvers of the optimal power flow return."""

from typing import Any, NamedTuple

import numpy as np

from relsim_ac._opf.conditions import Conditions
from relsim_framework import Bools, Floats

TIE_BREAK = 1e-4
"""The weight of the sharing rule, and so the most that it can add to the total, as a share."""
INFEASIBLE = "Ipopt: locally infeasible"


class Variables(NamedTuple):
    """The unknowns, their bounds or their values."""

    v: Any
    angle: Any
    dropped: Any
    """The share of each bus's load that is shed or, if it is negative, spilled."""
    shunt: Any
    """The share of each bus's shunt susceptance that is switched on."""
    link: Any
    """The power sent into each of `Network.arc_ends`."""


class Solution(NamedTuple):
    """An operating point."""

    x: Variables
    live: Bools
    """The buses that are energised."""
    iterations: int
    cause: str = ""
    """Why an island that has a supply was de-energised, if one was."""

    def shed(self, given: Conditions) -> Floats:
        """Return the load shed at each bus, in pu."""
        dropped = np.where(self.live, np.clip(self.x.dropped, 0, 1), 1)
        shed: Floats = dropped * np.maximum(given.p_load, 0)
        return shed
