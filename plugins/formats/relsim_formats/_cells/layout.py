"""Where a table lies among a sheet's rows: below titles and units, and above footnotes."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from relsim_formats._cells.grid import Grid, IsHeading, header_of
from relsim_formats._cells.text import mentions_summary
from relsim_formats._cells.units import split_heading, unit_named

_FOOTNOTE = re.compile(
    r"(data )?(sources?|notes?|remarks?|comments?)\s*:|(generated|exported|printed) (on|by|at|from)"
    r"|[*#©]+ |\(?\d+ (rows?|records?)\b",
    re.I,
)
_MOST_FOOTNOTES = 20


class Layout(NamedTuple):
    """A table's headings, with any row of units joined to them, and the rows that it takes."""

    header: list[str]
    top: int
    body: range


def layout_of(grid: Grid, is_heading: IsHeading | None) -> Layout:
    """Find the table. Without `is_heading`, the first row is the header and the rest is data."""
    head, end = grid.cells.head, len(grid.cells)
    top = header_of(head, is_heading)[1] if is_heading else 0
    header, first = [str(cell) for cell in head[top]], top + 1
    if is_heading:
        if first < end and _is_units(head[first], header):
            for position, unit in enumerate(head[first][: len(header)]):
                header[position] = _with_unit(header[position], unit)
            first += 1
        if sum(map(bool, header)) > 1:
            end -= _footnotes(grid, first)
    if not grid.separator:
        header += [""] * (max(grid.cells.widths[first:end], default=0) - len(header))
    return Layout(header, top, range(first, end))


def first_misfit(grid: Grid, header: list[str], body: range) -> tuple[int, str] | None:
    """Find a row of a text file with another width than the header's, which means shifted cells."""
    widths = grid.cells.widths[body.start : body.stop]
    named = max(position for position, name in enumerate(["-", *header]) if name)
    wrong = np.array(widths) < (named if grid.separator else 0)
    if wrong.any():  # a row of totals often stops at its last sum
        wrong &= [not mentions_summary(c) for c in grid.cells.column(0)[body.start : body.stop]]
    for position in range(len(header), max(widths, default=0)):
        if not (wrong.any() or grid.cells.is_blank(position)):
            wrong |= [cell != "" for cell in grid.cells.column(position)[body.start : body.stop]]
    if not wrong.any():
        return None
    return (row := int(wrong.argmax())), (
        f"this row has {widths[row]} cells, but the header has {named}. Look for a missing cell, "
        f"or for a {grid.separator!r} in a cell that is not in quotes."
    )


def _is_units(row: Sequence[Any], header: list[str]) -> bool:
    if not all(isinstance(cell, str) and not re.match(r"[-+.]?\d(?!/)", cell) for cell in row):
        return False
    named = [position for position, name in enumerate(header) if name]
    below = named[1:] or named  # the first column may hold a name such as H
    if len(named) > 1 and set(row) <= {
        "",
        "-",
        "$",
        "€",
        "£",
    }:  # no column has a unit, or the first row no value
        return not all(split_heading(header[position])[1] for position in named)
    return any(unit_named(row[position]) for position in below if position < len(row))


def _with_unit(heading: str, text: str) -> str:
    unit = unit_named(text)
    if not heading or not unit or unit == split_heading(heading)[1]:
        return heading
    return f"{heading} ({text.strip('()[] ')})"


def _footnotes(grid: Grid, first: int) -> int:
    """Count the last rows that have one cell of text each, the first of them a footnote."""
    texts = grid.cells.column(0)[max(first, len(grid.cells) - _MOST_FOOTNOTES) :]
    marked = [n for n, text in enumerate(texts) if _FOOTNOTE.match(str(text))]
    if not marked:
        return 0
    count = len(texts) - marked[0]
    beside = (c for c in range(1, max(grid.cells.widths[-count:])) if not grid.cells.is_blank(c))
    is_alone = all(cell == "" for c in beside for cell in grid.cells.column(c)[-count:])
    return count if is_alone else 0
