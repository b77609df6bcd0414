"""Cross-entropy importance sampling, and the search for dangerous events."""

from collections.abc import Callable

from relsim_cross_entropy._strategy import CrossEntropy
from relsim_framework import StrategyPlugin, hookimpl

__all__: list[str] = []


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register the strategy."""
    return {"cross-entropy": CrossEntropy}
