"""What the lanes know of the intact network, and the memory that they work in."""

from typing import NamedTuple

import numpy as np

from relsim_dc_opf._lanes.compensation import MOST_OUT
from relsim_dc_opf._lanes.vectors import LANES, rows
from relsim_dc_opf._network.flows import OperatingState
from relsim_dc_opf._network.grid import SLACK_MW, Injections, Network
from relsim_framework import Bools, Floats, Ints

LOADING, LOAD_RATIO, EXPOSURE, SHORT = range(4)
"""The rows of `Work.result`. Where the last is above `SLACK_MW`, the dispatch proves nothing."""


class Supply(NamedTuple):
    """What the buses can give with everything in service."""

    bus: Ints
    """The buses that ever can, island by island."""
    first: Ints
    """(islands + 1,) into `bus`."""
    firm_mw: Floats
    """By place in `bus`, what follows no profile."""
    export_mw: Floats
    """Likewise, the highest rating of a radial bus's one branch, or else infinity."""
    varying_bus: Ints
    """Units that follow a profile, and loads that may be negative."""
    varying_mw: Floats
    varying_profile: Ints


class Topology(NamedTuple):
    """The intact network's islands and bridges."""

    bus: Ints
    """Island by island, depth first from the reference bus."""
    first: Ints
    """(islands + 1,) into `bus`."""
    beyond: Ints
    """(branches, 2) the range of `bus` that a branch's outage cuts off; empty unless a bridge."""
    connections: Ints
    """(buses,) how many branches and links end there."""
    linked: Bools
    """(buses,) whether a link does."""
    imports: Bools
    """(islands,) whether a link comes from another island."""
    shedding_order: Ints
    """The buses, island by island."""


class Substitution(NamedTuple):
    """The power flow as a flat list of steps `angle[target] += factor * angle[source]`.

    The first half is the forward substitution, and the second half the backward.
    """

    target: Ints
    source: Ints
    factor: Floats
    shift_mw: Floats
    """(buses,) the injection that stands for the phase shifters."""
    loading_per_angle: Floats
    """(branches,)"""
    varying: Ints
    """The branches whose ratings follow a profile."""


class Work(NamedTuple):
    """The states that are in the lanes."""

    profile: Floats
    angle: Floats
    """(buses, LANES) first the load, and in the end the angle."""
    supply: Floats
    scale: Floats
    """(slots, LANES) factors on branches' loadings. Slot 0 is all ones."""
    slot: Ints
    """(branches,)"""
    changed: Ints
    """The branch of each slot. Entry 0 counts the slots in use."""
    out: Ints
    """(LANES, MOST_OUT) the branches, bridges aside, that are out."""
    out_count: Ints
    row: Ints
    """(LANES,) each one's state."""
    island: Floats
    """Totals of the island that is being balanced."""
    result: Floats


def supply_of(network: Network, parts: Injections, topology: Topology, table: Floats) -> Supply:
    """Return the supply, given the profiles in `table`."""
    lowest, highest = table.min(axis=0), table.max(axis=0)
    hardest = np.where(parts.load_mw > 0, lowest[parts.load_profile], highest[parts.load_profile])
    injects = np.flatnonzero(parts.load_mw * hardest < 0)
    bus = np.append(parts.unit_bus, injects).astype(np.uint32)
    mw = np.append(parts.unit_mw, -parts.load_mw[injects])
    profile = np.append(parts.unit_profile, parts.load_profile[injects])
    varies, buses = profile > 0, len(network.order)
    export = np.full(buses, np.inf)
    scale = np.maximum(highest[network.rating_profile[parts.radial_branch]], 0)
    export[parts.radial_bus] = network.rating[parts.radial_branch] * scale
    places = np.flatnonzero(np.isin(topology.bus, bus))
    giving = topology.bus[places]
    return Supply(
        giving,
        np.searchsorted(places, topology.first).astype(np.uint32),
        np.bincount(bus, mw * ~varies, buses)[giving].astype(float),
        export[giving],
        bus[varies],
        mw[varies],
        profile[varies],
    )


def topology_of(network: Network, parts: Injections, intact: OperatingState) -> Topology:
    """Find the bridges by Tarjan's depth-first search."""
    buses, beyond = len(network.order), np.zeros((len(network.edge), 2), np.uint32)
    near: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
    for branch, (one, other) in enumerate(np.column_stack([network.start, network.end]).tolist()):
        near[one].append((other, branch))
        near[other].append((one, branch))
    place: dict[int, int] = {}
    first, reach = [], [0] * buses
    for reference_bus in np.unique(intact.island).tolist():
        first.append(len(place))
        place[reference_bus] = reach[reference_bus] = len(place)
        stack = [(reference_bus, -1)]
        while stack:
            bus, arrival = stack[-1]
            if near[bus]:
                other, branch = near[bus].pop()
                if other not in place:
                    place[other] = reach[other] = len(place)
                    stack.append((other, branch))
                elif branch != arrival:
                    reach[bus] = min(reach[bus], place[other])
                continue
            stack.pop()
            if stack:
                reach[stack[-1][0]] = min(reach[stack[-1][0]], reach[bus])
                if reach[bus] == place[bus]:
                    beyond[arrival] = place[bus], len(place)
    link_ends, island = np.append(parts.link_start, parts.link_end), intact.island
    ends = island[link_ends].reshape(2, len(parts.link_start))
    return Topology(
        np.array(list(place), np.uint32),
        np.array([*first, buses], np.uint32),
        beyond,
        np.bincount(np.concatenate([network.start, network.end, link_ends]), minlength=buses),
        np.isin(np.arange(buses), link_ends),
        np.isin(np.unique(island), ends[:, ends[0] != ends[1]]),
        np.lexsort((parts.rank, island)).astype(np.uint32),
    )


def substitution_of(network: Network, intact: OperatingState) -> Substitution:
    """Return the steps that take injections times `intact.inverse` to angles."""
    buses, later = len(network.order), network.neighbour
    earlier = np.repeat(network.order, np.diff(network.first_edge))
    back = np.argsort(-np.argsort(network.order)[later], kind="stable")
    target = np.append(later, earlier[back])
    shift_mw = network.susceptance * network.shift
    return Substitution(
        target,
        np.append(earlier, later[back]),
        np.append(intact.weight, intact.weight[back]) * intact.inverse[target],
        np.bincount(network.start, shift_mw, buses)
        - np.bincount(network.end, shift_mw, buses)
        + 0.0,
        np.abs(network.susceptance) / (network.rating + SLACK_MW),
        np.flatnonzero(network.rating_profile),
    )


def new_work(network: Network, profiles: int) -> Work:
    """Return the memory for states with up to this many profiles."""
    buses, branches = len(network.order), len(network.edge)
    scale = rows(branches + 1)
    scale[0] = 1
    return Work(
        rows(profiles),
        rows(buses),
        rows(buses),
        scale,
        np.zeros(branches, np.uint32),
        np.zeros(branches + 1, np.uint32),
        np.zeros((LANES, MOST_OUT), np.int64),
        np.zeros(LANES, np.int64),
        np.zeros(LANES, np.int64),
        rows(2),
        rows(4),
    )
