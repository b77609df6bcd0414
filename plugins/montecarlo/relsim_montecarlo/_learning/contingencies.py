"""Contingency screening: every single outage, and every pair that splits the network.

On a large grid hundreds of such pairs, each too rare for a pilot to meet, add up to a good share of
the risk. They are found from the network's graph, and sampled as cut sets.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from relsim_framework import CELLS, Floats, States
from relsim_framework.tilting import Law
from relsim_montecarlo._learning.exponential_tilts import FORCED, ExponentialTilts
from relsim_montecarlo._learning.minimal_cut_sets import CutSet
from relsim_montecarlo._learning.objective import Objective
from relsim_montecarlo.islanding import splitting_pairs

_PAIRS_FOR_EACH_BRANCH = 4
"""A long ring has far more pairs than branches. Those beyond this many are left to the search."""
_AT_PEAK = 0.1
"""The share of the time that the highest net load stands for; the median stands for the rest."""


def screen_contingencies(objective: Objective, tilts: ExponentialTilts) -> dict[CutSet, float]:
    """Return the contingencies that at least double the cost of their subsets, and that cost."""
    singles: list[CutSet] = [(at,) for at in np.flatnonzero(tilts.possible).tolist()]
    peak, median = _steps(objective)
    costs = dict(zip([(), *singles], _costs(objective, tilts, [(), *singles], peak), strict=True))
    found = [each for each in singles if costs[each] > 2 * costs[()]]
    pairs = list(islice(_splitting_pairs(tilts), _PAIRS_FOR_EACH_BRANCH * len(singles)))
    costs |= zip(pairs, _costs(objective, tilts, pairs, peak), strict=True)
    found += [(a, b) for a, b in pairs if costs[a, b] > 2 * max(costs[a,], costs[b,])]
    highest = np.array([costs[each] for each in found])
    usual = highest if median == peak else _costs(objective, tilts, found, median)
    return dict(zip(found, (_AT_PEAK * highest + (1 - _AT_PEAK) * usual).tolist(), strict=True))


def grouped(tilts: ExponentialTilts, shares: Mapping[CutSet, float], most: int) -> Law:
    """Return about `most` product laws for cut sets that each hold these `shares` of the cost.

    A law that must serve n outages gives each the chance k / n, so that about k of them happen.
    The laws' own shares are those of least variance, in the units of the given ones.
    """
    size = -(-len(shares) // most)
    rows, weights = [], []
    for order in sorted(set(map(len, shares))):
        ranked = sorted((c for c in shares if len(c) == order), key=lambda c: -shares[c])
        for first in range(0, len(ranked), size):
            group = ranked[first : first + size]
            members = sorted({at for cut_set in group for at in cut_set})
            chance = min(order / len(members), FORCED)
            rows.append(np.bincount(members, minlength=len(tilts.possible)) * chance)
            alone = chance**order * (1 - chance) ** (len(members) - order)
            weights.append(np.sqrt(sum(shares[each] ** 2 for each in group) / alone))
    wanted = np.array(rows)
    values = tilts.raised(tilts.nominal.values + 0 * wanted, wanted)
    return Law(tilts.nominal.parameters, values, np.array(weights))


def _steps(objective: Objective) -> tuple[int, int]:
    """Return the rows of the timeline with the highest and the median net load in the horizon."""
    system, timeline = objective.problem.system, objective.problem.system.timeline
    capacity = np.bincount(timeline.unit_profile, system.p_max_mw, timeline.table.shape[1])
    steps = max(1, int(np.ceil(objective.problem.horizon.hours / timeline.step_h)))
    rows = np.flatnonzero(np.arange(len(timeline.table)) % timeline.steps < steps)
    rows = rows[np.argsort((system.total_load_mw - timeline.table @ capacity)[rows], kind="stable")]
    return int(rows[-1]), int(rows[len(rows) // 2])


def _costs(
    objective: Objective, tilts: ExponentialTilts, cut_sets: Sequence[CutSet], step: int
) -> Floats:
    problem, parameters = objective.problem, tilts.nominal.parameters.each
    width = problem.system.columns.width
    costs: list[Floats] = [np.zeros(0)]
    for first in range(0, len(cut_sets), size := max(1, CELLS // width)):
        values = np.ones((len(batch := cut_sets[first : first + size]), width))
        values[:, list(problem.horizon.out)] = 0
        for row, cut_set in zip(values, batch, strict=True):
            for at in cut_set:
                row[list(parameters[at].columns)] *= max(0.0, 1 - parameters[at].strain)
        costs.append(objective.of_states(States.of(values, step)))
    return np.concatenate(costs)


def _splitting_pairs(tilts: ExponentialTilts) -> Iterator[CutSet]:
    """Yield the pairs of branch outages that together, and only together, split the network."""
    places = tilts.neighbourhoods
    outages: dict[int, list[int]] = defaultdict(list)
    for at in np.flatnonzero(tilts.possible & places.branch).tolist():
        outages[tilts.nominal.parameters.each[at].columns[0] - places.first_line].append(at)
    for a, b in splitting_pairs(places.buses, places.lines, outages):
        yield from ((min(i, j), max(i, j)) for i in outages[a] for j in outages[b])
