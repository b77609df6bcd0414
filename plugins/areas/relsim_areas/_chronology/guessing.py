"""The compiled walk for any evaluator: it guesses each dispatch, for the evaluator to check."""

from typing import NamedTuple

import numpy as np

from relsim_areas._chronology.schedule import EVERY, SHORTFALLS, Events, Found, Start
from relsim_areas._storage.fleet import PAYBACK, Fleet
from relsim_areas._storage.one_store import (
    ENERGY_MWH,
    HIGH,
    IDLE,
    LOW,
    OUTPUT,
    RANK,
    copy_state,
    merit_order,
    power_limits,
    step_at,
    update_state_of_charge,
)
from relsim_framework import Floats, Ints
from relsim_framework.compiling import inner, kernel

OPEN, IRREGULAR, FAILED = 1, 2, 4
"""The bits of a spell's status: its dispatch has yet to be checked; the merit order alone does not
give it; the evaluator's solver failed on it."""


class Deficits(NamedTuple):
    """The losses of load that paths would have with no storage."""

    offsets: Ints
    """(paths + 1,)"""
    start_h: Floats
    end_h: Floats
    shed_mw: Floats


@kernel
def guess(
    fleet: Fleet,
    layout: tuple[int, int],
    events: Events,
    deficits: Deficits,
    start: Start,
    keep: int,
    known: Found,
    enough: int,
    found: Found,
) -> tuple[int, int]:
    """Walk paths until there are `enough` spells. Return the next path, and how many there are.

    Spells beyond the room in `found` are only counted. `known` holds those of the last walk, since
    checked. `layout` is the first store's column, and the steps in a weather year.
    """
    offsets, columns, years, time_h, new_value, hours = events
    (first_store, steps), stores = layout, len(fleet.size)
    state, available = np.zeros((stores, 8)), np.ones(stores)
    ties, queue, count, old = np.arange(stores), np.arange(stores), 0, 0
    for path in range(len(years)):
        now, resting = start.time_h[path], False
        if now >= hours:
            continue
        if count >= enough:
            return path, count
        copy_state(start.storage_states[path], state)
        for store in range(stores):
            available[store] = 1.0
        event, last = offsets[path], offsets[path + 1]
        loss, no_more = deficits.offsets[path], deficits.offsets[path + 1]
        while now < hours:
            while loss < no_more and deficits.end_h[loss] <= now + 1e-9:
                loss += 1
            if loss == no_more and (resting or (keep == SHORTFALLS and not _owes(fleet, state))):
                break
            if resting:
                now = max(now, deficits.start_h[loss])
            while event < last and time_h[event] <= now + 1e-9:
                if first_store <= columns[event] < first_store + stores:
                    available[columns[event] - first_store] = new_value[event]
                event += 1
            step, end = step_at(now, fleet.step_h, hours)
            row, until = years[path] * steps + step % steps, end
            if event < last:
                until = min(end, time_h[event])
            power_limits(fleet, row, available, state, now, end)

            while old < len(known.storage_states) and (
                known.marks[0, old] < path
                or (known.marks[0, old] == path and known.times[0, old] < now)
            ):
                old += 1
            seen = old < len(known.storage_states)
            seen = seen and known.marks[0, old] == path and known.times[0, old] == now
            short, status = 0, OPEN
            if seen and _follow_known(known.storage_states[old], state):
                short, status = known.marks[2, old], known.marks[3, old]
            elif seen and known.marks[3, old] & IRREGULAR:
                status = OPEN | IRREGULAR
            elif loss < no_more and deficits.start_h[loss] < max(until - 1e-9, now + 1e-9):
                merit_order(state, ties, queue)
                _cover(state, queue, deficits.shed_mw[loss])
            else:
                status = 0  # no load is shed without the stores, so none is unless they draw power
                for store in range(stores):
                    state[store, OUTPUT] = state[store, LOW]
                    status |= OPEN if state[store, LOW] < 0 else 0

            resting = update_state_of_charge(fleet, row, available, state, (now, until, end, hours))
            resting &= keep != EVERY
            if count < len(found.storage_states):
                found.marks[0, count], found.marks[1, count] = path, row
                found.marks[2, count], found.marks[3, count] = short, status
                found.times[0, count], found.times[1, count] = now, until
                copy_state(state, found.storage_states[count])
            now, count = until, count + 1
        copy_state(state, start.final[path])
    return len(years), count


@inner
def _owes(fleet: Fleet, state: Floats) -> bool:
    owes = False
    for store in range(len(state)):
        owes |= fleet.size[store, PAYBACK] * state[store, ENERGY_MWH] > 0
    return owes


@inner
def _follow_known(known: Floats, state: Floats) -> bool:
    """Set `OUTPUT` as near to what is `known` as can be. Return whether the problem is the same."""
    same = True
    for store in range(len(state)):
        low, high, output = state[store, LOW], state[store, HIGH], known[store, OUTPUT]
        same &= abs(known[store, LOW] - low) + abs(known[store, HIGH] - high) < 1e-9
        for other in range(store):
            before = known[store, RANK] < known[other, RANK]
            same &= before == (state[store, RANK] < state[other, RANK])
        if output <= known[store, LOW] < known[store, IDLE]:
            output = low
        elif output >= known[store, HIGH] > known[store, IDLE]:
            output = high
        state[store, OUTPUT] = min(max(output, low), high)
    return same


@inner
def _cover(state: Floats, queue: Ints, deficit_mw: float) -> None:
    """Dispatch as if each MW from any store served one MW of the deficit."""
    for store in queue:
        deficit_mw -= state[store, IDLE]
    discharging = deficit_mw > 0
    for place in range(len(queue)):
        store = queue[len(queue) - 1 - place if discharging else place]
        wanted = state[store, IDLE] + deficit_mw
        state[store, OUTPUT] = min(max(wanted, state[store, LOW]), state[store, HIGH])
        deficit_mw = wanted - state[store, OUTPUT]
