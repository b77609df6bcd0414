"""The verdict of the power flow on each state of a batch."""

from typing import NamedTuple

from relsim_ac._compiling import Records, inner, kernel
from relsim_ac._dispatch import leave_to_slack, send, totals
from relsim_ac._network import Complexes
from relsim_ac._newton import flow
from relsim_ac._records import Grid, Rules
from relsim_ac._remedies import (
    control_voltage,
    curtail,
    lighten,
    sense,
    worst_branch,
    worst_voltage,
)
from relsim_ac._states import connect, read
from relsim_framework import Floats, Ints

VIOLATED, SHORT, UNSOLVED = 1, 2, 4
"""What can be wrong with a state: a limit is broken; an island lacks capacity or is dead; Newton's
method found no solution."""

_AT_LIMIT = 1 + 1e-7
_COLLAPSE = 2.0
"""The stress of an island that is dead or has no solution."""
_VOLTAGE_MOVES, _LIGHTENINGS, _EXCHANGES = 20, 25, 12


class Verdicts(NamedTuple):
    """What `judge` fills in, one row a state."""

    shed: Floats
    stress: Floats
    faults: Ints
    voltage: Complexes
    """If it has rows, the power flows are only solved, and no limit is checked."""


@kernel
def judge(
    grid: Grid, rules: Rules, values: Floats, step: Ints, profiles: Floats, verdicts: Verdicts
) -> None:
    """Solve each state, island by island, and curtail until its limits hold."""
    buses, links, checked = grid.buses, grid.links, len(verdicts.voltage) == 0
    for row in range(len(values)):
        state, profile = values[row], profiles[step[row]]
        connect(buses, grid.lines, state[len(grid.units) :])
        for index, link in enumerate(links):
            value, link.flow = state[len(grid.units) + len(grid.lines) + index], 0.0
            link.forward = max(value * link.forward_max * profile[link.forward_profile], 0.0)
            link.backward = max(value * link.backward_max * profile[link.backward_profile], 0.0)
        # Links carry what islands lack: at first without the losses, which later turns add.
        for turn in range(0 if len(links) else 1, _EXCHANGES):
            read(grid, state, profile)
            stress, faults = 0.0, 0
            for island, bus in enumerate(buses):
                if bus.island == island:
                    if rules.infinite_slack and bus.slack:
                        leave_to_slack(buses, island)
                    if turn:
                        own_stress, own_faults = _settle(grid, island, rules, checked)
                        stress, faults = max(stress, own_stress), faults | own_faults
                    else:
                        total = totals(buses, island)
                        bus.spare = total.p_max - total.net_load
            if not (len(links) and (_drop_dead(buses, links) or send(buses, links) or turn == 0)):
                break
        for index, bus in enumerate(buses):
            load = max(
                bus.peak.real * state[len(state) - len(buses) + index] * profile[bus.profile], 0.0
            )
            shed = bus.cut + bus.short
            if bus.island < 0:
                shed = load + bus.cut
                if load > 0:
                    stress, faults = max(stress, _COLLAPSE), faults | SHORT
            verdicts.shed[row, index] = shed
            if not checked:
                verdicts.voltage[row, index] = _referred(buses, index)
        verdicts.stress[row], verdicts.faults[row] = stress, faults


@inner
def _settle(grid: Grid, island: int, rules: Rules, checked: bool) -> tuple[float, int]:
    """Bring an island within its limits, or de-energise it. Return its stress and faults."""
    buses, sides, current = grid.buses, grid.equations.sides, rules.current_limits
    stress, faults, moves, lightenings, afresh = 0.0, 0, 0, 0, True
    for _ in range(100 + 4 * len(buses)):
        afresh = not flow(grid, island, rules, afresh)
        if afresh:
            stress, faults, lightenings = _COLLAPSE, faults | UNSOLVED, lightenings + 1
            if not checked or lightenings > _LIGHTENINGS:
                break
            lighten(buses, island, 0.1)
            continue
        usage = _usage(buses, island)
        if not checked:
            return usage, faults
        voltage, branch = (
            worst_voltage(buses, island),
            worst_branch(buses, grid.lines, island, current),
        )
        if voltage.stress > _AT_LIMIT and rules.voltage_control and moves < _VOLTAGE_MOVES:
            sense(grid, island, voltage, checked, current)
            moves += 1
            if control_voltage(buses, sides, island, voltage):
                continue
        of_voltage = voltage.stress > branch.stress
        worst = voltage if of_voltage else branch
        stress = max(stress, worst.stress, usage)
        faults |= SHORT * (buses[island].spare < -1e-7)
        if worst.stress <= _AT_LIMIT:
            if _runs_on_nothing(buses, island):
                break
            return stress, faults
        faults |= VIOLATED
        sense(grid, island, worst, of_voltage, current)
        if not curtail(buses, sides, island, worst.stress, rules.least_cut):
            break
    _de_energise(buses, island)
    return stress, faults


@inner
def _usage(buses: Records, island: int) -> float:
    """Note the island's spare power. Return the share of its units and links that it needs."""
    capacity = imported = import_max = 0.0
    for bus in buses:
        if bus.island == island:
            capacity += bus.p_max
            imported += bus.imported
            import_max += bus.import_max
    need: float = buses[island].need
    buses[island].spare = capacity - need
    return min((need + imported) / max(capacity + import_max, 1e-9), _COLLAPSE)


@inner
def _runs_on_nothing(buses: Records, island: int) -> bool:
    """Say whether the island lacks power even with all its load shed."""
    return bool(buses[island].spare < -1e-5 - totals(buses, island).load)


@inner
def _de_energise(buses: Records, island: int) -> None:
    """Switch an island off. Its load is lost; if it has none, what its fixed injections gave."""
    loaded = False
    for bus in buses:
        loaded |= bus.island == island and bus.peak.real > 0
    for bus in buses:
        if bus.island == island:
            bus.island, bus.cut = -1, 0.0 if loaded else bus.cut + abs(bus.must_take.real)


@inner
def _drop_dead(buses: Records, links: Records) -> bool:
    """Open the links of dead islands. If that changes a flow, all flows must be found again."""
    changed = False
    for link in links:
        if min(buses[link.origin].island, buses[link.end].island) < 0:
            changed |= link.flow != 0
            link.forward = link.backward = 0.0
    if changed:
        for link in links:
            link.flow = 0.0
    return changed


@inner
def _referred(buses: Records, index: int) -> complex:
    """Return a bus's voltage with its island's reference at angle 0."""
    if buses[index].island < 0:
        return 0j
    reference = buses[buses[index].island].v
    return complex(buses[index].v * reference.conjugate() / abs(reference))
