"""Finds the few spells of a batch of paths in which supply may fall short."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relsim_framework import CELLS, TOLERANCE_MW, Floats, Paths, Spells, States, System


class Screen:
    """Bounds each spell's deficit from above. With constant units and loads the bound is tight."""

    def __init__(self, system: System) -> None:
        timeline, columns = system.timeline, system.columns
        table, profiles = timeline.table, timeline.table.shape[1]
        load = np.bincount(timeline.load_profile, system.p_peak_mw, profiles)
        supply = np.bincount(timeline.unit_profile, system.p_max_mw, profiles)
        self._net_mw = table @ (load - supply) - TOLERANCE_MW / 2  # a bare balance is no loss
        for profile in np.flatnonzero((table.min(axis=0) < 0) & (supply != 0)):
            self._net_mw += np.minimum(table[:, profile], 0) * supply[profile]
        self._timeline = timeline.run, timeline.steps, timeline.step_h
        ends = np.column_stack([table.max(axis=0), table.min(axis=0)])
        slopes = np.zeros((columns.width, 2))
        slopes[columns.generators] = (
            np.maximum(ends[timeline.unit_profile], 0) * system.p_max_mw[:, None]
        )
        slopes[columns.buses] = -ends[timeline.load_profile] * system.p_peak_mw[:, None]
        self._slopes, self._width = -np.sort(-slopes, axis=1), columns.width

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats, Floats]:
        from relsim_capacity._kernel import BLOCK, FAR

        steps = self._timeline[1]
        by_year, first = self._net_mw.reshape(-1, steps), np.arange(0, steps, BLOCK)
        around = by_year.take(np.arange(steps + (FAR + 1) * BLOCK), axis=1, mode="wrap")
        ahead = [
            sliding_window_view(around, (more + 1) * BLOCK, axis=1)[:, first].max(axis=2).ravel()
            for more in (1, FAR)
        ]
        ahead.append(by_year.max(axis=1).repeat(len(first)))
        return self._net_mw, np.array(ahead), self._slopes

    def candidates(self, paths: Paths) -> Iterator[Spells]:
        """Yield the spells that may be losses, in one or more batches of whole paths."""
        from relsim_capacity._kernel import candidate_spells

        arrays = (
            np.ascontiguousarray(paths.offsets, np.int64),
            np.ascontiguousarray(paths.time_h, float),
            np.ascontiguousarray(paths.column, np.int64),
            np.ascontiguousarray(paths.value, float),
            np.ascontiguousarray(paths.year, np.int64),
            float(paths.hours),
        )
        first, rows = 0, max(1, CELLS // self._width)
        while True:
            sample, step = np.empty((2, rows), np.int64)
            (start, end), values = np.empty((2, rows)), np.empty((rows, self._width))
            found = sample, step, start, end, values
            reached, count = candidate_spells(first, arrays, self._timeline, self._bounds, found)
            if reached == first < len(paths):
                rows *= 2
                continue
            yield Spells(sample[:count], States(values, step, start)[:count], end[:count])
            if (first := reached) == len(paths):
                return
