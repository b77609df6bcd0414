"""A Gaussian value as a choice of band, which is anchored, and a value within the band."""

import numpy as np
from attrs import frozen

from relsim_framework import Chain, Floats, Ints, Normal

_EDGES = np.array([-np.inf, *np.arange(0, 8, 0.5), *np.arange(8, 16, 0.25), np.inf])
"""In standard deviations. They are narrow only above the mean, since it is load that varies."""


@frozen(eq=False)
class Bands:
    """`chain` has a state for each band, and never moves. Its levels are the bands' medians."""

    normal: Normal
    chain: Chain
    tails: Floats
    """(bands + 1,) the probability above each edge."""

    @classmethod
    def of(cls, normal: Normal) -> "Bands":
        """Cut the distribution into bands."""
        from scipy.special import ndtr, ndtri

        low, high = ((end - normal.mean) / (normal.sigma or 1) for end in (normal.low, normal.high))
        tails = ndtr(-np.unique(_EDGES.clip(low, high)))
        median = normal.mean - normal.sigma * ndtri((tails[:-1] + tails[1:]) / 2)
        levels = np.tile(median[:, None], len(normal.columns))
        chance = -np.diff(tails) / (tails[0] - tails[-1])
        chain = Chain(normal.id, normal.columns, levels, np.zeros((len(chance),) * 2), chance)
        return cls(normal, chain, tails)

    def draw(self, rng: np.random.Generator, band: Ints) -> Floats:
        """Draw a value within each `band`."""
        from scipy.special import ndtri

        low, high = self.tails[band + 1], self.tails[band]
        tail = (high - (high - low) * rng.random(len(band))).clip(max=1 - 1e-16)
        value: Floats = self.normal.mean - self.normal.sigma * ndtri(tail)
        return value.clip(self.normal.low, self.normal.high)
