"""One step of a compiled dual simplex method, with bounded variables and lexicographic costs.

The costs are, in order: the total shed; minus the shed at each bus in order of priority; and the
effort of redispatch, which only guides the search.
"""

from typing import NamedTuple

import numpy as np

from relsim_dc_opf._network.presets import inlined, subroutine
from relsim_framework import Floats, Ints

TOTAL, EFFORT, COSTS = 0, 1, 2
"""The tableau's rows of costs, and their number."""
UNRANKED = 1 << 40
_NOISE = 1e-11
_TIE = 1e-9


class Tableau(NamedTuple):
    """Each basic variable, and each cost, as a linear function of the nonbasic variables.

    Moves come first among the variables, each from 0 to its `span`. A constraint's own variable
    has a higher number, and a row only until it reaches its bound.
    """

    slope: Floats
    """(rows, moves)"""
    basic: Ints
    """(rows,)"""
    free: Ints
    """(moves,) each column's variable."""
    way: Floats
    """(moves,) by column: 1 at the lower bound, -1 at the upper."""
    value: Floats
    """(variables,)"""
    span: Floats
    rank: Ints
    """(variables,) the bus's place in the order of shedding, for a move that sheds."""
    pool: Ints
    """(moves,) scratch."""


@inlined
def _precedes(
    table: Tableau, rows: int, one: int, per_one: float, two: int, per_two: float
) -> bool:
    """Whether moving column `one` by `per_one` costs less than column `two` by `per_two`."""
    slope, tie = table.slope, _NOISE * (abs(per_one) + abs(per_two))
    dearer = slope[TOTAL, one] * per_one - slope[TOTAL, two] * per_two
    if abs(dearer) > _TIE * min(abs(per_one), abs(per_two)) + tie:
        return bool(dearer < 0)
    rank, more = table.rank[table.free[one]], per_one
    if table.rank[table.free[two]] < rank:
        rank, more = table.rank[table.free[two]], -per_two
    for row in range(COSTS, rows):
        if table.rank[table.basic[row]] < rank:
            apart = slope[row, one] * per_one - slope[row, two] * per_two
            if abs(apart) > tie:
                rank, more = table.rank[table.basic[row]], apart
    if rank < UNRANKED:
        return more > 0
    return bool(slope[EFFORT, one] * per_one < slope[EFFORT, two] * per_two)


@inlined
def _move(table: Tableau, rows: int, column: int, step: float) -> None:
    table.value[table.free[column]] += step
    for row in range(COSTS, rows):
        table.value[table.basic[row]] += table.slope[row, column] * step


@subroutine
def _entering(table: Tableau, rows: int, row: int, need: float) -> int:
    """Spend the cheapest columns until `row` has changed by `need`; return the last, or -1.

    Those before it go to their other bound. Partitioning finds them without a sort.
    """
    pool, way, along, low, high = table.pool, table.way, table.slope[row], 0, 0
    sign, need = np.copysign(1.0, need), abs(need)
    for column in range(len(way)):
        if sign * along[column] * way[column] > _TIE and table.span[table.free[column]] > 0:
            pool[high] = column
            high += 1
    while low < high:
        middle = (low + high) // 2
        chosen, pool[middle] = pool[middle], pool[high - 1]
        cheaper, reach, per_chosen = low, 0.0, sign / along[chosen]
        for place in range(low, high - 1):
            column = pool[place]
            if _precedes(table, rows, column, sign / along[column], chosen, per_chosen):
                pool[place], pool[cheaper] = pool[cheaper], column
                reach += abs(along[column]) * table.span[table.free[column]]
                cheaper += 1
        if cheaper > low and reach >= need:
            high = cheaper
            continue
        pool[high - 1], pool[cheaper] = pool[cheaper], chosen
        need -= reach
        own = abs(along[chosen]) * table.span[table.free[chosen]]
        enough = own >= need or (cheaper == high - 1 and own >= need - _TIE)
        for column in pool[low : cheaper + (not enough)]:
            _move(table, rows, column, way[column] * table.span[table.free[column]])
            way[column] = -way[column]
        if enough:
            _move(table, rows, chosen, need * per_chosen)
            return int(chosen)
        low, need = cheaper + 1, need - own
    return -1


@subroutine
def pivot(table: Tableau, rows: int, row: int, need: float) -> int:
    """Change the variable of `row` by `need`, to its bound. Return the rows left, 0 on failure."""
    column, slope = _entering(table, rows, row, need), table.slope
    if column < 0:
        return 0
    scale = 1 / slope[row, column]
    for each in range(slope.shape[1]):
        slope[row, each] *= -scale
    slope[row, column] = scale
    for other in range(rows):
        factor = slope[other, column]
        if other != row and factor:
            slope[other, column] = 0.0
            add_multiple(slope[other], factor, slope[row])
    table.basic[row], table.free[column] = table.free[column], table.basic[row]
    table.way[column] = np.copysign(1.0, need)
    if table.basic[row] < len(table.free):
        return rows
    table.basic[row] = table.basic[rows - 1]  # a constraint that no longer binds is forgotten
    for each in range(slope.shape[1]):
        slope[row, each] = slope[rows - 1, each]
    return rows - 1


@inlined
def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """Add `factor` times `source` to `target`."""
    for each in range(len(target)):
        target[each] += factor * source[each]


@subroutine
def is_optimal(table: Tableau, rows: int) -> bool:
    """Whether no column could lower the total shed, or move any to a bus of higher priority."""
    for column, variable in enumerate(table.free):
        way = table.way[column]
        dearer = table.slope[TOTAL, column] * way
        if table.span[variable] <= 0 or dearer > _TIE:
            continue
        rank, more = table.rank[variable], way
        for row in range(COSTS, rows):
            if table.rank[table.basic[row]] < rank and abs(table.slope[row, column]) > _TIE:
                rank, more = table.rank[table.basic[row]], table.slope[row, column] * way
        if dearer < -_TIE or (rank < UNRANKED and more > 0):
            return False
    return True
