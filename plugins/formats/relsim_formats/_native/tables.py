"""Our own format: a folder of text tables, or the sheets of one workbook."""

import re
from pathlib import Path

from attrs import evolve, frozen

from relsim_formats._cells.files import WORKBOOKS, Sheet, entries, only, sheets_of
from relsim_formats._cells.grid import IsHeading, among
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key
from relsim_formats._draft.draft import KINDS, Draft
from relsim_formats._draft.profiles import LOAD
from relsim_formats._draft.reader import Reader
from relsim_formats._draft.series import apply_series, series_columns
from relsim_formats._native import percentages
from relsim_formats._native.elements import add_elements, warn_of_firm_renewables
from relsim_formats._native.headings import element_columns
from relsim_formats._native.settings import is_settings_column, settings_in
from relsim_framework import Branch, Bus, Generator, InputError, Link, listing

_COSTS = "curtailment_cost"
_NAMES = {key(name): name for name in ("system", *KINDS, _COSTS, *percentages.TABLES)}
_NAMES |= {"units": "generators", "lines": "branches", "storage": "storages"}
_NAMES |= dict.fromkeys(("load", "loads", "demand", "profiles", "timeseries"), "series")
_ALIKE = {
    "generators": r"^(unitlist|generatorlist|generatingunits|(power)?plants|gens)$",
    "series": r"^(hourly|actual|system|guitotal|total)?(load|demand)|^eia930|^930dataexport",
}
_OF_WEIGHT = re.compile("outage|maint|load|demand|wind|solar|hydro|stor|batter|link|series|profile")
"""In the name of a table that is not read."""


def role_of(sheet: Sheet) -> str | None:
    """Return the table of our format that a file or sheet is, going by its name."""
    return "series" if sheet.key.startswith("series") else _NAMES.get(sheet.key)


@frozen(kw_only=True)
class Tables(Reader):
    """relsim's own format: a folder of CSV tables, or one Excel workbook."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Take any workbook, and any folder that has one of the tables."""
        if path.is_dir():
            roles = set(map(role_of, sheets_of(path))) - {None}
            # Series beside a model in XML are to be added to it.
            has_model = any(each.suffix.lower() in (".xml", ".zip") for each in entries(path))
            return bool(roles - {"series"} if has_model else roles)
        return path.suffix.lower() in (*WORKBOOKS, ".xls", ".ods", ".csv")

    def draft(self, path: Path) -> Draft:
        """Read the tables."""
        if path.suffix.lower() == ".csv" and not path.is_dir():
            raise InputError(f"{path}: this is one table. Name the folder that holds them all.")
        book = _Book(path)
        draft = Draft(name=path.name if path.is_dir() else path.stem)
        if book.has("system"):
            draft.settings = settings_in(book.table("system", is_settings_column))
            draft.is_converted = bool(draft.settings.pop("format", None))
        for sheet in (sheet for sheet in book.sheets if not book.role(sheet)):
            (draft.warn if _OF_WEIGHT.search(sheet.key) else draft.note)(
                "These tables are not read", sheet.name
            )
        has_loads = self._add_elements(draft, book)
        if book.has(_COSTS):
            _add_costs(draft, book.table(_COSTS, among("bus", "cost_per_mwh")))
        if any(map(book.has, percentages.TABLES)):
            draft.series[LOAD] = percentages.load_of(book.table)
        is_heading = series_columns(draft)
        tables = (book.read(sheet, is_heading) for sheet in book.all("series"))
        apply_series(draft, tables, fill_gaps=self.fill_gaps)
        for code_page in book.code_pages:
            draft.note(
                f"Text is read in the code page {code_page}. If names are garbled, save the files "
                "as UTF-8"
            )
        if not (has_loads or self.series or any(b.p_peak_mw for b in draft.buses.values())):
            raise InputError(
                f"{path}: there is no load. Add the column 'p_peak_mw' to a table 'buses', or "
                "'load_mw' to a table 'series'."
            )
        return draft

    def _review(self, draft: Draft) -> None:
        if not draft.is_converted:
            warn_of_firm_renewables(draft)
            _check_scale(draft)

    def _add_elements(self, draft: Draft, book: "_Book") -> bool:
        """Say whether the buses have a column for their load."""
        fixed, has_loads = {}, False
        if not (book.has("buses") or book.has("branches") or book.has("links")):
            draft.add(Bus(id="system", type="slack"))
            fixed = {"bus": "system"}
        for name, kind in KINDS.items():
            if book.has(name) or name == "generators" or (kind is Bus and not fixed):
                table = book.table(name, element_columns(kind))
                mttr_h = self.branch_repair_h if kind in (Branch, Link) else self.generator_mttr_h
                add_elements(draft, kind, table, fixed, mttr_h)
                has_loads |= kind is Bus and "p_peak_mw" in table
        if not any(isinstance(each, Generator) for each in draft.components.values()):
            draft.warn("There are no generators")
        joined = any(isinstance(each, Branch | Link) for each in draft.components.values())
        if len(draft.buses) > 1 and not joined:
            draft.warn("Nothing joins the buses, so an evaluator with a network sees islands")
        return has_loads


class _Book:
    """The tables in a folder or workbook, by what they are."""

    def __init__(self, path: Path) -> None:
        self.path, self.sheets = path, sheets_of(path)
        self.code_pages: set[str] = set()
        self._roles = set(map(role_of, self.sheets))
        self._roles.update(["series"] * bool(self._roles.intersection(percentages.TABLES)))

    def role(self, sheet: Sheet) -> str | None:
        """Where no table has one of our own names, a download's or a similar name will do."""
        alike = (role for role, names in _ALIKE.items() if re.search(names, sheet.key))
        return role_of(sheet) or next((role for role in alike if role not in self._roles), None)

    def all(self, name: str) -> list[Sheet]:
        return [sheet for sheet in self.sheets if self.role(sheet) == name]

    def read(self, sheet: Sheet, is_heading: IsHeading) -> Table:
        table = sheet.table(is_heading)
        self.code_pages.update(filter(None, [table.grid.code_page]))
        return table

    def has(self, name: str) -> bool:
        return bool(self.all(name))

    def table(self, name: str, is_heading: IsHeading) -> Table:
        if not (sheet := only(self.all(name), self.path)):
            present = listing(each.name for each in self.sheets) or "none"
            raise InputError(f"{self.path}: the table '{name}' is missing. There are: {present}.")
        return self.read(sheet, is_heading)


def _check_scale(draft: Draft) -> None:
    """Look for a slip of a unit, or of a mark between thousands: a factor of 100 or 1000."""
    tops = {name: values.max() for name, values in draft.series.items()}
    peak = sum(bus.p_peak_mw * tops.get(bus.profile or LOAD, 1) for bus in draft.buses.values())
    units = [each for each in draft.components.values() if isinstance(each, Generator)]
    capacity = sum(unit.p_max_mw * tops.get(unit.profile or "", 1) for unit in units)
    if peak > 0 and capacity and not 1 / 50 < capacity / peak < 200:
        draft.warn(
            f"The load peaks at about {peak:.6g} MW, and the units have {capacity:.6g} MW. Check "
            "the "
            "units of measure, and any marks between thousands",
            risk="low" if capacity > peak else "high",
        )


def _add_costs(draft: Draft, table: Table) -> None:
    for row in table:
        with row:
            bus = draft.bus(row.text("bus"))
            if bus.curtailment_cost is not None:
                raise row.error("bus", f"bus {bus.id} has a cost already. Remove one.")
            draft.replace(evolve(bus, curtailment_cost=row.number("cost_per_mwh")))
