"""The greedy rule along whole paths, under any evaluator.

The evaluator first finds the losses of load without storage, at its own full speed. Only those
times matter, and those in which a store is not at rest. Compiled code guesses the dispatch at all
of them, and the evaluator checks the guesses in one batch. Those that are wrong are put right, and
their paths are walked again, until every dispatch has been checked.
"""

from collections.abc import Iterator

import numpy as np

from relsim_areas._chronology.guessing import FAILED, IRREGULAR, OPEN, Deficits, guess
from relsim_areas._chronology.schedule import NOTHING, SHORTFALLS, Found, Schedule, Start, events_of
from relsim_areas._storage.as_generators import StorageAsGenerators
from relsim_areas._storage.dispatch import Probes, confirm, dispatch
from relsim_areas._storage.one_store import OUTPUT, OVERDUE
from relsim_framework import CELLS, Evaluator, Following, Ints, Losses, Paths


class AnyNetwork:
    """`bare` is the evaluator on the system as it is, in which it overlooks the stores."""

    def __init__(self, bare: Evaluator, stores: StorageAsGenerators) -> None:
        self._bare, self._stores, self._system = bare, stores, stores.system
        self._last: tuple[Paths, Deficits] | None = None
        self._cause = ""

    def run(self, paths: Paths, start: Start, keep: int) -> Iterator[Schedule]:
        """Yield the spells that `keep` asks for, in bounded pieces that hold whole paths."""
        if self._last is None or self._last[0] is not paths:
            self._last = paths, self._deficits(paths)
        deficits, waiting = self._last[1], start.time_h.copy()
        nothing = Found.with_room(0, len(self._system.storages))
        while True:
            found, done = self._guess(
                paths, deficits, start._replace(time_h=waiting), keep, nothing
            )
            waiting[:done], finished = paths.hours, []
            while len(wrong := self._check(paths, found)):
                again = start._replace(time_h=np.full(len(paths), float(paths.hours)))
                again.time_h[wrong] = start.time_h[wrong]
                finished.append(found.rows(again.time_h[found.marks[0]] >= paths.hours))
                found, _ = self._guess(paths, deficits, again, keep, found)
            if keep != NOTHING:
                yield from self._schedules([*finished, found], keep)
            if done == len(paths):
                return

    def _deficits(self, paths: Paths) -> Deficits:
        system, bare = self._system, self._bare
        if isinstance(bare, Following):
            lots = bare.follow(paths)
        else:
            every = paths.spells(system.timeline, system.columns.width)
            lots = (Losses.among(spells, bare.evaluate(spells.states)) for spells in every)
        parts = [
            np.array([lot.sample, lot.states.time_h, lot.duration_h, lot.shed_mw.sum(axis=1)])
            for lot in lots
        ]
        sample, start_h, duration_h, shed_mw = np.hstack([np.zeros((4, 0)), *parts])
        offsets = np.searchsorted(sample, np.arange(len(paths) + 1))
        return Deficits(offsets, start_h, start_h + duration_h, np.nan_to_num(shed_mw))

    def _guess(
        self, paths: Paths, deficits: Deficits, start: Start, keep: int, known: Found
    ) -> tuple[Found, int]:
        """Walk some paths for the first time, or all that are `known` again."""
        fleet, stores, count = self._stores.fleet, len(self._system.storages), known.times.shape[1]
        layout = self._system.columns.storages.start, self._system.timeline.steps
        most = CELLS // (6 + 8 * stores)
        room, enough = (2 * count, 1 << 62) if count else (2 * most, most)
        while True:
            found, given = Found.with_room(room, stores), (events_of(paths), deficits, start, keep)
            done, count = guess(fleet, layout, *given, known, enough, found)
            if count <= room:
                return found.rows(slice(count)), done
            room = count

    def _check(self, paths: Paths, found: Found) -> Ints:
        """Put right the dispatch of each open spell. Return the paths in which any has changed."""
        sample, _, short, status = found.marks
        width, wrong = self._system.columns.width, np.zeros(len(paths), bool)
        unchecked, most = np.flatnonzero(status & OPEN), max(1, CELLS // width)
        for rows in np.split(unchecked, np.arange(most, len(unchecked), most)):
            some = found.rows(rows)
            shed = Probes(self._stores, some.schedule().spells(paths, width).states)
            right, regular = np.zeros(len(rows), bool), np.flatnonzero(status[rows] == OPEN)
            checked = confirm(shed, regular, some.storage_states[regular])
            right[regular], short[rows[regular]] = checked

            rest, exact = rows[~right], some.storage_states[~right]
            short[rest] = dispatch(shed, np.flatnonzero(~right), exact)
            moved = np.abs(exact[..., OUTPUT] - found.storage_states[rest, :, OUTPUT]).max(axis=1)
            differs = moved > shed.tolerance_mw / 4
            found.storage_states[rest[differs]], wrong[sample[rest[differs]]] = exact[differs], True
            status[rows] = IRREGULAR * ~right + FAILED * shed.failed
            self._cause = shed.cause or self._cause
        return np.flatnonzero(wrong)

    def _schedules(self, parts: list[Found], keep: int) -> Iterator[Schedule]:
        marks, times, storage_states = zip(*parts, strict=True)
        found = Found(np.hstack(marks), np.hstack(times), np.concatenate(storage_states))
        (sample, _, short, status), (start_h, end_h) = found.marks, found.times
        short |= found.storage_states[..., OVERDUE].any(axis=1)
        rows, failed = np.argsort(sample, kind="stable"), np.zeros(len(sample), bool)
        if (status & FAILED).any():  # it bears on all that follows, until the stores are at rest
            place = np.arange(len(rows))
            fresh = start_h[rows] != np.roll(end_h[rows], 1)
            fresh |= np.diff(sample[rows], prepend=-1) > 0
            last_failure = np.maximum.accumulate(np.where(status[rows] & FAILED, place, -1))
            failed[rows] = last_failure >= np.maximum.accumulate(place * fresh)
        rows = rows[short[rows] > 0] if keep == SHORTFALLS else rows
        first_of_path = np.searchsorted(sample[rows], sample[rows])
        piece = first_of_path * self._system.columns.width // CELLS
        for some in np.split(rows, np.flatnonzero(np.diff(piece)) + 1):
            yield found.rows(some).schedule()._replace(failed=failed[some], cause=self._cause)
