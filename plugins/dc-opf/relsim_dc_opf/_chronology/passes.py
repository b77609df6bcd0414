"""Narrows paths down, pass by pass, to the spells that must be evaluated one by one."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relsim_dc_opf._chronology.envelopes import envelopes_of
from relsim_dc_opf._chronology.windows import Cutter, Rule, Stretches, events_of, joined
from relsim_dc_opf._lanes.tuning import new_dispatch
from relsim_dc_opf._network.deviations import Deviations, values_of
from relsim_dc_opf._screen import Screen
from relsim_framework import CELLS, Bools, Floats, Paths, Spells, States

_GATHERED = 1 << 13


class _Pass(NamedTuple):
    highest_level: int
    """Windows are at most 2 to this power steps long. With 0 they are spells."""
    use: float = 1.0
    """The most load, as a share of supply, at which a window is worth trying."""
    redispatch: bool = False


_PASSES = _Pass(8, 0.97), _Pass(3), _Pass(0), _Pass(5, redispatch=True)


class Passes:
    """Clears what it can of paths. How windows are chosen affects only the speed."""

    def __init__(self, screen: Screen, *, screens: bool) -> None:
        self.screen, self.system, self.screens = screen, screen.system, screens
        system, columns = self.system, self.system.columns
        self.envelopes = envelopes_of(system) if screens else None
        self.size_mw = np.zeros(columns.width)
        usual = system.timeline.table.mean(axis=0)[system.timeline.unit_profile]
        self.size_mw[columns.generators] = system.p_max_mw * np.maximum(usual, 0)
        self.size_mw[columns.branches] = self.size_mw[columns.buses] = np.nan
        self._dispatch = {how: new_dispatch(screen.base_dispatch_pu) for how in _PASSES if screens}
        self._rule = lru_cache(4 * len(_PASSES))(self._new_rule)

    def doubtful(self, paths: Paths) -> Iterator[Spells]:
        """Yield, in bounded lots, the spells that are not proved to shed nothing."""
        events, width = events_of(paths), self.system.columns.width
        whole = np.arange(len(paths)), np.zeros(len(paths)), np.full(len(paths), float(paths.hours))
        lots: Iterable[Stretches] = [Stretches(*whole)]
        for each in _PASSES if self.screens else ():
            if self.envelopes or not each.highest_level:
                lots = self._narrowed(lots, Cutter(events, self._rule(each, paths.hours)), each)
        cutter, count = Cutter(events, self._rule(_Pass(0), paths.hours)), 1 + CELLS // width
        for lot in lots:
            for spells, states in cutter.windows(lot):
                for first in range(0, len(states.step), count):
                    rows = np.arange(first, min(first + count, len(states.step)))
                    found = values_of(states, rows, width), states.step[rows], spells.start_h[rows]
                    yield Spells(spells.sample[rows], States(*found), spells.end_h[rows])

    def _narrowed(
        self, lots: Iterable[Stretches], cutter: Cutter, how: _Pass
    ) -> Iterator[Stretches]:
        held: list[Stretches] = []
        for lot in lots:
            for windows, states in cutter.windows(lot):
                held.append(windows.at(np.flatnonzero(~self._cleared(windows, states, how))))
                if sum(len(each.sample) for each in held) > _GATHERED:
                    whole = joined(held)
                    held = [whole.at(slice(-1, None))]  # the last may yet go on
                    yield whole.at(slice(-1))
        if held:
            yield joined(held)

    def _cleared(self, windows: Stretches, states: Deviations, how: _Pass) -> Bools:
        screen, envelopes = self.screen, self.envelopes
        if not (envelopes and how.highest_level):
            table, columns = self.system.timeline.table, screen.injections.load_profile
            return screen.lanes.serve(states, self._dispatch[how], table, columns, 1)
        given = envelopes.profiles, envelopes.load_profile
        if not how.redispatch:
            return screen.lanes.serve(states, self._dispatch[how], *given, envelopes.vertices)
        steps = (windows.end_h - windows.start_h) / self.system.timeline.step_h
        rows = np.flatnonzero((states.step >= 0) & (steps > 2 * envelopes.vertices))
        if (states.value[: states.offsets[len(steps)]] < 0).any():
            rows = rows[:0]  # a load whose sign is turned does not follow its envelope
        for vertex in range(envelopes.vertices):
            rows = rows[screen.serve(states._replace(step=states.step + vertex), rows, *given)]
        cleared = np.zeros(len(steps), bool)
        cleared[rows] = True
        return cleared

    def _new_rule(self, how: _Pass, hours: float) -> Rule:
        timeline, envelopes = self.system.timeline, self.envelopes
        common = timeline.step_h, timeline.steps, self._spell_ends(hours), self.size_mw
        if not (envelopes and how.highest_level):
            return Rule(*common, 0, 0, np.zeros(0, np.int64), np.zeros(0), 1)
        levels = envelopes.lowest_level, max(envelopes.lowest_level, how.highest_level)
        spare_mw = envelopes.supply_mw - envelopes.load_mw / how.use
        return Rule(*common, *levels, envelopes.first_block, spare_mw, envelopes.vertices)

    def _spell_ends(self, hours: float) -> Floats:
        timeline = self.system.timeline
        begins = np.rint(timeline.changes(hours) / timeline.step_h).astype(np.int64)
        steps = max(1, int(np.ceil(hours / timeline.step_h - 1e-9)))
        ends = np.append(begins[1:] * timeline.step_h, np.inf)
        return np.repeat(ends, np.diff(begins, append=steps))
