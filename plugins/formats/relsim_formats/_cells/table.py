"""A table of cells under a header, whose every error names the file, row and column."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from relsim_formats._cells.grid import Cells, Grid, IsHeading
from relsim_formats._cells.layout import first_misfit, layout_of
from relsim_formats._cells.limits import MAX_ELEMENTS
from relsim_formats._cells.quantities import Quantities
from relsim_formats._cells.text import is_missing, is_total, key, text_of
from relsim_formats._cells.units import Unit
from relsim_framework import Floats, InputError, listing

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
        self.grid, self.place = grid, grid.place
        self.header, self._top, body = layout_of(grid, is_heading)
        self._rows: range | list[int] = body
        self.labels = grid.labels[body.start : body.stop]
        self._may_have_totals = is_heading is not None
        self._positions: dict[str, list[int]] = {}
        self._found: dict[str, int | None] = {}
        self._columns: dict[int, list[Any]] = {}
        if misfit := first_misfit(grid, self.header, body):
            raise self.error(misfit[1], misfit[0])
        self.quantities = Quantities(grid, self.header, body)
        for position, name in enumerate(self.header):
            self._positions.setdefault(key(name), []).append(position)

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator["Row"]:
        if len(self) > MAX_ELEMENTS:
            raise self.error(f"there are more rows than the limit of {MAX_ELEMENTS:,}.")
        if self._may_have_totals and len(self):
            filled = (self.cell(-1, c) for c in range(len(self.header)) if self.holds(c))
            if is_total(next((cell for cell in filled if cell != ""), "")):
                raise self.error("this looks like a row of totals. Remove it.", len(self) - 1)
            self._may_have_totals = False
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
            if position not in read and (name or position) and self.holds(position)
        ]

    def title(self, column: int) -> str:
        """Return a column's name, or its number if it has none."""
        return f"{self.header[column]:.60}" or str(column + 1)

    def error(self, cause: object, row: int | None = None, column: int | None = None) -> InputError:
        """Return the error to raise. Row -1 is the header."""
        place = self.place
        if row is not None:
            place += f", row {self.grid.labels[self._top] if row < 0 else self.labels[row]}"
        if column is not None:
            place += f", column {self.title(column)}"
        return _LocatedError(f"{place}: {cause}")

    def column(self, position: int) -> list[Any]:
        """Return a column's cells."""
        cells, rows = self.grid.cells.column(position), self._rows
        return (
            cells[rows.start : rows.stop] if isinstance(rows, range) else [cells[r] for r in rows]
        )

    def cell(self, row: int, column: int) -> Any:
        """Return one cell. Its column is then kept at hand, so use `column` for large tables."""
        if column not in self._columns:
            self._columns[column] = self.column(column)
        return self._columns[column][row]

    @cached_property
    def cells(self) -> list[tuple[Any, ...]]:
        """The rows of a small table."""
        return list(zip(*map(self.column, range(len(self.header))), strict=True))

    def first_rows(self, count: int) -> list[list[Any]]:
        """Return up to `count` rows."""
        head, width, rows = self.grid.cells.head, len(self.header), self._rows[:count]
        if max(rows, default=0) < len(head):
            return [[*head[row], *[""] * width][:width] for row in rows]
        return list(map(list, zip(*(self.column(c)[:count] for c in range(width)), strict=True)))

    def holds(self, column: int) -> bool:
        """Say whether a column has anything below its heading."""
        return not self.grid.cells.is_blank(column) and any(c != "" for c in self.column(column))

    def only(self, rows: Sequence[int]) -> Self:
        """Return the table with these rows alone."""
        part = copy(self)
        part.keep(rows)
        return part

    def keep(self, rows: Sequence[int]) -> None:
        """Drop all other rows."""
        self._rows = [self._rows[row] for row in rows]
        self.labels = [self.labels[row] for row in rows]
        self._columns = {}
        vars(self).pop("cells", None)

    def is_used(self, column: int) -> bool:
        """Say whether a column stands for a name that has been looked for."""
        return column in self._found.values()

    def use(self, name: str, column: int | None, unit: Unit | None = None) -> None:
        """Let a column stand for `name`. Numbers in `unit` are then given in relsim's own."""
        self._found[name] = column
        if unit and column is not None:
            self.quantities.set_unit(column, unit)

    def number(self, row: int, column: int) -> float | None:
        """Return a cell's number, or `None` if it is empty."""
        return self._number(self.cell(row, column), row, column)

    def finite(self, row: int, column: int) -> float:
        """Return a cell that must hold a finite number."""
        if (value := self.number(row, column)) is not None and math.isfinite(value):
            return value
        raise self._not_finite(row, column)

    def numbers(self, column: int, *, gaps: bool = False) -> Floats:
        """Return a column of finite numbers. With `gaps`, an empty cell or "N/A" gives NaN."""
        cells = self.column(column)
        if (values := self.quantities.plain(cells, column)) is not None:
            return values
        values = np.full(len(cells), np.nan)
        rows = [row for row, cell in enumerate(cells) if not (gaps and is_missing(cell))]
        if (present := self.quantities.plain([cells[row] for row in rows], column)) is not None:
            values[rows] = present
            return values
        for row in rows:
            if (value := self._number(cells[row], row, column)) is None or not math.isfinite(value):
                raise self._not_finite(row, column)
            values[row] = value
        return values

    def _number(self, cell: Any, row: int, column: int) -> float | None:
        try:
            return None if cell == "" else self.quantities.of(cell, column)
        except InputError as error:
            raise self.error(error, row, column) from None

    def _not_finite(self, row: int, column: int) -> InputError:
        if all(later == "" for later in self.column(column)[row:]):
            cause = f"the column ends after {row} values, but the table has {len(self)} rows."
            return self.error(cause, row, column)
        return self.error("a finite number is needed here.", row, column)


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
        return column is not None and self.table.cell(self.index, column) != ""

    def cell(self, name: str) -> Any:
        """Return a cell that must not be empty."""
        cell = self.table.cell(self.index, self.table.need(name))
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
    return Table(Grid(place, Cells([list(header), *cells]), ["of names", *labels]))
