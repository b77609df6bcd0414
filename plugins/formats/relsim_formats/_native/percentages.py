"""A year of load from weekly, daily and hourly percentages, as the IEEE test systems give it."""

from collections.abc import Callable
from fractions import Fraction
from math import prod

import numpy as np

from relsim_formats._cells.grid import IsHeading, among
from relsim_formats._cells.table import Row, Table
from relsim_formats._cells.text import key
from relsim_framework import Floats

_WEEKLY, _DAILY = "peak_pct_of_annual_peak", "peak_pct_of_weekly_peak"
_HOURLY = "pct_of_daily_peak"
TABLES = "load_weekly", "load_daily", "load_hourly"


def load_of(read: Callable[[str, IsHeading], Table]) -> Floats:
    """Return the hourly profile. Exact products are rounded once, so that no tie is tipped."""
    weeks = _numbered(read(TABLES[0], among("week", "season", _WEEKLY)), "week", range(1, 54))
    days = _numbered(read(TABLES[1], among("day", "day_type", _DAILY)), "day", [7])
    hourly = read(TABLES[2], lambda cell: key(cell).endswith((key(_HOURLY), "hourending")))
    hours = _numbered(hourly, "hour_ending", [24])
    shapes: dict[str, list[Fraction]] = {}
    load = []
    for week, of_year in zip(weeks, _shares(weeks, _WEEKLY), strict=True):
        for day, of_week in zip(days, _shares(days, _DAILY), strict=True):
            column = f"{week.text('season')}_{day.text('day_type')}_{_HOURLY}"
            if column not in shapes:
                shapes[column] = _shares(hours, column)
            load += [float(prod((of_year, of_week, of_day))) for of_day in shapes[column]]
    return np.array([load])


def _numbered(table: Table, column: str, lengths: range | list[int]) -> list[Row]:
    if len(table) not in lengths:
        wanted = lengths[0] if len(lengths) == 1 else f"{lengths[0]} to {lengths[-1]}"
        raise table.error(f"this table has {len(table)} rows, but needs {wanted}.")
    rows = sorted(table, key=lambda row: row.number(column))
    for number, row in enumerate(rows, 1):
        if row.number(column) != number:
            raise row.error(column, f"{number} should be here: a row is missing or repeated.")
    return rows


def _shares(rows: list[Row], column: str) -> list[Fraction]:
    values = [row.number(column) for row in rows]
    for row, value in zip(rows, values, strict=True):
        if not 0 <= value <= 1000 or max(values) <= 1:
            raise row.error(column, f"this must be a percentage, such as 86.2, not {value:g}.")
    return [Fraction(repr(value)) / 100 for value in values]
