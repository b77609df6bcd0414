"""Compiled DC power flow, by star-mesh elimination.

Eliminating a bus joins its neighbours by new edges and subtracts nothing, so a bus is left with no
edge exactly when it is the last of its island. That is the island's reference bus.
"""

from typing import NamedTuple

import numpy as np

from relsim_dc_opf._network.grid import Injections, Network
from relsim_dc_opf._network.presets import inlined, routine, subroutine
from relsim_framework import Bools, Floats, Ints


class OperatingState(NamedTuple):
    """One state, and the arrays in which it is worked on."""

    susceptance: Floats
    """(branches,) 0 where out."""
    rating: Floats
    weight: Floats
    """(edges,)"""
    inverse: Floats
    """(buses,) one over the pivot; 0 at a reference bus."""
    island: Ints
    """(buses,) its reference bus."""
    load: Floats
    supply: Floats
    output: Floats
    island_load: Floats
    """(buses,) at each reference bus; so are the next two."""
    island_supply: Floats
    island_output: Floats
    angle: Floats
    link_mw: Floats
    sound: Bools
    """(1,) whether the factors can be trusted."""


def new_state(network: Network, links: int) -> OperatingState:
    """Return one whose branches match no state's, so that it will be factorised if it has any."""
    buses, branches = len(network.order), len(network.edge)
    by_bus = np.zeros((8, buses))
    return OperatingState(
        np.full(branches, np.nan),
        np.zeros(branches),
        np.zeros(len(network.neighbour)),
        by_bus[0],
        np.arange(buses, dtype=np.uint32),
        by_bus[1],
        by_bus[2],
        by_bus[3],
        by_bus[4],
        by_bus[5],
        by_bus[6],
        by_bus[7],
        np.zeros((links, 2)),
        np.ones(1, bool),
    )


@routine
def factorise(network: Network, state: OperatingState) -> bool:
    """Eliminate the buses and find the islands. Return False if reactances cancel out."""
    first, weight, sound, pair = network.first_edge, state.weight, True, 0
    weight[:] = 0
    for branch in range(len(network.edge)):
        weight[network.edge[branch]] += state.susceptance[branch]
    for place, bus in enumerate(network.order):
        pivot = size = 0.0
        for edge in range(first[place], first[place + 1]):
            pivot += weight[edge]
            size += abs(weight[edge])
        sound &= abs(pivot) >= 1e-4 * size
        state.inverse[bus] = 1 / pivot if pivot else 0.0
        for edge in range(first[place], first[place + 1]):
            share = weight[edge] * state.inverse[bus]
            for other in range(edge + 1, first[place + 1]):
                weight[network.fill[pair]] += share * weight[other]
                pair += 1
    for place in range(len(network.order) - 1, -1, -1):
        reference_bus = bus = network.order[place]
        for edge in range(first[place], first[place + 1]):
            if weight[edge]:
                reference_bus = state.island[network.neighbour[edge]]
        state.island[bus] = reference_bus
    for branch in range(len(network.edge)):
        joined = state.island[network.start[branch]] == state.island[network.end[branch]]
        sound &= joined or not state.susceptance[branch]
    state.sound[0] = sound
    return sound


@inlined
def switch(network: Network, state: OperatingState, shares: Floats, profile: Floats) -> bool:
    """Set each branch from its available share and its profile. Say if any switched."""
    switched = False
    for branch in range(len(network.edge)):
        share = shares[branch]
        susceptance = network.susceptance[branch] if share > 0 else 0.0
        switched |= susceptance != state.susceptance[branch]
        state.susceptance[branch] = susceptance
        rating = network.rating[branch] * max(profile[network.rating_profile[branch]], 0.0)
        state.rating[branch] = rating * share if share > 0 else np.inf
    return switched


@inlined
def set_load_and_capacity(
    injections: Injections,
    state: OperatingState,
    values: Floats,
    row: int,
    profiles: Floats,
    step: int,
) -> None:
    """Set the load and supply of each bus, and links' limits. A negative load is supply."""
    first = injections.first_bus_column
    for bus in range(len(injections.load_mw)):
        demand = values[row, first + bus] * profiles[step, injections.load_profile[bus]]
        demand *= injections.load_mw[bus]
        state.load[bus], state.supply[bus] = max(demand, 0.0), max(-demand, 0.0)
        state.island_load[bus] = state.island_supply[bus] = state.island_output[bus] = 0.0
    for link in range(len(injections.link_mw)):
        share = values[row, len(injections.unit_mw) + len(state.rating) + link]
        for way in range(2):
            limit = (
                share
                * injections.link_mw[link, way]
                * profiles[step, injections.link_profile[link, way]]
            )
            state.link_mw[link, way] = max(limit, 0.0)
    for unit in range(len(injections.unit_mw)):
        capacity = (
            values[row, unit]
            * injections.unit_mw[unit]
            * profiles[step, injections.unit_profile[unit]]
        )
        state.supply[injections.unit_bus[unit]] += max(capacity, 0.0)


@inlined
def add_up_islands(state: OperatingState) -> None:
    """Set the load and supply of each island."""
    for bus in range(len(state.load)):
        state.island_load[state.island[bus]] += state.load[bus]
        state.island_supply[state.island[bus]] += state.supply[bus]


@inlined
def solve_angles(network: Network, weight: Floats, inverse: Floats, angle: Floats) -> None:
    """Solve B theta = P in place: `angle` holds MW on entry, and radians times base MVA after."""
    first, neighbour = network.first_edge, network.neighbour
    for place in range(len(network.order)):
        bus = network.order[place]
        share = angle[bus] * inverse[bus]
        for edge in range(first[place], first[place + 1]):
            angle[neighbour[edge]] += weight[edge] * share
    for place in range(len(network.order) - 1, -1, -1):
        bus = network.order[place]
        total = angle[bus]
        for edge in range(first[place], first[place + 1]):
            total += weight[edge] * angle[neighbour[edge]]
        angle[bus] = total * inverse[bus]


@inlined
def flow_on(network: Network, state: OperatingState, branch: int) -> float:
    """Return a branch's flow at the state's angles."""
    drop = state.angle[network.start[branch]] - state.angle[network.end[branch]]
    return float(state.susceptance[branch] * (drop - network.shift[branch]))


@subroutine
def worst_overload(network: Network, state: OperatingState) -> tuple[int, float]:
    """Solve the flow for the injections in `state.angle`. Return the most overloaded branch."""
    for branch in range(len(network.edge)):
        if network.shift[branch]:
            state.angle[network.start[branch]] += state.susceptance[branch] * network.shift[branch]
            state.angle[network.end[branch]] -= state.susceptance[branch] * network.shift[branch]
    solve_angles(network, state.weight, state.inverse, state.angle)
    worst, most = -1, -np.inf
    for branch in range(len(network.edge)):
        over = abs(flow_on(network, state, branch)) - state.rating[branch]
        if over > most:
            worst, most = branch, over
    return worst, most
