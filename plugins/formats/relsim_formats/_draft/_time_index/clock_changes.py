"""Summer time, in times that carry no offset: an hour is skipped, and later one comes twice."""

import re
from datetime import datetime, timedelta

import numpy as np

from relsim_framework import Bools, Ints

HOUR, DAY = 3600, 86400
EPOCH = datetime(1970, 1, 1)
_EUROPEAN = {"wet": 0, "cet": 1, "eet": 2}


def datetime_of(seconds: int) -> datetime:
    """Return the time that many seconds after 1970 began."""
    return EPOCH + timedelta(seconds=int(seconds))


def month_and_day(seconds: Ints) -> tuple[Ints, Ints]:
    """Return each time's month and day of the month, from 1."""
    days = (seconds // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return months.astype(np.int64) % 12 + 1, (days - months).astype(np.int64) + 1


def may_change(seconds: Ints) -> Bools:
    """Say at which times clocks change somewhere: Sundays in spring and autumn, at night.

    Tables that number a day's hours show the change at the end of that day.
    """
    into_week = (seconds + 4 * DAY + 2 * HOUR) % (7 * DAY) - 2 * HOUR  # from Sunday 00:00
    at_night = (into_week <= 4 * HOUR) | (np.abs(into_week - DAY) <= 2 * HOUR)
    found: Bools = at_night & np.isin(month_and_day(seconds)[0], (3, 4, 9, 10, 11))
    return found


def skipped_hour(seconds: Ints, is_blank: Bools) -> Bools:
    """Say which rows stand for the hour that spring leaves out: ENTSO-E lists it, empty."""
    skipped = np.zeros(len(seconds), bool)
    hours = seconds // HOUR
    in_spring = np.isin(month_and_day(seconds)[0], (3, 4)) & np.isin(hours % 24, (1, 2, 3))
    for hour in np.unique(hours[is_blank & in_spring & may_change(seconds)]).tolist():
        rows = hours == hour
        beside = np.isin(hours, (hour - 1, hour + 1))
        is_alone = not is_blank[beside].all() and not skipped[beside].any()
        if is_alone and is_blank[rows].all() and len(set(seconds[rows])) == rows.sum():
            skipped |= rows
    return skipped


def european_offset(heading: str, when: datetime) -> int | None:
    """Return the seconds from UTC that a heading such as "Time (CET/CEST)" gives a time."""
    if not (match := re.search(r"\b([wce]et)\b(/[wce]est)?", heading.lower())):
        return None
    spring, autumn = (datetime(when.year, month, 31, 2) for month in (3, 10))
    spring, autumn = (day - timedelta(days=day.isoweekday() % 7) for day in (spring, autumn))
    return HOUR * (_EUROPEAN[match[1]] + bool(match[2] and spring <= when < autumn))
