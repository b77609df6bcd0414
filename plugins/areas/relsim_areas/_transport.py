"""Load curtailment under the transport model, in states and along paths."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from relsim_areas._chronology.sweep import Sweep
from relsim_areas._network import flows
from relsim_areas._network.network import arcs_of, buses_of
from relsim_areas._storage.fleet import fleet_of
from relsim_framework import Floats, Losses, Outcome, Paths, States, System


class TransportEvaluator:
    """Sheds what no flow within the limits can serve. It takes no account of storage."""

    has_memory = False

    def __init__(self, system: System, sharing: str) -> None:
        self._system, self._sharing = system, flows.SHARING.index(sharing)
        self._arcs = arcs_of(system)
        self._graph = flows.graph_of(len(system.buses), self._arcs.ends)
        self._dearest_first = system.shedding_order[::-1].copy()
        bus = buses_of(system, system.generators)
        self._units = bus, system.timeline.unit_profile, system.p_max_mw

    def evaluate(self, states: States) -> Outcome:
        """Return the load shed at each bus in each state."""
        return self._shed(*self._limit_supply_and_load(states))

    def grade(self, states: States) -> Outcome:
        """Do as `evaluate`, with the worst island's or bus's load over its supply as the stress."""
        tables = self._limit_supply_and_load(states)
        return self._shed(*tables).graded(flows.stress(self._graph, *tables))

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the paths' losses."""
        for short in self._sweep.shortfalls(paths):
            yield Losses.among(short.spells, self.evaluate(short.spells.states))

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep(self._system, fleet_of(self._system, None), pooled=False)

    def _shed(self, limit: Floats, supply: Floats, load: Floats) -> Outcome:
        rule = self._dearest_first, self._sharing
        return Outcome(flows.shed(self._graph, *rule, limit, supply, load))

    def _limit_supply_and_load(self, states: States) -> tuple[Floats, Floats, Floats]:
        system, columns = self._system, self._system.columns
        edges = states.values[:, columns.branches.start : columns.links.stop]
        limit = self._arcs.limit_mw(states.step) * np.maximum(edges, 0).repeat(2, axis=1)
        load = np.ascontiguousarray(system.load_mw(states))
        supply = np.maximum(-load, 0)
        values, rows = np.ascontiguousarray(states.values), np.ascontiguousarray(states.step)
        flows.add_capacity(self._units, system.timeline.table, values, rows, supply)
        return np.ascontiguousarray(limit), supply, np.maximum(load, 0)
