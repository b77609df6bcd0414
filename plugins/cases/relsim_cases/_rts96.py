"""The figures of the IEEE RTS-96, IEEE Trans. Power Systems 14(3), 1999, without its DC link."""

from typing import Any

from attrs import evolve, frozen

from relsim_cases._figures import elements
from relsim_cases._rts79 import Rts79
from relsim_framework import Branch, Bus, CasePlugin, System

# Each area is the RTS-79, but with these names and impedances for its branches.
_IMPEDANCES = """
id   r_pu  x_pu  b_pu
1    0.003 0.014 0.461
2    0.055 0.211 0.057
3    0.022 0.085 0.023
4    0.033 0.127 0.034
5    0.05  0.192 0.052
6    0.031 0.119 0.032
7    0.002 0.084 0
8    0.027 0.104 0.028
9    0.023 0.088 0.024
10   0.014 0.061 2.459
11   0.016 0.061 0.017
12-1 0.043 0.165 0.045
13-2 0.043 0.165 0.045
14   0.002 0.084 0
15   0.002 0.084 0
16   0.002 0.084 0
17   0.002 0.084 0
18   0.006 0.048 0.1
19   0.005 0.042 0.088
20   0.006 0.048 0.1
21   0.012 0.097 0.203
22   0.011 0.087 0.182
23   0.005 0.059 0.082
24   0.002 0.017 0.036
25-1 0.006 0.049 0.103
25-2 0.006 0.049 0.103
26   0.007 0.052 0.109
27   0.003 0.026 0.055
28   0.003 0.023 0.049
29   0.002 0.014 0.03
30   0.014 0.105 0.221
31-1 0.003 0.026 0.055
31-2 0.003 0.026 0.055
32-1 0.005 0.04  0.083
32-2 0.005 0.04  0.083
33-1 0.003 0.022 0.046
33-2 0.003 0.022 0.046
34   0.009 0.068 0.142
"""
_TIES = """
id   from to  r_pu  x_pu  b_pu  tap_pu cont long short failure_rate_per_yr repair_h
AB1  107  203 0.042 0.161 0.044 1      175  208  220   0.44                10
AB2  113  215 0.01  0.075 0.158 1      500  600  625   0.47                11
AB3  123  217 0.01  0.074 0.155 1      500  600  625   0.46                11
CA-1 325  121 0.012 0.097 0.203 1      500  600  625   0.52                11
CB-1 318  223 0.013 0.104 0.218 1      500  600  625   0.53                11
C35  323  325 0     0.009 0     1      722  893  893   0.02                768
"""


@frozen(kw_only=True)
class Rts96(CasePlugin):
    """The three-area IEEE RTS-96: 73 buses, 10215 MW of units, 8550 MW at peak."""

    def build(self) -> System:
        """Return the system."""
        one = Rts79().build()
        impedances: tuple[dict[str, Any], ...] = elements(dict, _IMPEDANCES)

        def at(area: int, bus: str) -> str:
            return str(100 * area + int(bus))

        buses = [
            evolve(
                bus,
                id=at(area, bus.id),
                area=str(area),
                type="PV" if bus.type == "slack" and area > 1 else bus.type,
                curtailment_cost=None,
            )
            for area in (1, 2, 3)
            for bus in one.buses
        ]
        units = [(area, unit) for area in (1, 2, 3) for unit in one.generators]
        branches = [
            evolve(
                branch,
                from_bus=at(area, branch.from_bus),
                to_bus=at(area, branch.to_bus),
                **(own | {"id": letter + own["id"]}),
            )
            for area, letter in enumerate("ABC", 1)
            for branch, own in zip(one.branches, impedances, strict=True)
        ]
        return evolve(
            one,
            name="rts96",
            buses=(*buses, Bus(id="325", area="3", v_min_pu=0.95, v_max_pu=1.05, base_kv=230)),
            generators=tuple(
                evolve(unit, id=f"G{number}", bus=at(area, unit.bus))
                for number, (area, unit) in enumerate(units, 1)
            ),
            branches=(*branches, *elements(Branch, _TIES)),
        )
