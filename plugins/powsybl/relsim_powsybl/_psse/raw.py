"""Splits a RAW file into records."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from relsim_framework import InputError, located
from relsim_powsybl._psse import layout
from relsim_powsybl._psse.records import Case, Record, number_in

_CELL = re.compile(r"""\s*(?:'(.*?)'(?=[\s,/]|$)|"(.*?)"|([^\s,/'"]+)|(?=,)|(/.*)|(['"]))\s*,?""")
_MAX_LINE = 5000
_MAX_LINES = 4_000_000


def parse(text: str) -> Case:
    """Return the records of a file."""
    return _Parser(text).case


class _Parser:
    def __init__(self, text: str) -> None:
        if text.count("\n") > _MAX_LINES:
            raise InputError(f"there are more lines than the limit of {_MAX_LINES:,}.")
        self.case, self._kind, self._place, self._has_ended = Case(), "heading", "line 1", False
        self._lines = enumerate(text.split("\n"), 1)
        self._held: list[str] | None = None
        self._version = self._heading()
        self._fields = layout.fields(self._version)
        if self._version >= 34:
            self._skip_settings()
        may_end = False
        for kind in layout.sections(self._version):
            self._kind = kind
            if self._has_ended or (may_end and self._peek() is None):
                break
            for cells in self._until_zero():
                self._read(cells)
            may_end |= self._kind == "swshunt"
        while not self._has_ended and (rest := self._peek()) is not None:
            self._has_ended, self._held = _is_q(rest), None
            if not self._has_ended and not _is_zero(rest):
                raise InputError(f"{self._place}: this follows the last section of the file.")

    def _peek(self) -> list[str] | None:
        """Return the cells of the next line that has any, which stays to be taken."""
        if self._held is None:
            for number, line in self._lines:
                if not line.lstrip().startswith("@!") and (cells := _cells(line, number)):
                    self._held, self._place = cells, f"line {number}"
                    break
        return self._held

    def _take(self) -> list[str]:
        if (cells := self._peek()) is None:
            title = layout.TITLES.get(self._kind, self._kind)
            raise InputError(
                f"{self._place}: the file ends in the {title} data. It may have been cut short; "
                "if it is whole, end it with a line 'Q'."
            )
        self._held = None
        return cells

    def _until_zero(self) -> Iterator[list[str]]:
        while not self._has_ended and not _is_zero(cells := self._take()):
            self._has_ended = _is_q(cells)
            if not self._has_ended:
                yield cells

    def _heading(self) -> int:
        cells = self._peek() or []
        if len(cells) < 2 or any(math.isnan(number_in(cell or 0)) for cell in cells[:2]):
            raise InputError(f"{self._place}: a RAW file starts with its heading: IC, SBASE, REV.")
        names = layout.fields(35)["caseid"][0][:3]
        record = Record(self._place).fill(zip(names, self._take(), strict=False), self._place)
        if (version := record.number("rev")) not in layout.VERSIONS:
            found = f"this is version {version:g}" if version else "the heading gives no version"
            raise InputError(f"{self._place}: {found}. Export the case as version 32 to 35.")
        self.case.add("caseid", record)
        list(islice(self._lines, 2))  # the titles, which may hold anything
        return int(version)

    def _skip_settings(self) -> None:
        while (cells := self._peek()) and cells[0].lower() in layout.NO_EFFECT:
            self._take()
        if cells and _is_zero(cells):
            self._take()

    def _record(self, kind: str, cells: Sequence[str], **keys: object) -> Record:
        record = Record(self._place).fill(keys.items(), self._place)
        self.case.add(kind, self._fill(record, self._fields[kind][0], cells))
        return record

    def _fill(self, record: Record, names: Sequence[str], cells: Sequence[str]) -> Record:
        if any(cells[len(names) :]):
            self.case.unknown[f"the last fields of {self._place}"] = None
        return record.fill(zip(names, cells, strict=False), self._place)

    def _read(self, cells: list[str]) -> None:
        if (kind := self._kind) in layout.NO_EFFECT:
            return
        if kind == "impcor":
            self._correction_table(cells)
        elif kind == "gne":
            self._gne_device(cells)
        elif kind == "ntermdc":
            self._dc_grid(self._record(kind, cells))
        elif kind == "sub":
            self._substation(self._record(kind, cells).number("isub"))
        else:
            record, lines = self._record(kind, cells), self._fields[kind][1:]
            for names in (
                lines[:3] if kind == "transformer" and not record.number("kbus") else lines
            ):
                self._fill(record, names, self._take())

    def _correction_table(self, cells: list[str]) -> None:
        """From version 34 the factors are complex, and lines go on until a point of zeros."""
        (table, *points), width = cells, 3 if self._version >= 34 else 2
        while True:
            for start in range(0, len(points), width):
                if not any(map(number_in, point := points[start : start + width])):
                    return
                self._record("impcor", [table, *point])
            if width == 2 or len(points) < 18:
                return
            points = self._take()

    def _gne_device(self, cells: list[str]) -> None:
        """Its status, on this line or the next, is followed by its values, ten to a line."""
        record = self._record("gne", cells[:3])
        with located(record.place):
            rest = cells[3 + record.code("nterm", 1, 0, 1000) :][-6:]
            record.fill(zip(("nreal", "nintg", "nchar"), rest, strict=False), "this")
            lines = sum(-(-record.whole(name) // 10) for name in ("nreal", "nintg", "nchar"))
        record.fill([("stat", (rest[3:] or self._take())[0])], self._place)
        for _ in range(lines):
            self._take()

    def _dc_grid(self, record: Record) -> None:
        with located(record.place):
            converters, others = (
                record.whole("nconv"),
                record.whole("ndcbs") + record.whole("ndcln"),
            )
        for _ in range(converters):
            self._record("ntermdcconv", self._take(), name=record.text("name"))
        for _ in range(others):
            self._take()

    def _substation(self, number: float) -> None:
        for kind in "subnode", "subswd":
            for cells in self._until_zero():
                self._record(kind, cells, isub=number)
        for cells in self._until_zero():
            buses = {"B": 1, "2": 1, "3": 2}.get("".join(cells[2:3]).strip().upper(), 0)
            cells[3 + buses : 3 + buses] = [""] * (2 - buses)
            self._record("subterm", cells, isub=number)


def _cells(line: str, number: int) -> list[str]:
    """Commas or blanks part the cells, and a slash starts a comment."""
    if len(line) > _MAX_LINE:
        raise InputError(
            f"line {number}: this is longer than the limit of {_MAX_LINE:,} characters."
        )
    cells = []
    for single, double, bare, comment, stray in _CELL.findall(line.strip()):
        if stray:
            raise InputError(f"line {number}: a quotation mark is not closed.")
        if not comment:
            cells.append(bare or (single or double).strip())
    return cells if any(cells) else []


def _is_zero(cells: Sequence[str]) -> bool:
    return cells[0] == "0" and all(math.isnan(number_in(each)) for each in cells[1:])


def _is_q(cells: Sequence[str]) -> bool:
    return cells[0].upper() == "Q" and not any(cells[1:])
