"""Array types, and the one operation on ragged arrays that everything needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

HOURS_PER_YEAR = 8760.0
CELLS = 1 << 20
"""How many numbers a working array should hold at most. It keeps memory flat and caches warm."""


def ranges(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Lay the ranges `first[i] : first[i] + count[i]` end to end. Return each `i` and value."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner]
