"""From hours into a profile to dates, with or without 29 February."""

from calendar import isleap
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relsim_framework._common.arrays import Floats

_DAYS_BEFORE_MARCH = 59


def hour_of_day(start: datetime) -> float:
    """Return the hours since midnight."""
    return start.hour + start.minute / 60 + start.second / 3600


def dates_at(start: datetime, calendar: str, time_h: Floats, years_later: int = 0) -> NDArray[Any]:
    """Return the dates, to the second, that lie `time_h` after `start` in a later year."""
    year = start.year + years_later
    day = 28 if (start.month, start.day, isleap(year)) == (2, 29, False) else start.day
    seconds = np.round((hour_of_day(start) + time_h) * 3600).astype(np.int64)
    if calendar == "standard":
        first = np.datetime64(f"{year:04}-{start.month:02}-{day:02}", "s")
        return np.array(first + seconds.astype("timedelta64[s]"))
    days, seconds = np.divmod(seconds, 86400)
    days += (datetime(2001, start.month, 1) - datetime(2001, 1, 1)).days + day - 1
    years, days = np.divmod(days, 365)
    years += year
    leap = (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))
    days += leap & (days >= _DAYS_BEFORE_MARCH)
    new_year = (years - 1970).astype("datetime64[Y]").astype("datetime64[s]")
    return np.array(new_year + (days * 86400 + seconds).astype("timedelta64[s]"))
