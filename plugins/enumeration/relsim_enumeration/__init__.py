"""Contingency enumeration with bounds."""

from relsim_enumeration._strategy import Enumeration
from relsim_framework import StrategyPlugin, hookimpl

__all__ = ["Enumeration"]


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register `enumeration`."""
    return {"enumeration": Enumeration}
