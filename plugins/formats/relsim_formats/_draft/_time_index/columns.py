"""Which columns of a table tell the time, going by their headings and by what they hold."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from relsim_formats._cells.table import Table
from relsim_formats._cells.text import is_missing, key
from relsim_formats._cells.units import Unit, split_heading
from relsim_formats._draft.times import ends_of, is_date, lacks_year, time_of_day

HEADINGS = {
    "year": ("weather_year", "climate_year", "climatic_year", "yr"),
    "month": (),
    "day": (),
    "date": (),
    "time": ("timestamp", "datetime", "snapshot"),
    "hour": (
        *("hour_ending", "period", "hour_beginning", "hour_number", "hour_of_day", "he", "hr"),
        *("hr_end", "hour_of_year", "settlement_period", "trading_period", "time_h", "time_hours"),
    ),
    "minute": ("minutes", "time_min", "time_minutes"),
    "step": (),
}
_TELLING_ROWS = 4
_LENGTHS = "duration", "weight", "weighting", "length", "steplength", "stepduration"
_ABOUT_TIME = re.compile(r"date|time|interval|^mtu|datum|zeit|fecha|^period")
_ABOUT_THE_FILE = re.compile(r"update|creat|publish|issue|revis|modif|submi|asof")
_ENDING = re.compile(r"\b(end|ends|ending|ende|to|until|bis|fin|stop|he)\b")


class Column(NamedTuple):
    """A column of dates, or of times of day."""

    position: int
    first: Any
    """What its first cell begins with."""
    is_interval: bool
    is_ending: bool
    """Whether it says when steps end."""
    is_utc: bool
    is_named: bool
    """Whether it has one of relsim's own headings."""


class TimeColumns(NamedTuple):
    """The columns that make up a table's time index."""

    named: dict[str, int]
    """Those of `HEADINGS` that hold numbers."""
    dates: list[Column]
    clocks: list[Column]
    """Times of day."""
    lengths: int | None
    """The hours that each row stands for."""
    others: list[int]
    """Dates that say nothing of the steps."""

    @property
    def positions(self) -> set[int]:
        """All of them."""
        found = {column.position for column in (*self.dates, *self.clocks)}
        found.update(() if self.lengths is None else [self.lengths])
        return {*self.named.values(), *found, *self.others}


def is_about_time(heading: str) -> bool:
    """Say whether a heading is like that of a column of times."""
    return len(heading) < 40 and bool(_ABOUT_TIME.search(key(heading)))


def time_columns(table: Table, series: Collection[str] | None = None) -> TimeColumns:
    """Find them. `series` are names that are taken; without it, only our own headings count."""
    taken = set(map(key, series or ()))
    table.alias(
        {name: [n for n in names if key(n) not in taken] for name, names in HEADINGS.items()}
    )
    named = {name: position for name in HEADINGS if (position := table.find(name)) is not None}
    if "minute" in taken:
        named.pop("minute", None)
    columns = TimeColumns(named, [], [], None if series is None else _lengths(table, taken), [])
    own = {named.get("date"), named.get("time")}
    for position, cells in enumerate(zip(*table.first_rows(_TELLING_ROWS), strict=True)):
        first = next((cell for cell in cells if not is_missing(cell)), "")
        if position in named.values() or (series is not None and position != columns.lengths):
            _sort_in(columns, table, position, first, is_named=position in own)
    return columns


def _sort_in(
    columns: TimeColumns, table: Table, position: int, cell: Any, *, is_named: bool
) -> None:
    heading, ends = table.header[position], ends_of(cell)
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", heading).lower()
    is_ending = len(ends) == 1 and bool(_ENDING.search(words))
    is_utc = bool(re.search(r"\b(utc|gmt)\b", words)) and not re.search(r"[-+] ?\d", heading)
    column = Column(position, ends[0], len(ends) > 1, is_ending, is_utc, is_named)
    is_number = isinstance(cell, int | float) or bool(re.fullmatch(r"[-+]?\d*[.,]?\d*", str(cell)))
    if is_named and re.fullmatch(r"\d{1,4}([.,]\d+)?", str(cell)):
        return
    is_expected = is_about_time(heading) or position == columns.named.get("hour")
    if time_of_day(ends[0]) is not None and (is_expected or ":" in str(cell)):
        columns.clocks.append(column)
    elif is_named or lacks_year(cell):
        columns.dates.append(column)
    elif (
        is_number and not (is_about_time(heading) and not split_heading(heading)[1])
    ) or not is_date(ends[0]):
        return
    elif _ABOUT_THE_FILE.search(key(heading)):
        columns.others.append(position)
    else:
        columns.dates.append(column)
    for name in [name for name, each in columns.named.items() if each == position]:
        del columns.named[name]


def _lengths(table: Table, taken: set[str]) -> int | None:
    for position, heading in enumerate(table.header):
        name, unit = split_heading(heading)
        if key(heading) in taken or (unit and unit.base != "h"):
            continue
        is_length = key(name) in _LENGTHS or (key(name) == "step" and unit)
        if is_length or (key(heading) == "hours" and not _counts(table, position)):
            table.use("duration_h", position, unit or Unit("h"))
            return position
    return None


def _counts(table: Table, position: int) -> bool:
    return bool(np.isin(np.diff(table.numbers(position)), (1, -23)).all())
