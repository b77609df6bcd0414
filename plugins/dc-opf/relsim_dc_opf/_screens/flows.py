"""Compiled DC power flow, by star-mesh elimination.

Eliminating a bus joins its neighbours by new edges and subtracts nothing, so a bus is left with no
edge exactly when it is the last of its island. That bus is the island's root and angle reference.
"""

from typing import NamedTuple

import numpy as np

from relsim_dc_opf._screens.compiling import inlined, kernel
from relsim_dc_opf._screens.grid import Network, Plant
from relsim_framework import Floats, Ints


class Scene(NamedTuple):
    """One state, and the arrays in which it is worked on."""

    susceptance: Floats
    """(branches,) 0 where out."""
    rating: Floats
    weight: Floats
    """(edges,)"""
    inverse: Floats
    """(buses,) one over the pivot; 0 at a root."""
    island: Ints
    """(buses,) its root."""
    load: Floats
    supply: Floats
    output: Floats
    island_load: Floats
    """(buses,) at each root; so are the next two."""
    island_supply: Floats
    island_output: Floats
    angle: Floats
    link_mw: Floats


def new_scene(network: Network, links: int) -> Scene:
    """Return a scene that matches no state."""
    buses, branches = len(network.order), len(network.edge)
    by_bus = np.zeros((8, buses))
    return Scene(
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
    )


@kernel
def factorise(network: Network, scene: Scene) -> bool:
    """Eliminate the buses and find the islands. Return False if reactances cancel out."""
    first, weight, sound, pair = network.first_edge, scene.weight, True, 0
    weight[:] = 0
    for branch in range(len(network.edge)):
        weight[network.edge[branch]] += scene.susceptance[branch]
    for place, bus in enumerate(network.order):
        pivot = size = 0.0
        for edge in range(first[place], first[place + 1]):
            pivot += weight[edge]
            size += abs(weight[edge])
        sound &= abs(pivot) >= 1e-4 * size
        scene.inverse[bus] = 1 / pivot if pivot else 0.0
        for edge in range(first[place], first[place + 1]):
            share = weight[edge] * scene.inverse[bus]
            for other in range(edge + 1, first[place + 1]):
                weight[network.fill[pair]] += share * weight[other]
                pair += 1
    for place in range(len(network.order) - 1, -1, -1):
        root = bus = network.order[place]
        for edge in range(first[place], first[place + 1]):
            if weight[edge]:
                root = scene.island[network.neighbour[edge]]
        scene.island[bus] = root
    for branch in range(len(network.edge)):
        joined = scene.island[network.start[branch]] == scene.island[network.end[branch]]
        sound &= joined or not scene.susceptance[branch]
    return sound


@inlined
def switch(network: Network, scene: Scene, values: Floats, row: int, first: int) -> bool:
    """Set the branches from `values`, whose first column is `first`. Say if any switched."""
    switched = False
    for branch in range(len(network.edge)):
        share = values[row, first + branch]
        susceptance = network.susceptance[branch] if share > 0 else 0.0
        switched |= susceptance != scene.susceptance[branch]
        scene.susceptance[branch] = susceptance
        scene.rating[branch] = network.rating[branch] * share if share > 0 else np.inf
    return switched


@inlined
def take_stock(
    plant: Plant, scene: Scene, values: Floats, row: int, profiles: Floats, step: int
) -> None:
    """Set the load and supply of each bus and island. A negative load is supply."""
    first = values.shape[1] - len(plant.load_mw)
    for bus in range(len(plant.load_mw)):
        demand = values[row, first + bus] * profiles[step, plant.load_profile[bus]]
        demand *= plant.load_mw[bus]
        scene.load[bus], scene.supply[bus] = max(demand, 0.0), max(-demand, 0.0)
        scene.island_load[bus] = scene.island_supply[bus] = scene.island_output[bus] = 0.0
    for link in range(len(plant.link_mw)):
        share = values[row, len(plant.unit_mw) + len(scene.rating) + link]
        for way in range(2):
            limit = share * plant.link_mw[link, way] * profiles[step, plant.link_profile[link, way]]
            scene.link_mw[link, way] = max(limit, 0.0)
    for unit in range(len(plant.unit_mw)):
        capacity = (
            values[row, unit] * plant.unit_mw[unit] * profiles[step, plant.unit_profile[unit]]
        )
        scene.supply[plant.unit_bus[unit]] += max(capacity, 0.0)
    for bus in range(len(plant.load_mw)):
        scene.island_load[scene.island[bus]] += scene.load[bus]
        scene.island_supply[scene.island[bus]] += scene.supply[bus]


@inlined
def solve_angles(network: Network, scene: Scene, angle: Floats) -> None:
    """Turn the injections in `angle` into angles. Each root takes up its island's imbalance."""
    first, neighbour, weight = network.first_edge, network.neighbour, scene.weight
    for place in range(len(network.order)):
        bus = network.order[place]
        share = angle[bus] * scene.inverse[bus]
        for edge in range(first[place], first[place + 1]):
            angle[neighbour[edge]] += weight[edge] * share
    for place in range(len(network.order) - 1, -1, -1):
        bus = network.order[place]
        total = angle[bus]
        for edge in range(first[place], first[place + 1]):
            total += weight[edge] * angle[neighbour[edge]]
        angle[bus] = total * scene.inverse[bus]


@inlined
def flow_on(network: Network, scene: Scene, branch: int) -> float:
    """Return a branch's flow at the scene's angles."""
    drop = scene.angle[network.start[branch]] - scene.angle[network.end[branch]]
    return float(scene.susceptance[branch] * (drop - network.shift[branch]))


@kernel
def worst_overload(network: Network, scene: Scene) -> tuple[int, float]:
    """Solve the flow for the injections in `scene.angle`. Return the most overloaded branch."""
    for branch in range(len(network.edge)):
        if network.shift[branch]:
            scene.angle[network.start[branch]] += scene.susceptance[branch] * network.shift[branch]
            scene.angle[network.end[branch]] -= scene.susceptance[branch] * network.shift[branch]
    solve_angles(network, scene, scene.angle)
    worst, most = -1, -np.inf
    for branch in range(len(network.edge)):
        over = abs(flow_on(network, scene, branch)) - scene.rating[branch]
        if over > most:
            worst, most = branch, over
    return worst, most
