"""Turns a table of published figures into the elements of a system."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_SHORT = {
    "from": "from_bus",
    "to": "to_bus",
    "cont": "rating_cont_mva",
    "long": "rating_long_term_mva",
    "short": "rating_short_term_mva",
}
_TEXT = {"id", "bus", "from_bus", "to_bus", "type", "unit_type", "area"}


def elements(kind: Callable[..., T], table: str, **common: Any) -> tuple[T, ...]:
    """Make one element of each line below the heads. A dash is a figure that does not apply."""
    heads, *rows = (line.split() for line in table.strip().splitlines())
    names = [_SHORT.get(head, head) for head in heads]
    given = ({n: cell for n, cell in zip(names, row, strict=True) if cell != "-"} for row in rows)
    return tuple(
        kind(**common, **{n: cell if n in _TEXT else float(cell) for n, cell in row.items()})
        for row in given
    )
