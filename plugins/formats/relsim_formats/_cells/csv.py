"""Text files of cells, separated by commas, semicolons or tabs."""

import codecs
import csv
import io
from array import array
from collections.abc import Iterator, MutableSequence
from contextlib import suppress
from itertools import chain, islice

from relsim_formats._cells.grid import HEADER_WITHIN, Cells, Grid, IsHeading, header_of
from relsim_formats._cells.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, at_most
from relsim_framework import InputError, located

SUFFIXES = ".csv", ".tsv", ".txt"
_SEPARATORS = "\t;,"
_HEAD = 1 << 20
_END = "\0"
"""A last line of our own, which no text holds. If it is swallowed, a quote was left open."""


def parse_csv(place: str, utf8: bytes, is_heading: IsHeading) -> Grid:
    """Read text with the separator that best reveals its header."""
    utf8 = utf8.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    first_line = utf8[:_HEAD].replace(b"\r", b"\n").partition(b"\n")[0]
    with located(place):
        at_most(MAX_ROWS, max(map(utf8.count, b"\r\n")), "rows")
        at_most(MAX_CELLS, max(map(utf8.count, _SEPARATORS.encode())), "cells")
        at_most(MAX_COLUMNS, max(map(first_line.count, _SEPARATORS.encode())), "columns")
        separator = max(_SEPARATORS, key=lambda each: _fit(utf8[:_HEAD], each, is_heading))
        numbers = array("i")
        cells = Cells(_rows(utf8, separator, numbers), are_text=True)
    return Grid(place, cells, numbers, separator)


def _fit(utf8: bytes, separator: str, is_heading: IsHeading) -> tuple[float, int]:
    rows: list[list[str]] = []
    with suppress(InputError):
        rows.extend(islice(_rows(utf8, separator, []), HEADER_WITHIN))
    known, top = header_of(rows, is_heading)
    return known, len(rows[top]) if rows else 0


def _rows(utf8: bytes, separator: str, numbers: MutableSequence[int]) -> Iterator[list[str]]:
    """Yield the rows that are not empty, and add each one's number to `numbers`."""
    lines = io.TextIOWrapper(io.BytesIO(utf8), "utf-8-sig", errors="replace")
    reader = csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):
        for row in reader:
            if row == [_END]:
                return
            if row and row[-1].endswith(_END):
                break
            at_most(MAX_COLUMNS, len(row), "columns")
            if any(cells := list(map(str.strip, row))):
                numbers.append(line)
                yield cells
            line = reader.line_num + 1
    raise InputError(
        f"row {line}: a quote is never closed, or a cell is longer than the limit of "
        f"{csv.field_size_limit():,} characters."
    )
