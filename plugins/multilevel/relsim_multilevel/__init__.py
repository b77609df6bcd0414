"""Multilevel Monte Carlo over an exact generation-only level."""

from relsim_framework import StrategyPlugin, hookimpl
from relsim_multilevel._strategy import Multilevel

__all__ = ["Multilevel"]


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register `multilevel`."""
    return {"multilevel": Multilevel}
