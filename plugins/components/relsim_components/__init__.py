"""Models of how components and loads behave."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from relsim_framework import hookimpl

__all__: list[str] = []


def _present(places: dict[str, str]) -> dict[str, Any]:
    parts = {name: f"{__name__}.{place}".rpartition(".") for name, place in places.items()}
    return {n: getattr(import_module(m), c) for n, (m, _, c) in parts.items() if find_spec(m)}


@hookimpl
def relsim_models() -> dict[str, Any]:
    """Register the models."""
    return _present(
        {
            "two-state": "_markov.TwoState",
            "multi-state": "_markov.MultiState",
            "per-step": "_per_step.PerStep",
            "semi-markov": "_semi_markov.SemiMarkov",
            "common-mode": "_common_mode.CommonMode",
            "weather": "_weather.Weather",
            "maintenance": "_maintenance.Maintenance",
            "gaussian-load": "_load.GaussianLoad",
            "ou-wind": "_wind.OuWind",
        }
    )
