"""Runs HiGHS beside other users of it, and without holding up an interrupt or a time limit."""

from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import highspy

from relsim_framework import check_time

DUAL_TOLERANCE = 1e-9
"""A reduced cost below this is zero."""
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "simplex_strategy": 0,  # the primal method, once only the objective has changed
    "dual_feasibility_tolerance": DUAL_TOLERANCE,
    "primal_feasibility_tolerance": 1e-8,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-7,
    "mip_max_nodes": 2000,  # a count, unlike a time limit, is the same in every run
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_RETRY = {
    "presolve": "on",
    "dual_feasibility_tolerance": 1e-7,
    "primal_feasibility_tolerance": 1e-7,
}
_STATUS = highspy.HighsModelStatus


class UnsolvedError(Exception):
    """No optimum was found. The message is the cause."""


class InfeasibleError(UnsolvedError):
    """There is no solution."""


def new_highs() -> Any:
    """Return an empty model with our options."""
    highs = highspy.Highs()
    for name, setting in _OPTIONS.items():
        highs.setOptionValue(name, setting)
    return highs


def solve(highs: Any, *, presolve: bool, long: bool, best_found: bool = False) -> None:
    """Solve to optimality, or if `best_found` will do then until the limit on nodes."""
    highs.setOptionValue("presolve", "on" if presolve else "off")
    status = _run(highs, long)
    if status == _STATUS.kSolutionLimit and best_found and highs.getSolution().value_valid:
        return
    if status not in (_STATUS.kOptimal, _STATUS.kSolutionLimit):
        highs.clearSolver()
        for name, setting in _RETRY.items():
            highs.setOptionValue(name, setting)
        status = _run(highs, long)
    if status != _STATUS.kOptimal:
        limited = status == _STATUS.kSolutionLimit
        words = "node limit reached" if limited else highs.modelStatusToString(status).lower()
        raise (InfeasibleError if status == _STATUS.kInfeasible else UnsolvedError)(
            f"HiGHS: {words}"
        )


def _run(highs: Any, long: bool) -> Any:
    """Return the model's status. A solve that may be `long` has a thread, and is watched."""
    check_time()
    if not long:
        return _run_alone(highs)
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(_run_alone, highs)
        try:
            while wait([running], 0.05).not_done:
                check_time()
        except BaseException:
            highs.cancelSolve()
            raise
    return running.result()


def _run_alone(highs: Any) -> Any:
    """HiGHS refuses a number of threads that differs from its live scheduler's, so leave none."""
    highspy.Highs.resetGlobalScheduler(False)
    try:
        broke_down = highs.run() == highspy.HighsStatus.kError
    finally:
        highspy.Highs.resetGlobalScheduler(False)
    return _STATUS.kSolveError if broke_down else highs.getModelStatus()
