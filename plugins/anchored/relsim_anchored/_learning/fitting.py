"""Fits the mixture to the evidence: its weights, and new components that follow the losses."""

from collections.abc import Iterator

import numpy as np

from relsim_anchored._learning.components import Component, towards_peak
from relsim_anchored._learning.evidence import Evidence
from relsim_anchored._learning.regions import MOST_LOG_TILT
from relsim_anchored._processes.processes import Processes
from relsim_anchored._proposal.mixture import Mixture
from relsim_framework import Floats

_ITERATIONS = 25
_MOST_REFITS, _LEAST_MASS, _LEAST_SAMPLES = 5, 0.03, 15
_SIGNIFICANT = 2.5
"""Standard errors. Fitting each of thousands of chains would add more noise than it saves."""


def least_variance(cost: Floats, densities: Floats, fixed: Floats) -> Floats:
    """Return weights that sum to 1, are at least `fixed`, and minimise sum(cost / density).

    `densities` is (samples, weights), and the density is its product with the weights.
    """
    scale = densities.max(axis=1, initial=1e-300)
    cost, densities, spare = cost / scale, densities / scale[:, None], 1 - fixed.sum()
    free = np.full(len(fixed), spare / len(fixed))
    for _ in range(_ITERATIONS if cost.any() else 0):
        slope = cost / cost.max() / (densities @ (fixed + free)) ** 2 @ densities
        free *= (slope / slope.max()) ** 0.7
        free *= spare / free.sum()
    weight: Floats = fixed + free
    return weight


def refitted(
    processes: Processes, mixture: Mixture, evidence: Evidence, score: Floats
) -> Iterator[Component]:
    """Take one step of cross-entropy from each of the main components."""
    owner, first = processes.owner, processes.chains.first[:-1]
    density = evidence.ratios * mixture.weight
    credit = density * (score * evidence.hours / density.sum(axis=1))[:, None]
    mass = credit.sum(axis=0) / credit.sum()
    groups, (row, state) = mixture.class_of[:, evidence.cell], evidence.away
    for component in np.argsort(-mass, kind="stable")[:_MOST_REFITS]:
        if mass[component] < _LEAST_MASS:
            return
        weight = credit[:, component] / credit[:, component].sum()
        samples = 1 / (weight @ weight)
        if samples < _LEAST_SAMPLES or not mixture.classes[component].any():
            continue
        share = mixture.cells.share
        seen = np.array([np.bincount(group, weight, len(share)) for group in groups])
        seen[:, :-1] = np.maximum(seen[:, :-1], 0.5 * seen[:, 1:] * share[:-1] / share[1:])
        seen = 0.9 * seen / seen.sum(axis=1, keepdims=True) + 0.1 * towards_peak(mixture.cells)
        gain = np.log(np.take_along_axis(seen / share, groups.astype(np.int64), 1)) @ weight
        ranking = int(np.argmax(gain))

        typical = evidence.cell[np.searchsorted(np.cumsum(weight), np.arange(0.5, 8) / 8)]
        own = processes.marginals(*mixture.cells.when(typical)).mean(axis=0).clip(1e-300)
        expected = own * np.exp(mixture.log_tilt[component])
        expected /= np.bincount(owner, expected)[owner]
        found, squares = (np.bincount(state, weight[row] ** n, len(owner)) for n in (1, 2))
        most = np.maximum(found, expected).clip(max=0.5)
        error = np.sqrt(np.maximum(most * (1 - most) / samples, squares * (1 - found) ** 2))
        chance = np.where(np.abs(found - expected) > _SIGNIFICANT * error, found, expected)
        chance[first] = 0
        chance[first] = (1 - np.bincount(owner, chance, len(first))).clip(0.03)
        logs = np.log(chance.clip(1e-300) / own)
        log_tilt = (logs - logs[first][owner]).clip(0, MOST_LOG_TILT)
        yield Component("fitted", log_tilt, ranking, seen[ranking], float(mass[component]))
