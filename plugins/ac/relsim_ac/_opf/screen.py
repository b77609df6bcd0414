"""Proving that a state sheds nothing, by finding a power flow that keeps every limit.

Each bus's P, Q and |V| and each branch's loading has a range, and a target inside that range. A
step of affine scaling (Dikin's method) moves the voltages, and the targets where they have most
room, until the two meet. The proof is the final check of the ranges; the search may give up.
"""

import math
from typing import NamedTuple

import numpy as np

from relsim_ac._opf.conditions import Conditions
from relsim_ac._power_flow.blocks import (
    Equations,
    Records,
    add,
    clear,
    equations_on,
    get,
    solve,
    times,
)
from relsim_ac._power_flow.network import Network
from relsim_ac._power_flow.newton import inject, linearise, moved, pin, squared
from relsim_ac._power_flow.records import Grid, grid_of
from relsim_ac._power_flow.states import connect
from relsim_framework import Bools, Floats, Ints
from relsim_framework.compiling import inner, kernel

_TOLERANCE = 1e-8
_ITERATIONS = 30
_MAX_WEIGHT = 1e7
"""The weight of an equation, and so the most that a range may have."""
_RANGE = np.dtype([(n, float) for n in ("low", "high", "value", "target", "weight", "change")])


class _Search(NamedTuple):
    normal: Equations
    """The normal equations, which couple buses that are up to two branches apart."""
    first: Ints
    """(buses + 1,) where each row of the Jacobian begins in `entries`."""
    entries: Ints
    """(entries, 2) the column and slot."""
    products: Ints
    """For each row and each pair of its entries, the slot in the normal equations."""
    across: Ints
    """(branches, 2) the slots of each branch's two blocks there."""
    ranges: Records
    """P, Q and |V| of each bus in turn, and then each branch's squared loading."""
    slopes: Floats
    """(branches, 4) the loading's derivatives in each end's angle and relative magnitude."""


class Screen:
    """Looks for operating points that serve all the load."""

    def __init__(self, network: Network, *, current: bool, switch: bool) -> None:
        self._network, self._current, self._switch = network, current, switch
        self.grid = grid_of(network)
        count, lines = len(network.load), self.grid.lines
        rows = [{bus: bus} for bus in range(count)]
        for origin, end, slot, back in lines[["origin", "end", "slot", "slot_back"]].tolist():
            rows[origin][end], rows[end][origin] = slot, back
        pairs = [(one, other) for row in rows for one in row for other in row]
        normal, slot = equations_on(count, pairs)
        self._search = _Search(
            normal,
            first=np.cumsum([0, *map(len, rows)]).astype(np.uint32),
            entries=np.array([entry for row in rows for entry in row.items()], np.uint32),
            products=np.array([slot[pair] for pair in pairs], np.uint32),
            across=np.array(
                [(slot[a, b], slot[b, a]) for a, b in network.ends.tolist()], np.uint32
            ).reshape(-1, 2),
            ranges=np.zeros(3 * count + len(lines), _RANGE),
            slopes=np.zeros((len(lines), 4)),
        )

    def clears(self, given: Conditions) -> Bools:
        """Say which of a batch of states certainly shed nothing. Links are left idle."""
        network = self._network
        spill = np.where(given.q_load == 0, np.minimum(given.p_load, 0), 0)
        # At any allowed voltage, switching a shunt off frees at least this much.
        freed = network.shunt.imag * network.v_min**2 * self._switch
        bounds = np.empty((*given.p_load.shape, 5))
        bounds[..., 0] = spill - given.p_load
        bounds[..., 1] = given.p_max - given.p_load
        bounds[..., 2] = given.q_min - given.q_load - np.maximum(freed, 0)
        bounds[..., 3] = given.q_max - given.q_load - np.minimum(freed, 0)
        bounds[..., 4] = given.p_load
        cleared = np.empty(len(bounds), bool)
        _sweep(self.grid, self._search, bounds, given.branch.copy(), self._current, cleared)
        return cleared


@kernel(error_model="numpy", _nrt=False, fastmath={"contract"})
def _sweep(
    grid: Grid, search: _Search, bounds: Floats, branch: Floats, current: bool, cleared: Bools
) -> None:
    for row in range(len(cleared)):
        connect(grid.buses, grid.lines, branch[row])
        cleared[row] = False
        if not _begin(grid.buses, search.ranges, bounds[row]):
            continue
        for _ in range(_ITERATIONS):
            cleared[row] = _measure(grid.buses, grid.lines, search, current)
            if cleared[row]:
                break
            linearise(grid.buses, grid.lines, grid.equations, 0, cleared[row])
            _assemble(grid, search)
            solve(search.normal)
            if not _advance(grid, search):
                break


@inner
def _begin(buses: Records, ranges: Records, bounds: Floats) -> bool:
    """Set the ranges and a flat start, unless an island lacks capacity. Live buses are island 0."""
    for bus in buses:
        bus.need = bus.spare = bus.p_max = 0.0
    for index, bus in enumerate(buses):
        low, high, load = bounds[index, 0], bounds[index, 1], bounds[index, 4]
        buses[bus.root].need += max(load, 0.0)
        buses[bus.root].spare += high
        buses[bus.root].p_max += high - low
    for index, bus in enumerate(buses):
        root = buses[bus.root]
        if root.spare < 0:
            return False
        bus.island, bus.y_shunt = 0 if root.need > 0 else -1, bus.shunt
        bus.v = bus.idle * (0.3 * bus.v_min + 0.7 * bus.v_max)
        p, q, v = ranges[3 * index], ranges[3 * index + 1], ranges[3 * index + 2]
        p.low, p.high, q.low, q.high = (
            bounds[index, 0],
            bounds[index, 1],
            bounds[index, 2],
            bounds[index, 3],
        )
        v.low, v.high, v.target = bus.v_min, bus.v_max, abs(bus.v)
        spare = min(max(root.spare / max(root.p_max, 1e-9), 1e-3), 0.9)
        p.target = p.high - spare * (p.high - p.low)
        reach = 1 + root.need
        q.low, q.high = max(q.low, min(q.high, 0.0) - reach), min(q.high, max(q.low, 0.0) + reach)
        q.target = (q.low + q.high) / 2
    for loading in ranges[3 * len(buses) :]:
        loading.low, loading.high, loading.target = -1e6, 1.0, 0.0
    return True


@inner
def _measure(buses: Records, lines: Records, search: _Search, current: bool) -> bool:
    """Find the value and weight of each range. Say whether all values are within theirs."""
    ranges, slopes, within = search.ranges, search.slopes, True
    inject(buses, lines, 0)
    for index, bus in enumerate(buses):
        for part, value in enumerate((bus.s.real, bus.s.imag, math.sqrt(squared(bus.v)))):
            each = ranges[3 * index + part]
            each.value = value if bus.island == 0 else each.target
    for index, line in enumerate(lines):
        origin, end, value = buses[line.origin], buses[line.end], 0.0
        turn = at_origin = at_end = 0.0
        if line.value > 0 and origin.island == 0:
            for near, y, other in (origin, line.y_oo, line.t_oe), (end, line.y_ee, line.t_eo):
                power = squared(near.v) * y.conjugate() + other
                scale = 1 / ((line.value * line.rating) ** 2 * (squared(near.v) if current else 1))
                if squared(power) * scale > value:
                    value, pull = squared(power) * scale, 2 * scale * other * power.conjugate()
                    turn, at_end = -pull.imag, pull.real
                    at_origin = (4 - 2 * current) * value - at_end
                    if other == line.t_eo:
                        turn, at_origin, at_end = -turn, at_end, at_origin
        ranges[3 * len(buses) + index].value = value
        slopes[index, 0], slopes[index, 1], slopes[index, 2], slopes[index, 3] = (
            turn,
            at_origin,
            -turn,
            at_end,
        )
    for each in ranges:
        within &= each.low - _TOLERANCE <= each.value <= each.high + _TOLERANCE
        room = min(each.target - each.low, each.high - each.target)
        if min(each.value - each.low, each.high - each.value) > 0.5 * room > 0:
            each.target = each.value
            room = min(each.target - each.low, each.high - each.target)
        each.weight = 1 / (room * room + 1 / _MAX_WEIGHT)
    return within


@inner
def _assemble(grid: Grid, search: _Search) -> None:
    """Form the normal equations of the weighted least squares that take values to targets."""
    jacobian, (matrix, sides, _), ranges = grid.equations.matrix, search.normal, search.ranges
    entries, done = search.entries, 0
    clear(matrix)
    clear(sides)
    for index, bus in enumerate(grid.buses):
        p, q, v = ranges[3 * index], ranges[3 * index + 1], ranges[3 * index + 2]
        gap = p.target - p.value, 0.0, q.target - q.value, 0.0
        for one in range(search.first[index], search.first[index + 1]):
            a, b, c, d = get(jacobian, entries[one, 1])
            weighted = a * p.weight, c * q.weight, b * p.weight, d * q.weight
            add(sides, entries[one, 0], times(weighted, gap))
            for other in range(search.first[index], search.first[index + 1]):
                add(
                    matrix, search.products[done], times(weighted, get(jacobian, entries[other, 1]))
                )
                done += 1
        matrix[index].d += v.weight * v.value**2
        sides[index].c += v.weight * v.value * (v.target - v.value)
        if bus.root == index:
            pin(matrix, index)
    for index, line in enumerate(grid.lines):
        each, slope = ranges[3 * len(grid.buses) + index], search.slopes[index]
        origin, end = (slope[0], 0.0, slope[1], 0.0), (slope[2], 0.0, slope[3], 0.0)
        by_origin = each.weight * slope[0], each.weight * slope[1], 0.0, 0.0
        by_end = each.weight * slope[2], each.weight * slope[3], 0.0, 0.0
        gap = each.weight * (each.target - each.value), 0.0, 0.0, 0.0
        add(matrix, line.origin, times(origin, by_origin))
        add(matrix, line.end, times(end, by_end))
        add(matrix, search.across[index, 0], times(origin, by_end))
        add(matrix, search.across[index, 1], times(end, by_origin))
        add(sides, line.origin, times(origin, gap))
        add(sides, line.end, times(end, gap))


@inner
def _advance(grid: Grid, search: _Search) -> bool:
    """Step as far as keeps every target inside its range. Say whether it is worth going on."""
    jacobian, step, ranges = grid.equations.matrix, search.normal.sides, search.ranges
    for index in range(len(step)):
        p, q, v = ranges[3 * index], ranges[3 * index + 1], ranges[3 * index + 2]
        p.change, q.change, v.change = 0.0, 0.0, v.value * step[index].c
        for one in range(search.first[index], search.first[index + 1]):
            column, slot = search.entries[one, 0], search.entries[one, 1]
            change = times(get(jacobian, slot), get(step, column))
            p.change += change[0]
            q.change += change[2]
    for index, line in enumerate(grid.lines):
        slope, origin, end = search.slopes[index], step[line.origin], step[line.end]
        along = slope[0] * origin.a + slope[1] * origin.c + slope[2] * end.a + slope[3] * end.c
        ranges[3 * len(step) + index].change = along
    longest = 1.0
    for each in ranges:
        each.change += each.value - each.target
        room = each.high - each.target if each.change > 0 else each.target - each.low
        if each.high - each.low < 1e-6:
            each.change = 0.0
        elif abs(each.change) > 0.8 * room * longest:
            longest = abs(each.change) / (0.8 * room)
    length = 1 / longest
    for each in ranges:
        each.target += length * each.change
    for index, bus in enumerate(grid.buses):
        bus.v = moved(bus.v, length * step[index].a, length * step[index].c)
    return length > 1e-2
