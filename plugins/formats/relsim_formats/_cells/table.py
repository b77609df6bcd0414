"""A table of cells under a header, whose every error names the file, row and column."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from relsim_formats._cells.grid import Grid, IsHeading, header_of
from relsim_formats._cells.limits import MAX_ELEMENTS
from relsim_formats._cells.numerals import is_decimal_mark, number_of
from relsim_formats._cells.text import is_total, key, text_of
from relsim_framework import Floats, InputError, listing

_UNITS = "mw", "mwh", "mva", "mvar", "kv", "h", "pu", "%"
_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "on"), True) | dict.fromkeys(
    ("0", "false", "no", "n", "off"), False
)


class _LocatedError(InputError):
    """An error whose message already says where it is."""


class Table:
    """Columns are found whatever their order, letter case and punctuation."""

    def __init__(self, grid: Grid, is_heading: IsHeading | None = None) -> None:
        """Skip any title above the header. Without `is_heading` the header is the first row."""
        if not grid.rows:
            raise InputError(f"{grid.place}: this is empty. It needs a header row at least.")
        top = header_of(grid.rows, is_heading)[1] if is_heading else 0
        self.place, self._separator = grid.place, grid.separator
        self.header = [str(cell) for cell in grid.rows[top]]
        self._header_label = grid.labels[top]
        self.cells, self.labels = grid.rows[top + 1 :], grid.labels[top + 1 :]
        self._positions: dict[str, list[int]] = {}
        self._found: dict[str, int | None] = {}
        self._roles: dict[tuple[str, int | None], bool | None] = {}
        self._square()
        for position, name in enumerate(self.header):
            self._positions.setdefault(key(name), []).append(position)
        if (
            is_heading
            and self.cells
            and is_total(next(cell for cell in self.cells[-1] if cell != ""))
        ):
            raise self.error("this looks like a row of totals. Remove it.", len(self) - 1)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator["Row"]:
        if len(self) > MAX_ELEMENTS:
            raise self.error(f"there are more rows than the limit of {MAX_ELEMENTS:,}.")
        return (Row(self, index) for index in range(len(self)))

    def __contains__(self, name: str) -> bool:
        return self.find(name) is not None

    def find(self, name: str) -> int | None:
        """Return the position of a column."""
        if name not in self._found:
            found = self._positions.get(key(name), [])
            if len(found) > 1:
                raise self.error(f"there are two columns named '{name}'.", -1, found[1])
            self._found[name] = found[0] if found else None
        return self._found[name]

    def need(self, name: str) -> int:
        """Return the position of a column that must be there."""
        if (position := self.find(name)) is None:
            present = listing(f"{each:.40}" for each in self.header if each)
            raise self.error(f"the column '{name}' is missing. This header has: {present}.", -1)
        return position

    def alias(self, aliases: Mapping[str, Iterable[str]]) -> None:
        """Let the first of its other names stand in for each column that is absent."""
        for name, others in aliases.items():
            for other in others:
                if name not in self:
                    self._found[name] = self.find(other)

    def unread(self, names: Iterable[str]) -> list[int]:
        """Return the columns besides `names` that hold anything, but for a nameless index."""
        read = {self.find(name) for name in names}
        return [
            position
            for position, name in enumerate(self.header)
            if position not in read
            and (name or position)
            and any(row[position] != "" for row in self.cells)
        ]

    def title(self, column: int) -> str:
        """Return a column's name, or its number if it has none."""
        return f"{self.header[column]:.60}" or str(column + 1)

    def error(self, cause: object, row: int | None = None, column: int | None = None) -> InputError:
        """Return the error to raise. Row -1 is the header."""
        place = self.place
        if row is not None:
            place += f", row {self._header_label if row < 0 else self.labels[row]}"
        if column is not None:
            place += f", column {self.title(column)}"
        return _LocatedError(f"{place}: {cause}")

    def number(self, row: int, column: int) -> float | None:
        """Return a cell's number, or `None` if it is empty."""
        cell = self.cells[row][column]
        if cell == "":
            return None
        if isinstance(cell, float):
            return cell
        try:
            name = self.header[column].lower()
            unit = "%" if "pct" in name else name.rpartition("_")[2]
            text = str(cell)
            if unit in _UNITS and text.lower().endswith(unit):
                text = text[: -len(unit)].rstrip() or text
            return number_of(text, lambda mark: self._role(mark, column))
        except InputError as error:
            raise self.error(error, row, column) from None

    def numbers(self, column: int) -> Floats:
        """Return a column that has a finite number in every row."""
        if self._separator == ",":  # the usual case, many times faster
            with suppress(ValueError):
                values = np.array([row[column] for row in self.cells], dtype=float)
                if np.isfinite(values).all():
                    return values
        return np.array([self.finite(row, column) for row in range(len(self))])

    def finite(self, row: int, column: int) -> float:
        """Return a cell that must hold a finite number."""
        if (value := self.number(row, column)) is not None and math.isfinite(value):
            return value
        if all(later[column] == "" for later in self.cells[row:]):
            cause = f"the column ends after {row} values, but the table has {len(self)} rows."
            raise self.error(cause, row, column)
        raise self.error("a finite number is needed here.", row, column)

    def _role(self, mark: str, column: int) -> bool | None:
        """Go by the column's other numbers, and failing that by the whole table's."""
        if (mark, column) not in self._roles:
            cells = [row[column] for row in self.cells]
            role = is_decimal_mark(mark, cells, ";")
            if role is None and (mark, None) not in self._roles:
                self._roles[mark, None] = is_decimal_mark(mark, chain(*self.cells), self._separator)
            self._roles[mark, column] = self._roles[mark, None] if role is None else role
        return self._roles[mark, column]

    def _square(self) -> None:
        """Give every row the header's width. In a text file another width means shifted cells."""
        named = max(position for position, name in enumerate(["-", *self.header]) if name)
        if not self._separator:
            self.header += [""] * (max(map(len, self.cells), default=0) - len(self.header))
        width = len(self.header)
        for index, row in enumerate(self.cells):
            if self._separator and (len(row) < named or any(row[width:])):
                raise self.error(
                    f"this row has {len(row)} cells, but the header has {named}. Look for a "
                    f"missing cell, or for a {self._separator!r} in a cell that is not in quotes.",
                    index,
                )
            row += [""] * (width - len(row))


class Row:
    """One row. Inside `with row:`, any `InputError` is given the row's place."""

    def __init__(self, table: Table, index: int) -> None:
        self.table, self.index, self.label = table, index, table.labels[index]

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, InputError) and not isinstance(error, _LocatedError):
            raise self.table.error(error, self.index) from None
        if isinstance(error, ArithmeticError):
            cause = "a value here is zero or too large for what is derived from it."
            raise self.table.error(cause, self.index) from None

    def error(self, name: str, cause: str) -> InputError:
        """Return the error to raise about one cell."""
        return self.table.error(cause, self.index, self.table.find(name))

    def has(self, name: str) -> bool:
        """Say whether the column is there and its cell is not empty."""
        column = self.table.find(name)
        return column is not None and self.table.cells[self.index][column] != ""

    def cell(self, name: str) -> Any:
        """Return a cell that must not be empty."""
        cell = self.table.cells[self.index][self.table.need(name)]
        if cell == "":
            raise self.error(name, "the cell is empty, but a value is needed.")
        return cell

    def text(self, name: str, default: str | None = None) -> str:
        """Return a cell's text. Without a default it must not be empty."""
        return text_of(self.cell(name)) if default is None or self.has(name) else default

    def number(self, name: str, default: float | None = None) -> float:
        """Return a cell's number. Without a default it must not be empty."""
        if default is not None and not self.has(name):
            return default
        self.cell(name)
        return self.table.number(self.index, self.table.need(name)) or 0.0

    def optional(self, name: str) -> float | None:
        """Return a cell's number, or `None` if it is empty or infinite."""
        value = self.number(name, math.inf)
        return None if math.isinf(value) else value

    def flag(self, name: str, *, default: bool) -> bool:
        """Return a cell that says yes or no."""
        word = self.text(name, str(default)).lower()
        if word not in _FLAGS:
            raise self.error(name, f"write true or false, not {word!r:.60}.")
        return _FLAGS[word]


def table_of(
    place: str, header: Sequence[Any], rows: Iterable[Any], labels: Sequence[Any]
) -> Table:
    """Make a table of values that another program holds, in which NaN and `None` are empty."""
    cells = [["" if str(c) in ("nan", "None", "<NA>", "NaT") else c for c in row] for row in rows]
    if len(cells) != len(labels):
        raise InputError(f"{place}: the index and the data differ in length.")
    return Table(Grid(place, [list(header), *cells], ["of names", *labels]))
