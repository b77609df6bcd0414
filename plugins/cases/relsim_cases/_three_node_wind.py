"""The example grid of Wadman, Crommelin and Frank's paper on splitting, on a base of 1 MVA.

The paper prints no limits. Ours make a curtailment about as likely as it is there.
"""

from attrs import frozen

from relsim_framework import Branch, Bus, CasePlugin, Generator, System

_MEAN_MW = 15.0
_CURRENT_PU = 14.9


@frozen(kw_only=True)
class ThreeNodeWind(CasePlugin):
    """A wind farm, a load and a slack bus, where a strong wind overloads a line."""

    def build(self) -> System:
        """Return the system."""
        power = _MEAN_MW, _MEAN_MW / 3
        return System(
            name="three-node-wind",
            base_mva=1,
            buses=(
                Bus(id="1", type="slack", v_min_pu=0.95, v_max_pu=1.05),
                Bus(id="2", v_min_pu=0.95, v_max_pu=1.05),
                Bus(id="3", p_peak_mw=power[0], q_peak_mvar=power[1], v_min_pu=0.95, v_max_pu=1.05),
            ),
            generators=(
                Generator(id="grid", bus="1", p_max_mw=10_000),
                Generator(
                    id="wind", bus="2", p_max_mw=_MEAN_MW, p_set_mw=power[0], q_set_mvar=power[1]
                ),
            ),
            branches=tuple(
                Branch(id=f"{a}-{b}", from_bus=a, to_bus=b, x_pu=0.01, rating_cont_mva=_CURRENT_PU)
                for a, b in (("1", "2"), ("1", "3"), ("2", "3"))
            ),
            models=(
                {
                    "name": "ou-wind",
                    "components": ["wind"],
                    "mean": 1.0,
                    "volatility": 1.3 / _MEAN_MW,
                    "reversion_per_h": 0.13,
                    "clip": False,
                },
            ),
            defaults={
                "evaluator": {"name": "ac-pf"},
                "sampler": {
                    "name": "stepped",
                    "hours": 168,
                    "step_hours": 0.1,
                    "start": "in-service",
                },
            },
        )
