"""The Pyomo model compiled once to matrices, and re-solved by HiGHS with each state's bounds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from relsim_dc_opf._lp.highs import DUAL_TOLERANCE, new_highs, solve
from relsim_dc_opf._model import formulate
from relsim_framework import Floats, InputError, Ints, System


class Program:
    """A linear program whose rows are all equations, so that bounds alone describe a face."""

    def __init__(self, system: System, extend: Callable[[Any, System], None] | None) -> None:
        model = formulate(system)
        if extend:
            extend(model, system)
        try:
            form = LinearStandardFormCompiler().write(
                model, format=StandardFormFormat.SLACK_STANDARD_FORM
            )
        except ValueError as error:
            raise InputError(f"dc-opf: `extend` may add only linear constraints. {error}") from None
        if discrete := [each.name for each in form.columns if not each.is_continuous()]:
            raise InputError(f"dc-opf: {discrete[0]} must be a continuous variable.")
        self._own = np.array([each.bounds for each in form.columns], float).T
        self._own = np.where(np.isnan(self._own), [[-np.inf], [np.inf]], self._own)
        self.lower, self.upper = self._own.copy()
        self.size = len(self.lower)

        place = {id(variable): column for column, variable in enumerate(form.columns)}
        self.columns = {
            name: np.array([place.get(id(each), -1) for each in variable.values()], np.int32)
            for name, variable in model.component_map().items()
            if variable.ctype.__name__ == "Var"
        }
        """By variable. One that no constraint mentions is -1."""
        if (self.columns["shed"] < 0).any():
            raise InputError(
                "dc-opf: to hold `shed`, give it bounds or a constraint; do not fix it."
            )

        self.highs = new_highs()
        rows, sides = form.A.tocsr(), np.array(form.rhs, float)
        self.highs.addVars(self.size, self.lower, self.upper)
        self.highs.addRows(len(sides), sides, sides, rows.nnz, rows.indptr, rows.indices, rows.data)
        self._sent = self._own.copy()
        self._costly: Ints = np.zeros(0, np.int32)

    def confine(self, bounds: Mapping[str, tuple[Any, Any]]) -> None:
        """Give each named variable these lower and upper bounds, within any of the model's own."""
        given = np.full((2, self.size + 1), [[-np.inf], [np.inf]])
        for name, (lower, upper) in bounds.items():
            given[0, self.columns[name]], given[1, self.columns[name]] = lower, upper
        self.lower = np.maximum(given[0, :-1], self._own[0])
        self.upper = np.minimum(given[1, :-1], self._own[1])

    def minimise(self, columns: Ints, cost: float = 1.0) -> Any:
        """Minimise `cost` times the sum of `columns`, and return HiGHS's solution."""
        highs, lower, upper = self.highs, self.lower, self.upper
        moved = np.flatnonzero((lower != self._sent[0]) | (upper != self._sent[1]))
        highs.changeColsBounds(len(moved), moved.astype(np.int32), lower[moved], upper[moved])
        self._sent = np.array([lower, upper])
        highs.changeColsCost(len(self._costly), self._costly, np.zeros(len(self._costly)))
        highs.changeColsCost(len(columns), columns, np.full(len(columns), cost))
        self._costly = columns
        return solve(highs)

    def keep_optimal(self, columns: Ints, cost: float = 1.0) -> Floats:
        """Minimise, and hold every variable that cannot move without spoiling that optimum."""
        solution = self.minimise(columns, cost)
        reduced = np.array(solution.col_dual)[: self.size]
        low = (reduced > DUAL_TOLERANCE) & (self.lower > -np.inf)
        high = (reduced < -DUAL_TOLERANCE) & (self.upper < np.inf)
        self.upper[low], self.lower[high] = self.lower[low], self.upper[high]
        return np.array(solution.col_value)
