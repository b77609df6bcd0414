"""Compiled maximum flows on a lossless network."""

from typing import NamedTuple, TypeAlias

import numpy as np

from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner, kernel

TINY_MW = 1e-9
_FRESH, _SEEN, _STUCK = range(3)
_QUEUE, _VIA, _MARK = range(3)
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
    """(3, nodes)"""


def graph_of(nodes: int, ends: Ints) -> Graph:
    """Make the graph whose edges have `ends`, (edges, 2)."""
    head = ends[:, ::-1].ravel()
    first = np.append(0, np.cumsum(np.bincount(head, minlength=nodes)))
    work = np.zeros(len(head)), np.zeros(nodes), np.zeros(nodes), np.zeros((3, nodes), np.int64)
    return Graph(first, np.argsort(head, kind="stable"), ends.flatten(), *work)


@inner
def draw(graph: Graph, sink: int, wanted: float) -> float:
    """Bring power to `sink` from the nearest supply. Return what is lacking.

    Nodes from which no supply can be reached are marked as stuck, and not searched again.
    """
    first, arcs, tail, room, supply, _, search = graph
    while wanted > TINY_MW and search[_MARK, sink] != _STUCK:
        search[_QUEUE, 0], search[_MARK, sink] = sink, _SEEN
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
            for place in range(first[node], first[node + 1]):
                arc = arcs[place]
                other = tail[arc]
                if room[arc] > TINY_MW and search[_MARK, other] == _FRESH:
                    search[_QUEUE, found], search[_MARK, other] = other, _SEEN
                    search[_VIA, other] = arc
                    found += 1
        for place in range(found):
            search[_MARK, search[_QUEUE, place]] = mark
        if not blocked:
            break
    return wanted if wanted > TINY_MW else 0.0


@inner
def serve(graph: Graph, order: Ints) -> float:
    """Meet the nodes' needs in `order`, as far as can be. Return the total that is left."""
    need, search, short = graph.need, graph.search, 0.0
    for node in range(len(need)):
        search[_MARK, node] = _FRESH
    for node in order:
        if need[node] > 0:
            need[node] = draw(graph, node, need[node])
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


@inner
def is_stuck(graph: Graph, node: int) -> bool:
    """Whether the last `serve` found that no supply can reach `node`."""
    return bool(graph.search[_MARK, node] == _STUCK)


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
