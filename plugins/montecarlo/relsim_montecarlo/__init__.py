"""Monte Carlo samplers, and the plainest strategies."""

from collections.abc import Callable

from relsim_framework import SamplerPlugin, StrategyPlugin, hookimpl
from relsim_montecarlo._crude import Crude
from relsim_montecarlo._importance.importance import Importance
from relsim_montecarlo._samplers.sequential import Sequential
from relsim_montecarlo._samplers.snapshot import Snapshot
from relsim_montecarlo._samplers.stepped import Stepped

__all__ = ["Crude", "Importance", "Sequential", "Snapshot", "Stepped"]


@hookimpl
def relsim_samplers() -> dict[str, type[SamplerPlugin]]:
    """Register the samplers."""
    return {
        "sequential": Sequential,
        "snapshot": Snapshot,
        "stepped": Stepped,
    }


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register the strategies."""
    return {
        "crude": Crude,
        "importance": Importance,
    }


@hookimpl
def relsim_commands() -> dict[str, Callable[..., None]]:
    """Register the command."""
    from relsim_montecarlo._compare import compare

    return {"compare": compare}
