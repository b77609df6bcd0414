"""The greedy rule along whole paths, in compiled code: on a transport network or a single node."""

from collections.abc import Iterator

import numpy as np

from relsim_areas._chronology.schedule import Found, Schedule, Start, events_of
from relsim_areas._chronology.walk import Grid, walk
from relsim_areas._network.flows import graph_of
from relsim_areas._network.network import Arcs, arcs_of, buses_of
from relsim_areas._storage.fleet import Fleet
from relsim_framework import CELLS, Floats, Ints, Paths, System

_MOST_NODES_TO_CUT = 8
"""Beyond this there are too many sets of nodes to work out the spare capacity of each."""


class Sweep:
    """With `pooled`, all buses are one node. With `by_id`, ids and not rows break stores' ties."""

    def __init__(self, system: System, fleet: Fleet, *, pooled: bool, by_id: bool = False) -> None:
        arcs, node = arcs_of(system), np.arange(len(system.buses))
        if pooled:
            arcs = Arcs(arcs.ends[:0], arcs.size_mw[:0], arcs.table, arcs.profile[:0], np.ones(0))
            node = np.zeros_like(node)
        self._system, self.fleet = system, fleet
        self._network = graph_of(node.max() + 1, arcs.ends), arcs.losses(len(node))
        ids = [store.id for store in system.storages]
        self._grid = _grid(
            system, node, arcs, np.argsort(ids) if by_id else np.arange(len(fleet.size))
        )

    def run(self, paths: Paths, start: Start, keep: int) -> Iterator[Schedule]:
        """Yield the spells that `keep` asks for, in bounded pieces that hold whole paths."""
        fleet, events, stores = self.fleet, events_of(paths), len(self.fleet.size)
        if self._system.timeline.steps == 1 and not stores:
            fleet = fleet._replace(step_h=float(paths.hours))
        first, room = 0, max(16, CELLS // (self._system.columns.width + 8 * stores))
        while first < len(paths):
            found = Found.with_room(room, stores)
            done, count = walk(self._grid, *self._network, fleet, events, start, keep, first, found)
            if done == first:
                room *= 2
                continue
            yield found.rows(slice(count)).schedule()
            first = done


def _grid(system: System, node_of_bus: Ints, arcs: Arcs, ties: Ints) -> Grid:
    timeline, columns = system.timeline, system.columns
    node, profile = np.zeros((2, columns.width), np.int64)
    node[columns.generators] = node_of_bus[buses_of(system, system.generators)]
    node[columns.storages] = node_of_bus[buses_of(system, system.storages)]
    node[columns.buses] = node_of_bus
    size = np.zeros(columns.width)
    size[columns.generators], size[columns.buses] = system.p_max_mw, -system.p_peak_mw
    profile[columns.generators], profile[columns.buses] = (
        timeline.unit_profile,
        timeline.load_profile,
    )
    table = timeline.table
    if table.min() < 0:  # a unit's capacity stops at zero, but a load does not
        profile[columns.generators] += table.shape[1]
        table = np.hstack([table, table.clip(0)])

    extent = np.array([table.min(axis=0), table.max(axis=0)])[:, profile] * size
    edges = slice(columns.branches.start, columns.branches.start + len(arcs.ends))
    extent[:, edges] = (arcs.table.max(axis=0)[arcs.profile] * arcs.size_mw).reshape(-1, 2).max(1)
    weight = np.zeros((table.shape[1], node_of_bus.max() + 1))
    np.add.at(weight, (profile, node), size)
    spare = _spare(table, weight, arcs)

    # A node with many profiles gets one of its own, which is their sum.
    busy = np.flatnonzero(np.count_nonzero(weight, axis=0) > 2)
    sums, weight[:, busy] = table @ weight[:, busy], 0
    term_profile, term_node = np.nonzero(weight)
    terms = np.append(term_node, busy), np.append(term_profile, len(weight) + np.arange(len(busy)))
    return Grid(
        table=np.hstack([table, sums, arcs.table]),
        terms=np.array(terms),
        term_mw=np.append(weight[term_profile, term_node], np.ones(len(busy))),
        columns=np.array([node, profile]),
        column_mw=np.array([size, *extent]),
        arc_profile=len(weight) + len(busy) + arcs.profile,
        arc_mw=arcs.size_mw,
        spare_mw=spare,
        first_edge=columns.branches.start,
        first_store=columns.storages.start,
        first_bus=columns.buses.start,
        steps=timeline.steps,
        arcs_vary=bool(arcs.profile.any()),
        ties=ties,
    )


def _spare(table: Floats, weight: Floats, arcs: Arcs) -> Floats:
    """Return, by row, the least that any set of nodes has to spare, imports included.

    By Gale's theorem no load is shed as long as outages, wherever they are, total no more. An arc's
    losses are at worst as much less room on it, and as much more load at its sending end.
    """
    nodes = weight.shape[1]
    if nodes > _MOST_NODES_TO_CUT:
        return np.full(len(table), -np.inf)
    margin, limit, spare = table @ weight, arcs.limit_mw(slice(None)), np.full(len(table), np.inf)
    tail, head = arcs.ends.ravel(), arcs.ends[:, ::-1].ravel()
    for members in range(1, 1 << nodes):
        inside = (members >> np.arange(nodes)) & 1
        spare = np.minimum(spare, margin @ inside + limit @ (inside[head] > inside[tail]))
    spare -= 2 * (limit * (1 - arcs.efficiency)).reshape(len(table), -1, 2).max(2).sum(1)
    return spare
