"""Capacity credit: what a resource is worth, in MW, at equal risk."""

from collections.abc import Callable

from relsim_framework import hookimpl
from relsim_planning._commands import efc_command, elcc_command
from relsim_planning._credit import Credit, efc, elcc

__all__ = ["Credit", "efc", "elcc"]


@hookimpl
def relsim_commands() -> dict[str, Callable[..., None]]:
    """Register the commands."""
    return {"elcc": elcc_command, "efc": efc_command}
