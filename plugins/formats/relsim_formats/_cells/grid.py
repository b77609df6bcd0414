"""The cells of a file or sheet, stored by column, and how the header is found among them."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias

from relsim_formats._cells.limits import MAX_CELLS, at_most
from relsim_formats._cells.text import key

IsHeading: TypeAlias = Callable[[str], float]
"""Says whether a cell is the name of a column, or how nearly. The best row is the header."""
HEADER_WITHIN = 50
_BLOCK_CELLS = 400_000


class Cells:
    """Rows of any widths, kept as blocks of columns. An empty cell is "".

    With `are_text`, each column of a block is one string, since a string for each cell would take
    ten times the file's size.
    """

    def __init__(self, rows: Iterable[Sequence[Any]], *, are_text: bool = False) -> None:
        self.head: list[Sequence[Any]] = []
        """The rows among which the header lies, and the one after."""
        self.widths = array("i")
        self._blocks: list[tuple[int, list[Any]]] = []
        self._are_text, self._stored = are_text, 0
        block: list[Sequence[Any]] = []
        width = 0
        for row in rows:
            if len(self.head) <= HEADER_WITHIN:
                self.head.append(row)
            if (len(block) + 1) * max(width, len(row)) > _BLOCK_CELLS:
                self._store(block)
                block, width = [], 0
            block.append(row)
            width = max(width, len(row))
        self._store(block)

    def __len__(self) -> int:
        return len(self.widths)

    def column(self, position: int, blocks: int | None = None) -> list[Any]:
        """Return a cell for each row, or for those of the first `blocks`."""
        cells: list[Any] = []
        for height, columns in self._blocks[:blocks]:
            part = columns[position] if position < len(columns) else None
            cells += part.split("\0") if isinstance(part, str) else part or [""] * height
        return cells

    def is_blank(self, position: int) -> bool:
        """Say whether no row has anything in a column."""
        return all(position >= len(columns) or not columns[position] for _, columns in self._blocks)

    def _store(self, rows: list[Sequence[Any]]) -> None:
        self.widths.extend(map(len, rows))
        self._stored += len(rows) * max(map(len, rows), default=0)
        at_most(2 * MAX_CELLS, self._stored, "cells, empty ones counted,")
        columns = [
            None if all(c == "" for c in part) else "\0".join(part) if self._are_text else part
            for part in zip_longest(*rows, fillvalue="")
        ]
        self._blocks.append((len(rows), columns))


class Grid(NamedTuple):
    """The rows of a file or sheet that are not empty."""

    place: str
    cells: Cells
    labels: Sequence[Any]
    """Each row's number."""
    separator: str = ""
    """Empty unless it is a text file."""
    neighbours: Callable[[], Sequence["Grid"]] = tuple
    """Returns the first rows of the other text files in its folder."""
    name: str = ""
    """The file's, without its suffix, or the sheet's."""
    code_page: str = ""
    """Empty unless it had to be guessed."""

    @property
    def rows(self) -> range:
        """The rows' positions."""
        return range(len(self.cells))

    def sample(self) -> Iterable[Any]:
        """Yield the cells of a small table, or the first ones of a large table."""
        for position in range(max(self.cells.widths, default=0)):
            if not self.cells.is_blank(position):
                yield from self.cells.column(position, 1)


def among(*names: str) -> IsHeading:
    """Return a test for these names of columns."""
    keys = set(map(key, names))
    return lambda cell: key(cell) in keys


def header_of(rows: Sequence[Sequence[Any]], is_heading: IsHeading) -> tuple[float, int]:
    """Return how many known names the best row has, and its position."""
    scores = [
        sum(isinstance(cell, str) and is_heading(cell) for cell in row)
        for row in rows[:HEADER_WITHIN]
    ]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)
