"""Compiled maximum flows, and the rules for sharing what cannot be served."""

from typing import NamedTuple, TypeAlias

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner, kernel

TINY_MW = 1e-9
SHARING = "nearest", "priority", "proportional"
_FRESH, _SEEN, _STUCK = range(3)
_QUEUE, _VIA, _HOPS, _MARK = range(4)
Units: TypeAlias = tuple[Ints, Ints, Floats]
"""Each generator's node, profile and size."""


class Graph(NamedTuple):
    """Arcs in opposite pairs, 2k and 2k + 1, and the space in which flows are worked out."""

    first: Ints
    """(nodes + 1,) the arcs into node n are `arc[first[n] : first[n + 1]]`."""
    arc: Ints
    tail: Ints
    """(arcs,) the node that each leaves."""
    room: Floats
    """(arcs,) what each can still carry."""
    supply: Floats
    """(nodes,) what each can still give."""
    need: Floats
    """(nodes,) what each still lacks."""
    search: Ints
    """(4, nodes)"""


def graph_of(nodes: int, ends: Ints) -> Graph:
    """Make the graph whose edges have `ends`, (edges, 2)."""
    head = ends[:, ::-1].ravel()
    first = np.append(0, np.cumsum(np.bincount(head, minlength=nodes)))
    work = np.zeros(len(head)), np.zeros(nodes), np.zeros(nodes), np.zeros((4, nodes), np.int64)
    return Graph(first, np.argsort(head, kind="stable"), ends.flatten(), *work)


@inner
def draw(graph: Graph, sink: int, wanted: float, reach: int) -> float:
    """Bring power to `sink` from the nearest supply within `reach` arcs. Return what is lacking.

    Nodes from which no supply can be reached are marked as stuck, and not searched again.
    """
    first, arcs, tail, room, supply, _, search = graph
    while wanted > TINY_MW and search[_MARK, sink] != _STUCK:
        search[_QUEUE, 0], search[_HOPS, sink], search[_MARK, sink] = sink, 0, _SEEN
        done, found, blocked, mark = 0, 1, False, _STUCK
        while done < found:
            node = search[_QUEUE, done]
            done += 1
            if supply[node] > TINY_MW:
                sent, at = min(wanted, supply[node]), node
                while at != sink:
                    sent, at = min(sent, room[search[_VIA, at]]), tail[search[_VIA, at] ^ 1]
                at = node
                while at != sink:
                    arc = search[_VIA, at]
                    room[arc] -= sent
                    room[arc ^ 1] += sent
                    at, blocked = tail[arc ^ 1], blocked or room[arc] <= TINY_MW
                supply[node] -= sent
                wanted, mark = wanted - sent, _FRESH
                if blocked or wanted <= TINY_MW:
                    break
            if search[_HOPS, node] == reach:
                mark = _FRESH
                continue
            for place in range(first[node], first[node + 1]):
                arc = arcs[place]
                other = tail[arc]
                if room[arc] > TINY_MW and search[_MARK, other] == _FRESH:
                    search[_QUEUE, found], search[_MARK, other] = other, _SEEN
                    search[_VIA, other], search[_HOPS, other] = arc, search[_HOPS, node] + 1
                    found += 1
        for place in range(found):
            search[_MARK, search[_QUEUE, place]] = mark
        if not blocked:
            break
    return wanted if wanted > TINY_MW else 0.0


@inner
def serve(graph: Graph, order: Ints, reach: int) -> float:
    """Meet the nodes' needs in `order`, as far as can be. Return the total that is left."""
    need, search, short = graph.need, graph.search, 0.0
    for node in range(len(need)):
        search[_MARK, node] = _FRESH
    for node in order:
        if need[node] > 0:
            need[node] = draw(graph, node, need[node], reach)
            short += need[node]
    return short


@inner
def reset(graph: Graph, limit: Floats, margin: Floats) -> None:
    """Start with no flow, and each node serving itself from its `margin` of supply over load."""
    room, supply, need = graph.room, graph.supply, graph.need
    for arc in range(len(limit)):
        room[arc] = limit[arc]
    for node in range(len(margin)):
        supply[node], need[node] = max(margin[node], 0.0), max(-margin[node], 0.0)


@kernel
def shed(
    graph: Graph, order: Ints, sharing: int, limit: Floats, supply: Floats, load: Floats
) -> Floats:
    """Return the least load to shed, (states, nodes). `order` puts the dearest load first."""
    result, nodes = np.zeros(load.shape), len(order)
    margin = np.empty(nodes)
    for state in range(len(load)):
        for node in range(nodes):
            margin[node] = supply[state, node] - load[state, node]
        reset(graph, limit[state], margin)
        if sharing == 0:
            reach, hopeful = 0, True
            while hopeful and reach < nodes:
                reach, hopeful = reach + 1, False
                serve(graph, order, reach)
                for node in range(nodes):
                    hopeful |= graph.need[node] > 0 and graph.search[_MARK, node] != _STUCK
        elif serve(graph, order, nodes) > 0:
            if sharing == 2:
                _level(graph, order, limit[state], supply[state], load[state], result[state])
                continue
            reset(graph, limit[state], supply[state])
            for node in range(nodes):
                graph.need[node] = load[state, node]
            serve(graph, order, nodes)
        for node in range(nodes):
            result[state, node] = graph.need[node]
    return result


@kernel
def _level(
    graph: Graph, order: Ints, limit: Floats, supply: Floats, load: Floats, result: Floats
) -> None:
    """Shed equal shares as far as the limits allow, which minimises the sum of shed^2 / load.

    Raise the share that the open nodes shed until all else can be served. The nodes behind the
    last cut to bind are then settled, and the others begin again (Fujishige's decomposition).
    """
    nodes = len(order)
    settled, behind, margin = np.zeros(nodes, np.bool_), np.zeros(nodes, np.bool_), np.empty(nodes)
    share = 0.0
    while True:
        for node in range(nodes):
            if not settled[node]:
                result[node] = share * load[node]
            margin[node] = supply[node] - load[node] + result[node]
        reset(graph, limit, margin)
        short, exposed = serve(graph, order, nodes), 0.0
        if short > 0:
            serve(graph, order, nodes)  # finds nothing more, and so marks all behind the cut
            for node in range(nodes):
                if graph.search[_MARK, node] == _STUCK and not settled[node]:
                    exposed += load[node]
        if exposed > 0 and short > 1e-13 * exposed:
            share += short / exposed
            for node in range(nodes):
                behind[node] = graph.search[_MARK, node] == _STUCK
        elif share == 0:
            return
        else:
            share = 0.0
            for node in range(nodes):
                settled[node] |= behind[node]


@kernel
def stress(graph: Graph, limit: Floats, supply: Floats, load: Floats) -> Floats:
    """Return the worst ratio of load to what could reach it, over islands and single nodes."""
    first, arcs, tail, _, _, _, search = graph
    worst = np.zeros(len(load))
    for state in range(len(load)):
        search[_MARK] = _FRESH
        for root in range(load.shape[1]):
            if search[_MARK, root] != _FRESH:
                continue
            search[_QUEUE, 0], search[_MARK, root] = root, _SEEN
            done, found, wanted, offered = 0, 1, 0.0, TINY_MW
            while done < found:
                node = search[_QUEUE, done]
                done += 1
                wanted, offered = wanted + load[state, node], offered + supply[state, node]
                most = supply[state, node] + TINY_MW
                for arc in arcs[first[node] : first[node + 1]]:
                    most += limit[state, arc]
                    joined = limit[state, arc] + limit[state, arc ^ 1] > 0
                    if joined and search[_MARK, tail[arc]] == _FRESH:
                        search[_QUEUE, found], search[_MARK, tail[arc]] = tail[arc], _SEEN
                        found += 1
                worst[state] = max(worst[state], load[state, node] / most)
            worst[state] = max(worst[state], wanted / offered)
    return worst


@kernel
def add_capacity(units: Units, table: Floats, values: Floats, rows: Ints, supply: Floats) -> None:
    """Add what each unit can give to its node's `supply`, (states, nodes)."""
    node, profile, size_mw = units
    for state in range(len(rows)):
        own, row, total = values[state], table[rows[state]], 0.0
        for unit in range(len(node)):
            total += max(own[unit] * size_mw[unit] * row[profile[unit]], 0.0)
            if unit + 1 == len(node) or node[unit + 1] != node[unit]:
                supply[state, node[unit]] += total
                total = 0.0
