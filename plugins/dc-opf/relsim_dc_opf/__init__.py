"""Minimum load shedding under DC power flow."""

from collections.abc import Callable
from typing import Any, Literal

from attrs import evolve, frozen

from relsim_framework import (
    Evaluator,
    EvaluatorPlugin,
    Following,
    Graded,
    RatingSensitive,
    System,
    hookimpl,
    option,
)

__all__ = ["DcOpf"]


@frozen(kw_only=True)
class DcOpf(EvaluatorPlugin):
    """The least load shed that the network allows, under DC power flow."""

    provides = Graded, Following, RatingSensitive
    shunts_as_load = True

    sharing: Literal["priority", "proportional"] = option(
        "priority", "How ties between buses are broken: cheapest load first, or most evenly."
    )
    screens: bool = option(True, "Whether to skip the solver where a dispatch is provably optimal.")
    extend: Callable[[Any, System], None] | None = option(
        None, "From Python: adds linear constraints to the Pyomo model. Screening is then off."
    )

    def order_free_setting(self) -> str | None:
        """Name the sharing rule that does not depend on the order of the buses."""
        return 'evaluator.sharing = "proportional"' if self.sharing == "priority" else None

    def totals_only(self) -> "DcOpf":
        """Return the quickest evaluator that gives the same totals, however it shares them."""
        return evolve(self, sharing="priority")

    def formulate(self, system: System) -> Any:
        """Return the Pyomo model of one state, with no bounds set and before `extend`."""
        from relsim_dc_opf._model import formulate

        return formulate(system)

    def build(self, system: System) -> Evaluator:
        """Return the evaluator."""
        from relsim_dc_opf._evaluator import DcEvaluator

        return DcEvaluator(system, self.sharing, self.screens, self.extend)


@hookimpl
def relsim_evaluators() -> dict[str, type[DcOpf]]:
    """Register `dc-opf`."""
    return {"dc-opf": DcOpf}
