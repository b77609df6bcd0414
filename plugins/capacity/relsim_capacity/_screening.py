"""Finds the few spells of a batch of paths in which supply may fall short."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relsim_framework import CELLS, Paths, Spells, States, System

_AHEAD = 32
"""How many steps are passed over at once where even their highest load is served."""


class Screen:
    """Bounds each spell's deficit from above. With constant units and loads the bound is tight."""

    def __init__(self, system: System) -> None:
        timeline, columns = system.timeline, system.columns
        table, profiles = timeline.table, timeline.table.shape[1]
        load = np.bincount(timeline.load_profile, system.p_peak_mw, profiles)
        supply = np.bincount(timeline.unit_profile, system.p_max_mw, profiles)
        net_mw = table @ load - np.maximum(table, 0) @ supply
        ahead_mw = sliding_window_view(np.pad(net_mw, (0, _AHEAD - 1), "edge"), _AHEAD).max(axis=1)
        self._timeline = timeline.run, timeline.steps, timeline.step_h, _AHEAD
        ends = np.column_stack([table.max(axis=0), table.min(axis=0)])
        slopes = np.zeros((columns.width, 2))
        slopes[columns.generators] = (
            np.maximum(ends[timeline.unit_profile], 0) * system.p_max_mw[:, None]
        )
        slopes[columns.buses] = -ends[timeline.load_profile] * system.p_peak_mw[:, None]
        self._bounds = net_mw, ahead_mw, float(net_mw.max()), -np.sort(-slopes, axis=1)
        self._width = columns.width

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
