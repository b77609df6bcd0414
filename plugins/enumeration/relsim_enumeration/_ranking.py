"""The joint states of independent chains, from the likeliest down."""

import math
from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import islice

import numpy as np

from relsim_framework import Floats, Ints

_Departures = tuple[tuple[int, int], ...]


class Ranking:
    """A best-first search. A state is written as the chains that depart from their likeliest."""

    def __init__(self, chances: Sequence[Floats], order: float, least: float) -> None:
        ranks = [np.argsort(-each, kind="stable")[: np.count_nonzero(each)] for each in chances]
        self._likeliest = np.array([rank[0] for rank in ranks], np.int16)
        logs = [np.log(each[rank]) for each, rank in zip(chances, ranks, strict=True)]
        # For each chain that can depart: the drop in log probability to each of its other states.
        self._ways = sorted(
            ((log[0] - log[1:]).tolist(), chain, rank[1:].tolist())
            for chain, (log, rank) in enumerate(zip(logs, ranks, strict=True))
            if len(rank) > 1
        )
        self.count = math.prod(map(len, ranks))
        """How many states are possible."""
        deepest = sum(log[0] for log in logs) - math.log(least) + 1e-9 if least else math.inf
        self._search = self._descend(order, deepest)

    def take(self, count: int) -> Ints:
        """Return the next `count` states, (states, chains), or as many as are left."""
        found = list(islice(self._search, count))
        states = np.tile(self._likeliest, (len(found), 1))
        for state, departures in zip(states, found, strict=True):
            for way, rank in departures:
                _, chain, targets = self._ways[way]
                state[chain] = targets[rank]
        return states

    def _descend(self, order: float, deepest: float) -> Iterator[_Departures]:
        """Each state has one parent, which is no less likely. So each is reached once, in order."""
        drops = [way[0] for way in self._ways]
        heap: list[tuple[float, _Departures]] = [(0.0, ())]
        while heap and heap[0][0] <= deepest:
            depth, departures = heappop(heap)
            yield departures
            way, rank = departures[-1] if departures else (-1, -1)
            following = way + 1 < len(drops)
            if following and len(departures) < order:
                heappush(heap, (depth + drops[way + 1][0], (*departures, (way + 1, 0))))
            if not departures:
                continue
            rest, without = departures[:-1], depth - drops[way][rank]
            if rank + 1 < len(drops[way]):
                heappush(heap, (without + drops[way][rank + 1], (*rest, (way, rank + 1))))
            if following and rank == 0:
                heappush(heap, (without + drops[way + 1][0], (*rest, (way + 1, 0))))
