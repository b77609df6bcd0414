"""The interior-point method's linear equations: symmetric, indefinite, in 4 x 4 blocks by bus.

They are eliminated in the order that `equations_on` plans, with pivoting inside each block. The
pivots give the inertia, which tells a minimum from a saddle point.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from relsim_ac._power_flow.blocks import equations_on
from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner

ANGLE, LOG_V, P, Q = range(4)
"""A bus's unknowns: its voltage, and the multipliers of its active and reactive balance."""
_BUNCH_PARLETT = 0.64


class Kkt(NamedTuple):
    """The Karush-Kuhn-Tucker equations of one Newton step."""

    matrix: Floats
    """(slots, 4, 4) as in `Equations`. Only the diagonal and the blocks above it are read."""
    cells: Floats
    """The same memory, flat."""
    side: Floats
    """(buses x 4,) the right-hand side, which the solution replaces."""
    plan: Ints
    work: Floats


def kkt_on(
    count: int, pairs: Iterable[tuple[int, int]], unknowns: Sequence[Sequence[tuple[int, int]]]
) -> tuple[Kkt, Ints]:
    """Plan for buses that are coupled in `pairs`.

    Also return, for each list of up to six (bus, unknown), where their products lie in `cells`.
    """
    equations, slot = equations_on(count, pairs)
    places = np.zeros((len(unknowns), 6, 6), np.uint32)
    for own, listed in zip(places, unknowns, strict=True):
        own[: len(listed), : len(listed)] = [
            [16 * slot[a, b] + 4 * row + column for b, column in listed] for a, row in listed
        ]
    matrix = np.zeros((len(slot), 4, 4))
    kkt = Kkt(matrix, matrix.ravel(), np.zeros(4 * count), equations.plan, np.zeros((4, 8)))
    return kkt, places


@inner
def solve_kkt(kkt: Kkt) -> int:
    """Solve, which destroys the matrix. Return its number of negative eigenvalues."""
    matrix, side, plan, work = kkt.matrix, kkt.side, kkt.plan, kkt.work
    count = len(side) // 4
    later = plan[3 * count :]
    updates = later[(len(matrix) - count) // 2 :]
    done = negative = 0
    for pivot in range(count):
        bus, first, last = plan[3 * pivot], plan[3 * pivot + 1], plan[3 * pivot + 2]
        negative += _invert(matrix[bus], work)
        for edge in range(first, last):  # the slot below the diagonal takes the multipliers
            _fill(matrix[count + 2 * edge + 1])
            _subtract_product(matrix[count + 2 * edge + 1], matrix[bus], matrix[count + 2 * edge])
        for row in range(first, last):
            factor = matrix[count + 2 * row + 1]
            for i in range(4):
                for k in range(4):
                    side[4 * later[row] + i] += factor[k, i] * side[4 * bus + k]
            for edge in range(first, last):
                slot = updates[done]
                if slot < count or (slot - count) % 2 == 0:
                    _subtract_product(matrix[slot], factor, matrix[count + 2 * edge], -1.0)
                done += 1
    for pivot in range(count - 1, -1, -1):
        bus = plan[3 * pivot]
        for i in range(4):
            work[0, i] = 0.0
            for k in range(4):
                work[0, i] += matrix[bus, i, k] * side[4 * bus + k]
                for edge in range(plan[3 * pivot + 1], plan[3 * pivot + 2]):
                    work[0, i] += matrix[count + 2 * edge + 1, i, k] * side[4 * later[edge] + k]
        for i in range(4):
            side[4 * bus + i] = work[0, i]
    return negative


@inner
def _fill(block: Floats) -> None:
    for i in range(4):
        for j in range(4):
            block[i, j] = 0.0


@inner
def _subtract_product(block: Floats, left: Floats, right: Floats, sign: float = 1.0) -> None:
    """Subtract `sign` times the transpose of `left` times `right`."""
    for i in range(4):
        a, b, c, d = left[0, i], left[1, i], left[2, i], left[3, i]
        for j in range(4):
            product = a * right[0, j] + b * right[1, j] + c * right[2, j] + d * right[3, j]
            block[i, j] -= sign * product


@inner
def _invert(block: Floats, work: Floats) -> int:
    """Invert a symmetric block with Bunch and Parlett's pivots. Count its negative eigenvalues."""
    for i in range(4):
        for j in range(4):
            work[i, j], work[i, 4 + j] = block[i, j], 1.0 * (i == j)
    left, negative = 0b1111, 0
    while left:
        one = other = single = 0
        diagonal = off = -1.0
        for i in range(4):
            if left >> i & 1:
                if not abs(work[i, i]) <= diagonal:
                    single, diagonal = i, abs(work[i, i])
                for j in range(i):
                    if left >> j & 1 and abs(work[i, j]) > off:
                        one, other, off = i, j, abs(work[i, j])
        if diagonal < _BUNCH_PARLETT * off:  # a 2 x 2 pivot has one eigenvalue of each sign
            for j in range(8):
                work[one, j], work[other, j] = work[other, j], work[one, j]
            _eliminate(work, other)
            left, negative = left & ~(1 << other), negative + 1
        else:
            one, negative = single, negative + (work[single, single] < 0)
        _eliminate(work, one)
        left &= ~(1 << one)
    for i in range(4):
        for j in range(4):
            block[i, j] = (work[i, 4 + j] + work[j, 4 + i]) / 2
    return negative


@inner
def _eliminate(work: Floats, pivot: int) -> None:
    scale = 1 / work[pivot, pivot]
    for j in range(8):
        work[pivot, j] *= scale
    for i in range(4):
        factor = work[i, pivot] * (i != pivot)
        for j in range(8):
            work[i, j] -= factor * work[pivot, j]
