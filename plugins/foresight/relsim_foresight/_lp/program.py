"""A program whose objectives are minimised one after another, each among the optima of the last."""

from typing import Any

import highspy
import numpy as np

from relsim_foresight._lp.highs import DUAL_TOLERANCE, UnsolvedError, new_highs, solve
from relsim_foresight._lp.template import Matrix
from relsim_framework import Floats, Ints

_MANY_COLUMNS, _MANY_INTEGERS = 5000, 40
"""Beyond either, a solve may take long."""


class Program:
    """`solution` holds the value of each column at the last optimum."""

    def __init__(self, matrix: Matrix) -> None:
        self._highs = new_highs()
        self.bounds, self._row_bounds = matrix.column_bounds, matrix.row_bounds
        self.integers: Ints = np.flatnonzero(matrix.integer)
        self.solution = np.zeros(0)
        self._cost, self._found = np.zeros(0), highspy.HighsSolution()
        columns = len(matrix.integer)
        status = self._highs.passModel(
            *(columns, len(matrix.start), len(matrix.value)),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(np.zeros(columns), *self.bounds, *self._row_bounds),
            *(matrix.start, matrix.index, matrix.value, np.zeros(columns, np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise UnsolvedError("HiGHS: the program has numbers that it cannot take")

    def add_columns(self, count: int, upper: float = np.inf, *, integer: bool = False) -> Ints:
        """Add variables that run from 0, and return their columns."""
        columns: Ints = self.bounds.shape[1] + np.arange(count)
        bounds = np.array([np.zeros(count), np.full(count, upper)])
        self._highs.addVars(count, *bounds)
        self.bounds = np.hstack([self.bounds, bounds])
        self.integers = np.append(self.integers, columns) if integer else self.integers
        return columns

    def add_rows(self, columns: Any, coefficients: Any, lower: Any, upper: Any) -> Ints:
        """Add constraints whose terms are (rows, terms), and return their rows."""
        columns, coefficients = np.broadcast_arrays(columns, coefficients)
        count, kept = len(columns), coefficients != 0
        bounds = np.array([np.full(count, lower, float), np.full(count, upper, float)])
        terms = kept.sum(axis=1)
        start = np.cumsum(terms) - terms
        self._highs.addRows(count, *bounds, terms.sum(), start, columns[kept], coefficients[kept])
        first, self._row_bounds = len(self._row_bounds[0]), np.hstack([self._row_bounds, bounds])
        return np.arange(first, first + count)

    def confine(self, columns: Ints, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        """Narrow the bounds of some columns, to the nearer old bound if they would cross."""
        old = self.bounds[:, columns]
        self._set_bounds(columns, np.array([np.clip(lower, *old), np.clip(upper, *old)]))

    def drop_rows(self, rows: Ints) -> None:
        """Lift some constraints."""
        self._row_bounds[:, rows] = [[-np.inf], [np.inf]]
        self._highs.changeRowsBounds(len(rows), rows, *self._row_bounds[:, rows])

    def minimise(self, columns: Ints, costs: Any = 1.0, *, best_found: bool = False) -> float:
        """Minimise a weighted sum of columns, and return it."""
        highs, count = self._highs, self.bounds.shape[1]
        self._cost = np.zeros(count)
        self._cost[columns] = costs
        highs.changeColsCost(count, np.arange(count), self._cost)
        long, integers = count > _MANY_COLUMNS, self.integers
        free = self.bounds[:, integers]
        if len(integers):
            highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
            solve(
                highs,
                presolve=True,
                long=long or len(integers) > _MANY_INTEGERS,
                best_found=best_found,
            )
            whole = np.rint(highs.getSolution().col_value)[integers]
            # Solved again with those values, so that their tolerance leaves no trace of a loss.
            highs.changeColsIntegrality(len(integers), integers, np.zeros(len(integers), np.uint8))
            self._set_bounds(integers, np.array([whole, whole]))
        solve(highs, presolve=long, long=long)
        self._found = highs.getSolution()
        self.solution = np.array(self._found.col_value)
        self._set_bounds(integers, free)
        return float(self._cost @ self.solution)

    def binding(self, rows: Ints) -> Any:
        """Return which of `rows` hold with equality in every optimum, by their duals."""
        return np.abs(self._found.row_dual)[rows] > DUAL_TOLERANCE

    def keep_optimal(self) -> None:
        """Rule out all but the optima of the last objective."""
        if len(self.integers):
            columns = np.flatnonzero(self._cost)[None]
            self.add_rows(columns, self._cost[columns], -np.inf, self._cost @ self.solution)
            return
        # By complementary slackness, what has a dual value stays at its bound.
        for bounds, duals, change in (
            (self.bounds, np.array(self._found.col_dual), self._highs.changeColsBounds),
            (self._row_bounds, np.array(self._found.row_dual), self._highs.changeRowsBounds),
        ):
            held = np.flatnonzero(np.abs(duals) > DUAL_TOLERANCE)
            at = bounds[(duals[held] < 0).astype(int), held]
            held, at = held[np.isfinite(at)], at[np.isfinite(at)]
            bounds[:, held] = at
            change(len(held), held, at, at)

    def keep_integers(self) -> None:
        """Hold the integer variables at their last values, which leaves a linear program."""
        whole = self.solution[self.integers]
        self.confine(self.integers, whole, whole)
        self.integers = self.integers[:0]

    def _set_bounds(self, columns: Ints, bounds: Floats) -> None:
        if len(columns):
            self.bounds[:, columns] = bounds
            self._highs.changeColsBounds(len(columns), columns, *bounds)
