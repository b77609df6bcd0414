"""Load curtailment under the transport model, in states and along paths."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relsim_areas._chronology.schedule import SHORTFALLS, Start
from relsim_areas._chronology.sweep import Sweep
from relsim_areas._network import flows
from relsim_areas._network.network import arcs_of, buses_of
from relsim_areas._network.sharing import shed
from relsim_areas._storage.fleet import fleet_of
from relsim_framework import Floats, Losses, Outcome, Paths, States, System


class TransportEvaluator:
    """Sheds what no flow within the limits can serve. It takes no account of storage."""

    has_memory = False

    def __init__(self, system: System, sharing: str) -> None:
        self._system, self._arcs, nodes = system, arcs_of(system), len(system.buses)
        self._graph = flows.graph_of(nodes, self._arcs.ends)
        self._rule = (
            self._arcs.losses(nodes),
            self._arcs.hops(nodes) if sharing == "nearest" else None,
            system.shedding_order[::-1].copy(),
            sharing == "priority",
        )
        bus = buses_of(system, system.generators)
        self._units = bus, system.timeline.unit_profile, system.p_max_mw

    def evaluate(self, states: States) -> Outcome:
        """Return the load shed at each bus in each state."""
        return self._shed(*self._limit_supply_and_load(states))

    def grade(self, states: States) -> Outcome:
        """Do as `evaluate`, with the worst island's or bus's load over its supply as the stress."""
        tables = self._limit_supply_and_load(states)
        stress = flows.stress(self._graph, *tables)
        return self._shed(*tables).graded(stress)

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the paths' losses."""
        start = Start.of(self._sweep.fleet, paths, self._system.timeline.steps)
        for schedule in self._sweep.run(paths, start, SHORTFALLS):
            spells = schedule.spells(paths, self._system.columns.width)
            yield Losses.among(spells, self.evaluate(spells.states))

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep(self._system, fleet_of(self._system, None), pooled=False)

    def _shed(self, limit: Floats, supply: Floats, load: Floats) -> Outcome:
        return Outcome(shed(self._graph, *self._rule, (limit, supply, load)))

    def _limit_supply_and_load(self, states: States) -> tuple[Floats, Floats, Floats]:
        system, columns = self._system, self._system.columns
        edges = states.values[:, columns.branches.start : columns.links.stop]
        limit = self._arcs.limit_mw(states.step) * np.maximum(edges, 0).repeat(2, axis=1)
        load = np.ascontiguousarray(system.load_mw(states))
        supply = np.maximum(-load, 0)
        values, rows = np.ascontiguousarray(states.values), np.ascontiguousarray(states.step)
        flows.add_capacity(self._units, system.timeline.table, values, rows, supply)
        return np.ascontiguousarray(limit), supply, np.maximum(load, 0)
