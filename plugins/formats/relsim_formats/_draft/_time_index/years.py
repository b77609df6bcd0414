"""Splits a table of series into weather years."""

import re
from calendar import isleap
from contextlib import suppress
from itertools import pairwise

import numpy as np

from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key, text_of
from relsim_formats._draft._time_index.clock_changes import DAY, EPOCH, datetime_of, skipped_hour
from relsim_formats._draft._time_index.columns import TimeColumns
from relsim_formats._draft._time_index.periods import (
    LONGEST_GAP_H,
    Period,
    counted_period,
    leap_day_of,
    timed_period,
)
from relsim_formats._draft._time_index.stamps import Stamps, UnreadError, stamps_of
from relsim_formats._draft.times import either_order
from relsim_framework import Bools, InputError, Ints

_A_DAY = 24, 48, 96, 288
"""Steps, by which a leap year may be longer."""
_PREFIX = r"(?:[wc]?y|(?:weather|climate|climatic)?[ _]?year)[ _]?"
YEAR = rf"(?:{_PREFIX})?" + r"((?:19|20)\d\d(?:[-/](?:\d\d){1,2})?)"
"""A weather year's name, such as WY2019 or 2019/20."""


def periods_of(
    table: Table, columns: TimeColumns, is_blank: Bools | None = None, day_first: bool | None = None
) -> list[Period]:
    """Return the weather years. Without `is_blank`, which marks rows with no values, rows stay put.

    Both orders of day and month are tried. Usually only one gives even steps; if both do,
    `day_first` decides.
    """
    slashed = [
        each
        for each in columns.dates
        if re.search(r"(?<![-/\d])\d\d?[-/ ]\d\d?[-/ ]\d", str(each.first))
    ]
    readings, faults = {}, []
    for order in (True, False) if slashed else (True,):
        try:
            readings[order] = _read(table, columns, is_blank, order)
        except InputError as error:
            faults.append((error.row if isinstance(error, UnreadError) else len(table), error))
    if not readings:
        raise max(faults, key=lambda fault: fault[0])[1]
    best = min(map(_repairs, readings.values()))
    fitting = {order: each for order, each in readings.items() if _repairs(each) == best}
    clocks = {tuple(map(_clock_of, periods)) for periods in fitting.values()}
    if len(clocks) > 1 and day_first is None:
        column = slashed[0].position
        raise table.error(either_order(table.cell(-1, column)), len(table) - 1, column)
    periods = fitting.get(bool(day_first)) or next(iter(fitting.values()))
    if (
        not any(day is not None and day.any() for day in map(leap_day_of, periods))
        and columns.lengths is None
    ):
        _check_lengths(table, periods, columns.named.get("year"))
    return periods


def _check_lengths(table: Table, periods: list[Period], column: int | None) -> None:
    first = periods[0]
    for period in periods:
        steps, usual = len(period.rows), len(first.rows)
        if steps != usual and not (period.hours == first.hours > 0 or abs(steps - usual) in _A_DAY):
            cause = f"this weather year has {steps} steps, but the first has {usual}."
            raise table.error(cause, int(period.rows[-1]), column)


def _repairs(periods: list[Period]) -> tuple[int, bool]:
    return sum(int((p.rows < 0).sum()) for p in periods), any(p.is_reordered for p in periods)


def _clock_of(period: Period) -> object:
    return period.start, None if period.lengths_h is None else period.lengths_h.sum()


def _read(
    table: Table, columns: TimeColumns, is_blank: Bools | None, day_first: bool
) -> list[Period]:
    stamps = stamps_of(table, columns, day_first=day_first)
    years = _labelled(table, columns.named.get("year"))
    if columns.lengths is not None:
        return [
            _weighted(table, label, rows, stamps, columns.lengths) for label, rows in years.items()
        ]
    if stamps:
        try:
            return _timed(table, columns, years, stamps, is_blank)
        except InputError:
            # Typical days, one after another, have a month and a day but are no calendar.
            if stamps.has_year or columns.dates or columns.clocks or "minute" in columns.named:
                raise
    if _has_calendar_years(table, columns):
        _check_new_year(table, columns, years)
    positions = {columns.named[n] for n in ("step", "hour", "time", "date") if n in columns.named}
    counters = {c: key(table.header[c]).startswith(("h", "timeh")) for c in sorted(positions)}
    return [counted_period(table, label, rows, counters) for label, rows in years.items()]


def _timed(
    table: Table,
    columns: TimeColumns,
    years: dict[str, Ints],
    stamps: Stamps,
    is_blank: Bools | None,
) -> list[Period]:
    if stamps.has_year and _has_calendar_years(table, columns) and _straddle(stamps.seconds, years):
        years = _seasons(stamps.seconds) or {"": np.arange(len(table))}
    elif stamps.has_year and list(years) == [""] and is_blank is not None:
        has_jump = np.diff(np.sort(stamps.seconds)).max(initial=0) > LONGEST_GAP_H * 3600
        years = (has_jump and _seasons(stamps.seconds)) or years
    skipped = np.zeros(len(table), bool)
    if is_blank is not None and stamps.is_wall_clock:
        skipped = skipped_hour(stamps.seconds, is_blank)
    periods = [
        timed_period(table, label, rows[~skipped[rows]], stamps, sort=is_blank is not None)
        for label, rows in years.items()
        if not skipped[rows].all()
    ]
    if not (stamps.has_year or columns.dates or columns.clocks or "minute" in columns.named):
        for period in periods:
            if period.gap or period.is_reordered:
                raise table.error("these days do not follow one another.")
    return periods


def _has_calendar_years(table: Table, columns: TimeColumns) -> bool:
    """Say whether there is a column of years that is not expressly one of weather years."""
    return "year" in columns.named and key(table.header[columns.named["year"]]) in ("year", "yr")


def _check_new_year(table: Table, columns: TimeColumns, years: dict[str, Ints]) -> None:
    """Refuse days or hours of the year that run over New Year, with no dates to split them by."""
    for name, last in ("day", 365), ("hour", 8759):
        if len(years) > 1 and name in columns.named and "month" not in columns.named:
            with suppress(InputError):
                count = table.numbers(columns.named[name])
                first, second, *_ = (count[rows] for rows in years.values())
                if first[0] > 1 >= second[0] and first[-1] >= last:
                    break
    else:
        return
    cause = (
        "these rows run on over New Year, and are no weather years. Give them dates, or a column "
        "weather_year."
    )
    raise table.error(cause, int(list(years.values())[1][0]), columns.named["year"])


def _labelled(table: Table, column: int | None) -> dict[str, Ints]:
    if column is None:
        return {"": np.arange(len(table))}
    by_cell: dict[object, list[int]] = {}
    for index, cell in enumerate(table.column(column)):
        if cell == "":
            raise table.error("the weather year is missing.", index, column)
        by_cell.setdefault(cell, []).append(index)
    years: dict[str, list[int]] = {}
    for cell, rows in by_cell.items():
        match = re.fullmatch(YEAR, text_of(cell), re.I)
        years.setdefault(match[1] if match else text_of(cell), []).extend(rows)
    return {label: np.sort(rows) for label, rows in years.items()}


def _straddle(seconds: Ints, years: dict[str, Ints]) -> bool:
    """Say whether calendar years that begin on different days run into each other."""
    times = sorted((np.sort(seconds[rows]) for rows in years.values()), key=lambda each: each[0])
    step = np.median(np.abs(np.diff(seconds))) if len(times) > 1 else 0
    return any(
        later[0] - earlier[-1] <= step
        and datetime_of(earlier[0]).timetuple()[1:5] != datetime_of(later[0]).timetuple()[1:5]
        for earlier, later in pairwise(times)
    )


def _seasons(seconds: Ints) -> dict[str, Ints] | None:
    """Split at each anniversary of the first time, if that gives like parts, such as winters."""
    first, last = datetime_of(seconds.min()), datetime_of(seconds.max())
    years = [
        y
        for y in range(first.year, last.year + 1)
        if isleap(y) or first.timetuple()[1:3] != (2, 29)
    ]
    starts = np.array([(first.replace(year=year) - EPOCH).total_seconds() for year in years])
    which = np.searchsorted(starts, seconds, side="right") - 1
    seasons: dict[str, Ints] = {}
    spans = []
    for index in np.unique(which).tolist():
        rows = np.flatnonzero(which == index)
        if seconds[rows].min() != starts[index]:
            return None
        spans.append(np.ptp(seconds[rows]))
        year, is_split = years[index], datetime_of(seconds[rows].max() - 1).year > years[index]
        is_split &= first.timetuple()[1:3] != (1, 1)
        seasons[f"{year}/{(year + 1) % 100:02}" if is_split else str(year)] = rows
    return seasons if len(seasons) > 1 and np.ptp(spans) <= DAY else None


def _weighted(table: Table, label: str, rows: Ints, stamps: Stamps | None, column: int) -> Period:
    """Rows that say how long they last need not follow one another: they may be typical hours."""
    lengths_h = table.numbers(column)[rows]
    if (
        wrong := np.flatnonzero((lengths_h < 0) | (lengths_h > 1e6))
    ).size or lengths_h.max() < 1e-6:
        cause = "a step must last from 0 to 1,000,000 h, and one must be longer than 0."
        raise table.error(cause, int(rows[wrong[0] if wrong.size else 0]), column)
    if not stamps:
        return Period(label, rows, lengths_h)
    first = stamps.seconds[rows[0]] - stamps.is_ending * round(3600 * lengths_h[0])
    start = datetime_of(first).replace(tzinfo=stamps.zone)
    return Period(label, rows, lengths_h, start, stamps.has_year, stamps.utc_offset_s)
