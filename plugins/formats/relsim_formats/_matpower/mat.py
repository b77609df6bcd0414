"""Reads numbers, text, cells and structures from a MAT-file of version 5 to 7.

`scipy.io.loadmat` is not used: it trusts the sizes and types that a file states, so that a
damaged one can exhaust memory or end the process.
"""

import struct
import zlib
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from relsim_formats._cells.limits import MAX_BYTES, MAX_CELLS, MAX_DEPTH, at_most, check_bytes
from relsim_framework import InputError

_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED, _WIDE_TEXT = 14, 15, (4, 17)
_CELL, _STRUCTURE, _CHARACTERS, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800
_MAX_DATA_ELEMENTS = 1_000_000


def variables_in(data: bytes) -> dict[str, Any]:
    """Return a file's variables. What is of another class, an object say, is `None`."""
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(data[124:128])
    if not order:
        raise InputError("this is not a MAT-file of version 5 to 7. Save it with save(..., '-v7').")
    try:
        return dict(_File(order).arrays(memoryview(data)[128:], 0))
    except InputError:
        raise
    except (struct.error, zlib.error, ValueError, LookupError):
        raise InputError("this MAT-file is damaged.") from None


class _File:
    def __init__(self, order: str) -> None:
        self._order = order
        self._bytes = self._cells = self._elements_read = 0

    def arrays(self, data: memoryview, depth: int) -> Iterator[tuple[str, Any]]:
        at_most(MAX_DEPTH, depth, "levels of structures")
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(body, MAX_BYTES - self._bytes + 1)
                self._bytes += len(unpacked)
                check_bytes(self._bytes)
                yield from self.arrays(memoryview(unpacked), depth + 1)
            elif kind == _MATRIX:
                yield self._array(body, depth) if body else ("", np.zeros((0, 0)))
            else:
                raise ValueError

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while data:
            kind, body, data = self._split(data)
            yield kind, body

    def _split(self, data: memoryview) -> tuple[int, memoryview, memoryview]:
        """Return the first element's type and content, and what follows it."""
        self._elements_read += 1
        at_most(_MAX_DATA_ELEMENTS, self._elements_read, "data elements in the file")
        kind, size = struct.unpack_from(f"{self._order}II", data)
        if kind >> 16:  # a small element shares eight bytes with its tag
            return kind & 0xFFFF, data[4 : 4 + (kind >> 16)], data[8:]
        if 8 + size > len(data):
            raise ValueError
        return kind, data[8 : 8 + size], data[8 + size + (kind != _COMPRESSED) * (-size % 8) :]

    def _numbers(self, data: memoryview) -> tuple[Any, memoryview]:
        kind, body, rest = self._split(data)
        return np.frombuffer(body, self._order + _NUMBERS[kind]), rest

    def _array(self, data: memoryview, depth: int) -> tuple[str, Any]:
        flags, data = self._numbers(data)
        kind, is_complex = int(flags[0]) & 0xFF, int(flags[0]) & _COMPLEX
        if kind > _NUMERIC[-1]:
            return "an object", None
        sizes, data = self._numbers(data)
        letters, data = self._numbers(data)
        name, shape = letters.tobytes().decode(errors="replace"), sizes[:3].astype(int).tolist()
        if kind in _NUMERIC and not is_complex and len(shape) == 2:
            values = self._numbers(data)[0]
            self._cells += values.size
            at_most(MAX_CELLS, self._cells, "numbers")
            return name, values.astype(float).reshape(shape if values.size else (0, 0), order="F")
        if kind == _CHARACTERS:
            encoded, body, _ = self._split(data)
            wide = "utf-16-le" if self._order == "<" else "utf-16-be"
            return name, bytes(body).decode(wide if encoded in _WIDE_TEXT else "utf-8", "replace")
        if kind == _CELL:
            return name, [value for _, value in self.arrays(data, depth + 1)]
        if kind == _STRUCTURE and prod(shape) == 1:
            return name, self._fields(data, depth)
        return name, None

    def _fields(self, data: memoryview, depth: int) -> dict[str, Any]:
        width, data = self._numbers(data)
        letters, data = self._numbers(data)
        names = letters.reshape(-1, int(width[0]) or 1)
        return {
            name.tobytes().partition(b"\0")[0].decode(errors="replace"): value
            for name, (_, value) in zip(names, self.arrays(data, depth + 1), strict=True)
        }
