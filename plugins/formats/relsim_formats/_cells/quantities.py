"""Turns a table's cells into numbers, by each column's unit and decimal mark."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from relsim_formats._cells.grid import Grid
from relsim_formats._cells.numerals import is_decimal_mark, lines_of, looks_grouped, number_of
from relsim_formats._cells.units import (
    PER_UNIT,
    PERCENT,
    Percentage,
    Unit,
    split_heading,
    split_number,
)
from relsim_framework import Floats, InputError

_FIRST_ROWS = 500


class Quantities:
    """A mark such as that of 1.234 is settled by its column, its table, and then its folder."""

    def __init__(self, grid: Grid, header: list[str], body: range) -> None:
        self._grid, self._header, self._body = grid, header, body
        self._units: dict[int, tuple[Unit, Unit]] = {}
        """That of a column's bare numbers, and that in which they are wanted."""
        self._complements: set[int] = set()
        self._marks: dict[tuple[str, int], bool | None] = {}
        self._elsewhere: dict[str, bool | None] = {}
        self.usual_mark: str | None = None
        """The decimal mark if nothing shows it, for a table whose source is known."""

    def set_unit(self, column: int, unit: Unit) -> None:
        """Say what a column's bare numbers are in. They are then given in relsim's own unit."""
        self._units[column] = unit, Unit(unit.base)

    def complement(self, column: int) -> None:
        """Give 1 less a column's shares, which turns an availability into an outage rate."""
        self._complements.add(column)

    def of(self, cell: Any, column: int) -> float:
        """Return the number in a cell that is not empty."""
        unit, wanted = self._units_of(column)
        if isinstance(cell, float):
            value = float(cell)
            unit = PER_UNIT if isinstance(cell, Percentage) and unit.base == "pu" else unit
        else:
            text, own = split_number(str(cell))
            if own and own.base != wanted.base:
                raise InputError(f"{cell!r:.60} is not a number in this column's unit.")
            value, unit = number_of(text, lambda mark: self._is_decimal(mark, column)), own or unit
        if column in self._complements:
            return round(1 - unit.to(wanted, value), 14)
        return value if unit == wanted else float(f"{unit.to(wanted, value):.15g}")

    def plain(self, cells: Sequence[Any], column: int) -> Floats | None:
        """Return a column at once, if all its cells are plain finite numbers."""
        kinds = set(map(type, cells))
        if column in self._complements:
            return None
        if kinds == {str}:
            text = "\0".join(cells)
            marks = [mark for mark in ".," if mark in text]
            if "_" in text or not all(self._is_decimal(mark, column, cells) for mark in marks):
                return None
            cells = text.replace(",", ".").split("\0") if "," in marks else cells
        elif not kinds <= {int, float}:
            return None
        with suppress(ValueError, OverflowError), np.errstate(over="ignore"):
            unit, wanted = self._units_of(column)
            if np.isfinite(values := unit.to(wanted, np.array(cells, dtype=float))).all():
                return values
        return None

    def _units_of(self, column: int) -> tuple[Unit, Unit]:
        if column not in self._units:
            heading = self._header[column]
            unit = PERCENT if "pct" in heading.lower() else split_heading(heading)[1] or PER_UNIT
            self._units[column] = unit, unit
        return self._units[column]

    def _is_decimal(self, mark: str, column: int, cells: Sequence[Any] = ()) -> bool | None:
        if (mark, column) not in self._marks:
            cells = cells or self._grid.cells.column(column)[self._body.start : self._body.stop]
            self._marks[mark, column] = self._settled(mark, cells)
        return self._marks[mark, column]

    def _settled(self, mark: str, cells: Sequence[Any]) -> bool | None:
        separator = self._grid.separator
        is_usual = (mark, separator) == (".", ",")  # and so not worth a long search
        lines = lines_of(cells[:_FIRST_ROWS] if is_usual else cells)
        if (shown := is_decimal_mark(mark, lines)) is not None:
            return shown
        if self.usual_mark and (mark, separator) != (".", ";"):
            return mark == self.usual_mark
        if mark not in self._elsewhere:
            self._elsewhere[mark] = self._in_table_or_folder(mark)
        if (shown := self._elsewhere[mark]) is not None:
            return None if is_usual and not shown else shown
        if looks_grouped(mark, lines) or (mark == separator and lines.count(mark) > 2):
            return False if mark == separator else None
        # Semicolons come from places where a point may stand between thousands.
        separators = {separator}
        if self._is_one_column:
            separators.update(grid.separator for grid in self._grid.neighbours())
        return True if mark == "." and ";" not in separators else None

    def _in_table_or_folder(self, mark: str) -> bool | None:
        own = self._grid
        if (shown := is_decimal_mark(mark, lines_of(own.sample()))) is not None:
            return shown
        if (mark, own.separator) == (".", ","):
            return None
        alike = [g for g in own.neighbours() if self._is_one_column or _may_match(g, own.separator)]
        return is_decimal_mark(mark, "\n".join(lines_of(grid.sample()) for grid in alike))

    @cached_property
    def _is_one_column(self) -> bool:
        return len(self._header) == 1


def _may_match(grid: Grid, separator: str) -> bool:
    """Files with different separators come from different programs."""
    return grid.separator == separator or max(grid.cells.widths, default=1) == 1
