"""A case's records with their fields checked, whichever kind of file they came from."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from relsim_framework import InputError
from relsim_powsybl._psse.layout import TEXT

_MAX_RECORDS = 1_000_000
_LARGEST = 1e15


class Record:
    """One bus or piece of equipment. A field that is left empty is absent."""

    def __init__(self, place: str) -> None:
        self.place = place
        self.values: dict[str, Any] = {}

    def fill(self, cells: Iterable[tuple[str, object]], place: str) -> "Record":
        """Take in the fields that stand at `place`."""
        for name, cell in cells:
            if cell is None or cell == "":
                continue
            if name in TEXT:
                self.values[name] = str(cell).strip()
            elif abs(number := number_in(cell)) < _LARGEST:
                self.values[name] = number
            else:
                raise InputError(
                    f"{place}: {name.upper()} must be a number, not {cell!r:.40}. Is a field or a "
                    "line missing, or the version in the heading wrong?"
                )
        return self

    def number(self, name: str, default: float | None = 0.0) -> float:
        """Return a field, which is needed if its `default` is `None`."""
        if (value := self.values.get(name, default)) is None:
            raise InputError(f"{name.upper()} is missing.")
        return float(value)

    def positive(self, name: str, default: float | None = None) -> float:
        """Return a field that must be above 0."""
        if (value := self.number(name, default)) <= 0:
            raise InputError(f"{name.upper()} must be above 0, not {value:g}.")
        return value

    def whole(self, name: str, default: int | None = 0) -> int:
        """Return a field that counts or numbers something."""
        if not (value := self.number(name, default)).is_integer():
            raise InputError(f"{name.upper()} must be a whole number, not {value:g}.")
        return int(value)

    def code(self, name: str, default: int, lowest: int = 0, highest: int = 1) -> int:
        """Return a field that picks one of a few cases, such as a status."""
        if not lowest <= (value := self.whole(name, default)) <= highest:
            raise InputError(f"{name.upper()} must be from {lowest} to {highest}, not {value}.")
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        """Return two fields as one complex number."""
        return complex(self.number(real), self.number(imaginary))

    def text(self, name: str, default: str = "1") -> str:
        """Return a name or an id."""
        return str(self.values.get(name) or default)


class Case:
    """The records of each kind."""

    def __init__(self) -> None:
        self._records: dict[str, list[Record]] = defaultdict(list)
        self._count = 0
        self.unknown: dict[str, None] = {}
        """Where the file holds what the format's list does not have."""

    def add(self, kind: str, record: Record) -> None:
        """Keep a record."""
        self._count += 1
        if self._count > _MAX_RECORDS:
            raise InputError(f"there are more records than the limit of {_MAX_RECORDS:,}.")
        self._records[kind].append(record)

    def of(self, kind: str) -> Iterator[Record]:
        """Go through the records of one kind."""
        return iter(self._records[kind])


def number_in(cell: object) -> float:
    """Return a cell's number, in Fortran's notation too, or NaN if it holds none."""
    if isinstance(cell, str):
        cell = "" if "_" in cell else cell.replace("D", "E").replace("d", "e")
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan
