"""Least-cost maximum flows, by successive shortest paths, on arcs that may lose power.

With minus the logarithm of an arc's efficiency as its cost, the shortest path is the one that
loses least, and the flow serves the most load that can be served (Onaga's theorem).
"""

from typing import NamedTuple

import numpy as np

from relsim_areas._network.flows import TINY_MW, Graph
from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner, kernel

_FIRM = -1e6
"""The distance of a need that must be met before all others."""
_TIE = 1e-9
_END = 1 << 40


class Costs(NamedTuple):
    """Each arc's cost and efficiency, and the space in which flows are worked out."""

    cost: Floats
    efficiency: Floats
    flow: Floats
    """(arcs,) as sent."""
    distance: Floats
    """(nodes,) the least cost of taking power from each to a need that is unmet."""
    via: Ints
    """(nodes,) the first arc on that way; its complement where the way cancels a flow."""
    firm: Floats
    """(nodes,) positive where the need must be met."""


def costs_of(nodes: int, cost: Floats, efficiency: Floats) -> Costs:
    """Return the costs, with no flow."""
    work = np.zeros(len(cost)), np.zeros(nodes), np.zeros(nodes, np.int64), np.zeros(nodes)
    return Costs(cost, efficiency, *work)


@kernel(error_model="numpy", _nrt=False)
def route(graph: Graph, costs: Costs) -> float:
    """Add to the flow until no supply can reach a need. Return the total need that is left.

    `graph.room` holds the limits, and is not changed.
    """
    moved = True
    while moved:
        moved = False
        _label(graph, costs)
        for node in range(len(graph.need)):
            if graph.supply[node] > TINY_MW and costs.distance[node] < np.inf:
                moved |= _send(graph, costs, node) > 0
    short = 0.0
    for need in graph.need:
        short += need if need > TINY_MW else 0.0
    return short


@inner
def _label(graph: Graph, costs: Costs) -> None:
    """Fill in `distance` and `via`, by Bellman and Ford's method."""
    cost, _, flow, distance, via, firm = costs
    tail, room, changed = graph.tail, graph.room, False
    for node in range(len(distance)):
        distance[node], via[node] = np.inf, _END
        if graph.need[node] > TINY_MW:
            distance[node], changed = _FIRM if firm[node] > 0 else 0.0, True
    for _ in range(len(distance)):
        if not changed:
            break
        changed = False
        for arc in range(len(tail)):
            beyond = distance[tail[arc ^ 1]]
            if flow[arc ^ 1] > TINY_MW:
                found, way = beyond - cost[arc ^ 1], ~arc
            elif room[arc] - flow[arc] > TINY_MW:
                found, way = beyond + cost[arc], arc
            else:
                continue
            if found < distance[tail[arc]] - _TIE / 1000:
                distance[tail[arc]], via[tail[arc]], changed = found, way, True


@inner
def _send(graph: Graph, costs: Costs, source: int) -> float:
    """Send all that can go from `source` along its shortest way. Return how much."""
    _, efficiency, flow, _, via, _ = costs
    sent, arriving, at = graph.supply[source], 1.0, source
    for _ in range(len(via)):
        arc = via[at]
        if arc == _END:
            break
        if arc < 0:
            arc = ~arc
            arriving /= efficiency[arc ^ 1]
            sent = min(sent, flow[arc ^ 1] / arriving)
        else:
            sent = min(sent, (graph.room[arc] - flow[arc]) / arriving)
            arriving *= efficiency[arc]
        at = graph.tail[arc ^ 1]
    sent = min(sent, graph.need[at] / arriving)
    if sent <= 0 or via[at] != _END:
        return 0.0
    graph.supply[source] -= sent
    mw, at = sent, source
    while via[at] != _END:
        arc = via[at]
        if arc < 0:
            arc = ~arc
            mw /= efficiency[arc ^ 1]
            flow[arc ^ 1] -= mw
        else:
            flow[arc] += mw
            mw *= efficiency[arc]
        at = graph.tail[arc ^ 1]
    graph.need[at] -= mw
    return float(sent)


@kernel(error_model="numpy", _nrt=False)
def keep_cheapest(
    graph: Graph, costs: Costs, problem: tuple[Floats, Floats, Floats], shed: Floats
) -> None:
    """Turn `problem` into a lossless one whose maximum flows are the cheapest of the original.

    It holds the arcs' limits and the nodes' supplies and loads. A negative supply is a demand
    that cannot be shed. Load that is shed in every cheapest flow is added to `shed`.

    By complementary slackness, only arcs on shortest ways are free to vary, and only loads at
    distance 0. Power at each node is rescaled by the share of it that could reach a need.
    """
    limit, supply, load = problem
    cost, efficiency, flow, distance, _, firm = costs
    lossy = False
    for arc in range(len(limit)):
        graph.room[arc], flow[arc] = limit[arc], 0.0
        lossy |= efficiency[arc] < 1
    for node in range(len(load)):
        margin, firm[node] = supply[node] - load[node], 0.0
        if load[node] == 0:
            firm[node] = -margin
        graph.supply[node], graph.need[node] = max(margin, 0.0), max(-margin, 0.0)
    route(graph, costs)
    for node in range(len(load)):
        if abs(distance[node]) > _TIE:
            unmet = min(graph.need[node], load[node])
            shed[node] += unmet
            supply[node], load[node] = supply[node] - load[node] + unmet, 0.0
    for arc in range(len(limit)):
        tail, head = graph.tail[arc], graph.tail[arc ^ 1]
        if not abs(distance[tail] - cost[arc] - distance[head]) <= _TIE:
            supply[tail] -= flow[arc]
            supply[head] += flow[arc] * efficiency[arc]
            limit[arc] = 0.0
        elif lossy:
            limit[arc] *= np.exp(-distance[tail])
    for node in range(len(load)):
        if distance[node] == np.inf:
            supply[node] = 0.0
        elif lossy and load[node] == 0:
            supply[node] *= np.exp(-distance[node])
