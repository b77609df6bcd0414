"""Finds tables in folders and workbooks, whatever the letter case of their names."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from relsim_formats._cells.csv import SUFFIXES, read_csv
from relsim_formats._cells.grid import Grid, IsHeading, header_of
from relsim_formats._cells.limits import MAX_BYTES
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key
from relsim_framework import InputError

WORKBOOKS = ".xlsx", ".xlsm"


class Sheet(NamedTuple):
    """A table that has not been read yet."""

    name: str
    """The file's name, or the sheet's."""
    key: str
    grid: Callable[[IsHeading], Grid]

    def table(self, is_heading: IsHeading) -> Table:
        """Read it."""
        return Table(self.grid(is_heading), is_heading)


def entries(folder: Path) -> list[Path]:
    """Return what a folder holds, but for hidden files and editors' locks. A file holds nothing."""
    try:
        found = sorted(folder.iterdir()) if folder.is_dir() else []
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from None
    return [path for path in found if not path.name.startswith((".", "~$"))]


def sheets_of(path: Path) -> list[Sheet]:
    """Return the text tables in a folder, or the sheets of a workbook."""
    if path.is_dir():
        return [_text_sheet(file) for file in entries(path) if file.suffix.lower() in SUFFIXES]
    from relsim_formats._cells.excel import Workbook

    book = Workbook(path, read_bytes(path))
    return [Sheet(name, key(name), partial(lambda n, _: book.grid(n), name)) for name in book.names]


def only(sheets: list[Sheet], where: Path) -> Sheet | None:
    """Return the sheet, if there is one. Two that could be the same table are an error."""
    if len(sheets) > 1:
        raise InputError(f"{where}: {sheets[0].name} and {sheets[1].name} clash. Remove one.")
    return sheets[0] if sheets else None


def read_table(path: Path, is_heading: IsHeading) -> Table:
    """Read one table: a text file, or the sheet of a workbook that has its header."""
    if path.suffix.lower() not in WORKBOOKS:
        return _text_sheet(path).table(is_heading)
    grids = [sheet.grid(is_heading) for sheet in sheets_of(path)]
    fitting = [grid for grid in grids if header_of(grid.rows, is_heading)[0]]
    if len(fitting) != 1:
        raise InputError(f"{path}: one sheet must have the table's header, but {len(fitting)} do.")
    return Table(fitting[0], is_heading)


def read_bytes(path: Path) -> bytes:
    """Return the content of a file that is within the limit."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file.")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: the file is larger than the limit of {MAX_BYTES >> 20} MiB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def parse_json(text: str) -> Any:
    """Return plain data: no class that the text names is ever looked up."""
    try:
        return json.loads(text)
    except RecursionError:
        raise InputError("this JSON is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"this is not valid JSON: {error}.") from None


def _text_sheet(path: Path) -> Sheet:
    return Sheet(path.name, key(path.stem), partial(read_csv, path))
