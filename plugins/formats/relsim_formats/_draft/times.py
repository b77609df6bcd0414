"""Dates, times of day and intervals, as people and programs write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from relsim_framework import InputError

MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_CLOCK = (
    r"(\d\d?)(?=:|\.\d\d|h| ?[ap]m)(?:[:.h]([0-5]\d)(?:[:.]([0-5]\d)(?:[.,]0+)?)?|h)? ?([ap]m)?"
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* )?"
    r"(\d{1,4}|[a-z]{3,9})([-./ ]) ?(\d\d?|[a-z]{3,9})[-./, ]{1,2}(\d{1,4})\.?"
    rf"(?:(?:[t_, ]{{1,3}}| at ){_CLOCK})? ?(z|utc|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?"
)
_SERIAL = re.compile(r"[1-9]\d{4}(?:[.,]\d+)?")  # a spreadsheet's count of days, from 1927 on
_UNIX = re.compile(r"(1[0-8]\d{7}0)(?:000)?")  # seconds or milliseconds, from 2001 to 2030
_COMPACT = re.compile(r"((?:19|20)\d{6}):?(\d\d(?:\d\d){0,2})")
_ZONE_NAME = re.compile(r" ?(?:\(|(?<= ))(?:[a-z]{1,2}[sdp]t|[wce]et|gmt|msk)\)?$")
"""Such names are dropped: downloads put them on some rows only, and many have two meanings."""
_THROUGH = re.compile(r" [-\u2013/] | to |(?<=:\d\d)[-\u2013](?=\d\d?:\d\d$)|(?<=[zZ])/")
_DAY_AND_MONTH = re.compile(r"\d\d?\.\d\d?\.")
_TIDY = str.maketrans({"\u00a0": " ", "\u202f": " ", "年": "-", "月": "-", "日": " "})


def parse_datetime(cell: Any, *, day_first: bool) -> datetime:
    """Read a date, with or without a time of day."""
    with suppress(ValueError, OverflowError):
        if isinstance(cell, datetime):
            return (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        text = str(cell)
        if text[4:5] == "-":
            with suppress(ValueError):
                return datetime.fromisoformat(text)
        if _SERIAL.fullmatch(text):
            minutes = round(float(text.replace(",", ".")) * 1440)
            return datetime(1899, 12, 30) + timedelta(minutes=minutes)
        if match := _UNIX.fullmatch(text):
            return datetime.fromtimestamp(int(match[1]), UTC)
        text = _tidied(text)
        if match := _COMPACT.fullmatch(text):
            text = f"{match[1]}T{match[2]}"
        if match := _DATE.fullmatch(text):
            zone = re.sub(r"^(utc|gmt)(?=.)", "", match[9] or "").replace("utc", "z").upper()
            if match[2] == "-" and match[9] and not match[5] and zone != "Z":
                raise ValueError  # as in 2030-01-14-17, which is no offset
            day = _day(match[1], match[2], match[3], match[4], day_first)
            return datetime.fromisoformat(f"{day}T00:00{zone}") + _offset(match.groups()[4:8])
        return datetime.fromisoformat(text.upper())
    raise InputError(f"{str(cell)!r:.60} is not a date. Write it as 2030-01-31 18:00.")


def lone_datetime(cell: Any) -> datetime:
    """Read a date that no neighbours help to interpret."""
    readings = set()
    for day_first in True, False:
        with suppress(InputError):
            readings.add(parse_datetime(cell, day_first=day_first))
    if len(readings) > 1:
        raise InputError(either_order(cell))
    return readings.pop() if readings else parse_datetime(cell, day_first=True)


def is_date(cell: Any) -> bool:
    """Say whether a cell is a date in either order of day and month."""
    for day_first in True, False:
        with suppress(InputError):
            return bool(parse_datetime(cell, day_first=day_first))
    return False


def lacks_year(cell: Any) -> bool:
    """Say whether a cell is a day and month alone, such as 31.01."""
    return isinstance(cell, str) and bool(_DAY_AND_MONTH.fullmatch(cell))


def time_of_day(cell: Any) -> int | None:
    """Return the seconds since midnight of a time such as 18:00 or 6 pm; `None` if it is not."""
    if isinstance(cell, timedelta):
        return round(cell.total_seconds())
    if isinstance(cell, datetime):  # a workbook's 24:00
        return 86400 if cell.year <= 1900 else None
    text = _tidied(str(cell))
    if not re.fullmatch(r"[\d.]+", text) and (match := re.fullmatch(_CLOCK, text)):
        with suppress(ValueError):
            return round(_offset(match.groups()).total_seconds())
    return None


def ends_of(cell: Any) -> list[Any]:
    """Return both ends of an interval such as "17:00 - 17:15", or else the cell alone."""
    if isinstance(cell, str) and len(ends := _THROUGH.split(cell)) == 2:
        return ends
    return [cell]


def either_order(cell: Any) -> str:
    """Return the message for a date such as 01/02/2030."""
    return f"in '{cell}' the day or the month could come first. Write year-month-day."


def _tidied(text: str) -> str:
    text = " ".join(text[:100].translate(_TIDY).lower().split()).replace("(utc)", "utc")
    return _ZONE_NAME.sub("", text.replace("a.m.", "am").replace("p.m.", "pm"))


def _day(first: str, mark: str, second: str, third: str, day_first: bool) -> str:
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif second.isalpha() or (first.isdigit() and (day_first or mark == ".")):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if len(year) == 2:
        year = ("20" if int(year) < 70 else "19") + year
    return f"{year}-{MONTHS.index(month[:3]) + 1 if month.isalpha() else month:0>2}-{day:0>2}"


def _offset(parts: Sequence[Any]) -> timedelta:
    hours, minutes, seconds = (int(part or 0) for part in parts[:3])
    if hours > (12 if parts[3] else 24):
        raise ValueError
    hours = hours % 12 + 12 * (parts[3] == "pm") if parts[3] else hours
    return timedelta(hours=hours, minutes=minutes, seconds=seconds)
