"""Newton-Raphson power flow on one island, with the slack distributed by the dispatch rule.

The unknowns are each bus's angle and relative change of magnitude, and the island's need. The
reference keeps its row and column; a term on its diagonal removes the freedom of the angles, and
a second right-hand side finds the change of need for which that term does nothing.
"""

import math

from relsim_ac._power_flow.blocks import Block, Equations, Records, add, clear, get, put, solve
from relsim_ac._power_flow.dispatch import dispatch, totals
from relsim_ac._power_flow.records import Grid, Rules
from relsim_framework.compiling import inner

TOLERANCE = 1e-9
_ITERATIONS = 25
_MAX_ANGLE_STEP, _MAX_MAGNITUDE_STEP = 0.8, 0.25
"""The most that one step may change the angle across a branch, and a relative magnitude."""


@inner
def squared(value: complex) -> float:
    """Return the squared magnitude."""
    return value.real * value.real + value.imag * value.imag


@inner
def moved(voltage: complex, angle: float, stretch: float) -> complex:
    """Turn a voltage by `angle`, and add the fraction `stretch` to it."""
    if abs(angle) > 0.1:
        return voltage * complex(math.cos(angle), math.sin(angle)) * (1 + stretch)
    # This has unit length and agrees to second order, which is all that a Newton step needs.
    quarter = 0.25 * angle * angle
    return voltage * complex(1 - quarter, angle) * ((1 + stretch) / (1 + quarter))


@inner
def flow(grid: Grid, island: int, rules: Rules, restart: bool) -> bool:
    """Solve from the usual voltages, or the present ones, and failing that from a flat start."""
    buses, solved = grid.buses, False
    for attempt in range(2):
        for bus in buses:
            if bus.island == island and (restart or attempt):
                bus.v = bus.idle if attempt else bus.usual
                bus.holds, bus.q_limited = bus.v_set > 0, 0.0
        if restart or attempt:
            buses[island].need = totals(buses, island).net_load
        for turn in range(40):
            solved = _iterate(grid, island, rules.proportional, attempt > 0 and turn == 0)
            if not (solved and rules.reactive_limits and _switch(buses, island, turn < 10)):
                break
        if solved:
            break
    return solved


@inner
def _iterate(grid: Grid, island: int, proportional: bool, angles_first: bool) -> bool:
    buses, lines, total = grid.buses, grid.lines, totals(grid.buses, island)
    for iteration in range(_ITERATIONS):
        dispatch(buses, island, total, proportional)
        inject(buses, lines, island)
        if _balanced(buses, island):
            return True
        linearise(buses, lines, grid.equations, island, angles_first and iteration == 0)
        pin(grid.equations.matrix, island)
        solve(grid.equations)
        if not _step(buses, lines, grid.equations.sides, island):
            break
    return False


@inner
def inject(buses: Records, lines: Records, island: int) -> None:
    """Work out the injections that the voltages give."""
    for bus in buses:
        if bus.island == island:
            bus.s = squared(bus.v) * (bus.y_lines + bus.y_shunt).conjugate()
    for line in lines:
        origin, end = buses[line.origin], buses[line.end]
        if line.value > 0 and origin.island == island:
            product = origin.v * end.v.conjugate()
            line.t_oe = product * line.y_oe.conjugate()
            line.t_eo = (product * line.y_eo).conjugate()
            origin.s += line.t_oe
            end.s += line.t_eo


@inner
def _balanced(buses: Records, island: int) -> bool:
    for bus in buses:
        if bus.island == island:
            gap = bus.wanted - bus.s
            allowed = TOLERANCE + 1e-14 * (abs(bus.y_lines.real) + abs(bus.y_lines.imag))
            other = 1e3 * (squared(bus.v) - bus.v_set**2) if bus.holds else gap.imag
            if not (abs(gap.real) < allowed and abs(other) < allowed):
                return False
    return True


@inner
def _derivative(term: complex, free: float) -> Block:
    """Differentiate V conj(y U) in the angle and magnitude of U. `free` is 0 to drop the Q row."""
    return term.imag, term.real, -term.real * free, term.imag * free


@inner
def linearise(
    buses: Records, lines: Records, equations: Equations, island: int, angles_only: bool
) -> None:
    """Fill in the Jacobian, and the mismatch and the shares as its two right-hand sides."""
    matrix, sides = equations.matrix, equations.sides
    clear(matrix)
    for index, bus in enumerate(buses):
        if bus.island != island:
            put(matrix, index, (1.0, 0.0, 0.0, 1.0))
            put(sides, index, (0.0, 0.0, 0.0, 0.0))
            continue
        own = squared(bus.v) * (bus.y_lines + bus.y_shunt).conjugate()
        turn, stretch, gap = 1j * (bus.s - own), bus.s + own, bus.wanted - bus.s
        if bus.holds or angles_only:
            put(matrix, index, (turn.real, stretch.real, 0.0, 1.0))
            # Newton's step brings a bus to its set point, so that coupled buses move with it.
            off = 0.0 if angles_only else bus.v_set / math.sqrt(squared(bus.v)) - 1
            put(sides, index, (gap.real, bus.share.real, off, 0.0))
        else:
            put(matrix, index, (turn.real, stretch.real, turn.imag, stretch.imag))
            put(sides, index, (gap.real, bus.share.real, gap.imag, bus.share.imag))
    for line in lines:
        origin, end = buses[line.origin], buses[line.end]
        if line.value > 0 and origin.island == island:
            add(matrix, line.slot, _derivative(line.t_oe, 1.0 - (origin.holds or angles_only)))
            add(matrix, line.slot_back, _derivative(line.t_eo, 1.0 - (end.holds or angles_only)))


@inner
def pin(matrix: Records, reference: int) -> None:
    """Add the term that ties down the angle of an island's `reference`."""
    matrix[reference].a += 1 + abs(matrix[reference].a)


@inner
def _step(buses: Records, lines: Records, sides: Records, island: int) -> bool:
    """Take Newton's step, shortened if it is long. Say whether it is worth going on."""
    more = -sides[island].a / sides[island].b
    longest = 1.0
    for index in range(len(buses)):
        a, b, c, d = get(sides, index)
        sides[index].a, sides[index].c = a + more * b, c + more * d
        longest = max(longest, abs(sides[index].c) * (1 / _MAX_MAGNITUDE_STEP))
    for line in lines:
        if line.value > 0:
            turn = sides[line.origin].a - sides[line.end].a
            longest = max(longest, abs(turn) * (1 / _MAX_ANGLE_STEP))
    length = 1 / longest
    buses[island].need += length * more
    for index, bus in enumerate(buses):
        if bus.island == island:
            bus.v = moved(bus.v, length * sides[index].a, length * sides[index].c)
    return math.isfinite(more) and longest < 1e3


@inner
def _switch(buses: Records, island: int, may_return: bool) -> bool:
    """Put buses on their reactive limits, or back on their set points. Say whether any moved."""
    switched = False
    for index, bus in enumerate(buses):
        if bus.island != island or bus.v_set == 0 or index == island:
            continue
        if bus.holds:
            output = (bus.s - bus.wanted).imag
            if not bus.q_min - 1e-8 <= output <= bus.q_max + 1e-8:
                bus.holds, switched = False, True
                bus.q_limited = min(max(output, bus.q_min), bus.q_max)
        elif may_return and bus.q_min < bus.q_max:
            excess = math.sqrt(squared(bus.v)) - bus.v_set
            if (excess if bus.q_limited == bus.q_max else -excess) > 1e-8:
                bus.holds, bus.q_limited, switched = True, 0.0, True
    return switched
