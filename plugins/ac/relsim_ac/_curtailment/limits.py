"""Checking a power flow's limits, and finding what the worst violation depends on."""

import math
from typing import NamedTuple

from relsim_ac._power_flow.blocks import Records, add, clear, put, solve, transpose
from relsim_ac._power_flow.newton import linearise, pin, squared
from relsim_ac._power_flow.records import Grid
from relsim_framework.compiling import inner


class Violation(NamedTuple):
    """The limit that is nearest, or furthest exceeded."""

    stress: float
    """1 at the limit; 0 for no flow, or for a voltage in the middle of its band."""
    bus: int
    branch: int
    """-1 if it is the bus's voltage. Otherwise it is this branch's flow, at that bus."""


@inner
def worst_voltage(buses: Records, island: int, from_midpoint: bool) -> Violation:
    """Grade the voltages that are not held, from the band's middle (12) or from zero (16)."""
    highest, place = 0.0, island
    for index, bus in enumerate(buses):
        if bus.island == island and not (bus.holds or bus.waived):
            v = math.sqrt(squared(bus.v))
            if from_midpoint:
                stress = 1 + max(v - bus.v_max, bus.v_min - v) * bus.per_half_band
            else:
                stress = max(v / bus.v_max, 2 - v / bus.v_min)
            if stress > highest:
                highest, place = stress, index
    return Violation(highest, place, -1)


@inner
def worst_branch(buses: Records, lines: Records, island: int, current: bool) -> Violation:
    """Grade the flow at both ends of each branch."""
    highest, bus, branch = 0.0, island, 0
    for index, line in enumerate(lines):
        origin, end = buses[line.origin], buses[line.end]
        if line.value > 0 and origin.island == island and not line.waived:
            at_origin = squared(line.y_oo * origin.v + line.y_oe * end.v)
            at_end = squared(line.y_eo * origin.v + line.y_ee * end.v)
            if not current:
                at_origin, at_end = at_origin * squared(origin.v), at_end * squared(end.v)
            stress = max(at_origin, at_end) / (line.value * line.rating) ** 2
            if stress > highest:
                highest, branch = stress, index
                bus = line.end if at_end > at_origin else line.origin
    return Violation(math.sqrt(highest), bus, branch)


@inner
def too_high(buses: Records, worst: Violation) -> bool:
    """Say whether `worst` is an overvoltage."""
    return worst.branch < 0 and squared(buses[worst.bus].v) > buses[worst.bus].v_max ** 2


@inner
def sensitivities(grid: Grid, island: int, worst: Violation, current: bool) -> None:
    """Find how the `worst` stress changes with each bus's injection, by the adjoint equations.

    `sides` then holds in `a` its derivative in P, and in `c` that in Q, or in the relative set
    point where the voltage is held.
    """
    buses, equations, sides = grid.buses, grid.equations, grid.equations.sides
    linearise(buses, grid.lines, equations, island, angles_only=False)
    pin(equations.matrix, island)
    transpose(equations)
    clear(sides)
    sides[island].b = 1.0
    near = buses[worst.bus]
    if worst.branch < 0:
        sides[worst.bus].c = (
            abs(near.v) * near.per_half_band * (1 if too_high(buses, worst) else -1)
        )
    else:
        line = grid.lines[worst.branch]
        far, y_near, y_far = line.end, line.y_oo, line.y_oe
        if worst.bus == line.end:
            far, y_near, y_far = line.origin, line.y_ee, line.y_eo
        own, other = y_near * near.v, y_far * buses[far].v
        part = worst.stress * other * (own + other).conjugate() * (1 / squared(own + other))
        add(sides, far, (-part.imag, 0.0, part.real, 0.0))
        add(sides, worst.bus, (part.imag, 0.0, worst.stress * (2 - current) - part.real, 0.0))
    solve(equations)
    # The dispatch rule makes up for any change, which has its own effect.
    effect = balance = 0.0
    for index, bus in enumerate(buses):
        if bus.island == island:
            side, q_share = sides[index], 0.0 if bus.holds else bus.share.imag
            effect += side.a * bus.share.real + side.c * q_share
            balance += side.b * bus.share.real + side.d * q_share
    ratio = effect / balance
    for index, side in enumerate(sides):
        put(sides, index, (side.a - ratio * side.b, 0.0, side.c - ratio * side.d, 0.0))
