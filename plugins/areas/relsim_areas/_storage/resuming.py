"""Dispatches stores along legs of paths, from saved states of charge: what splitting needs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relsim_areas._storage.as_generators import StorageAsGenerators
from relsim_areas._storage.dispatch import Probes, dispatch
from relsim_areas._storage.fleet import DISCHARGE, ENERGY, PAYBACK
from relsim_areas._storage.one_store import (
    DUE,
    ENERGY_MWH,
    IDLE,
    OUTPUT,
    SLACK,
    initial_state,
    power_limits_of_all,
    update_all,
)
from relsim_framework import Bools, Floats, Ints, Spells, States


class Pieces(NamedTuple):
    """Spells, cut wherever the stores are dispatched anew."""

    source: Ints
    row: Ints
    """Of the timeline."""
    time_h: Floats
    before: Floats
    """The carry: whether the stores are at rest, and then each one's `ENERGY_MWH` and `DUE`."""
    storage_states: Floats
    """After the dispatch. They are all zeros where there was none."""


def pieces_of(
    stores: StorageAsGenerators, spells: Spells, short: Bools, carry: Floats, hours: float
) -> tuple[Pieces, Floats]:
    """Return the pieces and the last carry. `short` marks the losses without storage."""
    first = np.searchsorted(spells.sample, np.arange(len(carry) + 1))
    storage_states = initial_state(stores.fleet, spells.states.step[first[:-1]])
    begun = ~np.isnan(carry[:, 0])
    storage_states[begun, :, ENERGY_MWH], storage_states[begun, :, DUE] = np.hsplit(
        carry[begun, 1:], 2
    )
    resting = carry[:, 0] == 1
    rounds = _rounds(stores, spells, short, first, storage_states, resting, hours)
    columns = [np.concatenate(each) for each in zip(*rounds, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Pieces(*(each[order] for each in columns)), _carry(storage_states, resting)


def utilisation(stores: StorageAsGenerators, pieces: Pieces) -> Floats:
    """Return the greater share that is used: of the stores' energy, or of their power.

    The energy is that at the start of a piece, since the result may not depend on when it ends.
    """
    size, profile, table, _ = stores.fleet
    storage_states, rows = pieces.storage_states, table[pieces.row]
    energy, power = (size[:, each] * rows[:, profile[:, each]] for each in (ENERGY, DISCHARGE))
    held = pieces.before[:, 1 : 1 + len(size)]
    spent = np.where(size[:, PAYBACK] > 0, held, energy - held)
    given = storage_states[..., OUTPUT] - storage_states[..., IDLE]
    shares: Floats = np.maximum(
        spent.sum(axis=1) / energy.sum(axis=1).clip(1e-9),
        given.sum(axis=1) / power.sum(axis=1).clip(1e-9),
    )
    return shares.clip(0, 1)


def _carry(storage_states: Floats, resting: Bools) -> Floats:
    return np.column_stack([resting, storage_states[..., ENERGY_MWH], storage_states[..., DUE]])


def _rounds(
    stores: StorageAsGenerators,
    spells: Spells,
    short: Bools,
    first: Ints,
    storage_states: Floats,
    resting: Bools,
    hours: float,
) -> Iterator[Pieces]:
    """Yield the next piece of every path, and keep `storage_states` and `resting` up to date."""
    fleet, steps = stores.fleet, stores.system.timeline.steps
    live, spell = np.arange(len(storage_states)), first[:-1]
    now = spells.states.time_h[spell]
    while len(live):
        step = (now / fleet.step_h + SLACK).astype(np.int64)
        step_end = (step + 1) * fleet.step_h
        step_end[step_end > hours - SLACK * fleet.step_h] = hours
        row = spells.states.step[spell] // steps * steps + step % steps
        stop, done = spells.end_h[spell], np.zeros_like(storage_states[live])
        before = _carry(storage_states[live], resting[live])
        if len(busy := np.flatnonzero(short[spell] | ~resting[live])):
            stop[busy] = np.minimum(stop, step_end)[busy]
            states = States(spells.states.values[spell[busy]], row[busy], now[busy])
            own, times = storage_states[live[busy]], np.array([now, stop, step_end])[:, busy]
            resting[live[busy]] = _operate(stores, states, own, times.copy(), hours)
            storage_states[live[busy]] = done[busy] = own
        yield Pieces(spell, row, now, before, done)
        spell = spell + (stop >= spells.end_h[spell] - 1e-9)
        goes_on = spell < first[live + 1]
        live, spell = live[goes_on], spell[goes_on]
        now = np.maximum(stop[goes_on], spells.states.time_h[spell])


def _operate(
    stores: StorageAsGenerators, states: States, storage_states: Floats, times: Floats, hours: float
) -> Bools:
    """Run the stores; `times` is now, the stop and the step's end. Return which end at rest."""
    available = np.ascontiguousarray(states.values[:, stores.system.columns.storages])
    power_limits_of_all(stores.fleet, states.step, available, storage_states, times[0], times[2])
    dispatch(Probes(stores, states), np.arange(len(states)), storage_states)
    return update_all(stores.fleet, states.step, available, storage_states, times, hours)
