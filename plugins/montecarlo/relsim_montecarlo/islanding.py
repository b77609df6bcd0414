"""The double outages that split a network, found from its graph: for strategies to build on."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np

from relsim_framework import Ints

__all__ = ["splitting_pairs"]


def splitting_pairs(buses: int, lines: Ints, failing: Collection[int]) -> Iterator[tuple[int, int]]:
    """Yield the pairs of `failing` lines that together, and only together, split the network.

    `lines`, (lines, 2), holds the buses at their ends. The pairs on long rings come last.
    """
    classes: dict[int, list[int]] = defaultdict(list)
    for line, label in enumerate(_cycle_labels(buses, lines) if failing else ()):
        if label and line in failing:
            classes[label].append(line)
    for ring in sorted(classes.values(), key=len):
        yield from combinations(ring, 2)


def _cycle_labels(buses: int, lines: Ints) -> list[int]:
    """Label the lines so that two are a cut if their labels are equal; a bridge's label is 0.

    This is the cycle space sampling of Pritchard and Thurimella: each line outside a spanning
    forest gets random bits, and each line inside it the exclusive or of the cycles through it.
    """
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
    for line, (a, b) in enumerate(lines.tolist()):
        neighbours[a].append((b, line))
        neighbours[b].append((a, line))
    forest, seen = [], [False] * buses
    for root in range(buses):
        reached, seen[root] = [] if seen[root] else [root], True
        for bus in reached:
            for other, line in neighbours[bus]:
                if not seen[other]:
                    seen[other] = True
                    reached.append(other)
                    forest.append((other, bus, line))
    labels = np.random.default_rng(0).integers(1, 1 << 62, len(lines))
    labels[[line for _, _, line in forest]] = 0
    at_bus = np.zeros(buses, np.int64)
    np.bitwise_xor.at(at_bus, lines.ravel(), labels.repeat(2))
    for bus, parent, line in reversed(forest):
        labels[line] = at_bus[bus]
        at_bus[parent] ^= at_bus[bus]
    return list(labels.tolist())
