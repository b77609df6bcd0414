"""The cells of a file or sheet, and how the header is found among them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from relsim_formats._cells.text import key

IsHeading: TypeAlias = Callable[[str], bool]
"""Says whether a cell is the name of a column; the header is the row with the most of them."""
HEADER_WITHIN = 50


class Grid(NamedTuple):
    """The rows of a file or sheet that are not empty. An empty cell is ""."""

    place: str
    rows: list[list[Any]]
    labels: Sequence[Any]
    """Each row's number."""
    separator: str = ""
    """Empty unless it is a text file."""


def among(*names: str) -> IsHeading:
    """Return a test for these names of columns."""
    keys = set(map(key, names))
    return lambda cell: key(cell) in keys


def header_of(rows: Sequence[Sequence[Any]], is_heading: IsHeading) -> tuple[int, int]:
    """Return how many known names the best row has, and its position."""
    scores = [
        sum(isinstance(cell, str) and is_heading(cell) for cell in row)
        for row in rows[:HEADER_WITHIN]
    ]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)
