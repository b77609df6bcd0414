"""Compiled redispatch: brings in each violated constraint until none is left.

Few constraints ever bind, so the tableau has few rows. It ends with a dispatch that is checked by
a power flow, and with costs that prove it optimal, or else it gives up.
"""

from typing import NamedTuple

import numpy as np

from relsim_dc_opf._network.flows import OperatingState, flow_on, solve_angles, worst_overload
from relsim_dc_opf._network.grid import SLACK_MW, Injections, Network
from relsim_dc_opf._network.presets import inlined, subroutine
from relsim_dc_opf._simplex.pivoting import (
    COSTS,
    EFFORT,
    TOTAL,
    UNRANKED,
    Tableau,
    add_multiple,
    is_optimal,
    pivot,
)
from relsim_framework import Floats, Ints

_MAX_ROWS = 400
_MAX_PIVOTS = 4000
_MAX_WORK = 2e9
"""About a second. A state that needs more is left to HiGHS, which can be interrupted."""


class Moves(NamedTuple):
    """The ways to change the dispatch: each takes 1 MW from one bus and puts `gain` in at another.

    The bus past the last stands for none.
    """

    into: Ints
    out_of: Ints
    gain: Floats


class Workspace(NamedTuple):
    """Memory for the largest tableau, and for its vectors."""

    cells: Floats
    whole: Ints
    real: Floats
    work: Floats
    """(1,) about how many operations have been done since it was last set to 0."""


def new_workspace(network: Network, injections: Injections) -> Workspace:
    """Return a workspace that suits any state."""
    moves = 3 * len(network.order) + 2 * len(injections.link_mw)
    variables = moves + len(network.order) + len(network.edge) + COSTS
    cells = np.empty((COSTS + 1 + min(moves, _MAX_ROWS)) * moves)
    return Workspace(
        cells, np.empty((6, variables), np.int64), np.empty((5, variables)), np.zeros(1)
    )


@inlined
def _add(
    moves: Moves, span: Floats, count: int, into: int, out_of: int, room: float, gain: float
) -> int:
    """List a move if it has room, and return how many there then are."""
    moves.into[count], moves.out_of[count], moves.gain[count] = into, out_of, gain
    span[count] = max(room, 0.0)
    return count + (room > 0)


@subroutine
def _moves(
    injections: Injections, state: OperatingState, may_shed: bool, memory: Workspace
) -> tuple[Tableau, Moves]:
    """List the moves that have room, and start the tableau with none of them made."""
    buses, count, whole, real = len(state.load), 0, memory.whole, memory.real
    moves, rank, span = Moves(whole[0], whole[1], real[4]), whole[2], real[0]
    for variable in range(len(rank)):
        rank[variable], span[variable], real[2, variable] = UNRANKED, 0.0, 0.0
    for bus in range(buses):
        count = _add(moves, span, count, bus, buses, state.supply[bus] - state.output[bus], 1.0)
        count = _add(moves, span, count, buses, bus, state.output[bus], 1.0)
    for link, gain in enumerate(injections.link_efficiency):
        start, end = int(injections.link_start[link]), int(injections.link_end[link])
        count = _add(moves, span, count, end, start, state.link_mw[link, 0], gain)
        count = _add(moves, span, count, start, end, state.link_mw[link, 1], gain)
    for bus in range(buses if may_shed else 0):
        rank[count] = injections.rank[bus] if state.load[bus] > 0 else UNRANKED
        count = _add(moves, span, count, bus, buses, state.load[bus], 1.0)
    rows = COSTS + 1 + min(count, _MAX_ROWS)
    slope = memory.cells[: rows * count].reshape(rows, count)
    free, way = whole[3, :count], real[1, :count]
    for move in range(count):
        free[move], way[move] = move, 1.0
        slope[TOTAL, move] = rank[move] < UNRANKED
        scatter = (move + 7) ** 2 * 2654435761 & 0xFFFFFF  # with equal efforts it could cycle
        slope[EFFORT, move] = 1 + scatter / 2**27
    table = Tableau(slope, whole[4], free, way, real[2], span, rank, whole[5])
    return table, moves


@subroutine
def _write_row(table: Tableau, row: int, effect: Floats, moves: Moves) -> None:
    """Write the constraint on which an injection at each bus has that `effect`."""
    into, out_of, gain = moves
    for column, move in enumerate(table.free):
        table.slope[row, column] = 0.0
        if move < len(table.free):
            table.slope[row, column] = effect[into[move]] * gain[move] - effect[out_of[move]]
    for other in range(COSTS, row):
        move = table.basic[other]
        factor = effect[into[move]] * gain[move] - effect[out_of[move]]
        if factor:
            add_multiple(table.slope[row], factor, table.slope[other])


@inlined
def _furthest_out(table: Tableau, rows: int) -> tuple[int, float]:
    """Return the row whose move is furthest beyond its bounds, and the way back."""
    worst, need = -1, SLACK_MW / 10
    for row in range(COSTS, rows):
        value = table.value[table.basic[row]]
        back = min(max(value, 0.0), table.span[table.basic[row]]) - value
        if abs(back) > abs(need):
            worst, need = row, back
    return worst, need


@subroutine
def _violated(
    network: Network,
    state: OperatingState,
    table: Tableau,
    moves: Moves,
    effect: Floats,
) -> tuple[int, float]:
    """Return a violated constraint (a reference bus, or buses + branch) and the way back."""
    buses, surplus = len(state.load), state.island_output
    for bus in range(buses):
        effect[bus], surplus[bus] = state.output[bus] - state.load[bus], 0.0
    effect[buses] = 0.0
    for move in range(len(table.free)):
        effect[moves.into[move]] += table.value[move] * moves.gain[move]
        effect[moves.out_of[move]] -= table.value[move]
    for bus in range(buses):
        state.angle[bus] = effect[bus]
        surplus[state.island[bus]] += effect[bus]
    for reference_bus in range(buses):
        if not abs(surplus[reference_bus]) <= SLACK_MW:
            return reference_bus, -surplus[reference_bus]
    branch, over = worst_overload(network, state)
    if over <= SLACK_MW:
        return -1, 0.0
    return buses + branch, np.copysign(over, -flow_on(network, state, branch))


@subroutine
def redispatch(
    network: Network,
    injections: Injections,
    state: OperatingState,
    may_shed: bool,
    memory: Workspace,
    shed: Floats,
) -> bool:
    """Mend `state.output`, and add to `shed` the least it takes. Say whether that is proved."""
    buses = len(state.load)
    table, moves = _moves(injections, state, may_shed, memory)
    rows, effect = COSTS, memory.real[3, : buses + 1]
    for _ in range(_MAX_PIVOTS):
        row, need = _furthest_out(table, rows)
        if row < 0:
            constraint, need = _violated(network, state, table, moves, effect)
            if constraint < 0:
                return _conclude(state, table, rows, moves, shed)
            variable = len(table.free) + constraint
            for other in table.free:
                if other == variable:  # rounding has carried it off its bound
                    return False
            if rows == len(table.slope):
                return False
            effect[:] = 0
            if constraint < buses:
                for bus in range(buses):
                    effect[bus] = state.island[bus] == constraint
            else:
                branch = constraint - buses
                effect[network.start[branch]] = state.susceptance[branch]
                effect[network.end[branch]] = -state.susceptance[branch]
                solve_angles(network, state.weight, state.inverse, effect)
                _centre(state, effect, state.island[network.start[branch]])
                table.span[variable] = 2 * state.rating[branch]
            _write_row(table, rows, effect, moves)
            table.basic[rows], row, rows = variable, rows, rows + 1
        rows = pivot(table, rows, row, need)
        memory.work[0] += (rows + 40) * len(table.free) + 5 * len(network.neighbour)
        if not rows or memory.work[0] > _MAX_WORK:
            break
    return False


@subroutine
def _centre(state: OperatingState, effect: Floats, reference_bus: int) -> None:
    """Let all of an island's supply take up its imbalance. In balance, flows are the same."""
    mean = 0.0
    for bus in range(len(state.load)):
        mean += effect[bus] * state.supply[bus]
    for bus in range(len(state.load)):
        if state.island[bus] == reference_bus and mean:
            effect[bus] -= mean / state.island_supply[reference_bus]


@subroutine
def _conclude(state: OperatingState, table: Tableau, rows: int, moves: Moves, shed: Floats) -> bool:
    buses, total, into, out_of = len(state.load), 0.0, moves.into, moves.out_of
    for move in range(len(table.free)):
        amount = min(max(table.value[move], 0.0), table.span[move])
        if table.rank[move] < UNRANKED:
            shed[into[move]] += amount
            total += amount
        elif out_of[move] == buses:
            state.output[into[move]] += amount
        elif into[move] == buses:
            state.output[out_of[move]] -= amount
    return total <= SLACK_MW or is_optimal(table, rows)
