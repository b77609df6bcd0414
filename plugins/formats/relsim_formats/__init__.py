"""Readers for users' own grids, and a writer of relsim's own tables."""

from collections.abc import Callable, Mapping

from relsim_formats._draft.draft import Draft
from relsim_formats._draft.reader import Reader
from relsim_formats._gmlc import RtsGmlc
from relsim_formats._matpower.reader import Matpower
from relsim_formats._matpower.tables import MatpowerTables
from relsim_formats._native.tables import Tables
from relsim_formats._native.writing import write_tables
from relsim_formats._pandapower.reader import Pandapower, from_pandapower
from relsim_formats._pras.reader import Pras
from relsim_formats._pypsa.reader import Pypsa, from_pypsa
from relsim_framework import ReaderPlugin, hookimpl

__all__ = ["Draft", "Reader", "from_pandapower", "from_pypsa", "write_tables"]


@hookimpl
def relsim_readers() -> Mapping[str, type[ReaderPlugin]]:
    """Register the formats, the most particular first."""
    return {
        "matpower": Matpower,
        "pandapower": Pandapower,
        "pras": Pras,
        "pypsa": Pypsa,
        "rts-gmlc": RtsGmlc,
        "matpower-tables": MatpowerTables,
        "tables": Tables,
    }


@hookimpl
def relsim_commands() -> Mapping[str, Callable[..., None]]:
    """Register `convert`."""
    from relsim_formats._convert import convert

    return {"convert": convert}
