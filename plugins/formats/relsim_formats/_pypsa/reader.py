"""PyPSA networks: in memory, as a folder of CSV files, as a workbook, or as netCDF."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from relsim_formats._cells.files import WORKBOOKS, Sheet, sheets_of
from relsim_formats._cells.grid import among, header_of
from relsim_formats._cells.table import Table, table_of
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.profiles import LOAD, add_loads
from relsim_formats._draft.reader import Reader
from relsim_formats._pypsa.branches import add_branches
from relsim_formats._pypsa.buses import add_buses, add_loads_and_shunts
from relsim_formats._pypsa.generators import add_generators
from relsim_formats._pypsa.links import add_links
from relsim_formats._pypsa.network import Network, Tables
from relsim_formats._pypsa.schema import OF_NO_EFFECT, SHEET_NAMES
from relsim_formats._pypsa.sectors import add_sectors
from relsim_formats._pypsa.stores import add_stores
from relsim_formats._pypsa.unread import warn_of_the_rest
from relsim_framework import InputError, System, located


@frozen(kw_only=True)
class Pypsa(Reader):
    """A PyPSA network, exported as netCDF, a folder of CSV files, or a workbook."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Take netCDF and HDF5 files, and folders and workbooks with PyPSA's own tables."""
        if not _has_sheets(path):
            return path.suffix.lower() in (".nc", ".h5")
        names = {sheet.key for sheet in sheets_of(path)}
        return "buses" in names and bool(names & {"network", "snapshots"})

    def draft(self, path: Path) -> Draft:
        """Read the network's tables."""
        if _has_sheets(path):
            name = path.name if path.is_dir() else path.stem
            return _draft(_tables_of(path), name, has_series=bool(self.series))
        if path.suffix.lower() == ".h5":
            raise InputError(f"{path}: PyPSA's HDF5 files hold pickles. Use export_to_netcdf.")
        from relsim_formats._pypsa.netcdf import tables_in

        with located(path):
            return _draft(tables_in(path), path.stem, has_series=bool(self.series))


def from_pypsa(network: Any, **options: Any) -> System:
    """Return the system of a PyPSA network. `options` are the reader's, such as `outages`."""
    frames = {"snapshots": network.snapshot_weightings}
    for name, static, series in _components(network):
        if name not in OF_NO_EFFECT:
            frames |= {name: static} | {f"{name}-{key}": frame for key, frame in series.items()}
    tables: dict[str, Callable[[], Table]] = {
        name: partial(_table_of_frame, name, frame)
        for name, frame in frames.items()
        if not getattr(frame, "empty", True)
    }
    reader = Pypsa(**options)
    draft = _draft(tables, network.name, has_series=bool(reader.series))
    return reader.completed(draft, "the PyPSA network")


def _draft(tables: Tables, name: str, *, has_series: bool) -> Draft:
    net = Network(tables, draft := Draft(name=name))
    with np.errstate(all="ignore"):  # what is not finite is refused where it is added
        add_buses(net)
        add_loads_and_shunts(net)
        add_generators(net)
        add_branches(net)
        conversions = add_links(net)
        add_stores(net)
        add_sectors(net, conversions)
        add_loads(draft, net.loads_mw)
        warn_of_the_rest(net)
    if not (draft.series or has_series) and len(net.snapshots.hours) > 1:
        draft.series[LOAD] = np.ones((1, len(net.snapshots.hours)))  # series set the horizon
    return draft


def _components(network: Any) -> Iterator[tuple[str, Any, Mapping[str, Any]]]:
    """Yield each kind's name, static values and series."""
    if not hasattr(network, "c"):  # before PyPSA 0.33
        yield from ((c.list_name, c.df, c.pnl) for c in network.iterate_components())
        return
    for each in network.c.values():
        curves = {f"{key}-pw": frame for key, frame in getattr(each, "piecewise", {}).items()}
        yield each.list_name, each.static, {**each.dynamic, **curves}


def _has_sheets(path: Path) -> bool:
    return path.is_dir() or (path.suffix.lower() in WORKBOOKS and path.is_file())


def _tables_of(path: Path) -> Tables:
    sheets: dict[str, Sheet] = {}
    for sheet in sheets_of(path):
        name = (Path(sheet.name).stem if path.is_dir() else sheet.name).strip().lower()
        if (first := sheets.setdefault(SHEET_NAMES.get(name, name), sheet)) is not sheet:
            raise InputError(f"{path}: {first.name} and {sheet.name} clash. Remove one.")
    static = {n: cache(partial(_table, sheet, None)) for n, sheet in sheets.items() if "-" not in n}
    return {
        name: static.get(name) or partial(_table, sheet, static.get(name.partition("-")[0]))
        for name, sheet in sheets.items()
    }


def _table(sheet: Sheet, owners: Callable[[], Table] | None) -> Table:
    """Read a table, below any title. `owners` lists the components if it is one of series."""
    names = [row.text("name") for row in owners()] if owners else []
    is_heading = among(*names) if owners else among("name", "snapshot", "bus", "bus0", "objective")
    grid = sheet.grid(is_heading)
    # As PyPSA writes it, a first row of data could pass for a row of units.
    return Table(grid, None if header_of(grid.cells.head[:1], is_heading)[0] else is_heading)


def _table_of_frame(name: str, frame: Any) -> Table:
    index = "snapshot" if name == "snapshots" else "" if "-" in name else "name"
    if frame.index.nlevels > 1:
        raise InputError("networks with investment periods or scenarios are not read.")
    rows = (
        [label, *row] for label, row in zip(frame.index, frame.to_numpy().tolist(), strict=True)
    )
    return table_of(name, [index, *frame.columns], rows, range(1, len(frame) + 1))
