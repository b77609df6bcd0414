"""Cuts stretches of paths into windows, each with the worst that its components are in it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from relsim_dc_opf._network.deviations import Deviations, new_deviations
from relsim_dc_opf._network.presets import inlined, routine
from relsim_framework import Bools, Floats, Ints, Paths

_WINDOWS = 1 << 14
_DEVIATIONS = 1 << 18
_ZERO, _ONE = np.uint64(0), np.uint64(1)
"""Counters are unsigned, so that compiled code need not allow for an index from the end."""
_END = np.uint64(1 << 62)
"""Ends a list. A loop of known length would be unrolled, which slows down lists this short."""


class Stretches(NamedTuple):
    """Periods of paths, in order of sample and then time."""

    sample: Ints
    start_h: Floats
    end_h: Floats

    def at(self, rows: slice | Ints) -> "Stretches":
        """Return some of them."""
        return Stretches(self.sample[rows], self.start_h[rows], self.end_h[rows])


class Events(NamedTuple):
    """The arrays of `Paths`, in the one layout that kernels are compiled for."""

    offsets: Ints
    time_h: Floats
    column: Ints
    value: Floats
    year: Ints


class Rule(NamedTuple):
    """Where windows end. With no levels, they are the spells in which nothing changes.

    Otherwise a window lies in the longest block of steps whose spare capacity covers what is out.
    It ends early if that is used up, or at an event on a branch or a load, whose effect can go
    either way.
    """

    step_h: float
    steps: int
    spell_end_h: Floats
    """By step of the horizon, when some profile next changes."""
    size_mw: Floats
    """(columns,) a unit's usual capacity, or NaN for a column whose events end a window."""
    lowest_level: int
    highest_level: int
    first_block: Ints
    spare_mw: Floats
    vertices: int


class _Cursor(NamedTuple):
    """How far the paths have been replayed."""

    place: Ints
    """The stretch, its path, that path's next event, and how many columns are `listed`."""
    time_h: Floats
    now: Floats
    """(columns,)"""
    least: Floats
    """(columns,) in the window."""
    listed: Ints
    """Every column that is not 1, and perhaps a few more."""
    is_listed: Bools


def events_of(paths: Paths) -> Events:
    """Return the paths' arrays, copied only if their layout must change."""
    whole = (
        np.require(each, np.int64, ["C", "W"]) for each in (paths.offsets, paths.column, paths.year)
    )
    offsets, column, year = whole
    time_h, value = (np.require(each, float, ["C", "W"]) for each in (paths.time_h, paths.value))
    return Events(offsets, time_h, column.view(np.uint64), value, year)


class Cutter:
    """Cuts one batch of paths by one rule, going only forwards."""

    def __init__(self, events: Events, rule: Rule) -> None:
        self.events, self.rule, width = events, rule, len(rule.size_mw)
        now, least = np.ones((2, width))
        lists = np.empty(width + 1, np.uint64), np.zeros(width, bool)
        self.cursor = _Cursor(np.array([0, -1, 0, 0]), np.zeros(1), now, least, *lists)

    def windows(self, stretches: Stretches) -> Iterator[tuple[Stretches, Deviations]]:
        """Yield the windows in bounded lots. One that no block suits has the step -1."""
        self.cursor.place[0] = 0
        while self.cursor.place[0] < len(stretches.sample):
            sample, step = np.empty((2, _WINDOWS), np.int64)
            found = Stretches(sample, *np.empty((2, _WINDOWS)))
            states = new_deviations(step, _DEVIATIONS + len(self.rule.size_mw))
            count = _cut(self.events, self.rule, stretches, self.cursor, found, states)
            yield found.at(slice(count)), states._replace(step=step[:count])


def joined(parts: Sequence[Stretches]) -> Stretches:
    """Put stretches end to end, and make one of those that touch."""
    sample, start, end = map(np.concatenate, zip(*parts, strict=True))
    begins = np.ones(len(sample) + 1, bool)
    begins[1:-1] = (sample[1:] != sample[:-1]) | (start[1:] != end[:-1])
    return Stretches(sample[begins[:-1]], start[begins[:-1]], end[begins[1:]])


@inlined
def _apply(events: Events, event: Any, cursor: _Cursor, count: Any) -> Any:
    """Set the event's column, and list it. Return how many are listed."""
    column = events.column[event]
    cursor.now[column], cursor.listed[count] = events.value[event], column
    count += np.uint64(not cursor.is_listed[column])
    cursor.is_listed[column] = True
    return count


@inlined
def _prune(cursor: _Cursor, count: Any, size_mw: Floats) -> tuple[Any, float]:
    """Start a window: list only the columns that are not 1. Return how many, and the MW out."""
    place, kept, out_mw = _ZERO, _ZERO, 0.0
    cursor.listed[count] = _END
    while cursor.listed[place] != _END:
        column = cursor.listed[place]
        value = cursor.least[column] = cursor.now[column]
        cursor.listed[kept], cursor.is_listed[column] = column, value != 1
        place, kept = place + _ONE, kept + np.uint64(value != 1)
        out_mw += max(0.0, (1 - value) * size_mw[column])
    return kept, out_mw


@inlined
def _write(cursor: _Cursor, count: Any, states: Deviations, used: Any) -> Any:
    """Write the listed columns at their least. Return how many deviations there then are."""
    place, cursor.listed[count] = _ZERO, _END
    while cursor.listed[place] != _END:
        column = cursor.listed[place]
        states.column[used], states.value[used] = column, cursor.least[column]
        place, used = place + _ONE, used + _ONE
    return used


@inlined
def _block(rule: Rule, year: int, step: int, out_mw: float) -> tuple[int, float, float]:
    """Return the row of the profiles to try, when it ends, and how much more may go out."""
    within = step if step < rule.steps else step % rule.steps
    if not rule.highest_level:
        return year * rule.steps + within, rule.spell_end_h[step], np.nan
    level = rule.highest_level
    while True:
        per_year = ((rule.steps - 1) >> level) + 1
        block = rule.first_block[level] + year * per_year + (within >> level)
        spare = rule.spare_mw[block] - out_mw
        if spare >= 0 or level == rule.lowest_level:
            end = step - within + min(((within >> level) + 1) << level, rule.steps)
            return block * rule.vertices if spare >= 0 else -1, end * rule.step_h, spare
        level -= 1


@routine
def _cut(
    events: Events,
    rule: Rule,
    stretches: Stretches,
    cursor: _Cursor,
    found: Stretches,
    states: Deviations,
) -> int:
    """Write windows until there is no more room, and move the cursor. Return how many."""
    stretch, path, time = np.uint64(cursor.place[0]), cursor.place[1], cursor.time_h[0]
    event, count, made, used = np.uint64(cursor.place[2]), np.uint64(cursor.place[3]), _ZERO, _ZERO
    while np.int64(stretch) < len(stretches.sample) and np.int64(made) < len(found.sample):
        if used >= np.uint64(_DEVIATIONS):
            break
        if stretches.sample[stretch] != path:
            path, time = stretches.sample[stretch], 0.0
            event = np.uint64(events.offsets[path])
            for column in cursor.listed[:count]:
                cursor.now[column] = 1.0
        time, last = max(time, stretches.start_h[stretch]), np.uint64(events.offsets[path + 1])
        while event < last and events.time_h[event] <= time:
            count, event = _apply(events, event, cursor, count), event + _ONE
        count, out_mw = _prune(cursor, count, rule.size_mw)
        step = min(int(time / rule.step_h + 1e-9), len(rule.spell_end_h) - 1)
        row, end, spare = _block(rule, events.year[path], step, out_mw)
        end = stretches.end_h[stretch] if end <= time else min(end, stretches.end_h[stretch])
        while row >= 0 and event < last and events.time_h[event] < end:
            column = events.column[event]
            least = min(cursor.least[column], events.value[event])
            spare -= (cursor.least[column] - least) * rule.size_mw[column]
            if not spare >= 0:
                end = events.time_h[event]
                break
            cursor.least[column] = least
            count, event = _apply(events, event, cursor, count), event + _ONE
        found.sample[made], found.start_h[made], found.end_h[made] = path, time, end
        used = _write(cursor, count, states, used)
        states.step[made], states.offsets[made + _ONE] = row, used
        made, time = made + _ONE, end
        stretch += np.uint64(end == stretches.end_h[stretch])
    cursor.place[0], cursor.place[1], cursor.place[2], cursor.place[3] = stretch, path, event, count
    cursor.time_h[0] = time
    return int(made)
