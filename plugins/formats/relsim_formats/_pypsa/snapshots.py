"""PyPSA's snapshots, each of which lasts as long as its weighting says."""

from calendar import isleap
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relsim_formats._cells.table import Table
from relsim_formats._cells.text import text_of
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.steps import set_step_lengths
from relsim_formats._draft.times import parse_datetime
from relsim_framework import Floats, InputError

_HOUR = timedelta(hours=1)


class Snapshots(NamedTuple):
    """The steps of a network."""

    hours: Floats
    """(snapshots,) what each stands for."""
    store_hours: Floats
    """(snapshots,) how long each lasts for a store."""
    labels: tuple[list[str], ...] = ()
    """The columns by which a series may name them."""


def snapshots_of(draft: Draft, table: Table | None) -> Snapshots:
    """Set the draft's start and steps. One snapshot of the usual weight holds all year."""
    if not table:
        return Snapshots(np.ones(1), np.ones(1))
    if "period" in table:
        raise table.error("networks with investment periods are not read.")
    table.alias({"snapshot": ["name"], "generators": ["weightings"], "stores": ["weightings"]})
    weights = {
        name: table.numbers(table.need(name))
        for name in ("generators", "stores", "objective")
        if name in table
    }
    hours = weights.get("generators", np.ones(len(table)))
    hours = np.where(np.abs(hours) < 1e-9, 0, hours)
    if len(table) == 1 and hours[0] == 1:
        return Snapshots(np.ones(1), np.ones(1))
    named = table.find("snapshot") or 0
    labels = tuple(list(map(text_of, table.column(column))) for column in {0, named})
    if len(table) == 1:
        draft.settings["defaults"] = {"sampler": {"hours": float(hours[0])}}
    elif times := _times(table, named, hours):
        draft.set_clock(times[0], None)
        gaps = _gaps(draft, times, hours)
        if "generators" not in weights and gaps.min() > 0:
            hours = np.append(gaps, gaps[-1])
        elif not np.allclose(gaps, hours[:-1], rtol=1e-4):
            draft.warn(
                "The snapshots' times do not agree with their weightings. As in PyPSA, the "
                "weightings say how long each lasts, so dates in the results are not the file's",
                risk="either",
            )
    try:
        set_step_lengths(draft, hours)
    except InputError as error:
        raise table.error(error, -1, table.find("generators")) from None
    if np.all(hours == 1) and np.any(weights.get("objective", hours) != 1):
        remark = "Snapshots are weighted by the column 'generators', and not by 'objective'"
        draft.warn(remark, risk="either")
    return Snapshots(hours, weights.get("stores", hours), labels)


def _times(table: Table, column: int, hours: Floats) -> list[datetime]:
    """Return the snapshots as times, or nothing if they are numbers or names."""
    cells = table.column(column)
    seen: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if cell == "" or seen.setdefault(str(cell), row) != row:
            raise table.error("each snapshot needs a time or name of its own.", row, column)
    readings, faults = [], []
    for day_first in True, False:
        times: list[datetime] = []
        with suppress(InputError):
            times.extend(parse_datetime(cell, day_first=day_first) for cell in cells)
        if len(times) == len(cells) and len({time.tzinfo is None for time in times}) == 1:
            readings.append(times)
        faults.append(min(len(times), len(cells) - 1))
    if not readings and max(faults):
        raise table.error("write this time as 2030-01-31 18:00.", max(faults), column)
    if not readings or readings[0] == readings[-1]:
        return readings[0] if readings else []
    fitting = [each for each in readings if np.allclose(_hours_between(each), hours[:-1], 1e-4)]
    if len({each[0] for each in fitting or readings}) > 1:
        cause = f"in '{cells[0]}' the day or the month could come first. Write year-month-day."
        raise table.error(cause, 0, column)
    return (fitting or readings)[0]


def _hours_between(times: list[datetime]) -> Floats:
    return np.array([(after - before) / _HOUR for before, after in pairwise(times)])


def _gaps(draft: Draft, times: list[datetime], hours: Floats) -> Floats:
    """Return the hours from each snapshot to the next, less any 29 February that was dropped."""
    gaps = _hours_between(times)
    for index in np.flatnonzero(np.isclose(gaps - 24, hours[:-1])):
        before, after = times[index : index + 2]
        if isleap(before.year) and before.month < 3 <= after.month:
            gaps[index] -= 24
            draft.settings["calendar"] = "noleap"
    return gaps
