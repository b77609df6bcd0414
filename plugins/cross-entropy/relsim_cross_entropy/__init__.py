"""Cross-entropy importance sampling, and the search for dangerous events."""

from collections.abc import Callable

from relsim_cross_entropy._dangerous.search import DangerousEvent, DangerousEvents, find_dangerous
from relsim_cross_entropy._strategy import CrossEntropy
from relsim_framework import StrategyPlugin, hookimpl

__all__ = ["CrossEntropy", "DangerousEvent", "DangerousEvents", "find_dangerous"]


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register the strategy."""
    return {"cross-entropy": CrossEntropy}


@hookimpl
def relsim_commands() -> dict[str, Callable[..., None]]:
    """Register the command."""
    from relsim_cross_entropy._dangerous.command import dangerous

    return {"dangerous": dangerous}
