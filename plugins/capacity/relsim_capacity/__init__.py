"""Generation-only evaluation, and exact indices from the capacity outage table."""

from relsim_capacity._plugins import Capacity
from relsim_framework import hookimpl

__all__ = ["Capacity"]


@hookimpl
def relsim_evaluators() -> dict[str, type[Capacity]]:
    """Register `capacity`."""
    return {"capacity": Capacity}
