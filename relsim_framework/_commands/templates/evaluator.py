"""The relsim evaluator `example`."""

import numpy as np
from attrs import frozen

from relsim_framework import EvaluatorPlugin, Graded, Outcome, States, System, hookimpl, option

__all__ = ["Example"]


@frozen(kw_only=True)
class Example(EvaluatorPlugin):
    """Sheds load pro rata to keep an operating reserve."""

    provides = (Graded,)

    reserve_mw: float = option(0.0, "Capacity that may not serve load.", ge=0)

    def build(self, system: System) -> "_Evaluator":
        """Return the evaluator. Import a solver here, not at the top of the module."""
        return _Evaluator(system, self.reserve_mw)


@frozen
class _Evaluator:
    system: System
    reserve_mw: float

    def evaluate(self, states: States) -> Outcome:
        return self.grade(states)

    def grade(self, states: States) -> Outcome:
        demand = self.system.load_mw(states)  # (states, buses); a negative load is supply
        load = np.maximum(demand, 0)
        supply = self.system.capacity_mw(states).sum(axis=1) + (load - demand).sum(axis=1)
        stress = load.sum(axis=1) / np.maximum(supply - self.reserve_mw, 1e-9)
        return Outcome(load * (1 - 1 / np.maximum(stress, 1))[:, None]).graded(stress)


@hookimpl
def relsim_evaluators() -> dict[str, type[EvaluatorPlugin]]:
    """Register the evaluator under the name that users give."""
    return {"example": Example}
