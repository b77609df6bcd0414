"""Compiled: random numbers by SplitMix64, from a sample's key and a chain's key.

So a chain's draws depend neither on the other chains nor on how samples are grouped.
"""

import numpy as np

from relsim_framework.compiling import inner

STRIDE = np.uint64(0x9E3779B97F4A7C15)
"""What a counter advances by."""


@inner
def mix(bits: np.uint64) -> np.uint64:
    """Scramble 64 bits."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inner
def uniform(counter: np.uint64) -> float:
    """Return the counter's number, strictly between 0 and 1."""
    return (float(np.int64(mix(counter) >> np.uint64(12))) + 0.5) * 2.0**-52
