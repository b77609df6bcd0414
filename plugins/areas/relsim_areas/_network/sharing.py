"""The rules that say where load is curtailed, among the flows that curtail the least."""

from typing import NamedTuple, TypeAlias

import numpy as np

from relsim_areas._network.flows import Graph, is_stuck, reset, serve
from relsim_areas._network.min_cost import Costs, keep_cheapest
from relsim_framework import Bools, Floats, Ints
from relsim_framework.compiling import kernel

_Problem: TypeAlias = tuple[Floats, Floats, Floats]
"""The arcs' limits, and the nodes' supplies and loads."""


class _Work(NamedTuple):
    margin: Floats
    shed_mw: Floats
    settled: Bools
    behind: Bools


def shed(
    graph: Graph,
    losses: Costs | None,
    hops: Costs | None,
    order: Ints,
    by_priority: bool,
    states: _Problem,
) -> Floats:
    """Return the least load to shed, (states, nodes). The tables in `states` are overwritten.

    `losses` are those of the arcs, if they have any. With `hops`, each node serves itself, and
    power crosses as few arcs as it can. Any ties left are broken in proportion, or else
    `by_priority`, for which `order` puts the dearest load first.
    """
    result = np.zeros(states[2].shape)
    work = _Work(*np.zeros((2, len(order))), *np.zeros((2, len(order)), bool))
    _shed(graph, losses, hops, order, by_priority, states, work, result)
    return result


@kernel(error_model="numpy", _nrt=False)
def _shed(
    graph: Graph,
    losses: Costs | None,
    hops: Costs | None,
    order: Ints,
    by_priority: bool,
    states: _Problem,
    work: _Work,
    result: Floats,
) -> None:
    nodes, margin = len(order), work.margin
    for state in range(len(result)):
        limit, supply, load = problem = states[0][state], states[1][state], states[2][state]
        lacking = 0
        for node in range(nodes):
            margin[node] = supply[node] - load[node]
            lacking += margin[node] < 0
            if hops is not None:
                supply[node], load[node] = max(margin[node], 0.0), max(-margin[node], 0.0)
        if losses is not None:
            keep_cheapest(graph, losses, problem, result[state])
        else:
            reset(graph, limit, margin)
            if serve(graph, order) == 0:
                continue
            if hops is not None and lacking == 1:
                for node in range(nodes):
                    result[state, node] = graph.need[node]
                continue
        if hops is not None:
            keep_cheapest(graph, hops, problem, result[state])
        if by_priority:
            reset(graph, limit, supply)
            serve(graph, order)
            for node in range(nodes):
                graph.need[node] = load[node]
            serve(graph, order)
        else:
            _level(graph, order, problem, work)
        for node in range(nodes):
            result[state, node] += graph.need[node] if by_priority else work.shed_mw[node]


@kernel(error_model="numpy", _nrt=False)
def _level(graph: Graph, order: Ints, problem: _Problem, work: _Work) -> None:
    """Shed equal shares as far as the limits allow, which minimises the sum of shed^2 / load.

    Raise the share that the open nodes shed until all else can be served. The nodes behind the
    last cut to bind are then settled, and the others begin again (Fujishige's decomposition).
    """
    (limit, supply, load), (margin, result, settled, behind) = problem, work
    nodes, share = len(order), 0.0
    for node in range(nodes):
        settled[node] = False
    while True:
        for node in range(nodes):
            if not settled[node]:
                result[node] = share * load[node]
            margin[node] = supply[node] - load[node] + result[node]
        reset(graph, limit, margin)
        short, exposed = serve(graph, order), 0.0
        if short > 0:
            serve(graph, order)  # finds nothing more, and so marks all behind the cut
            for node in range(nodes):
                if is_stuck(graph, node) and not settled[node]:
                    exposed += load[node]
        if exposed > 0 and short > 1e-13 * exposed:
            share += short / exposed
            for node in range(nodes):
                behind[node] = is_stuck(graph, node)
        elif share == 0:
            return
        else:
            share, unsettled = 0.0, 0.0
            for node in range(nodes):
                settled[node] |= behind[node]
                unsettled += 0.0 if settled[node] else load[node]
            if unsettled == 0:
                return
