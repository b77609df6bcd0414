"""The processes that are not anchored, such as maintenance and weather: they are drawn as usual."""

from collections.abc import Sequence

import numpy as np
from relsim_montecarlo.histories import merge, simulate

from relsim_framework import Bools, Floats, Horizon, Ints, Paths, Process, Streams
from relsim_framework.compiling import inner, kernel

_PER_OUTAGE = 4.0
"""How much more exposed a time is for each further component that is out."""


class Rest:
    """Their histories, and where in those an anchor is likeliest to find a loss of load."""

    def __init__(self, processes: Sequence[Process], horizon: Horizon, width: int) -> None:
        self.processes, self._horizon = processes, horizon
        self.random = [each for each in processes if _is_random(each, horizon)]
        self.varies = np.zeros(width, bool)
        """(columns,) whether a random process sets it."""
        self.varies[[column for each in self.random for column in each.columns]] = True

    def draw(self, streams: Streams, year: Ints) -> Paths | None:
        """Draw a history for each weather year, if there is anything to draw."""
        horizon = self._horizon
        parts = [simulate(p, streams.rng(f"process {p.id}"), year, horizon) for p in self.processes]
        return merge(parts, year, horizon.hours) if parts else None

    def exposure(
        self, paths: Paths | None, path: Ints, time_h: Floats, moved: Bools
    ) -> tuple[Floats, Floats]:
        """Return times, and the density at each of a law that favours the `path`'s outages.

        Times that are to be `moved` come as uniform over the horizon, and go as drawn by that law.
        The density is per hour. The law is uniform for a path on which nothing fails.
        """
        time_h, density = time_h.copy(), np.full(len(time_h), 1 / self._horizon.hours)
        if paths is not None and self.random:
            events = paths.offsets, paths.time_h, paths.column, paths.value, float(paths.hours)
            _expose(events, self.varies, path, moved, time_h, density)
        return time_h, density


def _is_random(process: Process, horizon: Horizon) -> bool:
    rng = np.random.default_rng(0)
    before = rng.bit_generator.state
    simulate(process, rng, np.zeros(1, np.int64), horizon)
    return rng.bit_generator.state != before


def look_up(paths: Paths, path: Ints, time_h: Floats, values: Floats) -> None:
    """Set each row of `values`, which comes as ones, to the state of a `path` at a time."""
    _look_up(paths.offsets, paths.time_h, paths.column, paths.value, path, time_h, values)


@kernel
def _look_up(
    offsets: Ints, at_h: Floats, column: Ints, value: Floats, path: Ints, time_h: Floats, to: Floats
) -> None:
    for row in range(len(path)):
        for event in range(offsets[path[row]], offsets[path[row] + 1]):
            if at_h[event] > time_h[row]:
                break
            to[row, column[event]] = value[event]


@inner
def _last_at_most(values: Floats, low: int, high: int, value: float) -> int:
    """Return the last place in [low, high) that holds at most `value`, or else low - 1."""
    while low < high:
        middle = (low + high) // 2
        if values[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low - 1


@kernel(error_model="numpy")
def _expose(
    events: tuple[Ints, Floats, Ints, Floats, float],
    varies: Bools,
    path: Ints,
    moved: Bools,
    time_h: Floats,
    density: Floats,
) -> None:
    offsets, at_h, column, value, hours = events
    level, before, total = np.zeros(len(at_h)), np.zeros(len(at_h)), np.zeros(len(offsets))
    out = np.zeros(len(varies), np.int64)
    for each in range(len(offsets) - 1):
        count, last = 0, offsets[each + 1]
        for event in range(offsets[each], last):
            down = int(varies[column[event]] and value[event] < 1)
            count, out[column[event]] = count + down - out[column[event]], down
            level[event] = _PER_OUTAGE ** min(count, 200) if count else 0.0
            before[event] = total[each]
            end_h = at_h[event + 1] if event + 1 < last else hours
            total[each] += level[event] * (end_h - at_h[event])
        for event in range(offsets[each], last):
            out[column[event]] = 0
    for row in range(len(path)):
        first, last, whole = offsets[path[row]], offsets[path[row] + 1], total[path[row]]
        if not whole:
            continue
        if moved[row]:
            along = time_h[row] / hours * whole
            event = _last_at_most(before, first, last, along)
            time_h[row] = at_h[event] + (along - before[event]) / max(level[event], 1.0)
        event = _last_at_most(at_h, first, last, time_h[row])
        density[row] = level[event] / whole if event >= first else 0.0
