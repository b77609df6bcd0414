"""The time of each row, from whichever columns give it."""

import re
from collections.abc import Callable
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key
from relsim_formats._draft._time_index.clock_changes import DAY, EPOCH, HOUR, european_offset
from relsim_formats._draft._time_index.columns import Column, TimeColumns
from relsim_formats._draft.times import MONTHS, ends_of, lacks_year, parse_datetime, time_of_day
from relsim_framework import Floats, InputError, Ints

_PERIODS_A_DAY = 24, 48, 96, 288


class Stamps(NamedTuple):
    """Times in seconds since 1970, on the table's own clock."""

    seconds: Ints
    column: int | None
    """To name in errors."""
    ends: Ints | None = None
    """When each step ends, if the table says both."""
    is_ending: bool = False
    has_year: bool = True
    has_date: bool = True
    is_wall_clock: bool = True
    """Whether the times may jump for summer time."""
    zone: tzinfo | None = None
    utc_offset_s: int | None = None
    """At the earliest time, if it is known."""


class UnreadError(InputError):
    """A time could not be read. `row` says how far the reading got."""

    row = 0


def stamps_of(table: Table, columns: TimeColumns, *, day_first: bool) -> Stamps | None:
    """Return the rows' times. Those in UTC give the spacing, and local ones the start."""
    dates = [each for each in columns.dates if each.is_named or _varies(table, columns, each)]
    local, utc = ([each for each in dates if each.is_utc == flag] for flag in (False, True))
    if not dates:
        return _from_parts(table, columns)
    stamps = _from_dates(table, columns, utc or local, day_first)
    if not utc:
        return stamps
    earliest, shift = int(stamps.seconds.argmin()), 0
    if local:
        own = _from_dates(table, columns, local, day_first)
        step = int(np.median(np.abs(np.diff(stamps.seconds)))) if len(table) > 1 else HOUR
        shift = int(own.seconds[earliest] - stamps.seconds[earliest])
        shift += step * (stamps.is_ending - own.is_ending)
    return stamps._replace(
        seconds=stamps.seconds + shift,
        ends=None if stamps.ends is None else stamps.ends + shift,
        is_wall_clock=False,
        zone=None if local else stamps.zone,
        utc_offset_s=(stamps.utc_offset_s or 0) + shift,
    )


def _varies(table: Table, columns: TimeColumns, column: Column) -> bool:
    """Take a date that never changes for a mere label, unless hours go with it."""
    has_hours = columns.clocks or "hour" in columns.named or len(table) == 1
    return bool(has_hours) or len(set(table.column(column.position))) > 1


def _from_dates(table: Table, columns: TimeColumns, dates: list[Column], day_first: bool) -> Stamps:
    def has_hours(column: Column) -> bool:
        cells = table.column(column.position)[:3]
        return any(_has_time_of_day(ends_of(cell)[0], day_first) for cell in cells)

    main = max(dates, key=lambda each: (has_hours(each), not each.is_ending, each.is_named))
    cells = table.column(main.position)
    if no_year := lacks_year(main.first):
        year = _some_year(any(re.match(r"29\.0?2\.", str(cell)) for cell in cells))
        cells = [f"{cell}{year}" for cell in cells]
    seconds, first = _parsed(table, main.position, cells, 0, day_first)
    offset = first.utcoffset()
    stamps = Stamps(
        seconds,
        main.position,
        is_ending=main.is_ending,
        has_year=not no_year,
        is_wall_clock=offset is None,
        zone=first.tzinfo,
        utc_offset_s=european_offset(table.header[main.position], first)
        if offset is None
        else int(offset.total_seconds()),
    )
    partners = [each for each in dates if each.is_ending and not main.is_ending]
    if main.is_interval:
        return stamps._replace(ends=_parsed(table, main.position, cells, -1, day_first, first)[0])
    if not has_hours(main):
        return _with_hours(table, columns, stamps)
    if partners:
        position = partners[0].position
        ends = _parsed(table, position, table.column(position), 0, day_first, first)[0]
        return stamps._replace(ends=ends)
    return stamps


def _has_time_of_day(cell: Any, day_first: bool) -> bool:
    try:
        when = parse_datetime(cell, day_first=day_first)
    except InputError:
        return ":" in str(cell)
    return bool(when.hour or when.minute)


def _parsed(
    table: Table, column: int, cells: list[Any], end: int, day_first: bool, like: Any = None
) -> tuple[Ints, datetime]:
    """Return one end of each cell, at the offset of the earliest, and that earliest time."""
    parse = lru_cache(4)(partial(parse_datetime, day_first=day_first))
    seconds = np.zeros(len(cells), np.int64)
    first: Any = None
    for row, cell in enumerate(cells):
        try:
            ends = ends_of(cell)
            if end and (clock := time_of_day(ends[end])) is not None:
                begin = parse(ends[0])
                when = begin + timedelta(seconds=(clock - _seconds(begin)) % DAY)
            else:
                when = parse(ends[end])
            if (when.tzinfo is None) != ((like or first or when).tzinfo is None):
                raise InputError("some times have a time zone and some do not.")
            first = min(first or when, when)
            seconds[row] = _seconds(when) - (when.utcoffset() or timedelta()).total_seconds()
        except (InputError, OverflowError) as error:
            unread = UnreadError(str(table.error(error, row, column)))
            unread.row = row
            raise unread from None
    first = like or first
    return seconds + int((first.utcoffset() or timedelta()).total_seconds()), first


def _seconds(when: datetime) -> int:
    return round((when.replace(tzinfo=None) - EPOCH).total_seconds())


def _from_parts(table: Table, columns: TimeColumns) -> Stamps | None:
    """Read columns of year, month and day; or of times of day alone."""
    named = columns.named
    if "month" in named and "day" in named:
        try:
            days, has_year = _days(table, named)
            return _with_hours(table, columns, Stamps(days, None, has_year=has_year))
        except InputError:
            if "year" in named and re.fullmatch(r"\d{4}", str(table.cell(0, named["year"]))):
                raise
    if columns.clocks or "minute" in named:
        midnights = np.full(len(table), _seconds(datetime(_some_year(False), 1, 1)))
        stamps = Stamps(midnights, None, has_year=False, has_date=False, is_wall_clock=False)
        return _with_hours(table, columns, stamps)
    return None


def _days(table: Table, named: dict[str, int]) -> tuple[Ints, bool]:
    names = [str(cell).lower()[:3] for cell in table.column(named["month"])]
    by_name = set(names) <= set(MONTHS)
    months = (
        [MONTHS.index(name) + 1 for name in names] if by_name else table.numbers(named["month"])
    )
    days = table.numbers(named["day"])
    years = table.numbers(named["year"]) if "year" in named else np.zeros(len(table))
    if not (has_year := bool(years.min() >= 1000)):
        years[:] = _some_year(bool(((np.array(months) == 2) & (days == 29)).any()))
    ordinals = np.zeros(len(table), np.int64)
    for row, parts in enumerate(zip(years, months, days, strict=True)):
        try:
            ordinals[row] = date(*map(int, parts)).toordinal()
        except (ValueError, OverflowError):
            text = "-".join(f"{part:02g}" for part in parts)
            raise table.error(f"'{text}' is not a date.", row) from None
    return (ordinals - EPOCH.toordinal()) * DAY, has_year


def _some_year(is_leap: bool) -> int:
    return 2024 if is_leap else 2001  # both begin on a Monday


def _with_hours(table: Table, columns: TimeColumns, days: Stamps) -> Stamps:
    """Add the times of day that other columns give."""
    if columns.clocks:
        main = min(
            columns.clocks, key=lambda each: (each.is_ending, each.is_utc, not each.is_named)
        )
        seconds = _clock(table, main.position, lambda cell: ends_of(cell)[0])
        last = [each for each in columns.clocks if each.is_ending and not main.is_ending]
        ends = None
        if main.is_interval or last:
            position = main.position if main.is_interval else last[0].position
            lengths = _clock(table, position, lambda cell: ends_of(cell)[-1]) - seconds
            ends = days.seconds + seconds + (lengths - 1) % DAY + 1
        return days._replace(
            seconds=days.seconds + seconds,
            ends=ends,
            is_ending=main.is_ending,
            column=main.position if days.column is None else days.column,
        )
    return days._replace(seconds=days.seconds + _counted(table, columns.named, days))


def _clock(table: Table, column: int, part: Callable[[Any], Any]) -> Ints:
    cells = table.column(column)
    seconds = {cell: time_of_day(part(cell)) for cell in set(cells)}
    for row, cell in enumerate(cells):
        if seconds[cell] is None:
            raise table.error("write the time of day as 18:00.", row, column)
    return np.array([seconds[cell] for cell in cells], dtype=np.int64)


def _counted(table: Table, named: dict[str, int], days: Stamps) -> Ints:
    """Return the seconds into the day from numbers: hours and minutes, or periods of the day."""
    if (column := named.get("hour", named.get("time"))) is not None:
        hours, heading = np.clip(table.numbers(column), -1e6, 1e6), key(table.header[column])
    elif "minute" in named:
        hours, heading = np.zeros(len(table)), ""
    else:
        hours, heading = _place_in_day(days.seconds), ""
    is_ending = heading in ("hourending", "he", "hrend", "hournumber")
    if "minute" in named:
        minutes = np.clip(table.numbers(named["minute"]), -1e6, 1e6)
        from_one = hours.min() >= 1 and (is_ending or (hours == 24).sum() > (hours == 23).sum() / 2)
        return _whole((hours - from_one) * HOUR + minutes * 60)
    if (hours % 1).any():
        return _whole(hours * HOUR)
    hours = hours - (hours.min() >= 1)
    most = 47 if heading == "settlementperiod" else hours.max()
    fitting = [count for count in _PERIODS_A_DAY if count * 23 / 24 <= most + 1 <= count * 25 / 24]
    restarts = bool((np.diff(hours) < 0).any()) or not np.ptp(days.seconds)
    if most > 24 and not (fitting and (restarts or "period" in heading)):
        hours, fitting = _place_in_day(days.seconds), []  # they count through the year
    return _whole(hours * (DAY // (fitting or [24])[0]))


def _whole(seconds: Floats) -> Ints:
    return np.round(seconds).astype(np.int64)


def _place_in_day(days: Ints) -> Floats:
    """Count the rows of each date, if they are as many as its hours or quarters."""
    firsts = np.flatnonzero(np.diff(days, prepend=-1))
    counts = np.diff(firsts, append=len(days))
    place: Floats = np.arange(len(days), dtype=float) - np.repeat(firsts, counts)
    return place * float(np.median(counts) in _PERIODS_A_DAY)
