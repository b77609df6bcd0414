"""Sparse linear equations in 2 x 2 blocks, one block row a bus, on a pattern that never changes.

The order of elimination and every slot that it touches are worked out once, so that solving is a
straight run through arrays. An outage only puts zeros in the pattern.
"""

import heapq
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from relsim_framework import Ints
from relsim_framework.compiling import inner

Records: TypeAlias = NDArray[Any]
Block: TypeAlias = tuple[float, float, float, float]
BLOCK = np.dtype([(name, float) for name in "abcd"])
"""The matrix [[a, b], [c, d]]."""


class Equations(NamedTuple):
    """A matrix, two right-hand sides, and the plan for solving them."""

    matrix: Records
    """The diagonal, and then for each edge its block above the diagonal and its block below."""
    sides: Records
    """(buses,) one right-hand side is (a, c) and the other (b, d). Solutions replace them."""
    plan: Ints
    """For each pivot its bus, first edge and last edge; then for each edge its later bus; then
    the slots that elimination updates, in order."""


def equations_on(
    count: int, pairs: Iterable[tuple[int, int]]
) -> tuple[Equations, dict[tuple[int, int], int]]:
    """Plan for `count` buses that are coupled in `pairs`. Also return each (row, column)'s slot."""
    slot = {(bus, bus): bus for bus in range(count)}
    pivots: list[int] = []
    later: list[int] = []
    order = _least_degree_first(count, pairs)
    for bus, neighbours in order:
        pivots += bus, len(later), len(later) + len(neighbours)
        for other in neighbours:
            slot[bus, other], slot[other, bus] = len(slot), len(slot) + 1
            later.append(other)
    updates = [slot[row, column] for _, near in order for row in near for column in near]
    plan = np.array(pivots + later + updates, np.uint32)
    return Equations(np.zeros(len(slot), BLOCK), np.zeros(count, BLOCK), plan), slot


def _least_degree_first(
    count: int, pairs: Iterable[tuple[int, int]]
) -> list[tuple[int, list[int]]]:
    """Return the buses in order of elimination, each with the neighbours that it then has."""
    near: dict[int, set[int]] = {bus: set() for bus in range(count)}
    for one, other in pairs:
        if one != other:
            near[one].add(other)
            near[other].add(one)
    queue = sorted((len(neighbours), bus) for bus, neighbours in near.items())
    order = []
    while queue:
        degree, bus = heapq.heappop(queue)
        if bus in near and degree == len(near[bus]):
            neighbours = near.pop(bus)
            order.append((bus, sorted(neighbours)))
            for other in neighbours:
                near[other] = (near[other] | neighbours) - {bus, other}
                heapq.heappush(queue, (len(near[other]), other))
    return order


@inner
def get(blocks: Records, slot: int) -> Block:
    """Read a block."""
    block = blocks[slot]
    return block.a, block.b, block.c, block.d


@inner
def put(blocks: Records, slot: int, value: Block) -> None:
    """Write a block."""
    block = blocks[slot]
    block.a, block.b, block.c, block.d = value


@inner
def add(blocks: Records, slot: int, value: Block) -> None:
    """Add to a block."""
    a, b, c, d = get(blocks, slot)
    put(blocks, slot, (a + value[0], b + value[1], c + value[2], d + value[3]))


@inner
def times(left: Block, right: Block) -> Block:
    """Multiply two blocks."""
    (a, b, c, d), (e, f, g, h) = left, right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


@inner
def clear(blocks: Records) -> None:
    """Set every block to zero."""
    for slot in range(len(blocks)):
        put(blocks, slot, (0.0, 0.0, 0.0, 0.0))


@inner
def transpose(equations: Equations) -> None:
    """Transpose the matrix."""
    matrix, count = equations.matrix, len(equations.sides)
    for slot in range(len(matrix)):
        matrix[slot].b, matrix[slot].c = matrix[slot].c, matrix[slot].b
    for slot in range(count, len(matrix), 2):
        above = get(matrix, slot)
        put(matrix, slot, get(matrix, slot + 1))
        put(matrix, slot + 1, above)


@inner
def solve(equations: Equations) -> None:
    """Solve by Gaussian elimination, which destroys the matrix. A singular one gives NaN."""
    matrix, sides, plan = equations
    count = len(sides)
    later = plan[3 * count :]
    updates = later[(len(matrix) - count) // 2 :]
    done = 0
    for pivot in range(count):
        bus, first, last = plan[3 * pivot], plan[3 * pivot + 1], plan[3 * pivot + 2]
        a, b, c, d = get(matrix, bus)
        scale = 1 / (a * d - b * c)
        inverse = d * scale, -b * scale, -c * scale, a * scale
        side = times(inverse, get(sides, bus))
        put(sides, bus, side)
        for edge in range(first, last):
            put(matrix, count + 2 * edge, times(inverse, get(matrix, count + 2 * edge)))
        for row in range(first, last):
            a, b, c, d = get(matrix, count + 2 * row + 1)
            below = -a, -b, -c, -d
            add(sides, later[row], times(below, side))
            for edge in range(first, last):
                add(matrix, updates[done], times(below, get(matrix, count + 2 * edge)))
                done += 1
    for pivot in range(count - 1, -1, -1):
        for edge in range(plan[3 * pivot + 1], plan[3 * pivot + 2]):
            a, b, c, d = times(get(matrix, count + 2 * edge), get(sides, later[edge]))
            add(sides, plan[3 * pivot], (-a, -b, -c, -d))
