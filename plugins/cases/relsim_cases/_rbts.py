"""The figures of the Roy Billinton Test System, IEEE Trans. Power Systems 4(3), 1989."""

from attrs import evolve, frozen

from relsim_cases._figures import elements
from relsim_cases._ieee_load import ieee_load
from relsim_framework import Branch, Bus, CasePlugin, Generator, System

_BUSES = """
id type  p_peak_mw q_peak_mvar curtailment_cost
1  slack 0         0           -
2  PV    20        4           9632.5
3  PQ    85        17          4376.9
4  PQ    40        8           8026.7
5  PQ    20        4           8632.3
6  PQ    20        4           5513.2
"""
# Repair times are 8760 h over the published repair rates.
_UNITS = """
id  bus unit_type p_max_mw p_min_mw q_min_mvar q_max_mvar v_set_pu p_set_mw mttf_h mttr_h
G1  1   thermal   40       0        -15        17         1.05     40       1460   45.1546
G2  1   thermal   40       0        -15        17         1.05     40       1460   45.1546
G3  1   thermal   10       0        0          7          1.05     10       2190   44.6939
G4  1   thermal   20       0        -7         12         1.05     10       1752   44.9231
G5  2   hydro     5        0        0          5          1.05     5        4380   44.2424
G6  2   hydro     5        0        0          5          1.05     5        4380   44.2424
G7  2   hydro     40       0        -15        17         1.05     30       2920   59.5918
G8  2   hydro     20       0        -7         12         1.05     20       3650   55.5838
G9  2   hydro     20       0        -7         12         1.05     20       3650   55.5838
G10 2   hydro     20       0        -7         12         1.05     20       3650   55.5838
G11 2   hydro     20       0        -7         12         1.05     20       3650   55.5838
"""
_BRANCHES = """
id from to r_pu   x_pu b_pu   cont failure_rate_per_yr repair_h
L1 1    3  0.0342 0.18 0.0212 85   1.5                 10
L2 2    4  0.114  0.6  0.0704 71   5                   10
L3 1    2  0.0912 0.48 0.0564 71   4                   10
L4 3    4  0.0228 0.12 0.0142 71   1                   10
L5 3    5  0.0228 0.12 0.0142 71   1                   10
L6 1    3  0.0342 0.18 0.0212 85   1.5                 10
L7 2    4  0.114  0.6  0.0704 71   5                   10
L8 4    5  0.0228 0.12 0.0142 71   1                   10
L9 5    6  0.0228 0.12 0.0142 71   1                   10
"""


@frozen(kw_only=True)
class Rbts(CasePlugin):
    """The Roy Billinton Test System: 6 buses, 240 MW of units, 185 MW at peak."""

    def build(self) -> System:
        """Return the system."""
        return System(
            name="rbts",
            buses=elements(Bus, _BUSES, v_min_pu=0.97, v_max_pu=1.05, base_kv=230),
            generators=elements(Generator, _UNITS),
            branches=elements(Branch, _BRANCHES),
            series={"load": ieee_load()},
        )


@frozen(kw_only=True)
class RbtsReinforced(CasePlugin):
    """The RBTS with a second line to bus 6."""

    def build(self) -> System:
        """Return the system."""
        rbts = Rbts().build()
        second = evolve(rbts.branches[-1], id="L10")
        return evolve(rbts, name="rbts-reinforced", branches=(*rbts.branches, second))
