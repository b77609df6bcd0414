"""Dispatches stores along legs of paths, from saved books: what splitting needs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relsim_areas._storage.as_generators import Steered
from relsim_areas._storage.fleet import DISCHARGE, ENERGY, PAYBACK
from relsim_areas._storage.rules import DUE, HELD, IDLE, OUTPUT, first_book
from relsim_areas._storage.time_stepping import operate, step_of
from relsim_framework import Bools, Floats, Ints, Spells, States


class Pieces(NamedTuple):
    """Spells, cut wherever the stores are dispatched anew."""

    source: Ints
    row: Ints
    """Of the timeline."""
    time_h: Floats
    before: Floats
    """The carry: whether the stores are at rest, and then each one's `HELD` and `DUE`."""
    books: Floats
    """After the dispatch. They are all zeros where there was none."""


def pieces_of(
    steered: Steered, spells: Spells, short: Bools, carry: Floats, hours: float
) -> tuple[Pieces, Floats]:
    """Return the pieces and the last carry. `short` marks the losses without storage."""
    first = np.searchsorted(spells.sample, np.arange(len(carry) + 1))
    books = first_book(steered.fleet, spells.states.step[first[:-1]])
    begun = ~np.isnan(carry[:, 0])
    books[begun, :, HELD], books[begun, :, DUE] = np.hsplit(carry[begun, 1:], 2)
    resting = carry[:, 0] == 1
    rounds = _rounds(steered, spells, short, first, books, resting, hours)
    columns = [np.concatenate(each) for each in zip(*rounds, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Pieces(*(each[order] for each in columns)), _carry(books, resting)


def strain(steered: Steered, pieces: Pieces) -> Floats:
    """Return the greater share that is used: of the stores' energy, or of their power.

    The energy is that at the start of a piece, since a verdict may not depend on when it ends.
    """
    size, profile, table, _ = steered.fleet
    books, rows = pieces.books, table[pieces.row]
    energy, power = (size[:, each] * rows[:, profile[:, each]] for each in (ENERGY, DISCHARGE))
    held = pieces.before[:, 1 : 1 + len(size)]
    spent = np.where(size[:, PAYBACK] > 0, held, energy - held)
    given = books[..., OUTPUT] - books[..., IDLE]
    shares: Floats = np.maximum(
        spent.sum(axis=1) / energy.sum(axis=1).clip(1e-9),
        given.sum(axis=1) / power.sum(axis=1).clip(1e-9),
    )
    return shares.clip(0, 1)


def _carry(books: Floats, resting: Bools) -> Floats:
    return np.column_stack([resting, books[..., HELD], books[..., DUE]])


def _rounds(
    steered: Steered,
    spells: Spells,
    short: Bools,
    first: Ints,
    books: Floats,
    resting: Bools,
    hours: float,
) -> Iterator[Pieces]:
    """Yield the next piece of every path, and keep `books` and `resting` up to date."""
    fleet, steps = steered.fleet, steered.system.timeline.steps
    live, spell = np.arange(len(books)), first[:-1]
    now = spells.states.time_h[spell]
    while len(live):
        step, step_end = step_of(now, fleet.step_h, hours)
        row = spells.states.step[spell] // steps * steps + step % steps
        stop, done = spells.end_h[spell], np.zeros_like(books[live])
        before = _carry(books[live], resting[live])
        if len(busy := np.flatnonzero(short[spell] | ~resting[live])):
            stop[busy] = np.minimum(stop, step_end)[busy]
            states = States(spells.states.values[spell[busy]], row[busy], now[busy])
            book = books[live[busy]]
            _, at_rest = operate(steered, states, book, stop[busy], step_end[busy], hours)
            books[live[busy]], resting[live[busy]], done[busy] = book, at_rest, book
        yield Pieces(spell, row, now, before, done)
        spell = spell + (stop >= spells.end_h[spell] - 1e-9)
        goes_on = spell < first[live + 1]
        live, spell = live[goes_on], spell[goes_on]
        now = np.maximum(stop[goes_on], spells.states.time_h[spell])
