"""The tables that the power-flow kernels read and work in. Everything is in per unit."""

from typing import Any, NamedTuple

import numpy as np

from relsim_ac._power_flow.blocks import Equations, Records, equations_on
from relsim_ac._power_flow.network import Network, column
from relsim_framework import Bools, Floats, System

_BUS_FIGURES = {
    "peak": complex,
    "profile": int,
    "shunt": complex,
    "v_min": float,
    "v_max": float,
    "per_half_band": float,
    "slack": bool,
    "shed_next": int,  # in the k-th record, the bus that is k-th in the order of shedding
    "idle": complex,  # voltages to start from
    "usual": complex,
}
_BUS_WORK = {
    "demand": float,
    "load": complex,  # what is left after any cuts, as are the next two
    "must_take": complex,
    "negative_load": complex,  # as an injection
    "p_plan": float,  # the dispatchable units' set points
    "p_set": float,  # the same, within their range
    "p_max": float,
    "q_min": float,
    "q_max": float,
    "v_set": float,  # 0 where nothing regulates
    "imported": float,  # over links
    "import_max": float,
    "reference_rank": float,  # its claim to be its island's reference
    "root": int,  # a bus that stands for the island
    "island": int,  # the island's reference bus, or -1 if it is dead
    "y_lines": complex,  # the branches' part of the diagonal of the admittance matrix
    "y_shunt": complex,
    "holds": bool,  # whether it is at its voltage set point
    "q_limited": float,  # the units' output while it is not
    "v": complex,
    "s": complex,  # the injection that the voltages give
    "wanted": complex,  # the injection that the dispatch gives
    "share": complex,  # the derivative of `wanted` in the island's need
    "output": float,
    "pinned": float,  # the output of units that no longer follow the dispatch
    "waived": bool,  # whether its voltage limits are given up
    "stranded": bool,  # whether its load counts as lost for a limit that is given up
    "short": float,  # load that is shed for want of capacity
    "cut": float,  # power that is curtailed to keep within limits
    "need": float,  # at a reference: what the island asks of its dispatchable units
    "spare": float,  # at a reference: their capacity less that
    "via": int,  # at a reference: the link that a search came by
    "gain": float,  # at a reference: the share of what it sends that reaches the search's start
}
_LINE = {
    **dict.fromkeys(("origin", "end", "slot", "slot_back"), np.uint32),
    **dict.fromkeys(("y_oo", "y_oe", "y_eo", "y_ee"), complex),
    "rating": float,
    "value": float,
    "waived": bool,
    "t_oe": complex,  # the part of the power into the origin that depends on the other end
    "t_eo": complex,
}
_UNIT = {
    "bus": int,
    "profile": int,
    "s_set": complex,
    **dict.fromkeys(("p_max", "q_min", "q_max", "v_set"), float),
    "regulates": bool,
    "must_take": bool,
}
_LINK = {
    **dict.fromkeys(("origin", "end", "forward_profile", "backward_profile"), int),
    **dict.fromkeys(("forward_max", "backward_max", "efficiency"), float),
    **dict.fromkeys(("forward", "backward", "flow"), float),  # now, at the sending end
}


class Rules(NamedTuple):
    """The options that the kernels see."""

    infinite_slack: bool
    proportional: bool
    reactive_limits: bool
    current_limits: bool
    voltage_control: bool
    from_midpoint: bool
    base_mva: float
    least_cut: float
    """Any violation costs at least this, so that it counts as a loss."""


class Grid(NamedTuple):
    """One record for each element, and the equations of Newton's method."""

    buses: Records
    lines: Records
    units: Records
    links: Records
    equations: Equations


def grid_of(network: Network) -> Grid:
    """Lay out `network`."""
    pairs = [(origin, end) for origin, end in network.ends.tolist()]
    equations, slot = equations_on(len(network.load), pairs)
    lines = records(
        _LINE,
        origin=network.ends[:, 0],
        end=network.ends[:, 1],
        slot=[slot[pair] for pair in pairs],
        slot_back=[slot[pair[::-1]] for pair in pairs],
        rating=network.rating,
        value=0.0,
        **dict(zip(("y_oo", "y_oe", "y_eo", "y_ee"), network.admittance.reshape(-1, 4).T)),  # noqa: B905
    )
    return Grid(_buses(network), lines, _units(network), _links(network), equations)


def _links(network: Network) -> Records:
    system = network.system
    return records(
        _LINK,
        origin=network.link_ends[:, 0],
        end=network.link_ends[:, 1],
        forward_profile=system.timeline.link_profile[:, 0],
        backward_profile=system.timeline.link_profile[:, 1],
        forward_max=column(system.links, "forward_mw") / system.base_mva,
        backward_max=column(system.links, "backward_mw") / system.base_mva,
        efficiency=column(system.links, "efficiency"),
    )


def _buses(network: Network) -> Records:
    system, half = network.system, (network.v_max - network.v_min) / 2
    idle = network.idle_voltages()
    return records(
        _BUS_FIGURES | _BUS_WORK,
        peak=network.load,
        profile=system.timeline.load_profile,
        shunt=network.shunt,
        v_min=network.v_min,
        v_max=network.v_max,
        per_half_band=1 / np.maximum(half, 1e-4),
        slack=[bus.type == "slack" for bus in system.buses],
        shed_next=system.shedding_order,
        idle=idle,
        usual=idle,
        root=np.arange(len(idle)),
    )


def _units(network: Network) -> Records:
    system = network.system
    p_set, q_set = (column(system.generators, name) for name in ("p_set_mw", "q_set_mvar"))
    regulates = _regulating(system)[network.unit_bus]
    return records(
        _UNIT,
        bus=network.unit_bus,
        profile=system.timeline.unit_profile,
        s_set=(p_set + 1j * q_set) / system.base_mva,
        p_max=system.p_max_mw / system.base_mva,
        q_min=network.q_min,
        q_max=network.q_max,
        v_set=_set_points(network, regulates),
        regulates=regulates,
        must_take=~regulates & (p_set != 0),
    )


def _set_points(network: Network, regulates: Bools) -> Floats:
    """Return the units' voltage set points. Across couplers, the largest unit's holds for all."""
    v_set, node = column(network.system.generators, "v_set_pu"), network.coupled_buses()
    shared = regulates & (np.bincount(node)[node] > 1)[network.unit_bus]
    ratio = np.abs(network.idle_voltages())[network.unit_bus]
    leading: dict[int, int] = {}
    for unit in sorted(
        np.flatnonzero(shared).tolist(), key=lambda unit: -network.system.p_max_mw[unit]
    ):
        first = leading.setdefault(node[network.unit_bus[unit]], unit)
        v_set[unit] = v_set[first] * ratio[unit] / ratio[first]
    return v_set


def _regulating(system: System) -> Bools:
    """Say at which buses units hold the voltage: at all of them, if no bus was given a type."""
    typed = np.array([bus.type != "PQ" for bus in system.buses])
    return typed if typed.any() else ~typed


def records(fields: dict[str, Any], **columns: Any) -> Records:
    """Make a table with the types in `fields`. Those that are not among `columns` are zero."""
    count = len(next(iter(columns.values())))
    table = np.zeros(count, np.dtype(list(fields.items()), align=True))
    for name, values in columns.items():
        table[name] = values
    return table
