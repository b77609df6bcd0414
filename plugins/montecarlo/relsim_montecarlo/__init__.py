"""Monte Carlo samplers, and the plainest strategies."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from relsim_framework import hookimpl

__all__: list[str] = []


def _present(places: dict[str, str]) -> dict[str, Any]:
    parts = {name: f"{__name__}.{place}".rpartition(".") for name, place in places.items()}
    return {n: getattr(import_module(m), c) for n, (m, _, c) in parts.items() if find_spec(m)}


@hookimpl
def relsim_samplers() -> dict[str, Any]:
    """Register the samplers."""
    return _present(
        {
            "sequential": "_sequential.Sequential",
            "snapshot": "_snapshot.Snapshot",
            "stepped": "_stepped.Stepped",
        }
    )


@hookimpl
def relsim_strategies() -> dict[str, Any]:
    """Register the strategies."""
    return _present({"crude": "_crude.Crude", "importance": "_importance.Importance"})


@hookimpl
def relsim_commands() -> dict[str, Any]:
    """Register the commands."""
    return _present({"compare": "_compare.compare"})
