"""Finds tables in folders and workbooks, whatever the letter case of their names."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from hashlib import blake2b
from pathlib import Path
from typing import Any, NamedTuple

from relsim_formats._cells.csv import SUFFIXES, parse_csv
from relsim_formats._cells.encodings import HEAD_BYTES, as_utf8
from relsim_formats._cells.grid import Grid, IsHeading, header_of
from relsim_formats._cells.limits import MAX_BYTES
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key
from relsim_framework import InputError

WORKBOOKS = ".xlsx", ".xlsm"
_MOST_NEIGHBOURS = 50
_last_names: dict[bytes, list[str]] = {}
"""The sheets of the last workbook, by its digest: each reader in turn asks for them."""
_WORDS = re.compile(r"[^\W\d][^;,\t]*")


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
        files = [file for file in entries(path) if file.suffix.lower() in SUFFIXES]
        folder = _Folder(files)
        return [Sheet(file.name, key(file.stem), partial(folder.grid, file)) for file in files]
    from relsim_formats._cells.excel import Workbook

    data = read_bytes(path)
    book = cache(partial(Workbook, path, data))
    if (digest := blake2b(data).digest()) not in _last_names:
        _last_names.clear()
        _last_names[digest] = book().names
    names = _last_names[digest]
    return [Sheet(name, key(name), partial(lambda n, _: book().grid(n), name)) for name in names]


def only(sheets: list[Sheet], where: Path) -> Sheet | None:
    """Return the sheet, if there is one. Two that could be the same table are an error."""
    if len(sheets) > 1:
        raise InputError(f"{where}: {sheets[0].name} and {sheets[1].name} clash. Remove one.")
    return sheets[0] if sheets else None


def read_table(path: Path, is_heading: IsHeading) -> Table:
    """Read one table: a text file, or the sheet of a workbook that has its header."""
    if path.suffix.lower() not in WORKBOOKS:
        return Table(_Folder([]).grid(path, is_heading), is_heading)
    grids = [sheet.grid(is_heading) for sheet in sheets_of(path)]
    scores = [min(header_of(grid.cells.head, is_heading)[0], 1) for grid in grids]
    fitting = [grid for grid, score in zip(grids, scores, strict=True) if 0 < score == max(scores)]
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


class _Folder:
    """Text files that were saved alike, so that one shows another's code page or decimal mark."""

    def __init__(self, files: list[Path]) -> None:
        self._files = files[:_MOST_NEIGHBOURS]

    def grid(self, path: Path, is_heading: IsHeading) -> Grid:
        utf8, code_page = as_utf8(path, read_bytes(path), (head for _, head in self._heads()))
        grid = parse_csv(str(path), utf8, is_heading)
        return grid._replace(
            neighbours=lambda: self._first_rows, name=path.stem, code_page=code_page
        )

    def _heads(self) -> Iterator[tuple[Path, bytes]]:
        for path in filter(Path.is_file, self._files):
            with suppress(OSError), path.open("rb") as file:
                yield path, file.read(HEAD_BYTES)

    @cached_property
    def _first_rows(self) -> list[Grid]:
        grids = []
        for path, head in self._heads():
            with suppress(InputError):
                utf8 = as_utf8(path, head)[0] if b"\0" in head else head
                whole = utf8[:HEAD_BYTES].rpartition(b"\n")[0] if len(head) == HEAD_BYTES else utf8
                grids.append(parse_csv(path.name, whole, lambda cell: bool(_WORDS.fullmatch(cell))))
        return grids
