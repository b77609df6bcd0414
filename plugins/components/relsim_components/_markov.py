"""The models `two-state` and `multi-state`: Markov chains for single components."""

import numpy as np
from attrs import frozen

from relsim_framework import HOURS_PER_YEAR, Chain, Floats, InputError, ModelPlugin, System, option

_UP_DOWN = np.array([[1.0], [0.0]])


@frozen(kw_only=True)
class TwoState(ModelPlugin):
    """In service or out, with exponential times. Every component follows it by default."""

    failure_rate_per_yr: float | None = option(None, "Replaces the component's own.", ge=0)
    repair_h: float | None = option(None, "Mean time to repair; replaces its own.", gt=0)

    def build(self, system: System, columns: tuple[int, ...]) -> list[Chain]:
        """Return a chain for each component that can fail or be repaired."""
        chains = []
        for column in columns:
            component = system.components[column]
            failure = component.failure_rate_per_h
            if self.failure_rate_per_yr is not None:
                failure = self.failure_rate_per_yr / HOURS_PER_YEAR
            repair = 1 / self.repair_h if self.repair_h else component.repair_rate_per_h
            if failure and not repair:
                raise InputError(f"{component.id} has no repair time of its own. Give repair_h.")
            if repair:
                rates = np.array([[0, failure], [repair, 0]])
                steady = np.array([repair, failure]) / (failure + repair)
                chains.append(Chain(component.id, (column,), _UP_DOWN, rates, steady))
        return chains


@frozen(kw_only=True)
class MultiState(ModelPlugin):
    """Any Markov chain over derated states."""

    capacity_pu: tuple[float, ...] = option(
        help="The share of capacity in each state; the first state is 'in service'.", ge=0, le=1
    )
    rates_per_yr: tuple[tuple[float, ...], ...] = option(
        help="Transition rates from row to column. The diagonal is 0, or minus its row's sum."
    )

    def __attrs_post_init__(self) -> None:
        self._rates_per_h()

    def build(self, system: System, columns: tuple[int, ...]) -> list[Chain]:
        """Return one such chain for each component."""
        levels, rates = np.array(self.capacity_pu)[:, None], self._rates_per_h()
        return [Chain(system.components[c].id, (c,), levels, rates) for c in columns]

    def _rates_per_h(self) -> Floats:
        states = len(self.capacity_pu)
        if not states or {len(self.rates_per_yr), *map(len, self.rates_per_yr)} != {states}:
            raise InputError(
                f"capacity_pu has {states} states, so rates_per_yr needs {states} rows of {states}."
            )
        given = np.array(self.rates_per_yr)
        rates = given - np.diag(given.diagonal())
        for row, column in np.argwhere(rates < 0) + 1:
            raise InputError(f"rates_per_yr: row {row}, column {column} must be at least 0.")
        balanced = np.isclose(given.diagonal(), -rates.sum(axis=1), rtol=1e-3, atol=0)
        for row in np.flatnonzero((given.diagonal() != 0) & ~balanced) + 1:
            raise InputError(
                f"rates_per_yr: the diagonal of row {row} must be 0, or minus the sum of the "
                "others. These are rates, not probabilities."
            )
        return np.asarray(rates / HOURS_PER_YEAR)
