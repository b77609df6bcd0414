"""The two rules that choose one among the dispatches that shed the least."""

import numpy as np
from scipy.optimize import nnls

from relsim_dc_opf._lp.highs import UnsolvedError
from relsim_dc_opf._lp.program import Program
from relsim_framework import Floats, Ints

_SMALL_MW = 1e-7
_MAX_CUTS = 500


def by_priority(program: Program, shed: Floats, order: Ints) -> Floats:
    """Shed as much as can be at the first bus of `order`, then at the next, and so on."""
    columns = program.columns["shed"]
    for place, bus in enumerate(order):
        column = columns[bus]
        if program.upper[column] <= program.lower[column]:
            continue
        rest = order[place:]
        if (shed[rest] - program.lower[columns[rest]]).sum() < _SMALL_MW:
            break
        if shed[bus] < program.upper[column] - 1e-10:
            shed = program.keep_optimal(columns[bus : bus + 1], -1)[columns]
        else:
            program.lower[column] = program.upper[column]
    return shed


class Evenly:
    """Finds the least sum of shed squared over load, by cutting planes.

    A small least-squares problem proposes an allocation. The linear program then says by how much
    the network must exceed it, and its duals give a plane that cuts the proposal off.
    """

    def __init__(self, program: Program) -> None:
        self.program, highs, shed = program, program.highs, program.columns["shed"]
        count = len(shed)
        self.excess = program.size + np.arange(count, dtype=np.int32)
        self.rows = highs.getNumRow() + np.arange(count, dtype=np.int32)
        self.free = np.full(count, np.inf)
        highs.addVars(count, np.zeros(count), self.free)
        entries = np.column_stack([shed, self.excess]).ravel(), np.tile([1.0, -1.0], count)
        highs.addRows(count, -self.free, self.free, 2 * count, 2 * np.arange(count), *entries)

    def share(self, shed: Floats, load: Floats) -> Floats:
        """Return the allocation, given one that sheds the least."""
        columns = self.program.columns["shed"]
        lower, upper = self.program.lower[columns], self.program.upper[columns]
        movable = np.flatnonzero(lower < upper)
        if len(movable) < 2:
            return shed
        total, shed = shed[movable].sum(), shed.copy()
        planes, sides = np.zeros((0, len(movable))), np.zeros(0)
        cut: Floats
        try:
            for _ in range(_MAX_CUTS):
                shed[movable] = proposal = _most_even(load[movable], total, planes, sides)
                beyond = np.maximum(lower - shed, shed - upper)[movable]
                if len(outside := np.flatnonzero(beyond > _SMALL_MW)):
                    cut, miss = np.zeros((len(outside), len(movable))), beyond[outside]
                    cut[range(len(outside)), outside] = np.sign((lower - shed)[movable][outside])
                else:
                    cut, miss = self._cut(shed, movable)
                    if miss[0] < 10 * _SMALL_MW:
                        return shed.clip(lower, upper)
                planes, sides = np.vstack([planes, cut]), np.append(sides, cut @ proposal + miss)
        finally:
            self._cap(self.free)
        raise UnsolvedError

    def _cut(self, shed: Floats, movable: Ints) -> tuple[Floats, Floats]:
        self._cap(shed)
        solution = self.program.minimise(self.excess)
        slope = -np.array(solution.row_dual)[self.rows[movable]]
        return slope[None], np.array([np.array(solution.col_value)[self.excess].sum()])

    def _cap(self, shed: Floats) -> None:
        self.program.highs.changeRowsBounds(len(shed), self.rows, -self.free, shed)


def _most_even(load: Floats, total: float, planes: Floats, sides: Floats) -> Floats:
    """Minimise the sum of s^2 / load, where s sums to `total` and planes @ s >= sides.

    This is Lawson and Hanson's least-distance problem, in the departure from pro rata.
    """
    pro_rata: Floats = load * (total / load.sum())
    if not len(planes):
        return pro_rata
    root = np.sqrt(load / load.sum())
    rows = planes * root - np.outer(planes @ root**2, root)
    short = sides - planes @ pro_rata - _SMALL_MW / 100
    scale = max(np.abs(short).max(), _SMALL_MW) / np.linalg.norm(rows, axis=1).mean()
    matrix, aim = np.vstack([rows.T, short / scale]), np.append(np.zeros(len(load)), 1)
    try:
        residual = matrix @ nnls(matrix, aim, maxiter=30 * len(planes))[0] - aim
    except (RuntimeError, ValueError):
        raise UnsolvedError from None
    if residual[-1] > -1e-14:
        raise UnsolvedError
    return np.asarray(pro_rata - root * scale * residual[:-1] / residual[-1])
