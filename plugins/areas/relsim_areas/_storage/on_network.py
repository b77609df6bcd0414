"""The greedy rule in one state of a transport network, in compiled code."""

from relsim_areas._network.flows import TINY_MW, Graph, draw, reset, serve
from relsim_areas._network.min_cost import Costs, route
from relsim_areas._storage.one_store import HIGH, IDLE, LOW, OUTPUT
from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner


@inner
def deficit(graph: Graph, losses: Costs | None, order: Ints) -> float:
    """Serve what can be served on a graph that has just been reset. Return the MW left."""
    if losses is not None:
        for arc in range(len(losses.flow)):
            losses.flow[arc] = 0.0
    return _serve(graph, losses, order)


@inner
def _serve(graph: Graph, losses: Costs | None, order: Ints) -> float:
    if losses is None:
        return serve(graph, order)
    return route(graph, losses)


@inner
def _draw(graph: Graph, losses: Costs | None, sink: int, wanted: float) -> float:
    if losses is None:
        return draw(graph, sink, wanted)
    for node in range(len(graph.need)):
        graph.need[node] = wanted if node == sink else 0.0
    return route(graph, losses)


@inner
def dispatch_on_network(
    graph: Graph,
    losses: Costs | None,
    limit: Floats,
    margin: Floats,
    storage_state: Floats,
    node: Ints,
    queue: Ints,
    order: Ints,
) -> float:
    """Serve load from generation and then stores, and charge from the rest. Return the deficit.

    `node` is each store's, `queue` their merit order, and `order` all the nodes.
    """
    for store in range(len(queue)):
        storage_state[store, OUTPUT] = storage_state[store, IDLE]
        margin[node[store]] += storage_state[store, IDLE]
    reset(graph, limit, margin)
    short = deficit(graph, losses, order)
    for place in range(len(queue) - 1, -1, -1):
        store = queue[place]
        offered = storage_state[store, HIGH] - storage_state[store, IDLE]
        if short > 0 and offered > 0:
            before = graph.supply[node[store]]
            graph.supply[node[store]] += offered
            short = _serve(graph, losses, order)
            storage_state[store, OUTPUT] += offered - (graph.supply[node[store]] - before)
            graph.supply[node[store]] = before
    for store in queue:
        wanted = storage_state[store, IDLE] - storage_state[store, LOW]
        if wanted > 0 and storage_state[store, OUTPUT] <= storage_state[store, IDLE] + TINY_MW:
            storage_state[store, OUTPUT] -= wanted - _draw(graph, losses, node[store], wanted)
    return short
