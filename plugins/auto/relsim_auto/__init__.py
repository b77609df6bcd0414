"""Chooses the strategy that should reach the target soonest."""

from relsim_auto._strategy import Auto
from relsim_framework import StrategyPlugin, hookimpl

__all__ = ["Auto"]


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register the strategy."""
    return {"auto": Auto}
