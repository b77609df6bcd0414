"""Runs HiGHS so that it neither disturbs other users of the library nor holds up an interrupt."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy

DUAL_TOLERANCE = 1e-9
"""A reduced cost below this is zero."""
INFEASIBLE = "HiGHS: infeasible"

_ITERATIONS_PER_RUN = 200
"""Python handles Ctrl-C between runs, and each resumes where the last stopped."""
_ITERATIONS_PER_ROW = 50
"""A solve that needs more is cycling. A count, unlike a time limit, is the same in every run."""
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "threads": 1,
    "simplex_iteration_limit": _ITERATIONS_PER_RUN,
    "ipm_iteration_limit": 200,
    "dual_feasibility_tolerance": DUAL_TOLERANCE,
    "primal_feasibility_tolerance": 1e-8,
}
_RETRIES: tuple[dict[str, Any], ...] = (
    {},
    {"presolve": "on"},
    {"solver": "ipm", "dual_feasibility_tolerance": 1e-7, "primal_feasibility_tolerance": 1e-7},
)


class UnsolvedError(Exception):
    """No way of solving gave an optimum. The message is the cause."""


def new_highs() -> Any:
    """Return an empty model with our options."""
    highs = highspy.Highs()
    _configure(highs, {})
    return highs


def solve(highs: Any) -> Any:
    """Return the optimal solution: from the last basis if possible, or else from scratch."""
    with _own_scheduler():
        causes = [_run(highs)]
        for options in _RETRIES:
            if causes[-1]:
                highs.clearSolver()
                _configure(highs, options)
                try:
                    causes.append(_run(highs))
                finally:
                    _configure(highs, {})
    if causes[-1]:
        raise UnsolvedError(INFEASIBLE if INFEASIBLE in causes else causes[-1])
    return highs.getSolution()


@contextmanager
def _own_scheduler() -> Iterator[None]:
    """HiGHS keeps the scheduler of its first solve, and refuses any other number of threads.

    So drop the one that another library left, and leave none behind. It takes under a microsecond.
    """
    highspy.Highs.resetGlobalScheduler(False)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(False)


def _run(highs: Any) -> str:
    """Solve, and return why there is no optimum, or nothing if there is one."""
    for _ in range(10 + highs.getNumRow() * _ITERATIONS_PER_ROW // _ITERATIONS_PER_RUN):
        if highs.run() == highspy.HighsStatus.kError:  # the model's status may then be an old one
            return "HiGHS: error in the solver"
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return ""
        if status != highspy.HighsModelStatus.kIterationLimit or not highs.getBasis().valid:
            break
    words = highs.modelStatusToString(status) if status is not None else "no status"
    return f"HiGHS: {words.lower()}"


def _configure(highs: Any, options: Mapping[str, Any]) -> None:
    for name, value in {**_OPTIONS, **options}.items():
        highs.setOptionValue(name, value)
