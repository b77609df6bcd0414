"""Multilevel splitting with a fixed number of successes."""

from relsim_framework import StrategyPlugin, hookimpl
from relsim_splitting._strategy import Splitting

__all__ = ["Splitting"]


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register the strategy."""
    return {"splitting": Splitting}
