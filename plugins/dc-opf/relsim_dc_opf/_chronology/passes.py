"""Narrows paths down, pass by pass, to the spells that must be evaluated one by one."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relsim_dc_opf._chronology.envelopes import Envelopes, envelopes_of
from relsim_dc_opf._chronology.windows import Cutter, Rule, Stretches, events_of, joined
from relsim_dc_opf._lanes.tuning import new_dispatch
from relsim_dc_opf._network.deviations import values_of
from relsim_dc_opf._screen import Screen
from relsim_framework import CELLS, Bools, Floats, Ints, Paths, Spells, States, ranges

_GATHERED = 1 << 13
"""Stretches that one pass collects before it hands them to the next."""


class _Pass(NamedTuple):
    highest_level: int
    """Windows are at most 2 to this power steps long. With 0 they are spells."""
    use: float = 1.0
    """The most load, as a share of supply, at which a window is worth trying."""


_IN_LANES = _Pass(8, 0.97), _Pass(3)
_SPELLS, _BY_SIMPLEX = _Pass(0), _Pass(5)


class Passes:
    """Clears long windows by the trial dispatch, then short ones, then spells.

    Where congestion leaves long runs of spells, it then seeks a dispatch for each run. How windows
    are chosen affects only the speed.
    """

    def __init__(self, screen: Screen, *, screens: bool) -> None:
        self.screen, self.system, self.screens = screen, screen.system, screens
        system, columns = self.system, self.system.columns
        self.envelopes = envelopes_of(system) if screens else None
        self.size_mw = np.zeros(columns.width)
        usual = system.timeline.table.mean(axis=0)[system.timeline.unit_profile]
        self.size_mw[columns.generators] = system.p_max_mw * np.maximum(usual, 0)
        self.size_mw[columns.branches] = self.size_mw[columns.buses] = np.nan
        passes = (*_IN_LANES, _SPELLS) if screens else ()
        self._dispatch = {how: new_dispatch(screen.base_dispatch_pu) for how in passes}
        self._rules = lru_cache(4)(self._new_rules)

    def doubtful(self, paths: Paths) -> Iterator[Spells]:
        """Yield, in bounded lots, the spells that are not proved to shed nothing."""
        events, width = events_of(paths), self.system.columns.width
        cutters = {how: Cutter(events, rule) for how, rule in self._rules(paths.hours).items()}
        whole = np.arange(len(paths)), np.zeros(len(paths)), np.full(len(paths), float(paths.hours))
        lots: Iterable[Stretches] = [Stretches(*whole)]
        if self.envelopes:
            for how in _IN_LANES:
                lots = self._narrowed(lots, cutters[how], how, self.envelopes)
        screen, count = self.screen, 1 + CELLS // width
        for spells, states in (each for lot in lots for each in cutters[_SPELLS].windows(lot)):
            left = np.arange(len(states.step))
            if self.screens:
                given = self._dispatch[_SPELLS], screen.table, screen.injections.load_profile
                left = np.flatnonzero(~screen.lanes.serve(states, *given, 1))
            if self.envelopes:
                left = left[
                    ~self._redispatched(spells.at(left), cutters[_BY_SIMPLEX], self.envelopes)
                ]
            for first in range(0, len(left), count):
                rows = left[first : first + count]
                found = values_of(states, rows, width), states.step[rows], spells.start_h[rows]
                yield Spells(spells.sample[rows], States(*found), spells.end_h[rows])

    def _narrowed(
        self, lots: Iterable[Stretches], cutter: Cutter, how: _Pass, envelopes: Envelopes
    ) -> Iterator[Stretches]:
        given = self._dispatch[how], envelopes.profiles, envelopes.load_profile, envelopes.vertices
        held: list[Stretches] = []
        for windows, states in (each for lot in lots for each in cutter.windows(lot)):
            held.append(windows.at(np.flatnonzero(~self.screen.lanes.serve(states, *given))))
            if sum(len(each.sample) for each in held) > _GATHERED:
                whole = joined(held)
                held = [whole.at(slice(-1, None))]  # the last may yet go on
                yield whole.at(slice(-1))
        if held:
            yield joined(held)

    def _redispatched(self, spells: Stretches, cutter: Cutter, envelopes: Envelopes) -> Bools:
        """Say which spells lie in a window that the simplex method can serve."""
        cleared, runs = np.zeros(len(spells.sample), bool), joined([spells])
        worth = 3 * envelopes.vertices
        if len(cleared) <= 2 * worth * len(runs.sample):
            return cleared
        # Complex numbers sort by real part and then imaginary: here, by path and then time.
        starts, ends = spells.sample + 1j * spells.start_h, spells.sample + 1j * spells.end_h
        for windows, states in cutter.windows(runs):
            first = np.searchsorted(starts, windows.sample + 1j * windows.start_h)
            last = np.searchsorted(ends, windows.sample + 1j * windows.end_h, "right")
            rows: Ints = np.flatnonzero((states.step >= 0) & (last - first >= worth))
            if (states.value[: states.offsets[len(first)]] < 0).any():
                continue  # a load whose sign is turned does not follow its envelope
            for vertex in range(envelopes.vertices):
                moved = states._replace(step=states.step + vertex)
                rows = rows[
                    self.screen.serve(moved, rows, envelopes.profiles, envelopes.load_profile)
                ]
            cleared[ranges(first[rows], (last - first)[rows])[1]] = True
        return cleared

    def _new_rules(self, hours: float) -> dict[_Pass, Rule]:
        timeline, envelopes = self.system.timeline, self.envelopes
        common = timeline.step_h, timeline.steps, self._spell_ends(hours), self.size_mw
        rules = {_SPELLS: Rule(*common, 0, 0, np.zeros(0, np.int64), np.zeros(0), 1)}
        if envelopes:
            for how in (*_IN_LANES, _BY_SIMPLEX):
                levels = envelopes.lowest_level, max(envelopes.lowest_level, how.highest_level)
                blocks = envelopes.first_block, envelopes.supply_mw - envelopes.load_mw / how.use
                rules[how] = Rule(*common, *levels, *blocks, envelopes.vertices)
        return rules

    def _spell_ends(self, hours: float) -> Floats:
        timeline = self.system.timeline
        begins = np.rint(timeline.changes(hours) / timeline.step_h).astype(np.int64)
        steps = max(1, int(np.ceil(hours / timeline.step_h - 1e-9)))
        ends = np.append(begins[1:] * timeline.step_h, np.inf)
        return np.repeat(ends, np.diff(begins, append=steps))
