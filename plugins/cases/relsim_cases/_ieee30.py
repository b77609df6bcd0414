"""The figures of the IEEE 30-bus test case, a part of the American Electric Power system in 1961.

They are from the University of Washington's Power Systems Test Case Archive, with the unit and
voltage limits of MATPOWER's `case_ieee30`. The uncertain load is that of Belmudes, Ernst and
Wehenkel's paper on identifying dangerous events.
"""

from attrs import frozen

from relsim_cases._figures import elements
from relsim_framework import Branch, Bus, CasePlugin, Generator, System, option

_BUSES = """
id type  p_peak_mw q_peak_mvar b_shunt_mvar base_kv
1  slack 0         0           -            132
2  PV    21.7      12.7        -            132
3  PQ    2.4       1.2         -            132
4  PQ    7.6       1.6         -            132
5  PV    94.2      19          -            132
6  PQ    0         0           -            132
7  PQ    22.8      10.9        -            132
8  PV    30        30          -            132
9  PQ    0         0           -            1
10 PQ    5.8       2           19           33
11 PV    0         0           -            11
12 PQ    11.2      7.5         -            33
13 PV    0         0           -            11
14 PQ    6.2       1.6         -            33
15 PQ    8.2       2.5         -            33
16 PQ    3.5       1.8         -            33
17 PQ    9         5.8         -            33
18 PQ    3.2       0.9         -            33
19 PQ    9.5       3.4         -            33
20 PQ    2.2       0.7         -            33
21 PQ    17.5      11.2        -            33
22 PQ    0         0           -            33
23 PQ    3.2       1.6         -            33
24 PQ    8.7       6.7         4.3          33
25 PQ    0         0           -            33
26 PQ    3.5       2.3         -            33
27 PQ    0         0           -            33
28 PQ    0         0           -            132
29 PQ    2.4       0.9         -            33
30 PQ    10.6      1.9         -            33
"""
_UNITS = """
id bus p_max_mw q_min_mvar q_max_mvar v_set_pu p_set_mw
G1 1   360.2    0          10         1.06     260.2
G2 2   140      -40        50         1.045    40
G3 5   100      -40        40         1.01     0
G4 8   100      -10        40         1.01     0
G5 11  100      -6         24         1.082    0
G6 13  100      -6         24         1.071    0
"""
_BRANCHES = """
id  from to r_pu   x_pu   b_pu   tap_pu
L1  1    2  0.0192 0.0575 0.0528 -
L2  1    3  0.0452 0.1652 0.0408 -
L3  2    4  0.057  0.1737 0.0368 -
L4  3    4  0.0132 0.0379 0.0084 -
L5  2    5  0.0472 0.1983 0.0418 -
L6  2    6  0.0581 0.1763 0.0374 -
L7  4    6  0.0119 0.0414 0.009  -
L8  5    7  0.046  0.116  0.0204 -
L9  6    7  0.0267 0.082  0.017  -
L10 6    8  0.012  0.042  0.009  -
L11 6    9  0      0.208  0      0.978
L12 6    10 0      0.556  0      0.969
L13 9    11 0      0.208  0      1
L14 9    10 0      0.11   0      1
L15 4    12 0      0.256  0      0.932
L16 12   13 0      0.14   0      1
L17 12   14 0.1231 0.2559 0      -
L18 12   15 0.0662 0.1304 0      -
L19 12   16 0.0945 0.1987 0      -
L20 14   15 0.221  0.1997 0      -
L21 16   17 0.0524 0.1923 0      -
L22 15   18 0.1073 0.2185 0      -
L23 18   19 0.0639 0.1292 0      -
L24 19   20 0.034  0.068  0      -
L25 10   20 0.0936 0.209  0      -
L26 10   17 0.0324 0.0845 0      -
L27 10   21 0.0348 0.0749 0      -
L28 10   22 0.0727 0.1499 0      -
L29 21   22 0.0116 0.0236 0      -
L30 15   23 0.1    0.202  0      -
L31 22   24 0.115  0.179  0      -
L32 23   24 0.132  0.27   0      -
L33 24   25 0.1885 0.3292 0      -
L34 25   26 0.2544 0.38   0      -
L35 25   27 0.1093 0.2087 0      -
L36 28   27 0      0.396  0      0.968
L37 27   29 0.2198 0.4153 0      -
L38 27   30 0.3202 0.6027 0      -
L39 29   30 0.2399 0.4533 0      -
L40 8    28 0.0636 0.2    0.0428 -
L41 6    28 0.0169 0.0599 0.013  -
"""


@frozen(kw_only=True)
class Ieee30(CasePlugin):
    """The IEEE 30-bus system, where nothing fails and one random factor scales every load."""

    load_sigma: float = option(
        0.1, "The standard deviation of the load factor, which is cut off at 0.25 and 4.", ge=0
    )

    def build(self) -> System:
        """Return the system."""
        return System(
            name="ieee30",
            buses=elements(Bus, _BUSES, v_min_pu=0.94, v_max_pu=1.06),
            generators=elements(Generator, _UNITS),
            branches=elements(Branch, _BRANCHES),
            models=({"name": "gaussian-load", "sigma": self.load_sigma, "low": 0.25, "high": 4},),
            defaults={
                "system": {"load": "peak"},
                "evaluator": {"name": "ac-opf"},
                "sampler": {"name": "snapshot"},
            },
        )
