"""Exact indices: the outage table of the firm units, read at each step of each scenario."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from relsim_capacity._margin import Margin
from relsim_capacity._periods import NODES, Calendar, Period
from relsim_capacity._tables import Sparse, convolution
from relsim_framework import (
    CELLS,
    Estimate,
    Floats,
    Horizon,
    InputError,
    Process,
    System,
    check_time,
    listing,
)

_MOST_LOOKUPS = 2e8
_ROUGHNESS = 1e-7
"""A period is halved while its highest Legendre terms exceed this share of an index."""
_MOST_HALVINGS = 40


def solve(system: System, processes: Sequence[Process], horizon: Horizon) -> dict[str, Estimate]:
    """Return LOLE, EENS and, unless a transition helps at some hours and harms at others, LOLF."""
    margin = Margin(system, processes)
    calendar, reader = Calendar(system, margin.chains, horizon), _TableReader(margin)
    found = {period: reader.read(period) for period in calendar.periods()}
    for _ in range(_MOST_HALVINGS):
        totals = np.sum([sums for sums, _ in found.values()], axis=0)
        rough = [p for p, (_, tail) in found.items() if (tail > _ROUGHNESS * totals[0, :2]).any()]
        if not rough:
            break
        start, end = rough[0].start_h, rough[0].end_h
        del found[rough[0]]
        for half in (start, (start + end) / 2), ((start + end) / 2, end):
            period = calendar.period(*half)
            found[period] = reader.read(period)

    lole, eens, flow_in, flow_out, at_steps = np.maximum(totals, 0).T
    crossings = np.where(flow_in > (1 + 1e-12) * flow_out, flow_in - flow_out, 0)
    indices = {"LOLE": lole, "EENS": eens}
    if all(group.is_ordered for group in margin.groups):
        indices["LOLF"] = crossings + at_steps
    return {
        index: Estimate.exact(min(max(value, low), high), (low, high))
        for index, (value, low, high) in indices.items()
    }


class _TableReader:
    """Firm units go into the table. The totals of those that follow a profile are the scenarios."""

    def __init__(self, margin: Margin) -> None:
        groups = sorted(
            margin.groups, key=lambda group: (np.ptp(group.outage_mw), group.outage_mw.tobytes())
        )
        self._firm = [group for group in groups if not group.outage_mw[:, 1:].any()]
        self._varying = [group for group in groups if group.outage_mw[:, 1:].any()]
        steps, shapes = margin.shapes.shape
        outages = [group.outage_mw for group in self._varying]
        scenarios = Sparse.of(outages, shapes, _MOST_LOOKUPS / steps)
        if not scenarios:
            names = listing((margin.chains[group.members[0]].id for group in self._varying), 3)
            raise InputError(
                f"{names} are random and follow a profile, and have too many joint states for an "
                'outage table. Use a sampling strategy, or system.load = "peak".'
            )
        self._scenarios, self._shapes = scenarios, margin.shapes
        firm = [group.outage_mw[:, 0] for group in self._firm]
        self._nominal_mw = margin.nominal_mw - sum(outage.min() for outage in firm)
        top_mw = (self._nominal_mw - margin.shapes @ scenarios.outage_mw.min(axis=0)).max()
        self._convolve = convolution([outage - outage.min() for outage in firm], top_mw)

    def read(self, period: Period) -> tuple[Floats, Floats]:
        """Return the period's share of `_at_node`'s sums, and the error in its LOLE and EENS."""
        nodes = range(len(period.hours))
        sums, levels = zip(*(self._at_node(period, node) for node in nodes), strict=True)
        if len(nodes) == 1:
            return sums[0], np.zeros(2)
        terms = legendre.legfit(legendre.leggauss(NODES)[0], np.array(levels), NODES - 1)
        return np.sum(sums, axis=0), np.abs(terms[-2:]).sum(axis=0)

    def _at_node(self, period: Period, node: int) -> tuple[Floats, Floats]:
        """Return what one node adds, and the LOLE and EENS if its probabilities held throughout.

        The rows of the first are the value and its lower and upper bound. The columns are LOLE,
        EENS, the flows in and out, and entries at changes of profile.
        """
        tables = self._convolve([p.measures(period.probabilities, node) for p in self._firm])
        scenarios = self._scenarios.convolved(
            [group.measures(period.probabilities, node) for group in self._varying]
        )
        nominal_mw, shapes = self._nominal_mw[period.rows], self._shapes[period.rows]
        by_row, at_steps = np.zeros((3, 4, len(period.rows))), np.zeros(3)
        (before, after), batch = period.changes, max(1, CELLS // 4 // len(period.rows))
        for first in range(0, scenarios.shape[1], batch):
            check_time()
            chance, flow_in, flow_out = scenarios[:, first : first + batch]
            margin_mw = nominal_mw - self._scenarios.outage_mw[first : first + batch] @ shapes.T
            found = [table.beyond(margin_mw) for table in tables]
            # What is subtracted comes from the opposite bound.
            for row, (plus, minus) in enumerate(zip(found, found[:1] + found[:0:-1], strict=True)):
                by_row[row] += [
                    chance @ plus[0],
                    chance @ plus[3],
                    chance @ plus[1] + flow_in @ plus[0],
                    chance @ minus[2] + flow_out @ minus[0],
                ]
                entering = np.maximum(plus[0][:, after] - minus[0][:, before], 0)
                at_steps[row] += chance @ entering @ period.instants[node]
        sums = np.column_stack([by_row @ period.hours[node], at_steps])
        return sums[np.arange(3) % len(tables)], by_row[0, :2] @ period.hours.sum(axis=0)
