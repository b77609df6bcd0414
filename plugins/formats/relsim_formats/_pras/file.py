"""The HDF5 layer of a PRAS file: checked access to its attributes, items and tables."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import h5py
import numpy as np

from relsim_formats._cells.limits import MAX_BYTES, MAX_CELLS
from relsim_framework import CELLS, Floats, InputError

_MAX_FILE_CELLS = 500_000_000
"""In all tables together. Only the columns that vary are kept, and count towards `MAX_CELLS`."""
_MAX_ITEMS = 100_000


class Column(NamedTuple):
    """One item's values in one table."""

    high: float
    values: Floats | None
    """By step, or `None` if it is `high` throughout."""

    @classmethod
    def of(cls, values: Floats) -> "Column":
        """Make the column of `values`."""
        return cls(float(values.max()), values if np.ptp(values) else None)

    @property
    def array(self) -> Floats:
        """Values that broadcast over the steps."""
        return np.array([self.high]) if self.values is None else self.values


class PrasFile:
    """An open file. Nothing outside it is ever read."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._used: set[str] = set()
        self._kept = 0
        self.steps = self.whole("timestep_count")

    def text(self, name: str) -> str:
        """Return a root attribute as text."""
        if name not in self._file.attrs:
            raise InputError(f"the root attribute {name} is missing, so this is not a PRAS file.")
        attribute = self._file.attrs.get_id(name)
        if attribute.shape not in ((), (1,)) or not _is_plain(attribute.dtype):
            raise InputError(f"the root attribute {name} must be one number or text.")
        return _text(np.ravel(self._file.attrs[name])[0])

    def whole(self, name: str) -> int:
        """Return a root attribute that counts something."""
        digits = self.text(name).removesuffix(".0")
        if not (digits.isdecimal() and len(digits) < 10 and 0 < int(digits) <= MAX_CELLS):
            raise InputError(f"{name} must be from 1 to {MAX_CELLS:,}, not '{digits:.30}'.")
        return int(digits)

    def has(self, path: str) -> bool:
        """Say whether a group or dataset is there."""
        return self._find(path) is not None

    def check_size(self, groups: tuple[str, ...]) -> None:
        """Refuse a file whose tables unpack to too much, before any is read."""
        cells = sum(getattr(self._find(path), "size", 0) or 0 for path in self._paths(groups))
        if cells > _MAX_FILE_CELLS:
            raise InputError(f"its tables hold {cells:,} values; the limit is {_MAX_FILE_CELLS:,}.")

    def items(self, group: str, *fields: str) -> list[tuple[str, ...]]:
        """Return those `fields` of each of a group's items; none if there is no such group."""
        if not self.has(group):
            return []
        core = self._dataset(f"{group}/_core")
        if core.ndim != 1 or len(core) > _MAX_ITEMS or core.nbytes > MAX_BYTES:
            raise InputError(f"{group}/_core must be a list of at most {_MAX_ITEMS:,} items.")
        for field in fields:
            if field not in (core.dtype.names or ()):
                raise InputError(f"{group}/_core has no field '{field}'.")
            if not _is_plain(core.dtype[field]):
                raise InputError(f"{group}/_core: the field '{field}' must be text.")
        return list(zip(*(map(_text, core[field]) for field in fields), strict=True))

    def columns(self, path: str, names: list[str], least: float, most: float) -> list[Column]:
        """Return a table's column for each of the items with those `names`."""
        table = self._dataset(path)
        if table.shape != (self.steps, len(names)) or table.dtype.kind not in "iuf":
            raise InputError(
                f"{path} must be numbers for {self.steps} steps by {len(names)} items, "
                f"not {table.dtype.name} of shape {table.shape}."
            )
        rows = max(1, 4 * CELLS // len(names))
        blocks = [slice(first, first + rows) for first in range(0, self.steps, rows)]
        low, high = np.full(len(names), np.inf), np.full(len(names), -np.inf)
        for block in blocks:
            values = table[block]
            for step, item in np.argwhere(~((values >= least) & (values <= most)))[:1]:
                raise InputError(
                    f"{path}: {names[item]} has {values[step, item]:g} at step "
                    f"{block.start + step + 1}, which is not between {least:g} and {most:g}."
                )
            low, high = np.minimum(low, values.min(axis=0)), np.maximum(high, values.max(axis=0))
        varies = np.flatnonzero(low < high)
        self._kept += len(varies) * self.steps
        if self._kept > MAX_CELLS:
            raise InputError(
                f"{path}: the series hold more than the limit of {MAX_CELLS:,} values."
            )
        series: dict[int, Floats] = {}
        if len(varies):
            kept = np.vstack([table[block][:, varies] for block in blocks], dtype=float)
            series = dict(zip(varies.tolist(), kept.T, strict=True))
        return [Column(float(value), series.get(item)) for item, value in enumerate(high)]

    def unused(self, groups: tuple[str, ...]) -> list[str]:
        """Name what has not been read, leaving out the tables of groups that have no items."""
        read = tuple({path.split("/")[0] for path in self._used if not path.endswith("/_core")})
        inside = [path for path in self._paths(read) if path not in self._used]
        return sorted([*inside, *(_text(name) for name in self._file if name not in groups)])

    def _paths(self, groups: tuple[str, ...]) -> Iterator[str]:
        for group in groups:
            if isinstance(found := self._find(group), h5py.Group):
                yield from (f"{group}/{_text(name)}" for name in found)

    def _find(self, path: str) -> Any:
        found = self._file
        for name in path.split("/"):
            link = found.get(name, getlink=True) if isinstance(found, h5py.Group) else None
            if link is None:
                return None
            if not isinstance(link, h5py.HardLink):
                raise InputError(f"{path} is a link, and links are not followed. Copy the data in.")
            found = found[name]
        return found

    def _dataset(self, path: str) -> Any:
        found = self._find(path)
        if not isinstance(found, h5py.Dataset):
            raise InputError(f"the dataset {path} is missing.")
        if found.is_virtual or found.external:
            raise InputError(f"{path} keeps its data in other files. Copy the data in.")
        if np.prod(found.chunks or 0, dtype=float) * found.dtype.itemsize > MAX_BYTES:
            raise InputError(f"{path} has chunks above the limit of {MAX_BYTES >> 20} MiB.")
        self._used.add(path)
        return found


def _is_plain(dtype: "np.dtype[Any]") -> bool:
    """Say whether it is a number or text. Reading a damaged type can crash the HDF5 library."""
    return dtype.kind in "iuf" or h5py.check_string_dtype(dtype) is not None


def _text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.split(b"\0")[0].decode(errors="replace")
    return str(value).strip()
