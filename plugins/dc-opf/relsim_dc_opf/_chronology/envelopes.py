"""For blocks of steps, a few rows of profiles such that serving them all proves every step served.

More capacity or rating never hurts, so those profiles take their lowest value in the block. Less
load at one bus can hurt, by taking away a counterflow. But the loads that a state can serve form a
convex set, so it is enough to serve the vertices of a polytope that holds the block's loads. With
no phase shifter that set holds zero load too, which is then a vertex that needs no trial.
"""

from typing import Any, NamedTuple

import numpy as np

from relsim_framework import Floats, Ints, System

_LONGEST = 8
"""Blocks are 2 to this power steps long at most."""


class Envelopes(NamedTuple):
    """Blocks of 2, 4, 8... steps, within each weather year. A block's level is that power of 2."""

    profiles: Floats
    """(blocks x vertices, columns) the timeline's columns at their lowest, then the loads'."""
    load_profile: Ints
    """(buses,) each load's column."""
    vertices: int
    lowest_level: int
    first_block: Ints
    """By level."""
    load_mw: Floats
    """(blocks,) the highest total."""
    supply_mw: Floats
    """(blocks,) with every unit in service."""


def envelopes_of(system: System) -> Envelopes | None:
    """Return the envelopes, or `None` if loads change sign or have too many shapes."""
    timeline, peak = system.timeline, system.p_peak_mw
    table, steps = timeline.table, timeline.steps
    if table[:, np.unique(timeline.load_profile[peak != 0])].min(initial=0) < 0:
        return None
    columns, shape = np.unique(timeline.load_profile[peak > 0], return_inverse=True)
    load_profile = timeline.load_profile.astype(np.uint32)
    load_profile[peak > 0] = table.shape[1] + shape
    loads = _Loads(table[:, columns], np.bincount(shape, peak[peak > 0]).astype(float), system)
    lowest_level = max(2, int(np.ceil(np.log2(2 * loads.count))))
    if lowest_level > _LONGEST - 2:
        return None
    supply = np.bincount(timeline.unit_profile, system.p_max_mw, table.shape[1]) + np.bincount(
        timeline.load_profile, np.maximum(-peak, 0), table.shape[1]
    )
    profiles, load_mw, supply_mw, first_block = [], [], [], np.zeros(_LONGEST + 2, np.int64)
    lowest, starts = table, np.arange(len(table))
    for level in range(lowest_level, _LONGEST + 1):
        finer, within_year = starts, np.arange(0, steps, 1 << level)
        starts = np.add.outer(np.arange(0, len(table), steps), within_year).ravel()
        lowest = np.minimum.reduceat(lowest, np.searchsorted(finer, starts))
        vertices = loads.vertices(starts).reshape(len(starts) * loads.count, len(columns))
        profiles.append(np.hstack([lowest.repeat(loads.count, axis=0), vertices]))
        load_mw.append(np.maximum.reduceat(loads.total_mw, starts))
        supply_mw.append(np.maximum(lowest, 0) @ supply)
        first_block[level + 1] = first_block[level] + len(starts)
    return Envelopes(
        np.ascontiguousarray(np.vstack(profiles)),
        load_profile,
        loads.count,
        lowest_level,
        first_block,
        np.concatenate(load_mw),
        np.concatenate(supply_mw),
    )


class _Loads:
    """The loads' profiles, (steps, shapes), and the polytopes that hold blocks of them."""

    def __init__(self, profiles: Floats, peak_mw: Floats, system: System) -> None:
        self.profiles, self.peak_mw, self.total_mw = profiles, peak_mw, profiles @ peak_mw
        shifters = any(branch.shift_deg for branch in system.branches)
        self.extremes: list[Any] = [np.maximum, np.minimum][: 1 + shifters]
        self.count = max(1, len(peak_mw)) * len(self.extremes)
        self.line = self._line() if self.count > 2 else None
        if self.line is not None:
            self.count = 2

    def vertices(self, starts: Ints) -> Floats:
        """Return the vertices for the blocks that begin at `starts`, (blocks, count, shapes)."""
        if self.line is not None:
            origin, direction, position = self.line
            ends = [each.reduceat(position, starts) for each in (np.maximum, np.minimum)]
            return np.maximum(origin + np.column_stack(ends)[..., None] * direction, 0)  # type: ignore[no-any-return]
        # A simplex of the shapes' shares, in which each in turn takes what the least shares leave.
        total = self.total_mw[:, None]
        share = np.divide(
            self.profiles, total, np.full_like(self.profiles, np.inf), where=total > 0
        )
        least = np.nan_to_num(np.minimum.reduceat(share, starts), posinf=0)
        left = np.maximum(1 - least @ self.peak_mw, 0)
        simplex = least[:, None] + left[:, None, None] * np.diag(1 / self.peak_mw)
        scaled = [simplex * each.reduceat(total, starts)[:, None] for each in self.extremes]
        return np.concatenate(scaled, axis=1)

    def _line(self) -> tuple[Floats, Floats, Floats] | None:
        """Return the line on which all steps lie, as when constant loads are added to one shape."""
        origin = self.profiles[self.total_mw.argmin()]
        direction = self.profiles[self.total_mw.argmax()] - origin
        position = (self.total_mw - self.total_mw.min()) / (np.ptp(self.total_mw) or 1)
        miss_mw = np.abs(origin + position[:, None] * direction - self.profiles) @ self.peak_mw
        return (origin, direction, position) if miss_mw.max() < 1e-9 else None
