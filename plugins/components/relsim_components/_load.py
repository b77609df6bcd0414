"""The model `gaussian-load`: uncertainty in the load forecast."""

from typing import Literal

import numpy as np
from attrs import frozen

from relsim_framework import Chain, InputError, ModelPlugin, Normal, Process, System, option

# Billinton and Allan's seven class intervals: standard deviations from the mean, and probability.
_SEVEN_STEPS = {0: 0.382, 1: 0.242, -1: 0.242, 2: 0.061, -2: 0.061, 3: 0.006, -3: 0.006}


@frozen(kw_only=True)
class GaussianLoad(ModelPlugin):
    """A random factor on the load of some buses, which holds for a whole sample."""

    acts_on = "buses"

    sigma: float = option(help="The factor's standard deviation; its mean is 1.", ge=0)
    independent: bool = option(False, "Whether each bus has a factor of its own.")
    distribution: Literal["normal", "seven-step"] = option("normal")
    low: float = option(0.0, "Where the distribution is cut off below.", le=1)
    high: float | None = option(None, "Where it is cut off above.", ge=1)

    def __attrs_post_init__(self) -> None:
        if self.low == self.high:
            raise InputError("low and high leave no room. For no uncertainty, set sigma = 0.")

    def build(self, system: System, columns: tuple[int, ...]) -> list[Process]:
        """Return one factor for all the buses that have load, or one for each."""
        first = system.columns.buses.start
        loaded = {system.elements[c].id: c for c in columns if self._has_load(system, c - first)}
        if not (loaded and self.sigma):
            return []
        if self.independent:
            return [self._factor(f"load at {bus}", (column,)) for bus, column in loaded.items()]
        whole = len(columns) == len(system.buses)
        name = "load" if whole else f"load at {next(iter(loaded))}{' etc.' * (len(loaded) > 1)}"
        return [self._factor(name, tuple(loaded.values()))]

    @staticmethod
    def _has_load(system: System, bus: int) -> bool:
        return bool(system.buses[bus].p_peak_mw or system.buses[bus].q_peak_mvar)

    def _factor(self, name: str, columns: tuple[int, ...]) -> Process:
        high = self.high or np.inf
        if self.distribution == "normal":
            return Normal(name, columns, 1.0, self.sigma, self.low, high)
        factor, chance = 1 + self.sigma * np.array([*_SEVEN_STEPS]), [*_SEVEN_STEPS.values()]
        kept = (self.low <= factor) & (factor <= high)
        levels, steady = np.tile(factor[kept, None], len(columns)), np.array(chance)[kept]
        return Chain(name, columns, levels, np.zeros((len(steady),) * 2), steady / steady.sum())
