"""Three-stage sequential importance sampling over a lead time."""

from relsim_framework import StrategyPlugin, hookimpl
from relsim_tssis._strategy import Tssis

__all__ = ["Tssis"]


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register `tssis`."""
    return {"tssis": Tssis}
