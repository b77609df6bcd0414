"""The rules that choose among the dispatches that leave the least energy unserved."""

from typing import NamedTuple

import numpy as np

from relsim_foresight._lp.highs import UnsolvedError
from relsim_foresight._lp.program import Program
from relsim_framework import TOLERANCE_MW, Bools, Floats, Ints

_FIRST = 1e3
"""The weight of one aim against the next."""
_MOST_TO_SEARCH = 12
"""Among more periods, a search takes ten times as long as all else, for 1% fewer hours."""


class Shortage(NamedTuple):
    """The periods in which load may be lost."""

    columns: Ints
    """Of the MW unserved."""
    most_mw: Floats
    certain: Bools
    """Where it is lost even if the stores give all that they can."""
    start_h: Floats
    hours: Floats


def keep_short(program: Program, shortage: Shortage) -> None:
    """Lose load where some must be lost anyway, then where most is lacking, then at the latest.

    That nearly always gives the fewest hours. Among few periods, a search makes sure of it.
    """
    columns, most_mw, certain, start_h, hours = shortage
    weight = hours / most_mw / (1 + 1e-5 * start_h) / np.where(certain, _FIRST, 1)
    # With these weights the least sum is a lower bound on the hours, and often proves itself best.
    bound = program.minimise(columns, _FIRST * weight) / _FIRST - hours[certain].sum() / _FIRST
    lost, avoidable = program.solution[columns] > TOLERANCE_MW, hours[~certain]
    alike = len(avoidable) > 0 and np.ptp(avoidable) < 1e-9
    spent = hours[lost & ~certain].sum()
    proved = spent == 0 or (alike and spent - avoidable[0] < bound - 1e-6)
    if proved or len(avoidable) > _MOST_TO_SEARCH:
        return
    counted = program.add_columns(len(avoidable), 1, integer=True)
    terms = np.column_stack([np.ones(len(counted)), -most_mw[~certain]])
    program.add_rows(np.column_stack([columns[~certain], counted]), terms, -np.inf, 0)
    costs = np.append(weight, _FIRST * avoidable)
    program.minimise(np.append(columns, counted), costs, best_found=True)


def keep_shallow(program: Program, shortage: Shortage) -> None:
    """Make the deepest loss of load as shallow as it can be, then the next deepest, and so on."""
    columns, depth = shortage.columns, program.add_columns(1)
    pairs = np.column_stack([columns, depth.repeat(len(columns))])
    rows = program.add_rows(pairs, np.array([1.0, -1.0]), -np.inf, 0)
    while len(rows) and (deepest := program.minimise(depth)) > TOLERANCE_MW / 10:
        program.keep_integers()
        if not (level := program.binding(rows)).any():
            raise UnsolvedError("HiGHS: a tie between dispatches could not be broken")
        program.confine(columns[level], upper=deepest)
        program.drop_rows(rows[level])
        columns, rows = columns[~level], rows[~level]


RULES = {"short": keep_short, "shallow": keep_shallow}
