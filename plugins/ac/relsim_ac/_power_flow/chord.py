"""Many power flows at once by the chord method: Newton's, with the base case's Jacobian throughout.

Voltages are rectangular, and states lie along the last axis, so that each loop compiles to vector
instructions. An equation's row is the real part of a bus's mismatch, or the imaginary part, or
where the voltage is held its error. The last unknown is the need, and its row fixes the angles.
"""

from typing import NamedTuple

import numpy as np

from relsim_ac._power_flow.blocks import Records
from relsim_ac._power_flow.newton import TOLERANCE
from relsim_framework import Floats
from relsim_framework.compiling import inner

LANES = 128
_ITERATIONS = 20


class Chord(NamedTuple):
    """The equations of one island with fixed equipment, and room to solve `LANES` states."""

    conductance: Floats
    """(buses, buses)"""
    susceptance: Floats
    v_set: Floats
    """(buses,) 0 where the voltage is not held."""
    shares: Floats
    """(buses, 3) of the need: below 0, up to the units' set points, and above."""
    p_set: float
    start: Floats
    """(2 buses + 1,)"""
    inverse: Floats
    """(2 buses + 1, 2 buses) of the Jacobian."""
    given: Floats
    """(2 buses, LANES) the active and reactive injections that are not dispatched."""
    x: Floats
    """(2 buses + 1, LANES)"""
    mismatch: Floats
    error: Floats
    """(LANES,) the sum of the mismatches' sizes."""


def chord_of(buses: Records, lines: Records) -> Chord:
    """Linearise about the power flow that has just been solved in `buses`."""
    count, v, reference = len(buses), buses["v"], buses["island"][0]
    y = np.diag(buses["y_lines"] + buses["y_shunt"])
    np.add.at(y, (lines["origin"], lines["end"]), lines["y_oe"])
    np.add.at(y, (lines["end"], lines["origin"]), lines["y_eo"])
    parts = np.arange(count) == reference, buses["p_set"], buses["p_max"] - buses["p_set"]
    shares = np.column_stack([part / (part.sum() or 1) for part in parts])
    need, p_set = buses["need"][reference], buses["p_set"].sum()

    own, others = np.diag((y @ v).conj()), v[:, None] * y.conj()
    power = np.hstack([own + others, 1j * (own - others)])
    magnitude = 2 * np.hstack([np.diag(v.real), np.diag(v.imag)])
    jacobian = np.zeros((2 * count + 1, 2 * count + 1))
    jacobian[:-1, :-1] = np.vstack(
        [power.real, np.where(buses["v_set"][:, None] > 0, magnitude, power.imag)]
    )
    jacobian[:count, -1] = -shares[:, 2 if need >= p_set else 1 if need >= 0 else 0]
    jacobian[:count, -1] -= shares[:, 0] * (not jacobian[:, -1].any())
    jacobian[-1, [reference, count + reference]] = -v[reference].imag, v[reference].real
    return Chord(
        y.real.copy(),
        y.imag.copy(),
        buses["v_set"].copy(),
        shares,
        p_set,
        start=np.concatenate([v.real, v.imag, [need]]),
        inverse=np.linalg.pinv(jacobian)[:, :-1].copy(),
        given=np.zeros((2 * count, LANES)),
        x=np.zeros((2 * count + 1, LANES)),
        mismatch=np.zeros((2 * count, LANES)),
        error=np.zeros(LANES),
    )


@inner
def solve_lanes(chord: Chord) -> None:
    """Iterate from the base case. A state that has converged stays, whatever the others do."""
    x, mismatch, error = chord.x, chord.mismatch, chord.error
    for unknown in range(len(x)):
        for lane in range(LANES):
            x[unknown, lane] = chord.start[unknown]
    for iteration in range(_ITERATIONS):
        _mismatches(chord)
        unsolved = 0
        for lane in range(LANES):
            unsolved += error[lane] > TOLERANCE
        if not unsolved or iteration == _ITERATIONS - 1:
            break
        for row in range(len(mismatch)):
            for lane in range(LANES):
                mismatch[row, lane] *= error[lane] > TOLERANCE
        for unknown in range(len(x)):
            for row in range(0, len(mismatch), 2):
                one, other = chord.inverse[unknown, row], chord.inverse[unknown, row + 1]
                for lane in range(LANES):
                    x[unknown, lane] -= one * mismatch[row, lane] + other * mismatch[row + 1, lane]


@inner
def _mismatches(chord: Chord) -> None:
    x, given, count, p_set = chord.x, chord.given, len(chord.v_set), chord.p_set
    for lane in range(LANES):
        chord.error[lane] = 0.0
    for bus in range(count):
        p, q, e, f = chord.mismatch[bus], chord.mismatch[count + bus], x[bus], x[count + bus]
        for lane in range(LANES):
            p[lane] = q[lane] = 0.0
        for other in range(count):  # the current
            g, b = chord.conductance[bus, other], chord.susceptance[bus, other]
            if g != 0 or b != 0:
                for lane in range(LANES):
                    p[lane] += g * x[other, lane] - b * x[count + other, lane]
                    q[lane] += b * x[other, lane] + g * x[count + other, lane]
        below, falling, rising = chord.shares[bus, 0], chord.shares[bus, 1], chord.shares[bus, 2]
        held = chord.v_set[bus] ** 2
        for lane in range(LANES):
            need = x[2 * count, lane]
            low, high = min(need, 0.0), max(need - p_set, 0.0)
            output = below * low + falling * (need - low - high) + rising * high
            active = e[lane] * p[lane] + f[lane] * q[lane] - given[bus, lane] - output
            reactive = f[lane] * p[lane] - e[lane] * q[lane] - given[count + bus, lane]
            if held > 0:
                reactive = e[lane] * e[lane] + f[lane] * f[lane] - held
            p[lane], q[lane] = active, reactive
            chord.error[lane] += abs(active) + abs(reactive)
