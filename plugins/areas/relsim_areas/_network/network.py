"""A system as nodes and arcs, with tables by row of the timeline."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relsim_areas._network.min_cost import Costs, costs_of
from relsim_framework import Floats, Generator, Ints, Storage, System

_UNLIMITED_MW = 1e8


def series_table(system: System, names: Iterable[str | None]) -> tuple[Floats, Ints]:
    """Return series as a table, (rows, columns), and each name's column. `None` is all ones."""
    places: dict[str | None, int] = {None: 0}
    column = [places.setdefault(name or None, len(places)) for name in names]
    shape = system.timeline.years, system.timeline.steps
    series = (np.broadcast_to(system.series[name] if name else 1.0, shape) for name in places)
    return np.column_stack([each.ravel() for each in series]), np.array(column, np.int64)


class Arcs(NamedTuple):
    """Both directions of every branch and link, in the order of their columns."""

    ends: Ints
    """(edges, 2) the buses."""
    size_mw: Floats
    """(arcs,) forward, then backward."""
    table: Floats
    profile: Ints
    """(arcs,) the column of `table` that scales each."""
    efficiency: Floats

    def limit_mw(self, rows: Ints | slice) -> Floats:
        """Return the limits with everything in service, (rows, arcs)."""
        limit: Floats = self.table[rows][:, self.profile] * self.size_mw
        return limit

    def losses(self, nodes: int) -> Costs | None:
        """Return the costs under which the cheapest flow loses least, or `None` if none loses."""
        lossy = (self.efficiency < 1).any()
        return costs_of(nodes, -np.log(self.efficiency), self.efficiency) if lossy else None

    def hops(self, nodes: int) -> Costs:
        """Return a cost of 1 for each arc."""
        return costs_of(nodes, np.ones(len(self.size_mw)), np.ones(len(self.size_mw)))


def arcs_of(system: System) -> Arcs:
    """Return the system's arcs."""
    edges, at = (*system.branches, *system.links), system.bus_index
    ends = np.array([(at[edge.from_bus], at[edge.to_bus]) for edge in edges], np.int64)
    sizes = [branch.rating_cont_mva or np.inf for branch in system.branches for _ in range(2)]
    names = [
        b.rating_profile if b.rating_cont_mva else None for b in system.branches for _ in (0, 1)
    ]
    efficiency = [1.0] * len(sizes)
    for link in system.links:
        sizes += link.forward_mw, link.backward_mw
        names += link.forward_profile, link.backward_profile
        efficiency += link.efficiency, link.efficiency
    table, profile = series_table(system, names)
    size_mw = np.minimum(sizes, _UNLIMITED_MW)
    return Arcs(ends.reshape(-1, 2), size_mw, table.clip(0), profile, np.array(efficiency))


def buses_of(system: System, units: Iterable[Generator | Storage]) -> Ints:
    """Return the position of each generator's or store's bus."""
    return np.array([system.bus_index[unit.bus] for unit in units], np.int64)
