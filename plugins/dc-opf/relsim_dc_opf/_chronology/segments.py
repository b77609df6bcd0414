"""Cuts paths at their events, so that whole stretches between them can be cleared at once."""

from collections.abc import Iterator

import numpy as np

from relsim_framework import CELLS, Bools, Floats, Ints, Paths, Spells, States, System, ranges
from relsim_framework.compiling import kernel

_CELLS = CELLS // 8
"""Segments are written once and read once, so a lot should fit the processor's cache."""


def hardest_is_highest(system: System) -> Bools | None:
    """Say, for each profile, whether it scales load. `None` unless one hour can vouch for others.

    A dispatch that serves some load also serves any fraction of it, scaled down, from the same
    units or bigger ones. Phase shifters spoil that, and so do loads of different shapes.
    """
    timeline = system.timeline
    loads = set(timeline.load_profile[system.p_peak_mw != 0].tolist())
    if len(loads) > 1 or any(branch.shift_deg for branch in system.branches):
        return None
    scales_load = np.isin(np.arange(timeline.table.shape[1]), [*loads])
    limits = {*timeline.unit_profile.tolist(), *timeline.link_profile.ravel().tolist()}
    limits |= {*timeline.branch_profile.tolist()}
    if timeline.table.min() < 0 or (loads - {0}) & limits:
        return None
    return scales_load


def segments(paths: Paths, width: int) -> Iterator[Spells]:
    """Yield the stretches between events in bounded lots. Their steps are left at 0."""
    cursor, state, rows = np.zeros(3, np.int64), np.ones(width), max(16, _CELLS // width)
    events = [np.ascontiguousarray(each, np.int64) for each in (paths.offsets, paths.column)]
    numbers = [np.ascontiguousarray(each, float) for each in (paths.time_h, paths.value)]
    while True:
        sample, times, values = (
            np.empty(rows, np.int64),
            np.empty((2, rows)),
            np.empty((rows, width)),
        )
        used = _fill(
            events[0], numbers[0], events[1], numbers[1], float(paths.hours),
            cursor, state, sample, times, values,
        )  # fmt: skip
        states = States(values[:used], np.zeros(used, np.int64), times[0, :used])
        yield Spells(sample[:used], states, times[1, :used])
        if cursor[0] == len(paths):
            return


def by_step(spells: Spells, year: Ints, system: System, changes: Floats) -> Iterator[Spells]:
    """Cut `spells` wherever a profile changes, and yield the pieces in bounded lots."""
    first = np.searchsorted(changes, spells.states.time_h, "right") - 1
    owner, piece = ranges(first, np.searchsorted(changes, spells.end_h) - first)
    ends, rows = np.append(changes[1:], np.inf), max(1, CELLS // system.columns.width)
    for lot in range(0, max(1, len(owner)), rows):
        spell, change = owner[lot : lot + rows], piece[lot : lot + rows]
        start, sample = (
            np.maximum(changes[change], spells.states.time_h[spell]),
            spells.sample[spell],
        )
        step = system.timeline.step_at(changes[change], year[sample])
        end = np.minimum(ends[change], spells.end_h[spell])
        yield Spells(sample, States(spells.states.values[spell], step, start), end)


@kernel
def hardest(
    table: Floats, steps: int, step_h: float, highest: Bools, year: Ints, start: Floats, end: Floats
) -> Floats:
    """Return for each stretch every profile's `highest` value, or else its lowest."""
    found = np.ones((len(year), len(highest)))
    for row in range(len(year)):
        first = int(start[row] / step_h)
        count = min(int(end[row] / step_h) - first + 1, steps)
        for profile in range(1, len(highest)):
            sign, most, step = 1.0 if highest[profile] else -1.0, -np.inf, first % steps
            for _ in range(count):
                most = max(most, sign * table[year[row] * steps + step, profile])
                step = step + 1 if step + 1 < steps else 0
            found[row, profile] = sign * most
    return found


@kernel
def _fill(
    offsets: Ints,
    time_h: Floats,
    column: Ints,
    value: Floats,
    hours: float,
    cursor: Ints,
    state: Floats,
    sample: Ints,
    times: Floats,
    values: Floats,
) -> int:
    """Write segments from the path and event at `cursor` on, and move it. Return how many."""
    path, event, begun, row = cursor[0], cursor[1], cursor[2], 0
    while path < len(offsets) - 1 and row < len(sample):
        start, last = time_h[event] if begun else 0.0, offsets[path + 1]
        while event < last and time_h[event] <= start:
            state[column[event]] = value[event]
            event += 1
        begun = event < last
        sample[row], times[0, row], times[1, row] = path, start, time_h[event] if begun else hours
        for each in range(len(state)):
            values[row, each] = state[each]
        row += 1
        if not begun:
            state[:] = 1
            path += 1
    cursor[0], cursor[1], cursor[2] = path, event, begun
    return row
