"""Readers for users' own grids."""

from collections.abc import Mapping

from relsim_formats._matpower import Matpower
from relsim_framework import ReaderPlugin, hookimpl

__all__ = ["Matpower"]


@hookimpl
def relsim_readers() -> Mapping[str, type[ReaderPlugin]]:
    """Register the formats."""
    return {"matpower": Matpower}
