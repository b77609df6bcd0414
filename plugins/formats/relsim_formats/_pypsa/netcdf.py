"""The tables in a netCDF file that PyPSA wrote, read as the HDF5 file that it is."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from relsim_formats._cells.grid import Cells, Grid
from relsim_formats._cells.limits import MAX_BYTES, MAX_CELLS, at_most, check_bytes
from relsim_formats._cells.table import Table, table_of
from relsim_formats._hdf5 import Hdf5File, extracted, is_plain
from relsim_formats._pypsa.schema import COMPONENTS, attributes_of
from relsim_framework import InputError

_MAX_VARIABLES = 5_000


def tables_in(path: Path) -> dict[str, Callable[[], Table]]:
    """Return the tables under the names that they have in a folder of CSV files."""
    columns = _columns(extracted(path, _variables, MAX_BYTES))
    for name, table in columns.items():
        if len({each.shape for each in table.values()}) > 1 or any(
            each.ndim != 1 for each in table.values()
        ):
            raise InputError(
                f"'{name}' is not a plain table. Networks with scenarios are not read."
            )
    return {name: partial(_table, name, table) for name, table in columns.items()}


def _variables(file: Hdf5File) -> dict[str, Any]:
    at_most(_MAX_VARIABLES, len(names := file.names()), "variables")
    names = [name for name in names if not _has_no_effect(name)]
    found = {n: file.dataset(n) for n in names if isinstance(file.find(n), h5py.Dataset)}
    at_most(MAX_CELLS, sum(item.size for item in found.values()), "values")
    check_bytes(sum(item.nbytes for item in found.values() if item.dtype.kind not in "fiu"))
    for name in (name for name, item in found.items() if not is_plain(item.dtype)):
        raise InputError(f"'{name}' must hold numbers or text.")
    return {name: np.asarray(_values(file, item)) for name, item in found.items()}


def _has_no_effect(name: str) -> bool:
    """Say whether it is a series of results or costs, which are most of a solved network."""
    kind, _, attribute = name.removesuffix("_i").partition("_t_")
    return kind in COMPONENTS and attribute in attributes_of(kind, [attribute]).no_effect.split()


def _values(file: Hdf5File, item: Any) -> Any:
    if h5py.check_string_dtype(item.dtype):
        return file.read(item.asstr("utf-8"))
    if since := re.fullmatch(r"(\w+) since (.+)", file.attribute("units", item) or ""):
        origin, step = datetime.fromisoformat(since[2]), timedelta(**{since[1]: 1})
        return [origin + count * step for count in file.read(item).tolist()]
    return file.read(item)


def _columns(variables: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Sort the variables into tables. `KIND_i` lists a kind's names, and `KIND_t_NAME` a series."""
    kinds = [n[:-2] for n in variables if n.endswith("_i") and not re.search("_(t|pw)_", n)]
    kinds = sorted([*kinds, "snapshots"], key=len, reverse=True)
    columns: dict[str, dict[str, Any]] = {}
    for name, values in variables.items():
        kind = next((each for each in kinds if name.startswith(f"{each}_")), "")
        form, _, attribute = name.removeprefix(f"{kind}_").partition("_")
        if not kind or (form in ("t", "pw") and f"{name}_i" not in variables):
            continue
        if form == "pw":  # a piecewise curve, of which only the owners are needed
            columns[f"{kind}-{attribute}-pw"] = {"name": variables[f"{name}_i"]}
        elif form == "t":
            names = variables[f"{name}_i"]
            if values.ndim != 2 or values.shape[1:] != names.shape:
                raise InputError(
                    f"'{name}' is not a plain table. Networks with scenarios are not read."
                )
            by_name = dict(zip(names.tolist(), values.T, strict=True))
            columns[f"{kind}-{attribute}"] = {"": np.arange(len(values))} | by_name
        else:
            column = name.removeprefix(f"{kind}_")
            columns.setdefault(kind, {})["name" if column == "i" else column] = values
    if "snapshots" in columns and "snapshots" in variables:
        columns["snapshots"].setdefault("snapshot", variables["snapshots"])
    return columns


def _table(name: str, columns: dict[str, Any]) -> Table:
    rows = list(zip(*(values.tolist() for values in columns.values()), strict=True))
    if all(each.dtype.kind in "fi" and np.isfinite(each).all() for each in columns.values()):
        labels = ["of names", *range(1, len(rows) + 1)]  # with no gaps, it needs no search for them
        return Table(Grid(name, Cells([list(columns), *rows]), labels))
    return table_of(name, list(columns), rows, range(1, len(rows) + 1))
