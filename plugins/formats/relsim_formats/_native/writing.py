"""Writes a system in our own format, so that it reads back as it was."""

import csv
import re
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from attrs import fields

from relsim_formats._cells.files import WORKBOOKS, sheets_of
from relsim_formats._cells.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, at_most, check_bytes
from relsim_formats._cells.text import escaped, spelt_as_in
from relsim_formats._draft.draft import KINDS
from relsim_formats._draft.profiles import names_in_use
from relsim_formats._native import settings
from relsim_formats._native.tables import role_of
from relsim_framework import Floats, InputError, System, listing, located, write_csv

_Rows: TypeAlias = Iterable[Sequence[Any]]
_UNSTORABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_EMPTY_BY_DEFAULT = "failure_rate_per_yr", "cyclic"
_LONGEST_IN_WORKBOOK = 32_767


def write_tables(system: System, target: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a system as a folder of CSV tables, or as a workbook if `target` ends in .xlsx."""
    path = Path(target)
    suffix = path.suffix.lower()
    with located(path):
        if suffix in (".csv", ".xls", ".m", ".mat", ".json", ".nc", ".pras", ".toml", WORKBOOKS[1]):
            raise InputError("only a folder of tables or an .xlsx workbook can be written.")
        try:
            if path.exists() and path.is_dir() == (suffix == ".xlsx"):
                raise InputError(f"a {'folder' if path.is_dir() else 'file'} has this name.")
            if not overwrite and path.exists() and (path.is_file() or any(path.iterdir())):
                raise InputError("this exists. Choose another name, or pass --overwrite.")
            _write(dict(_tables(system)), path, as_workbook=suffix == ".xlsx")
        except OSError as error:
            raise InputError(f"cannot be written ({error.strerror}).") from None


def _write(tables: dict[str, _Rows], path: Path, *, as_workbook: bool) -> None:
    """Write beside the target first, so that a failure leaves what was there."""
    names = [f"{name}.csv" for name in tables]
    if path.is_dir():
        if others := [s.name for s in sheets_of(path) if role_of(s) and s.name not in names]:
            raise InputError(f"{listing(others)} would be read with the new tables. Move them.")
        near = path
    else:
        near = path.parent
        near.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=near, prefix=".relsim-") as scratch:
        if as_workbook:
            _write_workbook(tables, Path(scratch, path.name))
        else:
            for name, rows in zip(names, tables.values(), strict=True):
                _write_csv(rows, Path(scratch, name))
            path.mkdir(exist_ok=True)
        for file in sorted(Path(scratch).iterdir()):
            file.replace(path if as_workbook else path / file.name)


def _tables(system: System) -> Iterator[tuple[str, _Rows]]:
    rows = [[name, _cell(value)] for name, value in settings.rows_of(system)]
    yield "system", [settings.HEADER, *rows]
    for name, kind in KINDS.items():
        rows = [[_field(each, field) for field in fields(kind)] for each in getattr(system, name)]
        yield name, [[field.name for field in fields(kind)], *rows]
    wanted = names_in_use(system.elements, system.models) - system.series.keys()
    years = max(map(len, system.series.values()), default=1)
    yield "series", _series({k: v for k, v in system.series.items() if len(v) == years}, wanted)
    if repeating := {name: values for name, values in system.series.items() if len(values) < years}:
        yield "series_every_year", _series(repeating, wanted)


def _field(element: Any, field: Any) -> Any:
    value = getattr(element, field.name)
    is_unset = value == field.default and (value == "" or field.name in _EMPTY_BY_DEFAULT)
    return None if is_unset else _cell(value)


def _cell(value: Any) -> Any:
    return escaped(_storable(value)) if isinstance(value, str) else value


def _storable(text: str) -> str:
    if _UNSTORABLE.search(text):
        raise InputError(f"the text {text!r:.60} has a control character, which no table holds.")
    return text


def _series(series: dict[str, Floats], wanted: set[str]) -> _Rows:
    years, steps = next(iter(series.values())).shape if series else (1, 0)
    header = ["year"] * (years > 1) + ["step"]
    for name in map(_storable, series):
        # An apostrophe keeps the name from being run, or matched to one that is alike.
        alike = spelt_as_in(name, wanted) != name
        verbatim = alike or name.startswith("'") or escaped(name) != name
        header.append(f"'{name}_pu" if verbatim else f"{name}_pu")
    at_most(MAX_ROWS, years * steps + 1, "steps")
    at_most(MAX_COLUMNS, len(header), "series")
    at_most(MAX_CELLS, (years * steps + 1) * len(header), "values of series")
    yield header
    for year in range(years if series else 0):
        table = np.column_stack([values[year] for values in series.values()])
        for step, row in enumerate(table, 1):
            yield [year + 1] * (years > 1) + [step, *row.tolist()]


def _write_csv(rows: _Rows, path: Path) -> None:
    def stored(value: Any) -> Any:
        if isinstance(value, str):
            at_most(csv.field_size_limit(), len(value), "characters in a cell")
        return int(value) if isinstance(value, float) and repr(value).endswith(".0") else value

    write_csv(path, (map(stored, row) for row in rows))
    check_bytes(path.stat().st_size)


def _write_workbook(tables: dict[str, _Rows], path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    def stored(sheet: Any, value: Any) -> Any:
        if isinstance(value, str):
            at_most(_LONGEST_IN_WORKBOOK, len(value), "characters in a workbook's cell")
        elif not isinstance(value, float) or float(f"{value:.16g}") == value:
            return value
        cell = WriteOnlyCell(sheet, str(value))  # openpyxl would round a number to 16 digits
        cell.data_type = "s" if isinstance(value, str) else "n"
        return cell

    book = openpyxl.Workbook(write_only=True)
    try:
        for name, rows in tables.items():
            sheet = book.create_sheet(name)
            sheet.freeze_panes = "A2"
            for row in rows:
                sheet.append([stored(sheet, value) for value in row])
    finally:
        book.save(path)  # which also closes its temporary files
    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(part.file_size for part in archive.infolist()))
