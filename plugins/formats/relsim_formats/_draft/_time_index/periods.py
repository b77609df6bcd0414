"""Puts the rows of one weather year in order, and checks that their times leave no holes."""

from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from relsim_formats._cells.table import Table
from relsim_formats._draft._time_index.clock_changes import (
    DAY,
    HOUR,
    datetime_of,
    may_change,
    month_and_day,
)
from relsim_formats._draft._time_index.stamps import Stamps
from relsim_framework import Bools, Floats, InputError, Ints

LONGEST_GAP_H = 168
_DAYS_BEFORE_MARCH = 59
_MONDAY = datetime(2001, 1, 1)


class Period(NamedTuple):
    """The steps of one weather year, or of a whole table that has no weather years."""

    label: str
    rows: Ints
    """The table's row for each step; -1 where it has none."""
    lengths_h: Floats | None = None
    start: datetime | None = None
    is_dated: bool = False
    """Whether `start` has a year of the table's own."""
    utc_offset_s: int | None = None
    leap_day: Bools | None = None
    """The steps of 29 February, if there are dates."""
    skips_leap_day: bool = False
    changes_clock: bool = False
    is_reordered: bool = False
    gap: InputError | None = None
    """What to say if missing rows are not to be filled."""

    @property
    def hours(self) -> float:
        """Its length; 0 if that is not known."""
        return 0.0 if self.lengths_h is None else float(self.lengths_h.sum())

    def only(self, kept: Bools) -> "Period":
        """Return it with some of its steps."""
        return self._replace(
            rows=self.rows[kept],
            lengths_h=None if self.lengths_h is None else self.lengths_h[kept],
            leap_day=None if self.leap_day is None else self.leap_day[kept],
        )

    def followed_by(self, other: "Period") -> "Period":
        """Return it with the steps of another table after its own."""

        def both(first: Any, second: Any) -> Any:
            return None if first is None or second is None else np.concatenate([first, second])

        return self._replace(
            rows=both(self.rows, other.rows),
            lengths_h=both(self.lengths_h, other.lengths_h),
            leap_day=both(self.leap_day, other.leap_day),
            changes_clock=self.changes_clock or other.changes_clock,
        )


def leap_day_of(period: Period) -> Bools | None:
    """Return the steps of 29 February: by their dates, or else by their place in 366 days."""
    if period.leap_day is not None:
        return period.leap_day
    lengths_h = np.ones(len(period.rows)) if period.lengths_h is None else period.lengths_h
    if abs(lengths_h.sum() - 8784) > 1e-6 or (period.start or _MONDAY).timetuple()[1:3] != (1, 1):
        return None
    found: Bools = (np.cumsum(lengths_h) - lengths_h / 2) // 24 == _DAYS_BEFORE_MARCH
    return found


def timed_period(table: Table, label: str, rows: Ints, stamps: Stamps, *, sort: bool) -> Period:
    """Return the period of these rows. With `sort` they may come in any order."""
    try:
        return _period(table, label, rows, stamps)
    except InputError:
        seconds = stamps.seconds[rows]
        if not (sort and stamps.has_date) or (np.diff(seconds) > 0).all():
            raise
        for order in np.arange(len(rows))[::-1], _by_time(seconds):
            with suppress(InputError):
                return _period(table, label, rows[order], stamps)._replace(is_reordered=True)
        raise


def counted_period(table: Table, label: str, rows: Ints, counters: dict[int, bool]) -> Period:
    """Check columns that count the rows. Those marked true are hours, and may set the step."""
    period = Period(label, rows)
    for column, is_hours in counters.items():
        count = table.numbers(column)[rows]
        steps = np.diff(count)
        a_day = count.max() - count.min() + (steps.max() if len(steps) else 1)
        if is_hours and count.max() <= 24 and (a_day == 24 or (steps == -23).any()):
            steps %= 24
        elif a_day in (24, 48, 96):
            if (steps == 1 - a_day).any() and a_day > 24:
                period = period._replace(lengths_h=np.full(len(rows), 24 / a_day))
            steps %= a_day
        step = float(np.median(steps)) if is_hours and len(steps) > 1 else 1.0
        step = step if 0 < step < 1e6 and (step < 1 or (steps == step).all()) else 1.0
        if (wrong := np.flatnonzero(np.abs(steps - step) > 0.01 * step)).size:
            before, after = count[wrong[0] : wrong[0] + 2]
            cause = f"{after:g} follows {before:g}: a row is missing, repeated or out of order."
            raise table.error(cause, int(rows[wrong[0] + 1]), column)
        if step != 1:
            lengths_h = np.full(len(rows), max(round(steps.mean() * 60), 1) / 60)
            period = period._replace(lengths_h=lengths_h)
        if is_hours and count[0] > 1 and (np.diff(count) < 0).any():
            period = period._replace(start=_MONDAY.replace(hour=int(count[0] - count.min()) % 24))
    return period


def _by_time(seconds: Ints) -> Ints:
    """Sort, with the second coming of an hour after the whole of its first."""
    order = np.argsort(seconds, kind="stable")
    is_second = np.diff(seconds[order], prepend=seconds.min() - 1) == 0
    return order[np.lexsort((is_second, seconds[order] // HOUR))]


def _period(table: Table, label: str, rows: Ints, stamps: Stamps) -> Period:
    seconds = stamps.seconds[rows]
    if not stamps.has_date:
        steps = np.diff(seconds)
        seconds = np.cumsum([seconds[0], *np.where(steps < 0, steps + DAY, steps)])
    lengths = _lengths(
        seconds, None if stamps.ends is None else (stamps.ends - stamps.seconds)[rows]
    )
    if stamps.ends is not None and lengths.min() < 1:
        raise table.error("this step does not end after it begins.", int(rows[lengths.argmin()]))
    begins = seconds - lengths * stamps.is_ending
    spare = np.diff(begins) - lengths[:-1]
    changes = stamps.is_wall_clock & (np.abs(spare) == HOUR) & may_change(begins[:-1])
    leap_day = (np.array(month_and_day(begins)).T == (2, 29)).all(axis=1)
    skips = (spare == DAY) & (np.array(month_and_day(begins[1:] - DAY)).T == (2, 29)).all(axis=1)
    spare[changes | skips] = 0
    missing, rest = np.divmod(spare, np.maximum(lengths[:-1], 1))
    wrong = (spare < 0) | (rest > 0) | (spare > LONGEST_GAP_H * HOUR) | (lengths[:-1] < 1)
    gap = None
    if wrong.any() or missing.any():
        at = int((wrong if wrong.any() else missing > 0).argmax())
        before, after = (datetime_of(each) for each in seconds[at : at + 2])
        times = (
            f"{after} follows {before}" if stamps.has_date else f"{after:%X} follows {before:%X}"
        )
        cause = f"{times}, but times must rise in even steps. Look for a missing or repeated row."
        if spare[at] > 0:
            cause += " Steps of unequal length need a column duration_h."
        gap = table.error(cause, int(rows[at + 1]), stamps.column)
        if wrong.any() or missing.sum() > len(rows):
            raise gap
    counts = np.append(missing, 0) + 1
    all_rows = np.full(counts.sum(), -1)
    all_rows[np.cumsum(counts) - counts] = rows
    return Period(
        label,
        all_rows,
        np.repeat(lengths / HOUR, counts) if lengths.all() else None,
        datetime_of(begins[0]).replace(tzinfo=stamps.zone),
        is_dated=stamps.has_year,
        utc_offset_s=stamps.utc_offset_s,
        leap_day=np.repeat(leap_day, counts) if stamps.has_date else None,
        skips_leap_day=bool(skips.any()),
        changes_clock=bool(changes.any()),
        gap=gap,
    )


def _lengths(seconds: Ints, stated: Ints | None) -> Ints:
    """Return each step's seconds: as stated, or else the usual time between rows."""
    if stated is None:
        return np.full(len(seconds), _usual(np.diff(seconds)))
    stated = np.where(stated % 300 >= 240, stated + -stated % 300, stated)  # as in 17:00 - 17:59
    before, after = np.roll(stated, 1), np.roll(stated, -1)
    lengths = stated.copy()
    for change in HOUR, -HOUR:  # an interval over a change of the clock
        odd = may_change(seconds) & ((stated - change == before) | (stated - change == after))
        lengths[odd & (stated != before) & (stated != after) & (stated > change)] -= change
    return lengths


def _usual(steps: Ints) -> int:
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else 0
