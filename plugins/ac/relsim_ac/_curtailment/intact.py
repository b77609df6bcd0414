"""The quick way through states in which only loads and must-take output differ from the base case.

They are most of a study of wind on a small grid. One whose power flow converges within every limit
curtails nothing, and has the stress that `relieve_violations` would give it.
"""

import math
from typing import NamedTuple

import numpy as np

from relsim_ac._power_flow.blocks import Records
from relsim_ac._power_flow.chord import LANES, Chord, chord_of, solve_lanes
from relsim_ac._power_flow.newton import TOLERANCE
from relsim_ac._power_flow.records import Grid, Rules, records
from relsim_framework import Bools, Floats, Ints
from relsim_framework.compiling import inner, kernel

_MAX_BUSES = 15
"""The inverse Jacobian is dense, so on a larger grid Newton's method is as quick."""
_INJECTION = {"column": np.uint32, "profile": np.uint32, "bus": np.uint32, "power": complex}


class Intact(NamedTuple):
    """The base case."""

    chord: Chord
    fixed: Ints
    """The columns that must be 1."""
    fixed_profiles: Ints
    """The series that scale dispatched units."""
    base_profiles: Floats
    injections: Records
    """The must-take units, and then the loads."""
    must_take: int
    constant: Floats
    """(2 buses,) the rest of the injections that are not dispatched."""
    p_max: float
    rows: Ints
    """(LANES,) the states in hand."""
    highest: Floats
    """(LANES,) their stress."""


def intact_of(grid: Grid, rules: Rules, profiles: Floats, width: int) -> Intact | None:
    """Note the base case that `grid` has just solved at `profiles`, if this way suits it."""
    buses, units = grid.buses, grid.units
    one_island = (buses["island"] == max(buses["island"][0], 0)).all()
    if len(buses) > _MAX_BUSES or len(grid.links) or rules.reactive_limits or not one_island:
        return None
    taken, loaded = np.flatnonzero(units["must_take"]), np.flatnonzero(buses["peak"])
    injections = records(
        _INJECTION,
        column=np.append(taken, width - len(buses) + loaded),
        profile=np.append(units["profile"][taken], buses["profile"][loaded]),
        bus=np.append(units["bus"][taken], loaded),
        power=np.append(units["s_set"][taken], -buses["peak"][loaded]),
    )
    constant = buses["must_take"] + buses["negative_load"] + buses["pinned"] - buses["load"]
    at_base = injections["power"] * profiles[injections["profile"]]
    np.subtract.at(constant, injections["bus"], at_base)
    return Intact(
        chord_of(buses, grid.lines),
        np.setdiff1d(np.arange(len(units) + len(grid.lines)), taken).astype(np.uint32),
        np.unique(np.delete(units["profile"], taken)).astype(np.uint32),
        profiles.copy(),
        injections,
        len(taken),
        np.append(constant.real, constant.imag),
        buses["p_max"].sum(),
        np.zeros(LANES, np.uint64),
        np.zeros(LANES),
    )


@kernel(error_model="numpy", _nrt=False, fastmath={"contract"})
def clear_intact(
    intact: Intact,
    grid: Grid,
    rules: Rules,
    states: tuple[Floats, Ints, Floats],
    stress: Floats,
    cleared: Bools,
) -> None:
    """Mark the states that are `cleared`, and give their `stress`."""
    (values, step, profiles), highest, lanes = states, intact.highest, 0
    for row in range(len(values)):
        lanes += _read(intact, values[row], profiles[step[row]], lanes, row)
        if lanes == LANES or (lanes and row == len(values) - 1):
            solve_lanes(intact.chord)
            _grade(intact, grid, rules)
            for lane in range(lanes):
                if intact.chord.error[lane] <= TOLERANCE and highest[lane] < 1:
                    stress[intact.rows[lane]], cleared[intact.rows[lane]] = highest[lane], True
            lanes = 0


@inner
def _read(intact: Intact, values: Floats, profiles: Floats, lane: int, row: int) -> bool:
    """Put a state in a lane. Say whether it has the base case's equipment, and power to lose."""
    for column in intact.fixed:
        if values[column] != 1:
            return False
    for series in intact.fixed_profiles:
        if profiles[series] != intact.base_profiles[series]:
            return False
    given, has_power, place = intact.chord.given, False, np.uint64(lane)
    for part, constant in enumerate(intact.constant):
        given[part, place] = constant
    for index, each in enumerate(intact.injections):
        factor = values[each.column] * profiles[each.profile]
        active = factor * each.power.real
        given[each.bus, place] += active
        given[len(given) // 2 + each.bus, place] += factor * each.power.imag
        has_power |= (active < 0) | ((active > 0) & (index < intact.must_take))
    intact.rows[place] = row
    return has_power


@inner
def _grade(intact: Intact, grid: Grid, rules: Rules) -> None:
    """Find each lane's highest branch loading, voltage grade, or share of capacity in use."""
    x, count, highest = intact.chord.x, len(grid.buses), intact.highest
    for lane in range(LANES):
        highest[lane] = 0.0
    for line in grid.lines:
        for near, far, own, other in (
            (line.origin, line.end, line.y_oo, line.y_oe),
            (line.end, line.origin, line.y_ee, line.y_eo),
        ):
            scale, e, f = 1 / line.rating**2, x[near], x[count + near]
            for lane in range(LANES):
                current = own * complex(e[lane], f[lane])
                current += other * complex(x[far, lane], x[count + far, lane])
                v_squared = 1.0 if rules.current_limits else e[lane] ** 2 + f[lane] ** 2
                loading = scale * v_squared * (current.real**2 + current.imag**2)
                highest[lane] = max(highest[lane], loading)
    per_capacity = 1 / max(intact.p_max, 1e-9)
    for lane in range(LANES):
        highest[lane] = max(math.sqrt(highest[lane]), x[2 * count, lane] * per_capacity)
    for index, bus in enumerate(grid.buses):
        if intact.chord.v_set[index] == 0:
            low, high = bus.v_min, bus.v_max
            down, up = 1 / low, 1 / high
            if rules.from_midpoint:
                down = up = bus.per_half_band
            for lane in range(LANES):
                v = math.sqrt(x[index, lane] ** 2 + x[count + index, lane] ** 2)
                highest[lane] = max(highest[lane], 1 + max((v - high) * up, (low - v) * down))
