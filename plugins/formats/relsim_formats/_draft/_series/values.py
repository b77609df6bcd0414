"""Reads the labelled columns of one table of series, a weather year at a time."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from relsim_formats._cells.table import Table
from relsim_formats._cells.units import Unit, split_number
from relsim_formats._draft._series.downloads import names_load, source_of
from relsim_formats._draft._series.gaps import filled
from relsim_formats._draft._series.labels import Label
from relsim_formats._draft._series.matching import Part, Series
from relsim_formats._draft._time_index.columns import TimeColumns
from relsim_formats._draft._time_index.periods import Period, leap_day_of
from relsim_formats._draft._time_index.years import periods_of
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.profiles import LOAD
from relsim_framework import Floats, InputError

_FILL = "To fill short gaps, set system.fill_gaps=true."
_LARGEST_PERCENTAGE = 150


def series_in(
    draft: Draft, table: Table, time: TimeColumns, labels: Mapping[int, Label], *, fill_gaps: bool
) -> Iterator[Series]:
    """Yield a series for each column. The gaps of a download are always filled."""
    source = source_of(table)
    (first,) = table.first_rows(1)
    units = {column: _unit(table, column, label, first[column]) for column, label in labels.items()}
    values = {column: table.numbers(column, gaps=True) for column in labels}
    bare = [c for c, label in labels.items() if label.year and label.name == LOAD and not units[c]]
    if any((values[column] > _LARGEST_PERCENTAGE).any() for column in bare):
        units |= dict.fromkeys(bare, Unit("mw"))
    is_blank = np.ones(len(table), bool)
    for each in values.values():
        is_blank &= np.isnan(each)
    periods = periods_of(table, time, is_blank, source and source.day_first)
    note_periods(draft, periods)
    if not (fill_gaps or source):
        for period in periods:
            if period.gap:
                raise InputError(f"{period.gap} {_FILL}")
    for column, label in labels.items():
        error, given, unit = (
            partial(_placed, str(table.error("", -1, column))),
            values.pop(column),
            units[column],
        )
        if label.year and len(periods) > 1:
            raise error("this names a weather year, but so do the rows. Keep one of them.")
        parts = []
        for period in periods:
            part = Part(period, _at(given, period))
            part = _one_year(part, label.year) if label.year else part
            if np.isnan(part.values).any():
                if not (fill_gaps or source):
                    raise _missing(table, int(part.period.rows[np.isnan(part.values)][0]), column)
                part = _filled(draft, table, column, label, part)
            parts.append(part)
        if source and names_load(table.header[column]):
            _check_plausible(draft, table, column, parts)
        yield Series(label.name, unit, parts, error)


def _placed(place: str, cause: object) -> InputError:
    """Make an error without keeping a large table alive for it."""
    return InputError(f"{place}{cause}")


def note_periods(draft: Draft, periods: list[Period]) -> None:
    """Note what was done to the rows."""
    if any(period.changes_clock for period in periods):
        draft.note("The times change for summer time. Every hour that passed counts once")
    if any(period.is_reordered for period in periods):
        draft.note("The rows of a table of series were put in the order of their times")


def _unit(table: Table, column: int, label: Label, first: object) -> Unit | None:
    """Return the heading's unit, or else that of the first cell, and have the table apply it."""
    unit = label.unit
    if not unit and isinstance(first, str) and first:
        unit = split_number(first)[1]
        unit = unit if unit and unit.base in ("mw", "pu") else None
    if unit:
        for each in column, *label.fallbacks:
            table.quantities.set_unit(each, unit)
    return unit


def _at(values: Floats, period: Period) -> Floats:
    return np.where(period.rows < 0, np.nan, values[period.rows])


def _one_year(part: Part, year: str) -> Part:
    """Beside a leap year, the others are empty on 29 February or on the last day."""
    period, values = part
    kept = np.ones(len(values), bool)
    leap_day = leap_day_of(period)
    if leap_day is not None and leap_day.any() and np.isnan(values[leap_day]).all():
        kept = ~leap_day
    elif leap_day is not None and leap_day.any() and np.isnan(values[-leap_day.sum() :]).all():
        kept = np.arange(len(values)) < len(values) - leap_day.sum()
        period = period._replace(leap_day=np.zeros(len(values), bool))
    return Part(period.only(kept)._replace(label=year), values[kept])


def _missing(table: Table, row: int, column: int) -> InputError:
    cells = table.column(column)
    if all(cell == "" for cell in cells[row:]):
        cause = f"the column ends after {row} values, but the table has {len(table)} rows."
    else:
        found = f"{cells[row]!r} is not a number" if cells[row] else "the cell is empty"
        cause = f"{found}, so a value is missing. {_FILL}"
    return table.error(cause, row, column)


def _filled(draft: Draft, table: Table, column: int, label: Label, part: Part) -> Part:
    others = {
        table.title(c): _at(table.numbers(c, gaps=True), part.period) for c in label.fallbacks
    }
    try:
        values = filled(draft, label.name, part.period, part.values, others)
    except InputError as error:
        raise table.error(error, -1, column) from None
    return Part(part.period.only(np.arange(len(part.values)) < len(values)), values)


def _check_plausible(draft: Draft, table: Table, column: int, parts: list[Part]) -> None:
    """Raw meter data has zeros and spikes."""
    for period, values in parts:
        if (usual := np.median(values)) > 0:
            wrong = period.rows[((values <= 0) | (values > 3 * usual)) & (period.rows >= 0)]
            if len(values) >= 24 and wrong.size:
                remark = "These loads are 0 or less, or over three times the median. Check them"
                draft.warn(remark, *(f"row {table.labels[row]}" for row in wrong), risk="either")
