"""The largest inputs that are read. docs/formats.md states them."""

from relsim_framework import InputError

MAX_BYTES = 128 << 20
"""Of one file, and of what a compressed file unpacks to."""
MAX_CELLS = 20_000_000
"""In one table or matrix."""
MAX_COLUMNS = 16_384
MAX_ROWS = 1_048_576
MAX_ELEMENTS = 200_000
"""Rows in a table of buses or components."""
MAX_DEPTH = 32
"""Of brackets and structures."""
MAX_STATEMENTS = 2_000
"""In a `.m` file."""


def at_most(limit: int, count: int, what: str) -> None:
    """Refuse a `count` that is past its limit."""
    if count > limit:
        raise InputError(f"there are more {what} than the limit of {limit:,}.")


def check_bytes(count: int) -> None:
    """Refuse data that is too large once it is unpacked."""
    if count > MAX_BYTES:
        raise InputError(f"the data, unpacked, is larger than the limit of {MAX_BYTES >> 20} MiB.")
