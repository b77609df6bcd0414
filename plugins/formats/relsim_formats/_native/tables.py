"""Our own format: a folder of text tables, or the sheets of one workbook."""

from pathlib import Path

from attrs import evolve, frozen

from relsim_formats._cells.files import WORKBOOKS, Sheet, only, sheets_of
from relsim_formats._cells.grid import IsHeading, among
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key
from relsim_formats._draft.draft import KINDS, Draft
from relsim_formats._draft.profiles import LOAD
from relsim_formats._draft.reader import Reader
from relsim_formats._draft.series import apply_series, series_columns
from relsim_formats._native import percentages
from relsim_formats._native.elements import add_elements, element_columns
from relsim_formats._native.settings import is_settings_column, settings_in
from relsim_framework import Branch, Bus, Generator, InputError, Link, listing

_COSTS = "curtailment_cost"
_NAMES = {key(name): name for name in ("system", *KINDS, _COSTS, *percentages.TABLES)}
_NAMES |= {"units": "generators", "lines": "branches", "storage": "storages"}
_NAMES |= dict.fromkeys(("load", "loads", "demand", "profiles", "timeseries"), "series")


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
            return any(map(role_of, sheets_of(path)))
        return path.suffix.lower() in (*WORKBOOKS, ".xls", ".ods", ".csv")

    def draft(self, path: Path) -> Draft:
        """Read the tables."""
        if path.suffix.lower() == ".csv" and not path.is_dir():
            raise InputError(f"{path}: this is one table. Name the folder that holds them all.")
        book = _Book(path)
        draft = Draft(name=path.name if path.is_dir() else path.stem)
        if book.has("system"):
            draft.settings = settings_in(book.table("system", is_settings_column))
        if unread := [sheet.name for sheet in book.sheets if not role_of(sheet)]:
            draft.note("These tables are not read", *unread)
        has_loads = self._add_elements(draft, book)
        if book.has(_COSTS):
            _add_costs(draft, book.table(_COSTS, among("bus", "cost_per_mwh")))
        if any(map(book.has, percentages.TABLES)):
            draft.series[LOAD] = percentages.load_of(book.table)
        apply_series(draft, *(sheet.table(series_columns(draft)) for sheet in book.all("series")))
        if not (has_loads or self.series or any(b.p_peak_mw for b in draft.buses.values())):
            raise InputError(
                f"{path}: there is no load. Add the column 'p_peak_mw' to a table 'buses', or "
                "'load_mw' to a table 'series'."
            )
        return draft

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
            draft.note("There are no generators")
        joined = any(isinstance(each, Branch | Link) for each in draft.components.values())
        if len(draft.buses) > 1 and not joined:
            draft.note("Nothing joins the buses, so an evaluator with a network sees islands")
        return has_loads


class _Book:
    """The tables in a folder or workbook, by what they are."""

    def __init__(self, path: Path) -> None:
        self.path, self.sheets = path, sheets_of(path)

    def all(self, name: str) -> list[Sheet]:
        return [sheet for sheet in self.sheets if role_of(sheet) == name]

    def has(self, name: str) -> bool:
        return bool(self.all(name))

    def table(self, name: str, is_heading: IsHeading) -> Table:
        if not (sheet := only(self.all(name), self.path)):
            present = listing(each.name for each in self.sheets) or "none"
            raise InputError(f"{self.path}: the table '{name}' is missing. There are: {present}.")
        return sheet.table(is_heading)


def _add_costs(draft: Draft, table: Table) -> None:
    for row in table:
        with row:
            bus = draft.bus(row.text("bus"))
            if bus.curtailment_cost is not None:
                raise row.error("bus", f"bus {bus.id} has a cost already. Remove one.")
            draft.replace(evolve(bus, curtailment_cost=row.number("cost_per_mwh")))
