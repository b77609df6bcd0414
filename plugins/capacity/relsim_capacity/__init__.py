"""Generation-only evaluation, and exact indices from the capacity outage table."""

from relsim_capacity._periods import Period
from relsim_capacity._plugins import Capacity, OutageTable
from relsim_framework import hookimpl

__all__ = ["Capacity", "OutageTable", "Period"]


@hookimpl
def relsim_evaluators() -> dict[str, type[Capacity]]:
    """Register `capacity`."""
    return {"capacity": Capacity}


@hookimpl
def relsim_strategies() -> dict[str, type[OutageTable]]:
    """Register `outage-table`."""
    return {"outage-table": OutageTable}
