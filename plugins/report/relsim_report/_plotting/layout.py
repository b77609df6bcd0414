"""Places buses on the page so that distance follows the number of branches between them.

Classical scaling on a sample of pivots (Brandes and Pich) gives a start, which stress majorisation
on the pivots and on near neighbours refines. The work is linear in the number of buses.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from relsim_framework import Floats, Ints

_PAIRS = 250_000
_ROUNDS = 120


def positions(count: int, ends: Ints) -> Floats:
    """Return (count, 2) positions for buses that the rows of `ends`, (branches, 2), join."""
    rng = np.random.default_rng(0)
    graph = coo_array((np.ones(len(ends)), tuple(ends.T.astype(np.int32))), (count, count))
    graph = (graph + graph.T).tocsr()
    pivots = rng.permutation(count)[: max(20, _PAIRS // count)]
    hops = shortest_path(graph, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = 1 + hops[np.isfinite(hops)].max() / 2  # islands lie side by side

    squares = hops**2 - (hops**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    place = axes[:, :2] * np.sqrt(sizes[:2]) @ [1, 1j] + 0.01 * rng.normal(size=(count, 2)) @ [
        1,
        1j,
    ]

    bus, other = np.repeat(np.arange(count), len(pivots)), np.tile(pivots, count)
    length = hops.ravel()
    weight = np.minimum(count / len(pivots), length) / np.maximum(length, 1) ** 2
    if len(pivots) < count:
        near = np.array(graph.nonzero())
        bus, other = np.append(bus, near[0]), np.append(other, near[1])
        length, weight = (np.append(each, np.ones(near.shape[1])) for each in (length, weight))
    total = np.bincount(bus, weight)
    for _ in range(_ROUNDS):
        gap = place[bus] - place[other]
        pull = gap * (weight * (length / np.maximum(np.abs(gap), 1e-9) - 1))
        place += 0.9 * (np.bincount(bus, pull.real) + 1j * np.bincount(bus, pull.imag)) / total
    return np.column_stack([place.real, place.imag])
