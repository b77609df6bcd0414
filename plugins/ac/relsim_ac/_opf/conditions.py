"""What a state means to the optimal power flow, which sees buses and not units."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from relsim_ac._power_flow.network import Network
from relsim_framework import Floats, States


class Conditions(NamedTuple):
    """The parts of a row of `summarise`, or of a batch of rows, in per unit."""

    p_load: Floats
    q_load: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    branch: Floats
    """The share of each branch's rating that is available."""
    link: Floats
    """The most that may be sent into each of `Network.arc_ends`."""

    @classmethod
    def of(cls, network: Network, rows: Floats) -> "Conditions":
        """Cut one row, or each of several, into its parts."""
        widths = [0] + [len(network.load)] * 5 + [len(network.ends), len(network.arc_ends)]
        return cls(*(rows[..., first:last] for first, last in pairwise(accumulate(widths))))


def summarise(network: Network, states: States) -> Floats:
    """Return a row for each state. States that differ only in which like unit is out share one."""
    system, at_buses = network.system, network.at_buses(network.unit_bus).T
    columns, base = system.columns, system.base_mva
    profile = system.timeline.table[states.step][:, system.timeline.load_profile]
    factor = states.values[:, columns.buses] * profile
    running = np.clip(states.values[:, columns.generators], 0, 1)
    reactive = (
        np.multiply(running, limit, out=np.zeros_like(running), where=running > 0) @ at_buses
        for limit in (network.q_min, network.q_max)
    )
    links = system.link_mw(states) / base
    parts = (
        factor * network.load.real,
        factor * network.load.imag,
        system.capacity_mw(states) @ at_buses / base,
        *reactive,
        network.branch_share(states),
        links[..., 0],
        links[..., 1],
    )
    return np.ascontiguousarray(np.concatenate(parts, axis=1))
