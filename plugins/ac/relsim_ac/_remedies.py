"""Checking a power flow's limits, and curing a violation one step at a time."""

import math
from typing import NamedTuple

from relsim_ac._blocks import add, clear, put, solve, transpose
from relsim_ac._compiling import Records, inner
from relsim_ac._newton import linearise, pin, squared
from relsim_ac._records import Grid

_VOLTAGE_MARGIN = 0.002
"""How far inside its limit, in pu, voltage control aims."""
_WEAKEST = 1e-3
"""A curtailment is of no use if one pu of it relieves less stress than this."""


class Worst(NamedTuple):
    """The bus or branch that is nearest to its limit, or furthest beyond it."""

    stress: float
    place: int


@inner
def worst_voltage(buses: Records, island: int) -> Worst:
    """Grade the voltages that are not held at a set point."""
    highest, place = 0.0, island
    for index, bus in enumerate(buses):
        if bus.island == island and not bus.holds:
            v = math.sqrt(squared(bus.v))
            stress = 1 + max((v - bus.v_max) * bus.above, (bus.v_min - v) * bus.below)
            if stress > highest:
                highest, place = stress, index
    return Worst(highest, place)


@inner
def worst_branch(buses: Records, lines: Records, island: int, current: bool) -> Worst:
    """Grade both ends of each branch. The place is twice the branch's, plus 1 for its to end."""
    highest, place = 0.0, 0
    for index, line in enumerate(lines):
        origin, end = buses[line.origin], buses[line.end]
        if line.value > 0 and origin.island == island:
            at_origin = squared(line.y_oo * origin.v + line.y_oe * end.v)
            at_end = squared(line.y_eo * origin.v + line.y_ee * end.v)
            if not current:
                at_origin, at_end = at_origin * squared(origin.v), at_end * squared(end.v)
            stress = max(at_origin, at_end) / (line.value * line.rating) ** 2
            if stress > highest:
                highest, place = stress, 2 * index + (at_end > at_origin)
    return Worst(math.sqrt(highest), place)


@inner
def sense(grid: Grid, island: int, worst: Worst, of_voltage: bool, current: bool) -> None:
    """Find how the `worst` stress changes with each bus's injection, by the adjoint equations.

    `sides` then holds in `a` its derivative in P, and in `c` that in Q, or in the relative set
    point where the voltage is held.
    """
    buses, equations, sides = grid.buses, grid.equations, grid.equations.sides
    linearise(buses, grid.lines, equations, island, len(buses) < 0)
    pin(equations.matrix, island)
    transpose(equations)
    clear(sides)
    sides[island].b = 1.0
    if of_voltage:
        bus = buses[worst.place]
        v = abs(bus.v)
        sides[worst.place].c = v * (bus.above if v > bus.v_max else -bus.below)
    else:
        line = grid.lines[worst.place // 2]
        near, far, y_near, y_far = line.origin, line.end, line.y_oo, line.y_oe
        if worst.place % 2:
            near, far, y_near, y_far = far, near, line.y_ee, line.y_eo
        own, other = y_near * buses[near].v, y_far * buses[far].v
        part = worst.stress * other / (own + other)
        add(sides, far, (-part.imag, 0.0, part.real, 0.0))
        add(sides, near, (part.imag, 0.0, worst.stress * (2 - current) - part.real, 0.0))
    solve(equations)
    effect = balance = 0.0
    for index, bus in enumerate(buses):
        if bus.island == island:
            side, q_share = sides[index], 0.0 if bus.holds else bus.share.imag
            effect += side.a * bus.share.real + side.c * q_share
            balance += side.b * bus.share.real + side.d * q_share
    for index, side in enumerate(sides):
        ratio = effect / balance
        put(sides, index, (side.a - ratio * side.b, 0.0, side.c - ratio * side.d, 0.0))


@inner
def control_voltage(buses: Records, sides: Records, island: int, worst: Worst) -> bool:
    """Switch off the bus's shunt if it harms, or else move PV set points. Say whether it could."""
    target = buses[worst.place]
    if target.y_shunt.imag * sides[worst.place].c > 0:
        target.y_shunt = target.y_shunt.real
        return True
    scale = target.above if abs(target.v) > target.v_max else target.below
    relief, authority = worst.stress - 1 + _VOLTAGE_MARGIN * scale, 0.0
    for index, bus in enumerate(buses):
        room = bus.v_set - bus.v_min if sides[index].c > 0 else bus.v_max - bus.v_set
        if bus.island != island or not bus.holds or bus.slack or room <= 0:
            sides[index].b = 0.0
        else:
            sides[index].b = sides[index].c / bus.v_set
            authority += sides[index].b ** 2
    if not authority > (0.01 * scale) ** 2:
        return False
    for index, bus in enumerate(buses):
        if sides[index].b:
            v_set = bus.v_set - relief * sides[index].b / authority
            bus.v_set = min(max(v_set, bus.v_min), bus.v_max)
    return True


@inner
def curtail(buses: Records, sides: Records, island: int, stress: float, least: float) -> bool:
    """Cut the injection that relieves the most stress for each MW. Say whether there is one."""
    best, place, kind = _WEAKEST, -1, 0
    for index, bus in enumerate(buses):
        if bus.island == island:
            side = sides[index]
            sources = -bus.load, bus.must_take, bus.negative_load, complex(bus.output)
            for each, source in enumerate(sources):
                if abs(source.real) > 1e-9:
                    relief = side.a * source.real + (0.0 if bus.holds else side.c * source.imag)
                    if relief > best * abs(source.real) * (1 + 1e-9):
                        best, place, kind = relief / abs(source.real), index, each
    if place < 0:
        return False
    bus, power = buses[place], max((stress - 1 + 1e-6) / best, least)
    if kind == 0:
        bus.cut += min(power, bus.load.real)
        bus.load *= max(1 - power / bus.load.real, 0.0)
    elif kind == 1:
        bus.cut += min(power, abs(bus.must_take.real))
        bus.must_take *= max(1 - power / abs(bus.must_take.real), 0.0)
    elif kind == 2:
        bus.negative_load *= max(1 - power / bus.negative_load.real, 0.0)
    else:  # The units leave the dispatch, and are then cut like any other injection.
        bus.must_take += bus.output
        buses[island].need -= bus.output
        bus.p_set = bus.p_max = 0.0
    return True


@inner
def lighten(buses: Records, island: int, fraction: float) -> None:
    """Cut the same `fraction` of every load and fixed injection."""
    for bus in buses:
        if bus.island == island:
            bus.cut += fraction * (bus.load.real + abs(bus.must_take.real))
            bus.load *= 1 - fraction
            bus.must_take *= 1 - fraction
            bus.negative_load *= 1 - fraction
