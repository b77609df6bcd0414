"""Importance sampling by variance minimisation."""

from relsim_framework import StrategyPlugin, hookimpl
from relsim_gp_vm._strategy import GpVm

__all__ = ["GpVm"]


@hookimpl
def relsim_strategies() -> dict[str, type[StrategyPlugin]]:
    """Register the strategy."""
    return {"gp-vm": GpVm}
