"""Posing a state to the compiled interior-point method, which solves nearly all of them."""

import numpy as np

from relsim_ac._opf.conditions import Conditions
from relsim_ac._opf.derivatives import TERM, Case, Model
from relsim_ac._opf.iteration import minimise
from relsim_ac._opf.kkt import ANGLE, LOG_V, P, Q, kkt_on
from relsim_ac._opf.solution import TIE_BREAK, Solution, Variables
from relsim_ac._power_flow.network import Network
from relsim_framework import Bools, Ints

_PRECISION_MW = 1e-9
"""Far below the tolerance, since ties are broken by differences of cost as small as 1e-6."""
_FAR = 1e6
"""Stands for a limit that is absent, in pu."""


class InteriorPoint:
    """The same problem as `Program`. Each solve starts afresh, so that it depends on no other."""

    def __init__(
        self, network: Network, *, proportional: bool, current: bool, switch: bool
    ) -> None:
        self._network, self._model = network, _model(network, current)
        count, terms = len(network.load), self._model.terms
        self._buses = terms[: 4 * count].reshape(count, 4)
        self._arcs = terms[4 * count : self._model.controls]
        self._voltages, self._ends = np.split(terms[self._model.controls :], [count])
        self._switchable = switch & (network.shunt.imag != 0)
        rank = np.argsort(network.system.shedding_order) / count
        self._cost = 1 + TIE_BREAK * rank * (not proportional)
        self._curvature = TIE_BREAK * proportional
        self._log_limits = np.log(np.maximum([network.v_min, network.v_max], 1e-3))
        self._log_limits += np.array([[-1e-10], [1e-10]])  # so that equal limits leave room
        start = network.start_voltages()
        self._start = np.zeros((count, 4))
        self._start[:, ANGLE], self._start[:, LOG_V] = np.angle(start), np.log(np.abs(start))

    def solve(self, given: Conditions, island: Ints, live: Bools) -> Solution | None:
        """Solve for the `live` buses. Return `None` if the method does not converge."""
        network, model = self._network, self._model
        closed = (given.branch > 0) & live[network.ends[:, 0]]
        rating = (np.where(closed, given.branch, 0) * np.minimum(network.rating, _FAR)).repeat(2)
        self._set_terms(given, live, rating > 0)
        point = model.point.reshape(-1, 4)
        point[:] = self._start
        case = Case(given.p_load.copy(), given.q_load.copy(), live, island, rating)
        steps = minimise(model, case, _PRECISION_MW / network.system.base_mva)
        if not steps:
            return None
        _, _, dropped, shunt = self._buses["value"].T.copy()
        v, angle = np.exp(point[:, LOG_V]), point[:, ANGLE].copy()
        return Solution(
            Variables(v, angle, dropped, shunt, self._arcs["value"].copy()), live, steps
        )

    def _set_terms(self, given: Conditions, live: Bools, closed: Bools) -> None:
        """Give each term its limits and a first value. One whose limits are equal is fixed."""
        buses, load = self._buses, np.maximum(given.p_load, 0) * live
        low, high, value = buses["low"].T, buses["high"].T, buses["value"].T
        high[0] = given.p_max * live
        low[1], high[1] = (np.clip(q, -_FAR, _FAR) * live for q in (given.q_min, given.q_max))
        high[2] = live & ((given.p_load != 0) | (given.q_load != 0))
        low[3], high[3] = ~(self._switchable & live), 1
        value[0] = high[0] * (load.sum() / (high[0].sum() + 1e-9))
        value[1:3], value[3] = 0, 1
        buses["cost"][:, 2], buses["curvature"][:, 2] = load * self._cost, load * self._curvature
        self._arcs["high"] = given.link * live[self._network.arc_ends].all(axis=1)
        self._arcs["value"] = self._ends["value"] = 0
        self._voltages["low"], self._voltages["high"] = self._log_limits * live
        self._voltages["value"] = self._start[:, LOG_V]
        self._ends["low"], self._ends["high"] = -_FAR * closed, closed


def _model(network: Network, current: bool) -> Model:
    count, ends, arcs = len(network.load), network.ends.tolist(), network.arc_ends.tolist()
    unknowns = [[(bus, LOG_V), (bus, P), (bus, Q)] for bus in range(count) for _ in range(4)]
    unknowns += [[(sender, P), (receiver, P)] for sender, receiver in arcs]
    controls = len(unknowns)
    unknowns += [[(bus, LOG_V)] for bus in range(count)]
    unknowns += [
        [(near, ANGLE), (near, LOG_V), (far, ANGLE), (far, LOG_V), (near, P), (near, Q)]
        for pair in ends
        for near, far in (pair, pair[::-1])
    ]
    terms = np.zeros(len(unknowns), TERM)
    kkt, terms["cell"] = kkt_on(count, ends + arcs, unknowns)
    terms["size"] = [min(len(listed), 4) for listed in unknowns]
    terms["at"] = [[4 * bus + part for bus, part in (listed * 6)[:6]] for listed in unknowns]
    admittance = network.admittance.reshape(-1, 4)[:, [0, 1, 3, 2]].reshape(-1, 2)
    point, gradient = np.zeros((2, 4 * count))
    return Model(
        terms,
        controls,
        np.ascontiguousarray(admittance),
        network.arc_efficiency,
        network.shunt,
        current,
        point,
        gradient,
        np.zeros(count, complex),
        kkt,
    )
