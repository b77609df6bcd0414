"""Tunes the trial dispatch to the states that it meets, by stochastic gradient descent.

Any dispatch that serves a state proves it, so tuning changes how much is proved and nothing else.
"""

from typing import NamedTuple

import numpy as np

from relsim_dc_opf._lanes.compensation import Compensation
from relsim_dc_opf._lanes.layout import Substitution, Supply, Work
from relsim_dc_opf._network.flows import solve_angles
from relsim_dc_opf._network.grid import Network
from relsim_dc_opf._network.presets import subroutine
from relsim_framework import Floats, Ints

MOST_STEPS = 3000
_FIRST_STEP_PU = 0.1


class Dispatch(NamedTuple):
    """Buses share the load in proportion to `base_pu` of their supply, then to their headroom."""

    base_pu: Floats
    steps_taken: Ints
    """(1,)"""


def new_dispatch(base_pu: Floats, *, tuned: bool = True) -> Dispatch:
    """Return a dispatch that starts from `base_pu`, (buses,)."""
    return Dispatch(base_pu.copy(), np.array([0 if tuned else MOST_STEPS]))


@subroutine
def relieve(
    network: Network,
    supply: Supply,
    steps: Substitution,
    kept: Compensation,
    work: Work,
    lane: int,
    dispatch: Dispatch,
) -> None:
    """Move the base dispatch a step against the flow on the lane's most loaded branch."""
    worst, most = 0, 0.0
    for branch in range(len(network.edge)):
        drop = work.angle[network.start[branch], lane] - work.angle[network.end[branch], lane]
        scale = work.scale[work.slot[branch], lane] * steps.loading_per_angle[branch]
        loading = (drop - network.shift[branch]) * scale
        if abs(loading) > abs(most):
            worst, most = branch, loading
    ptdf = kept.dense
    ptdf[network.start[worst]], ptdf[network.end[worst]] = np.sign(most), -np.sign(most)
    solve_angles(network, kept.weight, kept.inverse, ptdf)
    mean = total = largest = 0.0
    for bus in supply.bus:
        mean, total = mean + ptdf[bus] * work.supply[bus, lane], total + work.supply[bus, lane]
    for bus in supply.bus:
        ptdf[bus] -= mean / total
        largest = max(largest, abs(ptdf[bus]))
    dispatch.steps_taken[0] += 1
    if total > 0 and largest > 0:
        step = _FIRST_STEP_PU / np.sqrt(dispatch.steps_taken[0]) / largest
        for bus in supply.bus:
            dispatch.base_pu[bus] = min(max(dispatch.base_pu[bus] - step * ptdf[bus], 0.0), 1.0)
    ptdf[:] = 0.0
