"""Branch outages by compensation, so that every state shares the intact network's factors.

An outage acts like a transfer between the branch's ends that equals what the branch then carries.
With B = L D L', the transfer a changes L^-1 P only along two paths of the elimination tree, so it
is found and applied between the forward and the backward substitution, in a few operations.
"""

from typing import NamedTuple

import numpy as np

from relsim_dc_opf._network.grid import Network
from relsim_dc_opf._network.presets import inlined, subroutine
from relsim_framework import Floats, Ints

MOST_OUT = 48
_KEPT = 1 << 22
_LEAST_PIVOT = 1e-5
"""The share of a transfer that goes round a branch. With less, the outages may split an island."""


class Compensation(NamedTuple):
    """The intact network's factors, and each branch's sparse vector L^-1 a once it is needed."""

    weight: Floats
    inverse: Floats
    place: Ints
    """(buses,) in the order of elimination."""
    parent: Ints
    """(buses,) the neighbour that is eliminated next."""
    span: Ints
    """(branches + 1, 2) where each vector lies in `bus` and `entry`; last, the part in use."""
    bus: Ints
    entry: Floats
    dense: Floats
    """(buses,) zeros between uses."""
    equations: Floats


def new_compensation(network: Network, weight: Floats, inverse: Floats) -> Compensation:
    """Return what `compensate` needs, given the intact network's factors."""
    buses = len(network.order)
    place, parent = np.argsort(network.order), np.full(buses, buses - 1)
    eliminated = np.repeat(network.order, np.diff(network.first_edge))
    np.minimum.at(parent, eliminated, place[network.neighbour])
    room = _KEPT + MOST_OUT * buses
    return Compensation(
        weight,
        inverse,
        place,
        network.order[parent],
        np.zeros((len(network.edge) + 1, 2), np.uint32),
        np.empty(room, np.uint32),
        np.empty(room),
        np.zeros(buses),
        np.empty((MOST_OUT, MOST_OUT + 1)),
    )


@inlined
def _add_vector(network: Network, kept: Compensation, branch: int) -> None:
    """Substitute forwards from the branch's two ends, up to their island's reference bus."""
    one, other, dense = network.start[branch], network.end[branch], kept.dense
    dense[one], dense[other], used = 1.0, -1.0, np.int64(kept.span[-1, 1])
    kept.span[branch, 0] = used
    while True:
        bus = one if kept.place[one] <= kept.place[other] else other
        value, dense[bus], place = dense[bus], 0.0, kept.place[bus]
        if network.first_edge[place] == network.first_edge[place + 1]:
            break
        kept.bus[used], kept.entry[used] = bus, value
        used += 1
        for edge in range(network.first_edge[place], network.first_edge[place + 1]):
            dense[network.neighbour[edge]] += kept.weight[edge] * kept.inverse[bus] * value
        one = kept.parent[bus] if one == bus else one
        other = kept.parent[bus] if other == bus else other
    kept.span[branch, 1] = kept.span[-1, 1] = used


@inlined
def _dot(kept: Compensation, branch: int, values: Floats) -> float:
    total = 0.0
    for each in range(kept.span[branch, 0], kept.span[branch, 1]):
        total += kept.entry[each] * values[kept.bus[each]]
    return total


@subroutine
def compensate(network: Network, kept: Compensation, out: Ints, forward: Floats) -> bool:
    """Correct `forward`, D^-1 L^-1 P, for the branches `out`. Return False if they may island."""
    count, equations = len(out), kept.equations
    if kept.span[-1, 1] > _KEPT:
        kept.span[:] = 0
    for row, branch in enumerate(out):
        if not kept.span[branch, 1]:
            _add_vector(network, kept, branch)
        for each in range(kept.span[branch, 0], kept.span[branch, 1]):
            kept.dense[kept.bus[each]] = kept.entry[each] * kept.inverse[kept.bus[each]]
        for column in range(row + 1):
            equations[row, column] = equations[column, row] = -_dot(kept, out[column], kept.dense)
        for each in range(kept.span[branch, 0], kept.span[branch, 1]):
            kept.dense[kept.bus[each]] = 0.0
        equations[row, row] += 1 / network.susceptance[branch]
        equations[row, count] = _dot(kept, branch, forward) - network.shift[branch]
    for pivot in range(count):  # Gauss-Jordan
        if not abs(equations[pivot, pivot] * network.susceptance[out[pivot]]) > _LEAST_PIVOT:
            return False
        for row in range(count):
            factor = equations[row, pivot] / equations[pivot, pivot] * (row != pivot)
            for column in range(pivot + 1, count + 1):
                equations[row, column] -= factor * equations[pivot, column]
    for row, branch in enumerate(out):
        transfer = equations[row, count] / equations[row, row]
        for each in range(kept.span[branch, 0], kept.span[branch, 1]):
            forward[kept.bus[each]] += transfer * kept.entry[each] * kept.inverse[kept.bus[each]]
    return True
