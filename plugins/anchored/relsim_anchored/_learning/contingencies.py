"""The sets of outages that are tried before any sample points to them.

On a large grid hundreds of pairs, each too rare for a pilot to meet, add up to a share of the risk
that is larger than a run's error.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations, islice, product

import numpy as np
from relsim_montecarlo.islanding import splitting_pairs

from relsim_anchored._processes.processes import Processes
from relsim_framework import Floats, System

_MOST_PAIRS = 3000
_PAIRS_FOR_EACH_TIE = 4
"""A long ring has far more pairs than ties. Those beyond this many are left to the search."""
_MOST_AT_BUS = 12


def listed(processes: Processes, harm: Floats, chance: Floats) -> list[tuple[int, ...]]:
    """Return sets of states, with the kinds that are surest to shed load first.

    They are single outages, those that weaken a place, and all pairs if there are few.
    `harm` and `chance` are by state.
    """
    first = processes.chains.first
    worst = np.lexsort((harm, processes.owner))[first[1:] - 1]
    worst = worst[(worst > first[:-1]) & (np.arange(len(worst)) >= len(processes.bands))]
    outage: dict[int, int] = {}
    for state in worst[np.argsort(chance[worst])]:
        own = processes.column[processes.first_level[state] : processes.first_level[state + 1]]
        outage.update(dict.fromkeys(own.tolist(), int(state)))
    others = np.setdiff1d(np.arange(first[len(processes.bands)], first[-1]), first)
    sets: list[Iterable[int]] = [(state,) for state in others.tolist()]
    for columns in _weakening(processes.system, set(outage)):
        sets.append({outage[column] for column in columns if column in outage})
    if len(worst) * (len(worst) - 1) <= 2 * _MOST_PAIRS:
        sets += combinations(worst.tolist(), 2)
    return [each for each in dict.fromkeys(tuple(sorted(each)) for each in sets) if each]


def _weakening(system: System, failing: set[int]) -> Iterator[Iterable[int]]:
    """Yield columns: of what islands some buses, of two ties at a bus, of a unit and a tie near."""
    ties, first, bus = (
        system.branches + system.links,
        system.columns.branches.start,
        system.bus_index,
    )
    ends = np.array([(bus[tie.from_bus], bus[tie.to_bus]) for tie in ties], np.int64).reshape(-1, 2)
    around, units = ([set[int]() for _ in system.buses] for _ in range(2))
    for column, (a, b) in enumerate(ends, first):
        around[a].add(column)
        around[b].add(column)
    for column, unit in enumerate(system.generators, system.columns.generators.start):
        units[bus[unit.bus]].add(column)

    def some(columns: set[int]) -> list[int]:
        return sorted(columns & failing)[:_MOST_AT_BUS]

    pairs = splitting_pairs(len(system.buses), ends, {column - first for column in failing})
    yield from ((first + a, first + b) for a, b in islice(pairs, _PAIRS_FOR_EACH_TIE * len(ties)))
    yield from around
    yield from (around[a] ^ around[b] for a, b in ends)
    for columns in around:
        yield from combinations(some(columns), 2)
    for a, b in ends:
        yield from product(some(units[a] | units[b]), some(around[a] ^ around[b]))
