"""Trajectory resampling by subspace partition."""

from relsim_framework import hookimpl
from relsim_subspace._sampler import Resampled
from relsim_subspace._strategy import Subspace

__all__ = ["Resampled", "Subspace"]


@hookimpl
def relsim_samplers() -> dict[str, type[Resampled]]:
    """Register `resampled`."""
    return {"resampled": Resampled}


@hookimpl
def relsim_strategies() -> dict[str, type[Subspace]]:
    """Register `subspace`."""
    return {"subspace": Subspace}
