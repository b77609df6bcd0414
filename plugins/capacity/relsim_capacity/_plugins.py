"""The evaluator `capacity` and the strategy `outage-table`, with their options."""

from typing import Literal

from attrs import frozen

from relsim_capacity._balance import Balance
from relsim_framework import Evaluator, EvaluatorPlugin, Following, Graded, System, option


@frozen(kw_only=True)
class Capacity(EvaluatorPlugin):
    """Generation against load, with the network left out."""

    provides = (Graded, Following)

    sharing: Literal["priority", "proportional"] = option(
        "priority", "Who bears a deficit: the cheapest load first, or every load pro rata."
    )

    def build(self, system: System) -> Evaluator:
        """Return the evaluator."""
        return Balance(system, self.sharing)
