"""The optimal power flow's equations and their derivatives, for the interior-point method.

Voltages are angles and log magnitudes, so that each part of a flow is one exponential. Everything
that has limits is a *term*: a control (a unit's P or Q, shed load, a shunt, a link's flow), or the
slack of a limit on a voltage or a flow. Each touches at most four unknowns.
"""

import math
from typing import NamedTuple

import numpy as np

from relsim_ac._opf.kkt import ANGLE, LOG_V, Kkt, P, Q
from relsim_ac._power_flow.blocks import Records
from relsim_ac._power_flow.network import Complexes
from relsim_framework import Bools, Floats, Ints
from relsim_framework.compiling import inner

TERM = np.dtype(
    [
        *((name, float) for name in ("low", "high", "value", "cost", "curvature")),
        ("z_low", float),  # the multipliers of its limits
        ("z_high", float),
        ("residual", float),  # a control's reduced cost, or a limited quantity less its slack
        ("weight", float),
        ("pull", float),
        ("change", float),
        ("size", np.int64),
        ("at", np.uint32, 6),  # the unknowns that it touches; for a flow, also its bus's P and Q
        ("cell", np.uint32, (6, 6)),
        ("slope", float, 4),
    ],
    align=True,
)


class Model(NamedTuple):
    """A network, and the iterate of the state in hand."""

    terms: Records
    """For each bus in turn the units' P, their Q, the shares of load shed and of shunt on; then
    the links; then each bus's voltage; then each branch's from end, and its to end."""
    controls: int
    admittance: Complexes
    """(branch ends, 2) the current into it for a unit voltage here and at the far end."""
    efficiency: Floats
    shunt: Complexes
    current: bool
    """Whether ratings limit currents."""
    point: Floats
    """(buses x 4,) the unknowns."""
    gradient: Floats
    """(buses x 4,) of the Lagrangian. Its P and Q entries are the mismatches."""
    voltage: Complexes
    kkt: Kkt


class Case(NamedTuple):
    """A state, beyond the limits of its terms."""

    p_load: Floats
    q_load: Floats
    live: Bools
    island: Ints
    """The lowest bus of each bus's island."""
    rating: Floats
    """(branch ends,) 0 where the branch is open."""


@inner
def differentiate(model: Model, case: Case, regularisation: float) -> None:
    """Fill in the gradient, the matrix without its barriers, and each term's slope and residual."""
    terms, point, gradient, matrix = model.terms, model.point, model.gradient, model.kkt.matrix
    count, cells = len(case.live), model.kkt.cells
    for cell in range(len(cells)):
        cells[cell] = 0.0
    for bus in range(count):
        v, angle = math.exp(point[4 * bus + LOG_V]), point[4 * bus + ANGLE]
        model.voltage[bus] = complex(v * math.cos(angle), v * math.sin(angle))
        # Only differences of angle matter, so a weight on one angle of each island is exact.
        matrix[bus, ANGLE, ANGLE] = regularisation + (case.island[bus] == bus or not case.live[bus])
        matrix[bus, LOG_V, LOG_V] = regularisation + (not case.live[bus])
        matrix[bus, P, P] = matrix[bus, Q, Q] = -1e-14 if case.live[bus] else -1.0
        for unknown in range(4 * bus, 4 * bus + 4):
            gradient[unknown] = 0.0
        if case.live[bus]:
            _bus(model, case, bus, v * v)
    for arc, efficiency in enumerate(model.efficiency):
        link = terms[4 * count + arc]
        link.slope[0], link.slope[1] = 1.0, -efficiency
        link.residual = point[link.at[0]] - efficiency * point[link.at[1]]
        gradient[link.at[0]] += link.value
        gradient[link.at[1]] -= efficiency * link.value
    for end in range(len(case.rating)):
        if case.rating[end] > 0:
            _branch_end(model, end, case.rating[end])


@inner
def _bus(model: Model, case: Case, bus: int, v_squared: float) -> None:
    """Add the units, load and shunt to a bus's balance. Its terms touch LOG_V, P and Q."""
    terms, point, gradient, first = model.terms, model.point, model.gradient, 4 * bus
    p, q, shed, shunt = terms[first], terms[first + 1], terms[first + 2], terms[first + 3]
    p_price, q_price, block = point[first + P], point[first + Q], model.kkt.matrix[bus]
    p_load, q_load = case.p_load[bus], case.q_load[bus]
    drawn, injected = v_squared * model.shunt[bus].real, v_squared * model.shunt[bus].imag

    p.slope[1], p.residual = -1.0, -p_price
    q.slope[2], q.residual = -1.0, -q_price
    shed.slope[1], shed.slope[2] = -p_load, -q_load
    shed.residual = shed.cost + shed.curvature * shed.value - p_load * p_price - q_load * q_price
    shunt.slope[0], shunt.slope[2] = -2 * injected * q_price, -injected
    shunt.residual = -injected * q_price
    injected *= shunt.value
    gradient[first + P] = p_load * (1 - shed.value) + drawn - p.value
    gradient[first + Q] = q_load * (1 - shed.value) - injected - q.value
    block[LOG_V, P] = block[P, LOG_V] = 2 * drawn
    block[LOG_V, Q] = block[Q, LOG_V] = -2 * injected
    block[LOG_V, LOG_V] += 4 * (drawn * p_price - injected * q_price)

    limit = terms[model.controls + bus]
    limit.slope[0], limit.residual = 1.0, point[first + LOG_V] - limit.value
    gradient[first + LOG_V] = 2 * (drawn * p_price - injected * q_price)
    gradient[first + LOG_V] += limit.z_high - limit.z_low


@inner
def _branch_end(model: Model, end: int, rating: float) -> None:
    """Add the power into one end of a branch to its bus's balance, and its squared loading."""
    term = model.terms[model.controls + len(model.voltage) + end]
    point, gradient, cells, at = model.point, model.gradient, model.kkt.cells, term.at
    near, far = model.voltage[at[0] // 4], model.voltage[at[2] // 4]
    v_squared = near.real**2 + near.imag**2
    own = v_squared * model.admittance[end, 0].conjugate()
    other = near * (far * model.admittance[end, 1]).conjugate()
    power, price = own + other, complex(point[at[4]], -point[at[5]])
    gradient[at[4]] += power.real
    gradient[at[5]] += power.imag

    # Each part's derivatives are itself times these exponents. A current is the power over |V|.
    of_own, of_other = (0.0, 2.0, 0.0, 0.0), (1j, 1 + 0j, -1j, 1 + 0j)
    less = (0.0, 1.0 * model.current, 0.0, 0.0)
    scale = 1 / (rating**2 * (v_squared if model.current else 1.0))
    term.residual = scale * (power.real**2 + power.imag**2) - term.value
    multiplier = term.z_high - term.z_low
    for i in range(4):
        slope = own * of_own[i] + other * of_other[i]
        flow_i = slope - power * less[i]
        term.slope[i] = 2 * scale * (power.conjugate() * flow_i).real
        gradient[at[i]] += (price * slope).real + multiplier * term.slope[i]
        for balance, part in (4, slope.real), (5, slope.imag):
            cells[term.cell[i, balance]] += part
            cells[term.cell[balance, i]] += part
        for j in range(i + 1):
            curve = own * (of_own[i] * of_own[j]) + other * of_other[i] * of_other[j]
            flow_j = own * of_own[j] + other * of_other[j] - power * less[j]
            flow_ij = curve - less[i] * flow_j - less[j] * slope
            loading = (flow_i.conjugate() * flow_j + power.conjugate() * flow_ij).real
            second = (price * curve).real + 2 * scale * multiplier * loading
            cells[term.cell[i, j]] += second
            cells[term.cell[j, i]] += second * (i != j)
