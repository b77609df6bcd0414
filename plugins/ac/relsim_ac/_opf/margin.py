"""How near a state is to loss of load under the OPF, estimated without solving it."""

import numpy as np

from relsim_ac._curtailment.pf import PowerFlow
from relsim_ac._power_flow.network import Complexes, Network
from relsim_framework import Floats, States


class Margin:
    """Grades states from one power flow under the dispatch rule, with no remedial action."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._flow = PowerFlow(
            network.system,
            dispatch="shared",
            sharing="priority",
            reactive_limits=False,
            voltage_control=True,
            branch_limit="current",
            curtailment="sensitivity",
            importance="midpoint",
        )
        ends = np.vstack([network.ends, network.link_ends])
        self._touching = (network.at_buses(ends[:, 0]) + network.at_buses(ends[:, 1])).T
        self._units = network.at_buses(network.unit_bus).T

    def grade(self, states: States) -> Floats:
        """Return 1 less the product of three margins: of capacity, connection and the network."""
        flow = self._flow.flows(states)
        severity = np.maximum(self._loading(states, flow.voltage), self._sag(np.abs(flow.voltage)))
        margin = np.maximum(1 - flow.stress, 0) * (1 - self._exposure(states))
        grade: Floats = 1 - margin * (1 - 0.5 * severity / (1 + severity))
        return grade

    def _loading(self, states: States, voltage: Complexes) -> Floats:
        """Return the highest current into a branch's from end, as a share of its rating."""
        network = self._network
        share = network.branch_share(states)
        current = sum(network.admittance[:, 0, e] * voltage[:, network.ends[:, e]] for e in (0, 1))
        loading = np.abs(current) / (np.where(share > 0, share, np.inf) * network.rating)
        highest: Floats = loading.max(axis=1, initial=0)
        return highest

    def _sag(self, v: Floats) -> Floats:
        """Return how far the lowest live bus is down its band: 0 at the top and 1 at the bottom."""
        top, band = self._network.v_max, np.maximum(self._network.v_max - self._network.v_min, 0.01)
        deepest: Floats = ((top - v) / band).max(axis=1, initial=0, where=v > 0)
        return deepest

    def _exposure(self, states: States) -> Floats:
        """Return the largest share of its connections that a bus has lost, if it relies on them."""
        system = self._network.system
        out = states.values[:, system.columns.branches.start : system.columns.links.stop] <= 0
        lost = (out @ self._touching) / np.maximum(self._touching.sum(axis=0), 1)
        relies = system.load_mw(states) > system.capacity_mw(states) @ self._units
        largest: Floats = lost.max(axis=1, initial=0, where=relies)
        return largest
