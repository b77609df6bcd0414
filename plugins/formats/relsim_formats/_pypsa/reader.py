"""PyPSA networks: in memory, as a folder of CSV files, or as netCDF."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from attrs import frozen

from relsim_formats._cells.files import Sheet, sheets_of
from relsim_formats._cells.grid import among
from relsim_formats._cells.table import Table, table_of
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.reader import Reader
from relsim_formats._pypsa.components import add_components
from relsim_formats._pypsa.network import Network, Tables
from relsim_framework import InputError, System, located

_LISTS = (
    *("buses", "generators", "loads", "lines", "transformers", "links", "storage_units", "stores"),
    *("shunt_impedances", "line_types", "transformer_types", "global_constraints", "processes"),
)


@frozen(kw_only=True)
class Pypsa(Reader):
    """A PyPSA network, as saved by `export_to_netcdf` or `export_to_csv_folder`."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Take netCDF and HDF5 files, and folders with PyPSA's own tables."""
        if not path.is_dir():
            return path.suffix.lower() in (".nc", ".h5")
        names = {sheet.key for sheet in sheets_of(path)}
        return "buses" in names and bool(names & {"network", "snapshots"})

    def draft(self, path: Path) -> Draft:
        """Read the network's tables."""
        if path.is_dir():
            sheets = {Path(sheet.name).stem.lower(): sheet for sheet in sheets_of(path)}
            return _draft(
                {name: partial(_table, sheet) for name, sheet in sheets.items()}, path.name
            )
        if path.suffix.lower() == ".h5":
            raise InputError(f"{path}: PyPSA's HDF5 files hold pickles. Use export_to_netcdf.")
        from relsim_formats._pypsa.netcdf import tables_in

        with located(path):
            return _draft(tables_in(path), path.stem)


def from_pypsa(network: Any, **options: Any) -> System:
    """Return the system of a PyPSA network. `options` are the reader's, such as `outages`."""
    frames = {"snapshots": network.snapshot_weightings}
    for name in _LISTS:
        frames[name] = getattr(network, name, ())
        for attribute, frame in getattr(network, f"{name}_t", {}).items():
            frames[f"{name}-{attribute}"] = frame
    tables: dict[str, Callable[[], Table]] = {
        name: partial(_table_of_frame, name, frame)
        for name, frame in frames.items()
        if not getattr(frame, "empty", True)
    }
    return Pypsa(**options).completed(_draft(tables, network.name), "the PyPSA network")


def _draft(tables: Tables, name: str) -> Draft:
    network = Network(tables, Draft(name=name))
    add_components(network)
    network.note_unread()
    return network.draft


def _table(sheet: Sheet) -> Table:
    return Table(sheet.grid(among("name", "snapshot", "bus", "bus0")))


def _table_of_frame(name: str, frame: Any) -> Table:
    index = "snapshot" if name == "snapshots" else "" if "-" in name else "name"
    if frame.index.nlevels > 1:
        raise InputError("networks with investment periods or scenarios are not read.")
    rows = (
        [label, *row] for label, row in zip(frame.index, frame.to_numpy().tolist(), strict=True)
    )
    return table_of(name, [index, *frame.columns], rows, range(1, len(frame) + 1))
