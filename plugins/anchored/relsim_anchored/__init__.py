"""Importance sampling of whole years, anchored at one instant."""

from relsim_anchored._strategy import Anchored
from relsim_framework import StrategyPlugin, hookimpl

__all__ = ["Anchored"]


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register the strategy."""
    return {"anchored": Anchored}
