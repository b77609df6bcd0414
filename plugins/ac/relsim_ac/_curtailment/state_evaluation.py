"""The power flow and curtailment of each state of a batch."""

from typing import NamedTuple

from relsim_ac._curtailment.links import open_dead, rate, send
from relsim_ac._curtailment.relief import COLLAPSE, SHORT, WAIVED, relieve_violations
from relsim_ac._power_flow.blocks import Records
from relsim_ac._power_flow.dispatch import leave_to_slack, totals
from relsim_ac._power_flow.network import Complexes
from relsim_ac._power_flow.records import Grid, Rules
from relsim_ac._power_flow.states import connect, read
from relsim_framework import Bools, Floats, Ints
from relsim_framework.compiling import inner, kernel

_MAX_PASSES = 16


class FlowResults(NamedTuple):
    """What `evaluate_states` fills in, one row a state."""

    shed_mw: Floats
    stress: Floats
    faults: Ints
    cleared: Bools
    """The states that need no more work."""
    voltage: Complexes
    """If it has rows, the power flows are only solved, and no limit is checked."""


@kernel(error_model="numpy", _nrt=False, fastmath={"contract"})
def evaluate_states(
    grid: Grid, rules: Rules, values: Floats, step: Ints, profiles: Floats, results: FlowResults
) -> None:
    """Solve each state, island by island, and curtail until its limits hold."""
    buses, links, checked = grid.buses, grid.links, len(results.voltage) == 0
    for row in range(len(values)):
        if results.cleared[row]:
            continue
        state, profile = values[row], profiles[step[row]]
        connect(buses, grid.lines, state[len(grid.units) :])
        rate(links, state[len(grid.units) + len(grid.lines) :], profile)
        # Links carry what islands lack: in turn 0 without the losses, which later turns add.
        # A turn is also taken again when a limit is given up, to undo the cuts made in vain.
        waived_at = 0.0
        for turn in range(0 if len(links) else 1, _MAX_PASSES):
            read(grid, state, profile)
            stress, faults = _solve_islands(grid, rules, checked, turn > 0)
            if faults & WAIVED:
                waived_at = waived_at or stress
            elif not (len(links) and (open_dead(buses, links) or send(buses, links) or turn == 0)):
                break
        for index, bus in enumerate(buses):
            shed = bus.cut + (max(bus.load.real, rules.least_cut) if bus.stranded else bus.short)
            if bus.island < 0 and bus.demand > 0:
                shed, stress, faults = bus.demand, COLLAPSE, faults | SHORT
            results.shed_mw[row, index] = shed * rules.base_mva if shed > 1e-12 else 0.0
            if not checked:
                results.voltage[row, index] = _referred(buses, index)
        results.stress[row], results.faults[row] = max(stress, waived_at), faults


@inner
def _solve_islands(grid: Grid, rules: Rules, checked: bool, solving: bool) -> tuple[float, int]:
    """Solve each island, or only note its spare power. Return the worst stress and all faults."""
    stress, faults = 0.0, 0
    for island, bus in enumerate(grid.buses):
        if bus.island != island:
            continue
        if bus.slack and rules.infinite_slack:
            leave_to_slack(grid.buses, island)
        if solving:
            own_stress, own_faults = relieve_violations(grid, island, rules, checked)
            stress, faults = max(stress, own_stress), faults | own_faults
        else:
            total = totals(grid.buses, island)
            bus.spare = total.p_max - total.net_load
    return stress, faults


@inner
def _referred(buses: Records, index: int) -> complex:
    """Return a bus's voltage with its island's reference at angle 0."""
    if buses[index].island < 0:
        return 0j
    reference = buses[buses[index].island]
    return complex(buses[index].v * reference.v.conjugate() * (1 / reference.v_set))
