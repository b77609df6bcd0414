"""Brings the series of several tables to the same weather years, start and steps."""

from calendar import isleap
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from attrs import define

from relsim_formats._cells.limits import MAX_CELLS
from relsim_formats._cells.units import Unit
from relsim_formats._draft._time_index.periods import Period, leap_day_of
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.steps import set_step_lengths
from relsim_framework import Floats, InputError, listing

_MOST_HOURS_SHORT_OF_A_YEAR = 8736


class Part(NamedTuple):
    """One weather year of a series."""

    period: Period
    values: Floats


@define(eq=False)
class Series:
    """A series as its table gives it."""

    name: str
    unit: Unit | None
    parts: list[Part]
    error: Callable[[object], InputError]
    """Places a cause at the series' column."""
    is_total: bool = False
    """Whether its heading says that it may be the sum of other columns."""

    @property
    def labels(self) -> list[str]:
        """The names of its weather years."""
        return [part.period.label for part in self.parts]

    def take(self) -> Floats:
        """Return its values, (weather years, steps), and let go of the parts to save memory."""
        parts, self.parts = self.parts, []
        return np.array([part.values for part in parts])


def join(first: Series, second: Series) -> None:
    """Add to a series what another column gives of it: more weather years, or the next months."""
    parts, labels = first.parts + second.parts, first.labels + second.labels
    if all(labels) and len(set(labels)) == len(labels):
        parts.sort(key=lambda part: part.period.label)
    else:
        parts = _by_date(parts)
    if not parts or (first.unit and first.unit.base) != (second.unit and second.unit.base):
        raise second.error(f"the series '{second.name}' is given twice.")
    first.parts = parts


def _by_date(parts: list[Part]) -> list[Part]:
    """Chain parts that follow one another, up to a year each. Return none if two share a year."""
    if not all(part.period.is_dated and part.period.hours for part in parts):
        return []
    runs, rest = parts[:0], sorted(parts, key=lambda part: _start(part.period))
    for period, values in rest:
        if runs and (last := runs[-1].period).hours < _MOST_HOURS_SHORT_OF_A_YEAR:
            late_h = (_start(period) - _start(last)) / timedelta(hours=1) - last.hours
            if abs(late_h) <= last.changes_clock + 1e-6:
                runs[-1] = Part(last.followed_by(period), np.concatenate([runs[-1].values, values]))
                continue
        runs.append(Part(period, values))
    years = [str(_start(run.period).year) if len(runs) > 1 else "" for run in runs]
    named = [Part(p._replace(label=year), v) for (p, v), year in zip(runs, years, strict=True)]
    return named if len(set(years)) == len(years) else []


def matched(draft: Draft, series: list[Series]) -> None:
    """Give every part the same steps, and the draft their start, lengths and calendar."""
    _match_years(draft, series)
    _match_starts(draft, series)
    step_h = draft.settings.get("step_h")
    lengths = (part.period.lengths_h for each in series for part in each.parts)
    timed = next((each for each in lengths if each is not None), None)
    for each in series:
        each.parts = [_with_lengths(part, timed, step_h) for part in each.parts]
        if each.unit and each.unit.base == "mwh":
            each.unit, each.parts = Unit("mw"), list(map(_as_power, each.parts))
    hours = min(part.period.hours for each in series for part in each.parts)
    for each in series:
        each.parts = [_without_leap_day(draft, part, hours) for part in each.parts]
        _check_length(each, series[0])
    lengths_h, is_alike = _match_steps(draft, series)
    if timed is not None:
        if step_h and is_alike and not np.allclose(lengths_h, step_h, rtol=1e-6, atol=0):
            raise series[-1].error(f"the step is {lengths_h[0]:g} h, elsewhere {step_h:g} h.")
        set_step_lengths(draft, lengths_h)


def _match_years(draft: Draft, series: list[Series]) -> None:
    """Pair weather years by name. Those that are merely numbered, or share no name, go by order."""
    several = [each for each in series if len(each.parts) > 1]
    named = [
        each
        for each in several
        if all(each.labels) and each.labels != [str(n + 1) for n in range(len(each.parts))]
    ]
    single = {s.labels[0]: s.name for s in series if len(s.parts) == 1 and s.labels[0]}
    if single and (named or len(single) > 1):
        remark = "These series have one weather year, and are used with other years of the rest"
        draft.warn(remark, *(f"{name} ({year})" for year, name in single.items()), risk="either")
    if named:
        labels = named[0].labels
        common = [label for label in labels if all(label in each.labels for each in named)]
        if not common:
            sets = dict.fromkeys(listing(each.labels, 4) for each in named)
            remark = "The tables share no weather year, so their years are paired in order"
            draft.warn(remark, " with ".join(sets), risk="either")
        elif lacking := [x for each in named for x in each.labels if x not in common]:
            draft.warn("Weather years that some series lack are left out", *lacking, risk="either")
        for each in several if common else ():
            own = each.labels if all(each.labels) and set(common) <= set(each.labels) else labels
            if len(own) == len(each.parts):
                each.parts = [each.parts[own.index(label)] for label in common]
        draft.settings["weather_years"] = common or labels
    for each in several:
        if len(each.parts) != len((first := several[0]).parts):
            its, other = (f"{len(s.parts)} ({listing(s.labels, 6)})" for s in (each, first))
            raise each.error(f"this has {its} weather years, but '{first.name}' has {other}.")


def _match_starts(draft: Draft, series: list[Series]) -> None:
    if not (starts := [each for each in series if each.parts[0].period.start]):
        return
    lead = max(starts, key=lambda each: (each.parts[0].period.is_dated, len(each.parts)))
    first = lead.parts[0].period
    for each in starts:
        own, others = each.parts[0].period, lead.parts if len(each.parts) == 1 else lead.parts[:1]
        if not any(_start_together(own, other.period) for other in others):
            cause = f"the times start at {_shown(own)}, those of '{lead.name}' at {_shown(first)}."
            raise each.error(cause)
    stated = draft.settings.setdefault("start", first.start)
    if first.is_dated and not any(stated == each.parts[0].period.start for each in series):
        raise lead.error(f"the times start at {first.start}, elsewhere at {stated}.")


def _start(period: Period) -> datetime:
    return (period.start or datetime.min).replace(tzinfo=None)


def _start_together(one: Period, other: Period) -> bool:
    if not (one.is_dated and other.is_dated):
        return True
    if one.utc_offset_s is None or other.utc_offset_s is None:
        return _start(one) == _start(other)
    return _start(one) - _start(other) == timedelta(seconds=one.utc_offset_s - other.utc_offset_s)


def _shown(period: Period) -> str:
    offset = period.utc_offset_s
    return f"{_start(period)}" + ("" if offset is None else f" (UTC{offset / 3600:+g})")


def _with_lengths(part: Part, timed: Floats | None, step_h: float | None) -> Part:
    """Give a part without times the steps of a table with times, if their numbers fit."""
    steps = len(part.values)
    if part.period.lengths_h is not None:
        return part
    if timed is not None and abs(len(timed) - steps) * timed[0] == 24:
        step_h = timed[0]
    fits = timed is not None and len(timed) == steps
    lengths_h = timed if fits else np.broadcast_to(step_h or 1.0, steps)
    return part._replace(period=part.period._replace(lengths_h=lengths_h))


def _lengths(part: Part) -> Floats:
    return np.asarray(part.period.lengths_h)


def _as_power(part: Part) -> Part:
    return part._replace(values=part.values / np.where(_lengths(part) > 0, _lengths(part), 1))


def _without_leap_day(draft: Draft, part: Part, hours: float) -> Part:
    """Drop 29 February from a part that is longer than the shortest, which has `hours`."""
    period, year = part.period, part.period.label[:4]
    is_short = year.isdecimal() and isleap(int(year)) and abs(period.hours - 8760) < 1e-6
    if period.skips_leap_day or (is_short and not period.is_dated):
        draft.settings["calendar"] = "noleap"
    if period.hours - hours < 1e-6 or (leap_day := leap_day_of(period)) is None:
        return part
    if leap_day.any():
        draft.note("29 February is left out, so that the weather years are equally long")
        draft.settings["calendar"] = "noleap"
    return Part(period.only(~leap_day), part.values[~leap_day])


def _check_length(series: Series, first: Series) -> None:
    model = first.parts[0]
    for part in series.parts:
        if abs(part.period.hours - model.period.hours) > 1e-7 * model.period.hours:
            own, other = (f"{len(p.values)} steps ({p.period.hours:g} h)" for p in (part, model))
            this, that = "this series", f"'{first.name}'"
            if part.period.label:
                this = f"the weather year {part.period.label}"
                that = model.period.label if series is first else that
            raise series.error(f"{this} has {own}, but {that} has {other}. Make them as long.")


def _match_steps(draft: Draft, series: list[Series]) -> tuple[Floats, bool]:
    """Cut every step where any series has a new one. Return the lengths, and if none was cut."""
    parts = [part for each in series for part in each.parts]
    first = _lengths(parts[0])
    if all(np.array_equal(_lengths(part), first) for part in parts):
        return first, True

    def ends_s(part: Part) -> Floats:
        return np.round(np.cumsum(_lengths(part)) * 3600, 2)

    ends = ends_s(parts[0])
    for part in parts:
        ends = np.union1d(ends, np.minimum(ends_s(part), ends[-1]))
    if len(ends) * len(parts) > 2 * MAX_CELLS:
        raise series[-1].error(f"at a common step there are over {2 * MAX_CELLS:,} values.")
    draft.note("Series with longer steps are repeated, to match those with shorter ones")
    for each in series:
        rows = (np.searchsorted(ends_s(part)[:-1], ends) for part in each.parts)
        each.parts = [p._replace(values=p.values[r]) for p, r in zip(each.parts, rows, strict=True)]
    return np.diff(ends, prepend=0) / 3600, False
