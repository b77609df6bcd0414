"""Solving one state with Ipopt: retries, islands that have no solution, and Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from io import StringIO
from typing import Any

import casadi as ca
import numpy as np

from relsim_ac._opf.conditions import Conditions
from relsim_ac._opf.program import Program
from relsim_ac._opf.solution import INFEASIBLE, Solution, Variables
from relsim_framework import Bools, Ints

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


class Ipopt:
    """Ipopt, set up for one network."""

    def __init__(self, program: Program) -> None:
        self._program, self._start = program, program.network.start_voltages()
        with _interruptible():
            self._statement = program.statement()
        self._ipopt: dict[int, Any] = {}

    def solve(self, given: Conditions, island: Ints, live: Bools) -> Solution:
        """Solve all `live` islands together; if that fails, de-energise those that fail alone."""
        whole = self._attempt(given, island, live, alone=False)
        if whole.live.any() or len(names := np.unique(island[live])) < 2:
            return whole
        parts = [self._attempt(given, island, island == name, alone=True) for name in names]
        rest = self._attempt(given, island, np.any([p.live for p in parts], axis=0), alone=False)
        causes = {each.cause for each in (rest, *parts)} - {""}
        return rest._replace(cause="; ".join(sorted(causes)))

    def _attempt(self, given: Conditions, island: Ints, live: Bools, *, alone: bool) -> Solution:
        """Solve for the `live` buses, or de-energise them all."""
        ones, infeasible, cause = np.ones(len(live)), 0, ""
        for attempt, (_, dropped) in enumerate(_ATTEMPTS):
            v, angle = np.abs(self._start), np.angle(self._start)
            start = Variables(v, angle, dropped * ones, ones, 0 * given.link)
            if not live.any() or infeasible == 2:
                break
            with _interruptible():
                ipopt = self._built(attempt)
                found = ipopt(**self._program.arguments(given, island, live, start, alone=alone))
            report = ipopt.stats()
            if report["success"]:
                x = np.split(found["x"].full().ravel(), len(live) * np.arange(1, 5))
                return Solution(Variables(*x), live, report["iter_count"])
            infeasible += report["return_status"] == "Infeasible_Problem_Detected"
            cause = f"Ipopt: {report['return_status'].replace('_', ' ').lower()}"
        return Solution(start, live & False, 0, INFEASIBLE if infeasible else cause)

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


@contextmanager
def _interruptible() -> Iterator[None]:
    """Pass Ctrl-C on. CasADi would stop Ipopt, print a warning, and report an ordinary failure."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return
    raised: list[BaseException] = []

    def press(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, press)
    try:
        with redirect_stderr(StringIO()):
            yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if raised:
            raise raised[0] from None
