"""The least shedding as one nonlinear program. A state sets only its parameters and bounds."""

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from relsim_ac._opf.conditions import Conditions
from relsim_ac._opf.solution import TIE_BREAK, Variables
from relsim_ac._power_flow.network import Network
from relsim_framework import Bools, Floats, Ints


class Program:
    """The problem in CasADi's terms."""

    def __init__(
        self, network: Network, *, proportional: bool, current: bool, switch: bool
    ) -> None:
        self.network, self._switch = network, switch
        self._proportional, self._current = proportional, current
        self._rated = np.flatnonzero(np.isfinite(network.rating))

    def statement(self) -> dict[str, Any]:
        """Return the variables, parameters, objective and constraints."""
        network, buses = self.network, len(self.network.load)
        sizes = [buses] * 4 + [len(network.arc_ends)]
        x = Variables(*(ca.SX.sym("x", size) for size in sizes))
        p_load, q_load, closed = (ca.SX.sym("p", n) for n in (buses, buses, len(network.ends)))

        senders, receivers = (network.at_buses(end) for end in network.arc_ends.T)
        link_out = senders - receivers @ sparse.diags_array(network.arc_efficiency)
        p = p_load * (1 - x.dropped) + x.v**2 * network.shunt.real + _times(link_out, x.link)
        q = q_load * (1 - x.dropped) - x.v**2 * network.shunt.imag * x.shunt
        loading = []
        for end in 0, 1:
            at_end = network.at_buses(network.ends[:, end])
            p_flow, q_flow = (closed * flow for flow in self._flows(x, end))
            p, q = p + _times(at_end, p_flow), q + _times(at_end, q_flow)
            square = (p_flow**2 + q_flow**2) / (_times(at_end.T, x.v) ** 2 if self._current else 1)
            loading.append(square[self._rated.tolist(), 0] / network.rating[self._rated] ** 2)

        rank = np.argsort(network.system.shedding_order) / buses
        weight = 1 + TIE_BREAK * (x.dropped / 2 if self._proportional else ca.DM(rank))
        shed_mw = ca.fmax(p_load, 0) * x.dropped * network.system.base_mva
        return {
            "x": ca.vertcat(*x),
            "p": ca.vertcat(p_load, q_load, closed),
            "f": ca.dot(weight, shed_mw),
            "g": ca.densify(ca.vertcat(p, q, *loading)),  # p and q are what the units give
        }

    def _flows(self, x: Variables, end: int) -> tuple[Any, Any]:
        """Return the active and reactive power into each branch at one end."""
        network = self.network
        near, far = (network.at_buses(network.ends[:, side]).T for side in (end, 1 - end))
        own, other = network.admittance[:, end, end], network.admittance[:, end, 1 - end]
        v, across = _times(near, x.v), _times(near - far, x.angle)
        cos, sin = (v * _times(far, x.v) * wave(across) for wave in (ca.cos, ca.sin))
        return (
            v**2 * own.real + cos * other.real + sin * other.imag,
            sin * other.real - v**2 * own.imag - cos * other.imag,
        )

    def arguments(
        self, given: Conditions, island: Ints, live: Bools, start: Variables, *, alone: bool
    ) -> dict[str, Floats]:
        """Pose a state in which only the `live` buses are energised.

        If they are solved `alone`, their links are open to the rest, which gives whatever is asked.
        """
        network = self.network
        closed = (given.branch > 0) & live[network.ends[:, 0]]
        linked = live[network.arc_ends].any(axis=1) if alone else live[network.arc_ends].all(axis=1)
        turns = live.copy()
        turns[np.unique(island, return_index=True)[1]] = False
        loaded = live & ((given.p_load != 0) | (given.q_load != 0))
        switchable = live & self._switch & (network.shunt.imag != 0)
        lower = Variables(
            np.where(live, network.v_min, 1),
            np.where(turns, -np.inf, start.angle),
            np.zeros(len(live)),
            1.0 - switchable,
            0 * given.link,
        )
        upper = Variables(
            np.where(live, network.v_max, 1),
            np.where(turns, np.inf, start.angle),
            1.0 * loaded,
            np.ones(len(live)),
            given.link * linked,
        )
        free, limit = np.where(live, 0, np.inf), np.where(closed, given.branch**2, 1)[self._rated]
        unlimited = np.full(2 * len(limit), -np.inf)
        return {
            "x0": np.concatenate(start),
            "p": np.concatenate([given.p_load, given.q_load, closed]),
            "lbx": np.concatenate(lower),
            "ubx": np.concatenate(upper),
            "lbg": np.concatenate([-free, given.q_min - free, unlimited]),
            "ubg": np.concatenate([given.p_max + free, given.q_max + free, limit, limit]),
        }


def _times(matrix: Any, vector: Any) -> Any:
    return ca.mtimes(ca.DM(sparse.csc_matrix(matrix)), vector)
