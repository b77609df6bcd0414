"""The Pyomo model compiled once to a matrix, whose coefficients are worked out for many periods."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Var, value
from pyomo.repn import generate_standard_repn

from relsim_framework import Bools, Floats, InputError, Ints


class Matrix(NamedTuple):
    """A program's constraints, by rows."""

    column_bounds: Floats
    """(2, columns)"""
    row_bounds: Floats
    start: Ints
    index: Ints  # type: ignore[assignment]
    value: Floats
    integer: Bools


class Template:
    """Period p has the columns from `p * width` on. The stores' first energies come last."""

    def __init__(self, model: Any) -> None:
        self._model = model
        before = list(model.energy_before.values())
        rows = [_row(each) for each in model.component_data_objects(Constraint, active=True)]
        used = {id(each): each for variables, _, _ in rows for each in variables}
        own = [each for each in used.values() if each.parent_component() is not model.energy_before]
        self.width, self._stores = len(own), len(before)
        place = {id(each): column for column, each in enumerate(own)}
        self._columns = {
            variable.name: np.array([place.get(id(each), -1) for each in variable.values()], int)
            for variable in model.component_objects(Var)
        }
        for name in "shed", "output", "energy", "unserved", "excess", "overdue", "cleared":
            if any(each.fixed for each in model.component(name).values()):
                raise InputError(
                    f"foresight: to hold `{name}`, give it a constraint; do not fix it."
                )
        self._own_bounds = np.array([each.bounds for each in own], float).T
        self._integer = np.array([not each.is_continuous() for each in own])

        energy = self._columns["energy"] - self.width
        place |= {id(each): column for each, column in zip(before, energy, strict=True)}
        self._index = np.array([place[id(each)] for variables, _, _ in rows for each in variables])
        self._start = np.cumsum([0, *(len(variables) for variables, _, _ in rows)])[:-1]
        numbers = [each for _, coefficients, _ in rows for each in coefficients]
        numbers += [sides[side] for side in (0, 1) for _, _, sides in rows]
        self._varying = [
            (n, each) for n, each in enumerate(numbers) if type(each) not in (int, float)
        ]
        self._numbers = np.array(
            [each if type(each) in (int, float) else 0 for each in numbers], float
        )

    def columns(self, name: str, periods: int) -> Ints:
        """Return the columns of a variable that constraints mention, (periods, elements)."""
        columns: Ints = self.width * np.arange(periods)[:, None] + self._columns[name]
        return columns

    def matrix(
        self,
        data: Mapping[str, Floats],
        bounds: Mapping[str, tuple[Any, Any]],
        first_mwh: Floats,
        cyclic: Bools,
    ) -> Matrix:
        """Repeat the model for `data` and `bounds`, by name and of shape (periods, elements).

        The stores start with `first_mwh`, or if `cyclic` with what they hold in the last period.
        """
        periods, entries = len(data["hours"]), len(self._index)
        for name, values in data.items():
            for parameter, column in zip(
                self._model.component(name).values(), values.T, strict=True
            ):
                parameter.set_value(column)
        numbers = np.tile(self._numbers, (periods, 1))
        for place, expression in self._varying:
            numbers[:, place] = value(expression)

        given = np.full((2, periods, self.width + 1), np.inf)  # the last is for what is not used
        given[0] = -np.inf
        for name, (lower, upper) in bounds.items():
            given[0][:, self._columns[name]], given[1][:, self._columns[name]] = lower, upper
        lower = np.fmax(given[0, :, :-1], self._own_bounds[0])
        upper = np.fmin(given[1, :, :-1], self._own_bounds[1])

        end, energy = periods * self.width, self._columns["energy"]
        first = np.zeros(self.width, int)
        first[energy] = np.where(cyclic, end - self.width + energy, end + np.arange(self._stores))
        index = self._index + self.width * np.arange(periods)[:, None]
        index[0] = np.where(index[0] < 0, first[index[0]], index[0])
        return Matrix(
            np.array([np.append(lower, first_mwh), np.append(upper, first_mwh)]),
            np.array([side.ravel() for side in np.hsplit(numbers[:, entries:], 2)]),
            (self._start + entries * np.arange(periods)[:, None]).ravel(),
            index.ravel(),
            numbers[:, :entries].ravel(),
            np.append(np.tile(self._integer, periods), np.zeros(self._stores, bool)),
        )


def _row(constraint: Any) -> tuple[Any, Any, list[Any]]:
    """Return a constraint's variables, their coefficients, and its two sides."""
    form = generate_standard_repn(constraint.body, compute_values=False, quadratic=False)
    if not form.is_linear():
        raise InputError(
            f"foresight: `extend` may add only linear constraints, unlike {constraint.name}."
        )
    sides = (constraint.lower, -np.inf), (constraint.upper, np.inf)
    moved = [absent if side is None else side - form.constant for side, absent in sides]
    return form.linear_vars, form.linear_coefs, moved
