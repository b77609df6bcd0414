"""Finds the few spells of a batch of paths in which supply may fall short."""

from collections.abc import Iterator

import numpy as np

from relsim_capacity._kernel import suspect_spells
from relsim_framework import CELLS, Paths, Spells, States, System


class Screen:
    """Bounds each spell's deficit from above. With constant units and loads the bound is tight."""

    def __init__(self, system: System) -> None:
        timeline, columns = system.timeline, system.columns
        table, profiles = timeline.table, timeline.table.shape[1]
        load = np.bincount(timeline.load_profile, system.p_peak_mw, profiles)
        supply = np.bincount(timeline.unit_profile, system.p_max_mw, profiles)
        self._net_mw = table @ load - np.maximum(table, 0) @ supply
        self._timeline = timeline.run, timeline.steps, timeline.step_h
        ends = np.column_stack([table.max(axis=0), table.min(axis=0)])
        slopes = np.zeros((columns.width, 2))
        slopes[columns.generators] = (
            np.maximum(ends[timeline.unit_profile], 0) * system.p_max_mw[:, None]
        )
        slopes[columns.buses] = -ends[timeline.load_profile] * system.p_peak_mw[:, None]
        self._slopes = -np.sort(-slopes, axis=1)

    def suspects(self, paths: Paths) -> Iterator[Spells]:
        """Yield the spells that may be losses, in at least one lot. Lots hold whole paths."""
        arrays = (
            np.ascontiguousarray(paths.offsets, np.int64),
            np.ascontiguousarray(paths.time_h, float),
            np.ascontiguousarray(paths.column, np.int64),
            np.ascontiguousarray(paths.value, float),
            np.ascontiguousarray(paths.year, np.int64),
            float(paths.hours),
        )
        width = len(self._slopes)
        first, rows = 0, max(1, CELLS // width)
        while True:
            sample, step = np.empty((2, rows), np.int64)
            (start, end), values = np.empty((2, rows)), np.empty((rows, width))
            found = sample, step, start, end, values
            reached, count = suspect_spells(
                first, arrays, self._timeline, self._net_mw, self._slopes, found
            )
            if reached == first < len(paths):
                rows *= 2
                continue
            yield Spells(sample[:count], States(values, step, start)[:count], end[:count])
            if (first := reached) == len(paths):
                return
