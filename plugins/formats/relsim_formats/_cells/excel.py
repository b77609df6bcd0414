"""Excel workbooks. Formulas are not run: their stored results are read."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import openpyxl

from relsim_formats._cells.grid import Cells, Grid
from relsim_formats._cells.limits import MAX_CELLS, MAX_ROWS, at_most, check_bytes
from relsim_formats._cells.units import Percentage
from relsim_framework import InputError, located

_MAX_PARTS = 2_000


class Workbook:
    """The sheets of a workbook, each read when it is asked for."""

    def __init__(self, path: Path, data: bytes) -> None:
        self._path, self._data = path, data
        with located(path), _guarded():
            self._has_formulas, self._has_percentages = _inspect(self._data)
            self._values = self._open(data_only=True)
        self.names: list[str] = [sheet.title for sheet in self._values.worksheets]

    def grid(self, name: str) -> Grid:
        """Return the cells of a sheet."""
        place, rows = f"{self._path}, sheet {name}", {}
        with located(place), _guarded():
            for number, row in _rows(self._values[name], values_only=not self._has_percentages):
                row = tuple(map(_value, row)) if self._has_percentages else row
                cells = ["" if c is None else c.strip() if isinstance(c, str) else c for c in row]
                while cells and cells[-1] == "":
                    cells.pop()
                if cells:
                    rows[number] = cells
            at_most(MAX_CELLS, len(rows) * max(map(len, rows.values()), default=0), "cells")
            if self._has_formulas:
                self._check_results(name)
        return Grid(place, Cells(rows.values()), list(rows), name=name)

    @cached_property
    def _formulas(self) -> Any:
        return self._open(data_only=False)

    def _open(self, *, data_only: bool) -> Any:
        data = io.BytesIO(self._data)
        return openpyxl.load_workbook(data, read_only=True, data_only=data_only, keep_links=False)

    def _check_results(self, name: str) -> None:
        both = (_rows(book[name], values_only=False) for book in (self._values, self._formulas))
        for (_, results), (_, formulas) in zip(*both, strict=True):
            for result, formula in zip(results, formulas, strict=True):
                if formula.data_type == "f" and result.value is None and result.data_type == "n":
                    raise InputError(
                        f"the formula in cell {formula.coordinate} has no stored result. Open the "
                        "workbook in a spreadsheet program and save it."
                    )


def _value(cell: Any) -> Any:
    if type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return Percentage(cell.value)
    return cell.value


def _inspect(data: bytes) -> tuple[bool, bool]:
    """Refuse an archive that unpacks to too much. Say if it may hold formulas, and percentages."""
    formulas = percentages = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        at_most(_MAX_PARTS, len(parts), "parts in the workbook")
        check_bytes(sum(part.file_size for part in parts))
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            with archive.open(part) as stream:
                content = stream.read(part.file_size + 1)
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise InputError("the workbook declares XML entities, which are not read.")
            formulas |= bool(re.search(rb"[<:]f[ >/]", content))
            if part.filename.endswith("styles.xml"):
                percentages = bool(re.search(rb"""%|numFmtId=["'](9|10)["']""", content))
    return formulas, percentages


def _rows(sheet: Any, *, values_only: bool) -> Iterator[tuple[int, tuple[Any, ...]]]:
    sheet.reset_dimensions()  # the size that a sheet states is often wrong
    cells = 0
    for number, row in enumerate(sheet.iter_rows(values_only=values_only), 1):
        cells += len(row)
        at_most(MAX_ROWS, number, "rows")
        at_most(MAX_CELLS, cells, "cells")
        yield number, row


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # on styles and the like
            yield
    except InputError:
        raise
    except Exception:  # openpyxl raises almost anything on a damaged file
        raise InputError(
            "this is not a workbook that can be read: it is damaged, has a password, or is in "
            "another format. Save it as .xlsx."
        ) from None
