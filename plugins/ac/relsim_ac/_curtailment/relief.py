"""Relieving an island's violations: solve, act on the worst violation, and solve again."""

from relsim_ac._curtailment.limits import sensitivities, too_high, worst_branch, worst_voltage
from relsim_ac._curtailment.remedial_actions import (
    control_voltage,
    curtail,
    de_energise,
    scale,
    waive,
)
from relsim_ac._power_flow.blocks import Records
from relsim_ac._power_flow.newton import flow
from relsim_ac._power_flow.records import Grid, Rules
from relsim_framework.compiling import inner

SHORT, UNSOLVED, WAIVED = 1, 2, 4
"""Faults of a state: an island lacks capacity or is dead; Newton's method found no solution; a
limit has just been given up."""
COLLAPSE = 2.0
"""The stress of an island that is dead or has no solution."""

_AT_LIMIT = 1 + 1e-7
_LOAD_STEP, _MAX_LOAD_STEPS = 0.9, 40


@inner
def relieve_violations(grid: Grid, island: int, rules: Rules, checked: bool) -> tuple[float, int]:
    """Bring an island within its limits, or de-energise it. Return its stress and faults.

    With no solution, its load is scaled down until it has one, and its violations are relieved
    there. The load is then restored step by step, as far as it can be.
    """
    buses, lines, sides = grid.buses, grid.lines, grid.equations.sides
    # Raising and lowering voltages may undo each other. Lowering lasts longer: no cut replaces it.
    stress, faults, raisings, lowerings = 0.0, 0, 6 + len(buses) // 50, 50 + len(buses)
    restart, load_steps, restoring, just_restored = True, 0, True, False
    for _ in range(200 + 8 * len(buses)):
        restart = not flow(grid, island, rules, restart)
        restoring, just_restored = restoring and not (restart and just_restored), False
        if restart:
            stress, faults, load_steps = COLLAPSE, faults | UNSOLVED, load_steps + 1
            if not checked or load_steps > _MAX_LOAD_STEPS:
                break
            scale(buses, island, _LOAD_STEP)
            continue
        usage, has_power, viable = _capacity_balance(buses, island)
        if not (checked and has_power):
            return usage, faults
        voltage = worst_voltage(buses, island, from_midpoint=True)
        branch = worst_branch(buses, lines, island, rules.current_limits)
        high = too_high(buses, voltage)
        moves_left = rules.voltage_control * (lowerings if high else raisings)
        if voltage.stress > _AT_LIMIT and moves_left:
            sensitivities(grid, island, voltage, rules.current_limits)
            raisings, lowerings = raisings - (not high), lowerings - high
            if control_voltage(buses, sides, island, voltage):
                continue
        graded = voltage if rules.from_midpoint else worst_voltage(buses, island, False)
        stress = stress or max(graded.stress, branch.stress, usage)  # before any cut
        faults |= SHORT * (buses[island].spare < -1e-7)
        worst = voltage if voltage.stress > branch.stress else branch
        if worst.stress > _AT_LIMIT:
            sensitivities(grid, island, worst, rules.current_limits)
            if not curtail(grid, island, worst, rules.least_cut):
                waive(buses, lines, worst)
                faults |= WAIVED
        elif load_steps and restoring:
            load_steps, just_restored = load_steps - 1, True
            scale(buses, island, 1 / _LOAD_STEP)
        elif viable:
            return stress, faults
        else:
            break
    de_energise(buses, island)
    return stress, faults


@inner
def _capacity_balance(buses: Records, island: int) -> tuple[float, bool, bool]:
    """Note the island's spare power.

    Return the share of its units and links that it needs, whether it has any power to lose, and
    whether it could cover its losses by giving up all its load and exports.
    """
    capacity = imported = import_max = taken = 0.0
    has_power = False
    for bus in buses:
        if bus.island == island:
            capacity += bus.p_max
            imported += bus.imported
            import_max += bus.import_max
            taken += bus.load.real + max(-bus.imported, 0.0)
            has_power |= (bus.demand > 0) | (bus.must_take.real != 0) | (bus.imported != 0)
    need: float = buses[island].need
    buses[island].spare = capacity - need
    usage = min((need + imported) / max(capacity + import_max, 1e-9), COLLAPSE)
    return usage * has_power, has_power, need - taken < capacity + 1e-5
