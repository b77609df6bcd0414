"""Text files of cells, separated by commas, semicolons or tabs."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from relsim_formats._cells.grid import HEADER_WITHIN, Grid, IsHeading, header_of
from relsim_formats._cells.limits import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_ROWS, at_most
from relsim_framework import InputError, located, read_text

SUFFIXES = ".csv", ".tsv", ".txt"
_HEAD = 1 << 20


def read_csv(path: Path, is_heading: IsHeading) -> Grid:
    """Read a file with the separator that best reveals its header."""
    text = read_text(path, MAX_BYTES)
    with located(path):
        at_most(MAX_ROWS, text.count("\n"), "rows")
        at_most(MAX_CELLS, max(map(text.count, "\t;,")), "cells")
        first_line = text[:_HEAD].partition("\n")[0]
        at_most(MAX_COLUMNS, max(map(first_line.count, "\t;,")), "columns")
        separator = max("\t;,", key=lambda each: _fit(text[:_HEAD], each, is_heading))
        rows = dict(_rows(text, separator))
    return Grid(str(path), list(rows.values()), list(rows), separator)


def _fit(text: str, separator: str, is_heading: IsHeading) -> tuple[int, int]:
    rows: list[list[str]] = []
    with suppress(InputError):
        for _, row in islice(_rows(text, separator), HEADER_WITHIN):
            rows.append(row)
    known, top = header_of(rows, is_heading)
    return known, len(rows[top]) if rows else 0


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    # The last line is ours: if it is swallowed, a quote was left open.
    reader = csv.reader(io.StringIO(f"{text}\n\n"), delimiter=separator, skipinitialspace=True)
    line, last = 1, text.count("\n") + 2
    try:
        for row in reader:
            if row and reader.line_num == last:
                raise csv.Error
            at_most(MAX_COLUMNS, len(row), "columns")
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"row {line}: a quote is never closed, or a cell is longer than the limit of "
            f"{csv.field_size_limit():,} characters."
        ) from None
