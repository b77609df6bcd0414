"""Remedial actions. `sides` holds the derivatives that `sensitivities` found."""

from relsim_ac._curtailment.limits import Violation, too_high
from relsim_ac._power_flow.blocks import Records
from relsim_ac._power_flow.records import Grid
from relsim_framework.compiling import inner

_VOLTAGE_MARGIN = 0.002
"""How far inside its limit, in pu, voltage control aims."""
_MIN_SENSITIVITY = 0.02
"""A cut is of no use if a MW of it relieves a branch of fewer MVA than this, or moves a voltage
less than this many Mvar at the bus itself would."""
_LOAD, _MUST_TAKE, _NEGATIVE_LOAD, _UNITS = range(4)


@inner
def control_voltage(buses: Records, sides: Records, island: int, worst: Violation) -> bool:
    """Switch off the bus's shunt if it harms, or else move set points. Say whether it could."""
    target = buses[worst.bus]
    if target.y_shunt.imag * sides[worst.bus].c > 0:
        target.y_shunt = target.y_shunt.real
        return True
    # All move together: set points that moved apart would drive reactive power between them.
    way, authority, holding = -1 if too_high(buses, worst) else 1, 0.0, 0
    for index, bus in enumerate(buses):
        if bus.island == island and bus.v_set > 0:
            holding += 1
            if bus.holds and (bus.v_set < bus.v_max if way > 0 else bus.v_set > bus.v_min):
                authority -= way * sides[index].c / bus.v_set
    if not authority > 0.05 * target.per_half_band or (holding == 1 and buses[island].slack):
        return False
    move = (worst.stress - 1 + _VOLTAGE_MARGIN * target.per_half_band) / authority
    for bus in buses:
        if bus.island == island and bus.v_set > 0:
            room = bus.v_max - bus.v_set if way > 0 else bus.v_set - bus.v_min
            bus.v_set += way * min(move, max(room, 0.0))
    return True


@inner
def curtail(grid: Grid, island: int, worst: Violation, least: float) -> bool:
    """Cut the injection that relieves the most stress for each MW. Say whether there is one."""
    buses, sides, high = grid.buses, grid.equations.sides, too_high(grid.buses, worst)
    best, place, kind = _MIN_SENSITIVITY * abs(sides[worst.bus].c), -1, 0
    if worst.branch >= 0:
        best = _MIN_SENSITIVITY / (grid.lines[worst.branch].value * grid.lines[worst.branch].rating)
    for index, bus in enumerate(buses):
        if bus.island == island:
            side, units = sides[index], complex(bus.output + bus.pinned)
            for each, source in enumerate((-bus.load, bus.must_take, bus.negative_load, units)):
                if abs(source.real) > 1e-9 and not (high and each in (_LOAD, _UNITS)):
                    relief = side.a * source.real + (0.0 if bus.holds else side.c * source.imag)
                    if relief > best * abs(source.real) * (1 + 1e-9):
                        best, place, kind = relief / abs(source.real), index, each
    if place < 0:
        return False
    bus, power = buses[place], max((worst.stress - 1 + 1e-6) / best, least)
    if kind == _LOAD:
        bus.cut += min(power, bus.load.real)
        bus.load *= max(1 - power / bus.load.real, 0.0)
    elif kind == _MUST_TAKE:
        bus.cut += min(power, abs(bus.must_take.real))
        bus.must_take *= max(1 - power / abs(bus.must_take.real), 0.0)
    elif kind == _NEGATIVE_LOAD:
        bus.negative_load *= max(1 - power / bus.negative_load.real, 0.0)
    elif bus.output:  # The units first leave the dispatch, or it would undo a part of the cut.
        buses[island].need -= bus.output
        bus.pinned += bus.output
        bus.p_set = bus.p_max = 0.0
    else:
        bus.cut += min(power, abs(bus.pinned))
        bus.pinned *= max(1 - power / abs(bus.pinned), 0.0)
    return True


@inner
def waive(buses: Records, lines: Records, worst: Violation) -> None:
    """Give up a limit that no cut restores. The load at its bus counts as lost."""
    buses[worst.bus].stranded = True
    if worst.branch < 0:
        buses[worst.bus].waived = True
    else:
        lines[worst.branch].waived = True


@inner
def scale(buses: Records, island: int, factor: float) -> None:
    """Multiply every load and fixed injection by `factor`. What is taken off counts as cut."""
    for bus in buses:
        if bus.island == island:
            bus.cut += (1 - factor) * (bus.load.real + abs(bus.must_take.real))
            bus.load *= factor
            bus.must_take *= factor
            bus.negative_load *= factor


@inner
def de_energise(buses: Records, island: int) -> None:
    """Switch an island off. Its load is lost; if it has none, what its fixed injections gave."""
    loaded = False
    for bus in buses:
        loaded |= bus.island == island and bus.demand > 0
    for bus in buses:
        if bus.island == island:
            bus.island, bus.cut = -1, 0.0 if loaded else bus.cut + abs(bus.must_take.real)
