"""Neighbourhoods of the network. Most cuts are local: a few branches, and the units behind them."""

import numpy as np

from relsim_framework import Floats, System
from relsim_framework.tilting import Parameters

_BUSES_FOR_EACH = 30
"""A large grid is struck in several places at once: one for this many buses."""
_MOST_AT_ONCE = 20
_UNIT_CHANCES = 0.0, 0.5, 0.8, 0.8
_REACHES = 0, 1, 1, 2
"""How many branches a neighbourhood may extend from its centre."""
_BRANCHES_OUT = 2.0


class Neighbourhoods:
    """Chooses neighbourhoods at random, and the chances of the outages that lie in them."""

    def __init__(self, system: System, kinds: Parameters, rng: np.random.Generator) -> None:
        self.rng, self.buses, index = rng, len(system.buses), system.bus_index
        connections = *system.branches, *system.links
        lines = [(index[each.from_bus], index[each.to_bus]) for each in connections]
        units, stores = (
            [(index[each.bus],) * 2 for each in kind]
            for kind in (system.generators, system.storages)
        )
        ends = np.array([*units, *lines, *stores, (0, 0)])
        self.lines = np.array(lines, np.int64).reshape(-1, 2)
        self.first_line = system.columns.branches.start
        """The column of the first of `lines`."""
        column = np.array([each.columns[0] if each.outage else -1 for each in kinds.each], np.int64)
        self.ends = ends[column]
        """(parameters, 2) where each outage lies."""
        self.branch = kinds.outage & (self.ends[:, 0] != self.ends[:, 1])
        self.unit = kinds.outage & ~self.branch

    def chances(self, count: int) -> Floats:
        """Return `count` rows of chances. Together they strike all buses about equally."""
        each = min(-(-self.buses // _BUSES_FOR_EACH), _MOST_AT_ONCE)
        centres = np.resize(self.rng.permutation(self.buses), (count, each))
        chances = np.zeros((count, len(self.ends)))
        for row, centre in zip(chances, centres, strict=True):
            inside = np.bincount(centre, minlength=self.buses) > 0
            for _ in range(_REACHES[self.rng.integers(len(_REACHES))]):
                reached = inside[self.lines].any(axis=1) & (self.rng.random(len(self.lines)) < 0.75)
                inside[self.lines[reached]] = True
            near = inside[self.ends].any(axis=1)
            branches = near & self.branch
            row[branches] = min(0.4, _BRANCHES_OUT * each / max(branches.sum(), 1))
            row[near & self.unit] = _UNIT_CHANCES[self.rng.integers(len(_UNIT_CHANCES))]
        return chances
