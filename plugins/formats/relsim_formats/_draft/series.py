"""Adds tables of time series to a draft."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from relsim_formats._cells.grid import IsHeading, among
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import mentions_summary, mentions_total
from relsim_formats._cells.units import PERCENT, Unit, split_number
from relsim_formats._draft._series import downloads
from relsim_formats._draft._series.labels import Label, has_unit, is_year, labels_of
from relsim_formats._draft._series.matching import Part, Series, join, matched
from relsim_formats._draft._series.values import note_periods, series_in
from relsim_formats._draft._time_index.columns import HEADINGS, is_about_time, time_columns
from relsim_formats._draft._time_index.periods import Period
from relsim_formats._draft._time_index.years import periods_of
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.profiles import LOAD, UNFOLLOWED, Profiles
from relsim_framework import HOURS_PER_YEAR, InputError, Ints

_STEP_OF_A_YEAR = {days * 24 * n: 1 / n for days in (365, 366) for n in (2, 4, 12)}
"""In hours, by the number of rows."""
_MOST_SUMMARIES = 6


def series_columns(draft: Draft) -> IsHeading:
    """Return a test for the names in the header of a table of series."""
    of_time = [*HEADINGS, *(name for names in HEADINGS.values() for name in names)]
    known = among(*of_time, *Profiles(draft).used, "demand")

    def is_heading(cell: str) -> float:
        if known(cell) or (has_unit(cell) and not split_number(cell)[1]):
            return 1
        return 0.2 * (is_about_time(cell) or downloads.names_load(cell) or is_year(cell))

    return is_heading


@np.errstate(all="ignore")  # what overflows is refused as not finite
def apply_series(draft: Draft, tables: Iterable[Table], *, fill_gaps: bool = False) -> None:
    """Add the tables' series. Those in MW become profiles of what follows them."""
    profiles = Profiles(draft)
    found: dict[str, Series] = {}
    sheets = [_Sheet(draft, table, profiles) for table in tables if _has_rows(table)]
    has_load = LOAD in draft.series or any(LOAD in sheet.names for sheet in sheets)
    for sheet in sheets:
        for each in sheet.series(has_load=has_load, fill_gaps=fill_gaps):
            if each.name in draft.series:
                raise each.error(f"the series '{each.name}' is given twice.")
            if (first := found.setdefault(each.name, each)) is not each:
                join(first, each)
    if not found:
        return
    del sheets, sheet
    # The total load comes last: it is shared among the buses that have no series of their own.
    new = sorted(found.values(), key=lambda each: each.name == LOAD)
    earlier = list(_of_draft(draft))
    matched(draft, earlier + new)
    _check_span(draft, new[0].parts[0])
    for each in earlier:
        draft.series[each.name] = each.take()
    for each in new:
        unit = (
            "pct"
            if each.unit == PERCENT
            else each.unit.base.replace("mva", "mw")
            if each.unit
            else ""
        )
        profiles = Profiles(draft) if each.name == LOAD else profiles
        try:
            if each.is_total and not profiles.is_wanted(each.name):
                draft.note("These columns of totals are not read", each.name)
            else:
                profiles.add(each.name, unit, each.take())
        except InputError as error:
            raise each.error(error) from None
    is_flat = LOAD not in draft.series and not any(bus.profile for bus in draft.buses.values())
    if is_flat and not all(profiles.is_wanted(each.name) for each in new):
        draft.warn("No series gives the load, so it stays at its peak", risk="high")


@np.errstate(all="ignore")
def steps_of(draft: Draft, table: Table) -> Ints:
    """Return the table's row for each weather year and step, and give the draft its times."""
    if not len(table):
        raise table.error("there are no rows below the header.")
    periods = periods_of(table, time_columns(table))
    note_periods(draft, periods)
    for period in periods:
        if period.gap:
            raise period.gap
    parts = [Part(period, period.rows.astype(float)) for period in periods]
    rows = Series("time", None, parts, lambda cause: table.error(cause, 0))
    matched(draft, [rows])
    _check_span(draft, rows.parts[0])
    return rows.take().astype(np.int64)


class _Sheet:
    """A table of series, with what its headings say."""

    def __init__(self, draft: Draft, table: Table, profiles: Profiles) -> None:
        self._draft, self._profiles = draft, profiles
        self._is_download = downloads.source_of(table) is not None
        if self._is_download:
            table.quantities.usual_mark = "."
        self._table = table = _without_summaries(draft, downloads.demand_rows(table))
        self._time = time_columns(table, profiles.used)
        self._first_rows = table.first_rows(4)
        self._known = {*draft.buses, *(bus.profile or LOAD for bus in draft.buses.values())} - {
            LOAD
        }
        columns = sorted(set(range(len(table.header))) - self._time.positions)
        if nameless := [c + 1 for c in columns if c and not table.header[c] and table.holds(c)]:
            draft.note("These columns of series have no name, and are not read", *nameless)
        columns = [c for c in columns if table.header[c]]
        self._labels = labels_of(table, columns, profiles.used, profiles.ids)
        if not self._labels:
            raise table.error("no column holds a series. Name one load_mw, for instance.", -1)
        self.names = set() if self._is_download else {each.name for each in self._labels.values()}

    def series(self, *, has_load: bool, fill_gaps: bool) -> Iterator[Series]:
        """Yield its series. If no table `has_load` by that name, a heading like it will do."""
        draft, table, labels = self._draft, self._table, self._chosen(has_load=has_load)
        if len(table.header) == 1 and table.labels[-1] - table.labels[0] >= len(table):
            draft.warn("Empty rows within a series are skipped, and are not steps")
        areas = downloads.areas_of(table, self._time, self._known)
        if areas and sum(map(len, areas.values())) < len(table):
            draft.note("The rows of areas that no bus or profile is named after are not read")
        for name, part in (areas or {LOAD: table}).items():
            own = {c: x._replace(name=name) if x.name == LOAD else x for c, x in labels.items()}
            found = series_in(draft, part, self._time, own, fill_gaps=fill_gaps)
            for column, each in zip(own, found, strict=True):
                each.is_total = bool(each.unit) and mentions_total(table.header[column])
                yield each

    def _chosen(self, *, has_load: bool) -> dict[int, Label]:
        table, labels = self._table, dict(self._labels)
        spare = [
            column
            for column, label in labels.items()
            if not (label.year or self._profiles.is_wanted(label.name))
            or (label.name == LOAD and self._is_download)
        ]
        loads = {}
        if self._is_download or not has_load:
            loads = downloads.load_labels(table, spare, self._known)
        for column, label in loads.items():
            labels[column] = label
            if table.header[column].lower() != LOAD:
                self._draft.note("The load is read from these columns", table.title(column))
        for column in (each for each in spare if each not in loads):
            heading, label = table.header[column], labels[column]
            if (self._is_download and loads) or downloads.is_forecast(heading):
                self._draft.note("These columns of series are not read", table.title(column))
                del labels[column]
            elif not label.unit and self._looks_like_times(column):
                remark = (
                    "These columns look like times, but cannot be read as such, and so do not "
                    "set the step. Write them as 2030-01-31 18:00"
                )
                self._draft.warn(remark, table.title(column), risk="either")
                del labels[column]
            elif not label.unit and not _is_numeric(table, column):
                self._draft.note(UNFOLLOWED, label.name)
                del labels[column]
        return labels

    def _looks_like_times(self, column: int) -> bool:
        if self._time.dates or self._time.clocks or self._time.lengths is not None:
            return False
        cells = {str(row[column]) for row in self._first_rows}
        is_hinted = is_about_time(self._table.header[column])
        if is_hinted and all(cell.isdecimal() for cell in cells):
            return len(cells) > 1 and max(map(float, cells)) - min(map(float, cells)) >= len(cells)
        pattern = r"\d{4}|\d\D+\d+\D+\d" if is_hinted else r"\d:\d\d"
        return len(cells) > 1 and all(re.search(pattern, cell) for cell in cells)


def _has_rows(table: Table) -> bool:
    if not len(table):
        is_of_time = among(*HEADINGS, *(name for names in HEADINGS.values() for name in names))
        if not all(is_of_time(heading) for heading in table.header if heading):
            raise table.error("there are no rows below the header.")
    return bool(len(table))


def _without_summaries(draft: Draft, table: Table) -> Table:
    """Drop last rows such as Total and Average. A sum without a label is only suspected."""
    last = table.column(0)[-_MOST_SUMMARIES:]
    if count := next(
        (n for n in range(len(last) - 1, 0, -1) if all(map(mentions_summary, last[-n:]))), 0
    ):
        draft.note("These rows of totals are not read", *last[-count:])
        return table.only(range(len(table) - count))
    if len(table) > 12 and _is_numeric(table, column := len(table.header) - 1):
        values = table.numbers(column)
        if values[-1] > 5 * np.abs(values[:-1]).max() and np.isclose(
            values[-1], values[:-1].sum(), 1e-3
        ):
            raise table.error("this looks like a row of totals. Remove it.", len(table) - 1)
    return table


def _is_numeric(table: Table, column: int) -> bool:
    try:
        table.numbers(column)
    except InputError:
        return False
    return True


def _of_draft(draft: Draft) -> Iterator[Series]:
    """Yield the series that the draft has already, so that the new ones are matched to them."""
    settings = draft.settings
    for name, values in draft.series.items():
        lengths_h, steps = draft.step_lengths_h, values.shape[1]
        if lengths_h is None and "step_h" in settings:
            lengths_h = np.broadcast_to(settings["step_h"], steps)
        period = Period("", np.arange(steps), lengths_h, settings.get("start"), "start" in settings)
        names = settings.get("weather_years", ())
        labels = names if len(names) == len(values) > 1 else [""] * len(values)
        parts = [Part(period._replace(label=x), y) for x, y in zip(labels, values, strict=True)]
        yield Series(name, Unit("pu"), parts, InputError)


def _check_span(draft: Draft, part: Part) -> None:
    period, steps = part.period, len(part.values)
    if period.is_dated and period.hours > 1.5 * HOURS_PER_YEAR:
        draft.warn(
            "The series are one run of several years, and the indices are for all of it. A column "
            "'year' makes weather years"
        )
    if steps in _STEP_OF_A_YEAR and "step_h" not in draft.settings and draft.step_lengths_h is None:
        draft.warn(
            f"The {steps:,} rows of the series have no times, and are taken to be hours. If they "
            f"are one year, add a column of times, or of duration_h = {_STEP_OF_A_YEAR[steps]:.6g}",
            risk="high",
        )
