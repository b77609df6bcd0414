"""The tables in a netCDF file that PyPSA wrote, read as the HDF5 file that it is."""

import io
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from math import prod
from typing import Any

import h5py
import numpy as np

from relsim_formats._cells.limits import MAX_CELLS, at_most, check_bytes
from relsim_formats._cells.table import Table, table_of
from relsim_framework import InputError

_MAX_VARIABLES = 5_000


def tables_in(data: bytes, lists: Sequence[str]) -> dict[str, Callable[[], Table]]:
    """Return the tables under the names that they have in a folder of CSV files."""
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            at_most(_MAX_VARIABLES, len(file), "variables")
            return _tables(_variables(file), lists)
    except InputError:
        raise
    except Exception:  # h5py raises almost anything on a damaged file
        raise InputError("this is not a netCDF-4 file that PyPSA wrote, or is damaged.") from None


def _variables(file: Any) -> dict[str, Any]:
    found = {}
    for name in file:
        if not isinstance(file.get(name, getlink=True), h5py.HardLink):
            raise InputError(f"'{name}' is a link, which is not followed.")
        if isinstance(item := file[name], h5py.Dataset):
            if item.is_virtual or item.external:
                raise InputError(f"'{name}' lies in another file, which is not opened.")
            found[name] = item
    at_most(MAX_CELLS, sum(item.size for item in found.values()), "values")
    check_bytes(sum(item.nbytes for item in found.values() if item.dtype.kind not in "fiu"))
    check_bytes(max((8 * prod(item.chunks or ()) for item in found.values()), default=0))
    return {name: _values(item) for name, item in found.items()}


def _values(item: Any) -> Any:
    if h5py.check_string_dtype(item.dtype):
        return item.asstr("utf-8")[()]
    units = item.attrs.get("units", b"")
    if since := re.fullmatch(
        r"(\w+) since (.+)", units.decode() if isinstance(units, bytes) else units
    ):
        origin, step = datetime.fromisoformat(since[2]), timedelta(**{since[1]: 1})
        return np.array([origin + count * step for count in item[()].tolist()])
    return item[()]


def _tables(variables: dict[str, Any], lists: Sequence[str]) -> dict[str, Callable[[], Table]]:
    columns: dict[str, dict[str, Any]] = {}
    for name, values in variables.items():
        kind = next((each for each in (*lists, "snapshots") if name.startswith(f"{each}_")), "")
        attribute = name.removeprefix(f"{kind}_")
        if not kind or (attribute.startswith("t_") and attribute.endswith("_i")):
            continue
        if attribute.startswith("t_"):
            names = variables[f"{name}_i"].tolist()
            by_name = dict(zip(names, values.T, strict=True))
            columns[f"{kind}-{attribute[2:]}"] = {"": np.arange(len(values))} | by_name
        else:
            columns.setdefault(kind, {})["name" if attribute == "i" else attribute] = values
    if "snapshots" in columns:
        columns["snapshots"].setdefault("snapshot", variables["snapshots"])
    for name, table in columns.items():
        if len({values.shape for values in table.values()}) > 1 or {
            v.ndim for v in table.values()
        } != {1}:
            raise InputError(
                f"'{name}' is not a plain table. Networks with scenarios are not read."
            )
    return {name: partial(_table, name, table) for name, table in columns.items()}


def _table(name: str, columns: dict[str, Any]) -> Table:
    rows = list(zip(*(values.tolist() for values in columns.values()), strict=True))
    return table_of(name, list(columns), rows, range(1, len(rows) + 1))
