"""Models of how components and loads behave."""

from relsim_components._common_mode import CommonMode
from relsim_components._load import GaussianLoad
from relsim_components._maintenance import Maintenance
from relsim_components._markov import MultiState, TwoState
from relsim_components._per_step.model import PerStep
from relsim_components._semi_markov import SemiMarkov
from relsim_components._weather.model import Weather
from relsim_components._wind import OuWind
from relsim_framework import ModelPlugin, hookimpl

__all__ = [
    "CommonMode",
    "GaussianLoad",
    "Maintenance",
    "MultiState",
    "OuWind",
    "PerStep",
    "SemiMarkov",
    "TwoState",
    "Weather",
]


@hookimpl
def relsim_models() -> dict[str, type[ModelPlugin]]:
    """Register the models."""
    return {
        "two-state": TwoState,
        "multi-state": MultiState,
        "per-step": PerStep,
        "semi-markov": SemiMarkov,
        "common-mode": CommonMode,
        "weather": Weather,
        "maintenance": Maintenance,
        "gaussian-load": GaussianLoad,
        "ou-wind": OuWind,
    }
