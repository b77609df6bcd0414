"""Tables of time series: their time index, and the name and unit of each column."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relsim_formats._cells.grid import IsHeading, among
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key, spelt_as_in, text_of
from relsim_formats._draft import times
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.profiles import LOAD, UNFOLLOWED, Profiles
from relsim_framework import HOURS_PER_YEAR, Floats, InputError, Ints

_WITH_UNIT = re.compile(r"(.*)_([kmg]w|pu)|(.*\S) ?[ (\[]([kmg]w|pu)[)\]]?", re.I | re.S)


class _Column(NamedTuple):
    table: Table
    position: int
    name: str
    unit: str
    values: Floats


def series_columns(draft: Draft) -> IsHeading:
    """Return a test for the names in the header of a table of series."""
    of_time = [*times.COLUMNS, *(name for names in times.ALIASES.values() for name in names)]
    known = among(*of_time, *Profiles(draft).used, "demand")
    return lambda cell: known(cell) or bool(_WITH_UNIT.fullmatch(cell))


def apply_series(draft: Draft, *tables: Table) -> None:
    """Add the tables' series. Those in MW become profiles of what follows them."""
    profiles = Profiles(draft)
    found = [each for table in tables for each in _columns(draft, table, profiles.used)]
    # The total load comes last: it is shared among the buses that have no series of their own.
    for table, column, name, unit, values in sorted(found, key=lambda each: each.name == LOAD):
        try:
            (Profiles(draft) if name == LOAD else profiles).add(name, unit, values)
        except InputError as error:
            raise table.error(error, -1, column) from None


def _columns(draft: Draft, table: Table, used: set[str]) -> Iterator[_Column]:
    table.alias(times.ALIASES)
    of_time = {table.find(name) for name in times.COLUMNS}
    labels = {c: _label(name) for c, name in enumerate(table.header) if name and c not in of_time}
    if len(table) and not labels:
        raise table.error("no column holds a series. Name one load_mw, for instance.", -1)
    if not len(table):
        if labels:
            raise table.error("there are no rows below the header.")
        return
    if nameless := [c + 1 for c in table.unread(()) if not table.header[c]]:
        draft.note("These columns of series have no name, and are not read", *nameless)
    rows, free = steps_of(draft, table), used - {name for name, _ in labels.values()}
    for column, (name, unit) in labels.items():
        if name not in used and not table.header[column].startswith("'"):
            is_load = key(name) == "demand" and LOAD in free and unit != "pu"
            name = LOAD if is_load else spelt_as_in(name, free)
        if name in used or unit or _is_numeric(table, column):
            yield _Column(table, column, name, unit, table.numbers(column)[rows])
        else:
            draft.note(UNFOLLOWED, name)


def _label(header: str) -> tuple[str, str]:
    """Split a column's name into that of its series, and its unit if it has one."""
    match = _WITH_UNIT.fullmatch(header)
    name, unit = [part for part in match.groups() if part is not None] if match else (header, "")
    return (name[1:] if name.startswith("'") else text_of(name)), unit.lower()


def _is_numeric(table: Table, column: int) -> bool:
    try:
        table.numbers(column)
    except InputError:
        return False
    return True


def steps_of(draft: Draft, table: Table) -> Ints:
    """Return the table's row for each weather year and step."""
    clock = times.time_index_of(table)
    rows = np.array(clock.rows, dtype=np.int64)
    if rows.size < len(table):
        draft.note("29 February is left out, so that the weather years are equally long")
        draft.settings["calendar"] = "noleap"
    if len(table.header) == 1 and table.labels[-1] - table.labels[0] >= len(table):
        draft.note("Empty rows within a series are skipped, and are not steps")
    if (clock.step_h or 0) * rows.shape[1] > 1.5 * HOURS_PER_YEAR:
        draft.note("The series are one run of several years. A column 'year' makes weather years")
    try:
        if clock.start:
            draft.set_clock(clock.start, clock.step_h)
    except InputError as error:
        raise table.error(error, 0) from None
    return rows
