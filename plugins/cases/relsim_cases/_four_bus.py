"""The four-bus network of Bjerkebaek's thesis, chapter 3.

The thesis gives the failure data and the mean loads. The topology, the split into months, and
the impedances and unit sizes, none of which binds, are our reconstruction.
"""

import numpy as np
from attrs import frozen

from relsim_cases._figures import elements
from relsim_framework import Branch, Bus, CasePlugin, Generator, System

_BRANCHES = """
id from to failure_rate_per_yr repair_h
1  G1   G2 2                   20
2  G1   L1 0.0036              367.6
3  G2   L2 0.0036              367.6
4  L1   L2 5                   10
"""
_HIGH_MONTHS = 0, 1, 11


@frozen(kw_only=True)
class FourBus(CasePlugin):
    """Two loads behind two transformers, where only double outages shed load."""

    def build(self) -> System:
        """Return the system."""
        high = np.isin(np.arange(12), _HIGH_MONTHS)
        return System(
            name="four-bus",
            buses=(
                Bus(id="G1", type="slack"),
                Bus(id="G2", type="PV"),
                Bus(id="L1", p_peak_mw=100, profile="L1"),
                Bus(id="L2", p_peak_mw=75, profile="L2"),
            ),
            generators=tuple(Generator(id=bus, bus=bus, p_max_mw=500) for bus in ("G1", "G2")),
            branches=elements(Branch, _BRANCHES, x_pu=0.02),
            series={"L1": np.where(high, 1, 0.6), "L2": np.where(high, 1, 0.4)},
            step_h=730,
        )
