"""Solving one state with Ipopt: retries, and islands that have no solution."""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from relsim_ac._opf.conditions import Conditions
from relsim_ac._opf.program import Program, Variables
from relsim_framework import Bools, Floats, Ints

_COMMON = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the working folder would change the answers
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_compl_inf_tol": 1e-5,
    "bound_relax_factor": 1e-10,
    "max_iter": 500,
}
_QUICK = {
    "max_iter": 80,
    "mu_strategy": "adaptive",
    "mu_oracle": "loqo",
    "constr_mult_init_max": 0,
    "bound_mult_init_val": 10,
    "bound_frac": 0.2,
    "bound_push": 0.2,
    "slack_bound_frac": 0.4,
    "slack_bound_push": 1,
    "fast_step_computation": "yes",
    "mumps_mem_percent": 20,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "min_refinement_steps": 0,
}
_ATTEMPTS: tuple[tuple[dict[str, Any], float], ...] = (
    (_QUICK, 0.0),
    ({}, 0.5),
    ({"mu_strategy": "adaptive"}, 0.9),
)
"""Ipopt's options, and the share of the load that is shed at the starting point."""


class Solution(NamedTuple):
    """An operating point."""

    x: Variables
    live: Bools
    """The buses that are energised."""
    iterations: int
    failed: bool
    """Whether an island was given up without Ipopt finding it infeasible."""

    def shed(self, given: Conditions) -> Floats:
        """Return the load shed at each bus, in pu."""
        dropped = np.where(self.live, np.clip(self.x.dropped, 0, 1), 1)
        shed: Floats = dropped * np.maximum(given.p_load, 0)
        return shed


class Solver:
    """Finds the least shedding. Each solve starts afresh, so that it depends on no other."""

    def __init__(self, program: Program) -> None:
        self._program, self._network = program, program.network
        self._statement, self._angles = program.statement(), program.network.idle_angles()
        self._ipopt: dict[int, Any] = {}

    def solve(self, given: Conditions) -> Solution:
        """Solve all islands together; if that fails, de-energise those that fail alone."""
        lines = self._network.ends[given.branch > 0]
        links = self._network.link_ends[given.forward + given.backward > 0]
        island = self._joined(lines)
        group = self._joined(np.vstack([lines, links])) if len(links) else island
        supplied = np.bincount(group, (given.p_max > 0) | (given.p_load < 0)) > 0
        live = (supplied & (np.bincount(group, given.p_load > 0) > 0))[group]
        whole = self._attempt(given, island, live, alone=False)
        if whole.live.any() or len(names := np.unique(island[live])) < 2:
            return whole
        parts = [self._attempt(given, island, island == name, alone=True) for name in names]
        rest = self._attempt(given, island, np.any([p.live for p in parts], axis=0), alone=False)
        return rest._replace(failed=any(each.failed for each in (rest, *parts)))

    def _joined(self, ends: Ints) -> Ints:
        graph = sparse.csr_array((np.ones(len(ends)), ends.T), shape=(len(self._angles),) * 2)
        return np.asarray(connected_components(graph, directed=False)[1])

    def _attempt(self, given: Conditions, island: Ints, live: Bools, *, alone: bool) -> Solution:
        """Solve for the `live` buses, or de-energise them all."""
        network, ones, infeasible = self._network, np.ones(len(live)), 0
        for attempt, (_, dropped) in enumerate(_ATTEMPTS):
            v = (network.v_min + network.v_max) / 2
            start = Variables(v, self._angles, dropped * ones, ones, 0 * given.forward)
            if not live.any() or infeasible == 2:
                break
            ipopt = self._built(attempt)
            found = ipopt(**self._program.arguments(given, island, live, start, alone=alone))
            report = ipopt.stats()
            if report["success"]:
                x = np.split(found["x"].full().ravel(), len(live) * np.arange(1, 5))
                return Solution(Variables(*x), live, report["iter_count"], failed=False)
            infeasible += report["return_status"] == "Infeasible_Problem_Detected"
        return Solution(start, live & False, 0, failed=bool(live.any() and not infeasible))

    def _built(self, attempt: int) -> Any:
        if attempt not in self._ipopt:
            options: dict[str, Any] = {
                "ipopt": _COMMON | _ATTEMPTS[attempt][0],
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "oracle_options": {"cse": True},
                "no_nlp_grad": True,
                "inputs_check": False,
            }
            self._ipopt[attempt] = ca.nlpsol("shedding", "ipopt", self._statement, options)
        return self._ipopt[attempt]
