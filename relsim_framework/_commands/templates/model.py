"""The relsim model `example`."""

import numpy as np
from attrs import frozen

from relsim_framework import HOURS_PER_YEAR, Chain, ModelPlugin, System, hookimpl, option

__all__ = ["Example"]


@frozen(kw_only=True)
class Example(ModelPlugin):
    """Outages that are first diagnosed and then repaired."""

    failure_rate_per_yr: float = option(4.0, "Failures per 8760 h in service.", ge=0)
    diagnosis_h: float = option(4.0, "Mean time to find the fault.", gt=0)
    repair_h: float = option(20.0, "Mean time to mend it.", gt=0)

    def build(self, system: System, columns: tuple[int, ...]) -> list[Chain]:
        """Return a process for each component. Every method can work with a `Chain`."""
        levels, rates = np.array([[1.0], [0.0], [0.0]]), np.zeros((3, 3))
        rates[0, 1] = self.failure_rate_per_yr / HOURS_PER_YEAR
        rates[1, 2], rates[2, 0] = 1 / self.diagnosis_h, 1 / self.repair_h
        return [Chain(system.elements[column].id, (column,), levels, rates) for column in columns]


@hookimpl
def relsim_models() -> dict[str, type[ModelPlugin]]:
    """Register the model under the name that users give."""
    return {"example": Example}
