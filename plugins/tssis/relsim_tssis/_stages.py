"""The two learning stages. Equation numbers are those of Wang, Guo and Wu."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from attrs import frozen

from relsim_framework import Floats, OutOfTime, Paths, Problem, Streams
from relsim_framework.tilting import Law, Tiltable

Cost = Callable[[Paths], Floats]


@frozen(eq=False)
class Round:
    """The sums of the update (11), over some paths."""

    totals: Floats
    mass: float = 0.0
    paths: int = 0
    hits: int = 0
    """How many of the paths had a cost."""

    def fitted(self, law: Law) -> Law:
        """Return (11) for the rates and (16, 17) for Gaussian loads, or `law` if nothing hit."""
        return law.fitted(self.totals, self.mass) if self.mass > 0 else law


def gather(
    problem: Problem,
    streams: Streams,
    law: Law,
    cost: Cost,
    *,
    paths: float,
    hits: float = math.inf,
    evaluations: float = math.inf,
) -> Round:
    """Draw from `law` until any of the three limits is reached, or time runs out."""
    sampler, sums = cast("Tiltable", problem.sampler), Round(np.zeros(law.parameters.width))
    last = problem.counts["evaluations"] + evaluations
    while sums.paths < paths and sums.hits < hits and problem.counts["evaluations"] < last:
        wanted = (hits - sums.hits) * (sums.paths + 1) / (sums.hits + 1)
        count = math.ceil(min(sampler.chunk, paths - sums.paths, wanted, 1000 + 3 * sums.paths))
        drawn, statistics, log_weight = sampler.draw_tilted(streams, count, law)
        try:
            problem.check_time()
            costs = cost(cast("Paths", drawn))
        except OutOfTime:
            break
        weight = costs * np.exp(log_weight)
        sums = Round(
            sums.totals + weight @ statistics,
            sums.mass + float(weight.sum()),
            sums.paths + count,
            sums.hits + int(np.count_nonzero(costs)),
        )
    return sums


def down_together(problem: Problem, least: int) -> Cost:
    """Return (12): the most components that are down at once, if that is at least `least`.

    Those that the study starts without do not count.
    """
    counted = np.arange(problem.system.columns.width) < len(problem.system.components)
    counted[list(problem.horizon.out)] = False

    def cost(paths: Paths) -> Floats:
        sample, down = paths.sample, (counted[paths.column] & (paths.value < 1)).astype(int)
        key = sample * len(counted) + paths.column
        order = np.argsort(key, kind="stable")
        change = down.copy()
        change[order[1:]] -= down[order[:-1]] * (np.diff(key[order]) == 0)
        running = np.cumsum(np.append(0, change))
        most = np.zeros(len(paths), int)
        np.maximum.at(most, sample, running[1:] - running[paths.offsets[sample]])
        return np.where(most >= least, most, 0.0)

    return cost


def consequence(problem: Problem, index: str) -> Cost:
    """Return the second stage's cost. A loss that is there from the start counts as an outage."""

    def cost(paths: Paths) -> Floats:
        costs = problem.costs(paths)
        return np.maximum(costs["LOLF"], costs["PPC"]) if index == "LOLF" else costs[index]

    return cost
