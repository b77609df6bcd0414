"""Takes the attributes, items and datasets out of a PRAS file, and checks them."""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relsim_formats._cells.limits import MAX_BYTES, MAX_CELLS
from relsim_formats._hdf5 import Hdf5File, is_plain, text_of
from relsim_formats._pras.schema import ATTRIBUTES, GROUPS, OPTIONAL, OTHER_SPELLINGS
from relsim_framework import CELLS, Floats, InputError

_MAX_FILE_CELLS = 500_000_000
"""In all tables together. Only the columns that vary are kept, and count towards `MAX_CELLS`."""
_MAX_ITEMS = 100_000


class Column(NamedTuple):
    """One item's values in one dataset."""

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


class PrasFile(NamedTuple):
    """What a file holds, in its own units."""

    attributes: dict[str, str]
    steps: int
    items: dict[str, list[tuple[str, ...]]]
    """The fields of each group's items."""
    columns: dict[str, dict[str, list[Column]]]
    """By group, by the field that they fill, and by item."""
    unknown: list[str]
    """The groups, datasets and fields that the format does not have."""


def contents_of(file: Hdf5File) -> PrasFile:
    """Return all that the format lists, and the names of anything else."""
    attributes = {name: _attribute(file, name) for name in ATTRIBUTES[:1]}
    if not re.fullmatch(r"v?0\.[5-8](\.\d+)?", version := attributes["pras_dataversion"]):
        raise InputError(f"its version is '{version:.20}'; versions 0.5 to 0.8 can be read.")
    attributes |= {name: _attribute(file, name) for name in ATTRIBUTES[1:]}
    paths = [f"{group}/{name}" for group in GROUPS for name in file.names(group)]
    cells = sum(getattr(file.find(path), "size", 0) or 0 for path in paths)
    if cells > _MAX_FILE_CELLS:
        raise InputError(f"its tables hold {cells:,} values; the limit is {_MAX_FILE_CELLS:,}.")
    reader = _Reader(file, whole(attributes, "timestep_count"))
    items = {group: reader.items(group) for group in GROUPS}
    columns = {
        group: {
            key: reader.columns(group, key, [item[0] for item in items[group]])
            for key in GROUPS[group].datasets
        }
        for group in GROUPS
        if items[group]
    }
    unknown = [p for p in paths if p not in reader.read and p.partition("/")[0] in columns]
    unknown += [name for name in file.names() if name not in GROUPS] + reader.unknown_fields
    return PrasFile(attributes, reader.steps, items, columns, sorted(unknown))


def whole(attributes: dict[str, str], name: str) -> int:
    """Return a root attribute that counts something."""
    digits = attributes[name].removesuffix(".0")
    if not (digits.isdecimal() and len(digits) < 10 and 0 < int(digits) <= MAX_CELLS):
        raise InputError(f"{name} must be from 1 to {MAX_CELLS:,}, not '{digits:.30}'.")
    return int(digits)


def _attribute(file: Hdf5File, name: str) -> str:
    if (text := file.attribute(name)) is None:
        raise InputError(f"the root attribute {name} is missing, so this is not a PRAS file.")
    return text


class _Reader:
    def __init__(self, file: Hdf5File, steps: int) -> None:
        self._file, self.steps = file, steps
        self.read: set[str] = set()
        self.unknown_fields: list[str] = []
        self._kept = 0

    def items(self, group: str) -> list[tuple[str, ...]]:
        if self._file.find(group) is None:
            return []
        self.read.add(path := f"{group}/_core")
        core, fields = self._file.dataset(path), GROUPS[group].fields
        if core.ndim != 1 or len(core) > _MAX_ITEMS or core.nbytes > MAX_BYTES:
            raise InputError(f"{path} must be a list of at most {_MAX_ITEMS:,} items.")
        present, texts = core.dtype.names or (), []
        for field in fields:
            if field not in present and field != "category":
                raise InputError(f"{path} has no field '{field}'.")
            if field in present and not is_plain(core.dtype[field]):
                raise InputError(f"{path}: the field '{field}' must be text.")
            values = self._file.read(core, field) if field in present else [""] * len(core)
            texts.append(list(map(text_of, values)))
        if fields[0] == "name":
            for name in (a for a, b in pairwise(sorted(texts[0])) if a == b):
                raise InputError(f"{group}: two items are named '{name}'. Rename one.")
        self.unknown_fields += [f"{path}.{field}" for field in present if field not in fields]
        return list(zip(*texts, strict=True))

    def columns(self, group: str, key: str, names: list[str]) -> list[Column]:
        dataset = GROUPS[group].datasets[key]
        if self._file.find(path := f"{group}/{dataset}") is None:
            if dataset in OPTIONAL:
                return [Column(OPTIONAL[dataset], None)] * len(names)
            path = f"{group}/{OTHER_SPELLINGS.get(dataset, dataset)}"
        self.read.add(path)
        is_amount = key.endswith(("_mw", "_mwh")) or key == "payback_h"
        least = -1 if dataset == "borrowedenergyinterest" else 0
        return self._columns(path, names, least, 1e19 if is_amount else 1)

    def _columns(self, path: str, names: list[str], least: float, most: float) -> list[Column]:
        table = self._file.dataset(path)
        if table.shape != (self.steps, len(names)) or table.dtype.kind not in "iuf":
            raise InputError(
                f"{path} must be numbers for {self.steps} steps by {len(names)} items, "
                f"not {table.dtype.name} of shape {table.shape}."
            )
        rows = max(1, 4 * CELLS // len(names))
        blocks = [slice(first, first + rows) for first in range(0, self.steps, rows)]
        low, high = np.full(len(names), np.inf), np.full(len(names), -np.inf)
        for block in blocks:
            values = self._file.read(table, block)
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
            kept = np.vstack([self._file.read(table, b)[:, varies] for b in blocks], dtype=float)
            series = dict(zip(varies.tolist(), kept.T, strict=True))
        return [Column(float(value), series.get(item)) for item, value in enumerate(high)]
