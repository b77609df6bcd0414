"""The four-bus network with reliable lines and ageing transformers: Bjerkebaek's thesis, 7.3.

The thesis does not print the transformers' mid-life and maintenance rates; these are our own.
"""

from attrs import evolve, frozen

from relsim_cases._four_bus import FourBus
from relsim_framework import CasePlugin, System, option

_LINE_RATES_PER_YR = {"1": 0.0045, "4": 0.027}


@frozen(kw_only=True)
class FourBusAgeing(CasePlugin):
    """The four-bus system with reliable lines, and transformers that age."""

    health_index: float = option(0.95, "Both transformers' condition at the start.", ge=0, le=1)

    def build(self) -> System:
        """Return the system."""
        system = FourBus().build()
        branches = tuple(
            evolve(b, failure_rate_per_yr=_LINE_RATES_PER_YR.get(b.id, b.failure_rate_per_yr))
            for b in system.branches
        )
        ageing = {
            "name": "ageing",
            "components": ["2", "3"],
            "health_index": self.health_index,
            "maintenance_rate_per_yr": 0.033,
        }
        return evolve(
            system,
            name="four-bus-ageing",
            branches=branches,
            models=(ageing,),
            defaults={"sampler": {"start": "in-service"}},
        )
