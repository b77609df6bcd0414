"""Dates as people write them, and the time index of a table of series."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, time, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from relsim_formats._cells.table import Table
from relsim_framework import InputError

COLUMNS = "year", "month", "day", "date", "time", "hour", "step"
ALIASES = {
    "year": ("weather_year",),
    "time": ("timestamp", "datetime", "snapshot"),
    "hour": ("hour_ending", "period"),
}
_MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_CLOCK = r"(\d\d?):([0-5]\d)(?::([0-5]\d)(?:\.0+)?)? ?([ap]m)?"
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})([-./ ]) ?(\d\d?|[a-z]{3,9})[-./, ]{1,2}(\d{1,4})"
    rf"(?:[t, ]{{1,3}}{_CLOCK})? ?(z|utc|[-+]\d\d:?\d\d)?"
)
_SERIAL = re.compile(r"[1-9]\d{4}(?:[.,]\d+)?")  # a spreadsheet's count of days, from 1927 on
_HOUR = timedelta(hours=1)


class TimeIndex(NamedTuple):
    """What a table's columns of time say."""

    rows: list[list[int]]
    """The rows of each weather year."""
    start: datetime | None = None
    step_h: float | None = None


def parse_datetime(cell: Any, *, day_first: bool) -> datetime:
    """Read a date, with or without a time of day."""
    text = str(cell).lower().replace("\u00a0", " ").replace("\u202f", " ")
    with suppress(ValueError, OverflowError):
        if isinstance(cell, datetime):
            return (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        if _SERIAL.fullmatch(text):
            minutes = round(float(text.replace(",", ".")) * 1440)
            return datetime(1899, 12, 30) + timedelta(minutes=minutes)
        with suppress(ValueError):
            return datetime.fromisoformat(text.upper())
        if match := _DATE.fullmatch(text):
            zone = (match[9] or "").replace("utc", "z").upper()
            day = _day(match[1], match[2], match[3], match[4], day_first)
            return datetime.fromisoformat(f"{day}T00:00{zone}") + _offset(match.groups()[4:8])
    raise InputError(f"{str(cell)!r:.60} is not a date. Write it as 2030-01-31 18:00.")


def lone_datetime(cell: Any) -> datetime:
    """Read a date that no neighbours help to interpret."""
    readings = set()
    for day_first in True, False:
        with suppress(InputError):
            readings.add(parse_datetime(cell, day_first=day_first))
    if len(readings) > 1:
        raise _either(cell)
    return readings.pop() if readings else parse_datetime(cell, day_first=True)


def time_index_of(table: Table) -> TimeIndex:
    """Check that the rows are in order and evenly spaced, and split them into weather years."""
    table.alias(ALIASES)
    years = _years(table)
    dated = table.find("date") if "date" in table else table.find("time")
    if dated is not None and re.fullmatch(r"\d{1,4}([.,]0)?", str(table.cells[0][dated])):
        _check_count(table, dated, years)
    elif dated is not None or all(name in table for name in COLUMNS[:3]):
        return _dated(table, dated, years)
    for name in "step", "hour":
        if name in table:
            _check_count(table, table.need(name), years)
    return TimeIndex(_equally_long(table, years))


def _day(first: str, mark: str, second: str, third: str, day_first: bool) -> str:
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif second.isalpha() or (first.isdigit() and (day_first or mark == ".")):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if len(year) == 2:
        year = ("20" if int(year) < 70 else "19") + year
    return f"{year}-{_MONTHS.index(month[:3]) + 1 if month.isalpha() else month:0>2}-{day:0>2}"


def _offset(parts: Sequence[Any]) -> timedelta:
    hours, minutes, seconds = (int(part or 0) for part in parts[:3])
    if hours > (12 if parts[3] else 24):
        raise ValueError
    hours = hours % 12 + 12 * (parts[3] == "pm") if parts[3] else hours
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _either(cell: Any) -> InputError:
    return InputError(f"in '{cell}' the day or the month could come first. Write year-month-day.")


def _years(table: Table) -> list[list[int]]:
    if (column := table.find("year")) is None:
        return [list(range(len(table)))]
    years: dict[Any, list[int]] = {}
    for index, row in enumerate(table.cells):
        if row[column] == "":
            raise table.error("the weather year is missing.", index, column)
        years.setdefault(row[column], []).append(index)
    return list(years.values())


def _equally_long(table: Table, years: list[list[int]]) -> list[list[int]]:
    for rows in years:
        if len(rows) != len(years[0]):
            cause = f"this weather year has {len(rows)} steps, but the first has {len(years[0])}."
            raise table.error(cause, rows[-1], table.find("year"))
    return years


def _check_count(table: Table, column: int, years: list[list[int]]) -> None:
    counts = table.numbers(column)
    for rows in years:
        count = counts[rows]
        new_day = (count[:-1] == count[0] + 23) & (count[1:] == count[0]) & (np.ptp(count) == 23)
        if (wrong := np.flatnonzero((np.diff(count) != 1) & ~new_day)).size:
            before, after = count[wrong[0] : wrong[0] + 2]
            cause = f"{after:g} follows {before:g}: a row is missing, repeated or out of order."
            raise table.error(cause, rows[wrong[0] + 1], column)


def _dated(table: Table, column: int | None, years: list[list[int]]) -> TimeIndex:
    """Try both orders of day and month. Usually only one of them gives even steps."""
    slashed = column is not None and re.match(r"\d\d?[-/ ]\d", str(table.cells[0][column]))
    clocks, faults = [], []
    for day_first in (True, False) if slashed else (True,):
        times: list[datetime] = []
        try:
            _read_times(table, column, times, day_first)
            clocks.append(_even(table, column, years, times))
        except InputError as error:
            faults.append((len(times), error))
    if not clocks:
        raise max(faults, key=lambda fault: fault[0])[1]
    if clocks[0] != clocks[-1]:
        raise table.error(_either(table.cells[-1][column or 0]), len(table) - 1, column)
    return clocks[0]


def _read_times(table: Table, column: int | None, times: list[datetime], day_first: bool) -> None:
    if column is None:
        parts = zip(*(table.numbers(table.need(name)) for name in COLUMNS[:3]), strict=True)
        cells = [f"{year:g}-{month:02g}-{day:02g}" for year, month, day in parts]
    else:
        cells = [row[column] for row in table.cells]
    offsets = _times_of_day(table, column)
    for index, cell in enumerate(cells):
        try:
            when = parse_datetime(cell, day_first=day_first)
            if times and (when.tzinfo is None) != (times[0].tzinfo is None):
                raise InputError("some times have a time zone and some do not.")
            times.append(when + offsets[index] if when.time() == time() else when)
        except (InputError, OverflowError) as error:
            raise table.error(error, index, column) from None


def _times_of_day(table: Table, dated: int | None) -> list[timedelta]:
    """Return what a second column adds to dates that have no time of day."""
    if (column := table.find("time")) not in (None, dated):
        offsets = []
        for index, row in enumerate(table.cells):
            match = re.fullmatch(_CLOCK, str(row[column or 0]).lower())
            if not match or int(match[1]) > (12 if match[4] else 24):
                raise table.error("write the time of day as 18:00.", index, column)
            offsets.append(_offset(match.groups()))
        return offsets
    if (column := table.find("hour")) is not None and (hours := table.numbers(column)).max() <= 24:
        return [hour * _HOUR for hour in np.clip(hours - (hours.min() >= 1), -24, 24).tolist()]
    return [timedelta()] * len(table)


def _even(
    table: Table, column: int | None, years: list[list[int]], times: list[datetime]
) -> TimeIndex:
    first = years[0]
    step = times[first[1]] - times[first[0]] if len(first) > 1 else None
    for rows in years:
        for before, after in pairwise(rows):
            gap = times[after] - times[before]
            no_leap_day = (times[before].month, times[before].day, times[after].day) == (2, 28, 1)
            if step and gap > timedelta() and step in (gap, gap - 24 * _HOUR * no_leap_day):
                continue
            raise table.error(
                f"{times[after]} follows {times[before]}, but times must rise in even steps. Look "
                "for a missing or repeated row, or for summer time without a time zone.",
                after,
                column,
            )
    if len(set(map(len, years))) > 1:
        years = [[i for i in rows if (times[i].month, times[i].day) != (2, 29)] for rows in years]
    return TimeIndex(_equally_long(table, years), times[0], step / _HOUR if step else None)
