"""The largest inputs that are read. docs/formats.md states them."""

MAX_BYTES = 128 << 20
"""Of one file, and of what a compressed file unpacks to."""
MAX_CELLS = 20_000_000
"""In one table or matrix, and in all of a system's series together."""
MAX_COLUMNS = 16_384
MAX_DEPTH = 32
"""Of brackets in a `.m` file."""
MAX_STATEMENTS = 2_000
"""In a `.m` file."""
