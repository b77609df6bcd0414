"""The mixture components that a pilot starts from, before it has evaluated anything."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from relsim_anchored._learning.regions import MOST_LOG_TILT, Region
from relsim_anchored._processes.processes import Processes
from relsim_anchored._proposal.cut_set_table import CutSetTable
from relsim_anchored._proposal.mixture import EXPOSED
from relsim_anchored._proposal.times import Cells
from relsim_framework import Bools, Floats

_NEGLIGIBLE = 1e-4
"""A region whose chance of a deficit is bounded by this share of another's gets no component."""


class Component(NamedTuple):
    """One component of the mixture. `ranking` is a position among the regions."""

    kind: Literal["broad", "region", "cut set", "cut sets", "fitted"]
    log_tilt: Floats
    ranking: int
    classes: Floats
    mass: float = 0.0
    """About what share of the score it stands for."""
    cut_sets: CutSetTable | None = None


def towards_peak(cells: Cells) -> Floats:
    """Return probabilities of the classes that favour the hardest times, and neglect none."""
    leaning = cells.share**0.2
    chance: Floats = 0.8 * leaning / leaning.sum() + 0.2 * cells.share
    return chance


def broad(processes: Processes, whole: Region, *, network: bool) -> Iterator[Component]:
    """Yield components that assume little of how load is lost. The first is the nominal law."""
    peak, nothing = towards_peak(whole.cells), np.zeros(len(processes.owner))
    units = whole.log_tilt(whole.at_divergence(2.5))
    yield Component("broad", nothing, 0, whole.cells.share)
    tilts = [nothing, units]
    columns, first = processes.system.columns, processes.first_level[processes.chains.first[:-1]]
    column = processes.column[first]
    ties = (columns.branches.start <= column) & (column < columns.links.stop)
    if network and ties.any():
        one, more = (more_outages(processes, whole, ties, count) for count in (1, 2.5))
        tilts += [one, more, one + units]
    tilts.append(more_outages(processes, whole, network | ~ties, 3))
    for tilt in tilts:
        yield Component("broad", tilt, 0, peak)
    if processes.rest.random:
        for tilt in nothing, nothing, *tilts[1:3]:
            yield Component("broad", tilt, EXPOSED, whole.cells.share)


def deep(processes: Processes, whole: Region, depth: int) -> Iterator[Component]:
    """Yield components with ever more out, for a pilot that has found no loss of load yet."""
    peak, every = towards_peak(whole.cells), np.ones(len(processes.ids), bool)
    units = whole.log_tilt(whole.at_divergence(4 * 2.5**depth))
    yield Component("region", units, 0, peak)
    yield Component("region", more_outages(processes, whole, every, 3 * 3**depth), 0, peak)


def more_outages(processes: Processes, whole: Region, chains: Bools, count: float) -> Floats:
    """Return the log tilt that takes about `count` more of the `chains` out, each as often."""
    owner, first = processes.owner, processes.chains.first[:-1]
    chance = towards_peak(whole.cells) @ whole.chance
    chance[first] = 0
    away = np.bincount(owner, chance, len(first)).clip(1e-30, 0.5)
    wanted = np.minimum(away + count / max(1, chains.sum()), 0.5)
    log_tilt: Floats = (np.log(wanted / away * (1 - away) / (1 - wanted)) * chains)[owner]
    log_tilt[first] = 0
    return log_tilt.clip(max=MOST_LOG_TILT)


def of_regions(regions: Sequence[Region], levels: int, least: Floats) -> Iterator[Component]:
    """Yield tilts of each region's deficit, if it can matter.

    `least`, (levels,), is the probability of a loss of load that is known already.
    """
    bound = np.array([region.saddle[1] for region in regions])
    level = np.array([region.level for region in regions])
    best = np.log(least.clip(1e-300))
    np.maximum.at(best, level, bound)
    for ranking, region in enumerate(regions):
        if region.by_load:
            continue
        theta, share = region.saddle[0], np.exp(bound[ranking] - best[region.level])
        whole = ranking < levels
        if share > _NEGLIGIBLE:
            for factor, part in ((0.6, 0.1), (1.0, 0.7), (1.35, 0.2))[: 2 + whole]:
                tilt, classes = region.log_tilt(factor * theta), region.classes(factor * theta)
                classes = 0.97 * classes + 0.03 * towards_peak(region.cells)
                yield Component("region", tilt, ranking, classes, share * part / levels)
        if not whole and not region.level:  # overloads within it may come long before a deficit
            tilt = region.log_tilt(region.at_divergence(3))
            yield Component("region", tilt, ranking, towards_peak(region.cells), 0.002)
