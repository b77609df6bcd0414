"""A system as the flat arrays that the compiled code reads."""

import heapq
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from relsim_framework import Floats, Ints, System

SLACK_MW = 1e-8
"""By how much a constraint may be missed."""
_TIE_X_PU = 1e-9
"""Stands for a reactance of zero."""
_LEAST_X_PU, _TIED_RATING = 1e-5, 0.99
"""With other reactances no smaller, that moves flows by 1e-4 of a tie's at most. Ratings are cut
by a hundred times as much, so that a dispatch within them is still known to be feasible."""


class Network(NamedTuple):
    """The branches, and the plan for eliminating the buses one by one.

    An edge joins a bus to one that is eliminated later: a branch, or the fill that stands for a
    path through earlier buses.
    """

    order: Ints
    first_edge: Ints
    """(buses + 1,) by place in `order`."""
    neighbour: Ints
    fill: Ints
    """For each pair of a bus's edges in turn, the edge between their far ends."""
    edge: Ints
    """(branches,)"""
    start: Ints
    end: Ints
    susceptance: Floats
    shift: Floats
    """In radians times the base MVA."""
    rating: Floats
    """Infinite for no limit."""
    rating_profile: Ints


class Injections(NamedTuple):
    """The units and loads."""

    unit_bus: Ints
    unit_mw: Floats
    unit_profile: Ints
    load_mw: Floats
    load_profile: Ints
    link_start: Ints
    link_end: Ints
    link_mw: Floats
    """(links, 2) forward and backward."""
    link_profile: Ints
    link_efficiency: Floats
    shedding_order: Ints
    rank: Ints
    """(buses,) each one's place in that order."""
    radial_bus: Ints
    """The buses that may have more to give than their only connection, a branch, can carry."""
    radial_branch: Ints
    first_bus_column: int
    by_priority: bool
    """The sharing rule; the other is proportional."""
    may_shed: bool
    """Whether the simplex method can prove an optimum above the islands' deficits."""


def can_screen(system: System) -> bool:
    """Whether the screens' network is the system's, or so near it that a margin covers the gap."""
    ties = [each for each in system.branches if not each.x_pu]
    least = min((abs(b.x_pu) * b.tap_pu for b in system.branches if b.x_pu), default=np.inf)
    return not ties or (least >= _LEAST_X_PU and not any(each.shift_deg for each in ties))


def network_of(system: System) -> Network:
    """Return the system's network."""
    branches = system.branches
    start, end = (_buses(system, branches, side) for side in ("from_bus", "to_bus"))
    later = _eliminate(len(system.buses), start, end)
    edges = [(bus, other) for bus, others in later.items() for other in others]
    number = {pair: edge for edge, both in enumerate(edges) for pair in (both, both[::-1])}
    rating = np.array([each.rating_cont_mva or np.inf for each in branches], float)
    if not all(each.x_pu for each in branches):
        # A radial branch's flow is exact, and its rating is used to bound the curtailment.
        rating[np.setdiff1d(np.arange(len(branches)), _radial(system)[1])] *= _TIED_RATING
    return Network(
        _whole(later),
        _whole(np.cumsum([0, *map(len, later.values())])),
        _whole(other for _, other in edges),
        _whole(number[pair] for others in later.values() for pair in combinations(others, 2)),
        _whole(number[pair] for pair in zip(start.tolist(), end.tolist(), strict=True)),
        start,
        end,
        np.array([1 / ((each.x_pu or _TIE_X_PU) * each.tap_pu) for each in branches], float),
        np.radians(np.array([each.shift_deg for each in branches], float)) * system.base_mva,
        rating,
        _whole(np.where(np.isinf(rating), 0, system.timeline.branch_profile)),
    )


def injections_of(system: System, *, by_priority: bool) -> Injections:
    """Return the system's units, loads and links."""
    return Injections(
        _buses(system, system.generators, "bus"),
        system.p_max_mw,
        _whole(system.timeline.unit_profile),
        system.p_peak_mw,
        _whole(system.timeline.load_profile),
        _buses(system, system.links, "from_bus"),
        _buses(system, system.links, "to_bus"),
        np.array([(k.forward_mw, k.backward_mw) for k in system.links], float).reshape(-1, 2),
        system.timeline.link_profile,
        np.array([link.efficiency for link in system.links], float),
        _whole(system.shedding_order),
        _whole(np.argsort(system.shedding_order)),
        *_radial(system),
        system.columns.buses.start,
        by_priority,
        by_priority and all(each.x_pu for each in system.branches),
    )


def _radial(system: System) -> tuple[Ints, Ints]:
    connections = system.branches + system.links
    ends = np.array([_buses(system, connections, side) for side in ("from_bus", "to_bus")])
    buses, branch_ends = len(system.buses), ends[:, : len(system.branches)]
    supply = np.bincount(_buses(system, system.generators, "bus"), system.p_max_mw, buses)
    rating = np.array([each.rating_cont_mva or np.inf for each in system.branches], float)
    alone = np.bincount(ends.ravel(), minlength=buses) == 1
    side, branch = np.nonzero(alone[branch_ends] & (supply[branch_ends] > rating))
    return _whole(branch_ends[side, branch]), _whole(branch)


def _eliminate(buses: int, start: Ints, end: Ints) -> dict[int, list[int]]:
    """Return each bus's remaining neighbours when its turn comes, least connected bus first."""
    near: list[set[int]] = [set() for _ in range(buses)]
    for one, other in zip(start.tolist(), end.tolist(), strict=True):
        near[one].add(other)
        near[other].add(one)
    waiting, later = sorted((len(others), bus) for bus, others in enumerate(near)), {}
    while waiting:
        degree, bus = heapq.heappop(waiting)
        if bus in later or degree != len(near[bus]):
            continue
        later[bus] = sorted(near[bus])
        for other in later[bus]:
            near[other] |= near[bus]
            near[other] -= {bus, other}
            heapq.heappush(waiting, (len(near[other]), other))
    return later


def _buses(system: System, elements: Any, side: str) -> Ints:
    return _whole(system.bus_index[getattr(element, side)] for element in elements)


def _whole(numbers: Any) -> Ints:
    """Unsigned, so that compiled code need not allow for an index from the end."""
    return np.fromiter(numbers, np.uint32)
