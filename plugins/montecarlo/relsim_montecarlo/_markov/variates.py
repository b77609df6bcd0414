"""Compiled random numbers, each a function of a counter.

They come from SplitMix64, started from a sample's key and a chain's key. So a chain's history
depends on nothing else: not on the other chains, nor on how samples are grouped.
"""

import numpy as np

from relsim_framework import Floats
from relsim_framework.compiling import inner, kernel

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LOG_BITS, _LOG_2 = 8, float(np.log(2))
_INVERSES = 1 / (1 + (np.arange(1 << _LOG_BITS) + 0.5) / (1 << _LOG_BITS))
_LOG_INVERSES = np.log(_INVERSES)
_TAIL = 7.69711747013104972
"""Where the tail begins for 256 layers (Marsaglia and Tsang, "The Ziggurat Method", 2000)."""


def _layer_widths() -> Floats:
    """Cover exp(-x) with layers of equal area. The lowest stands for the tail too."""
    area, widths = (_TAIL + 1) * np.exp(-_TAIL), [_TAIL + 1, _TAIL]
    while len(widths) < 256:
        widths.append(-np.log(area / widths[-1] + np.exp(-widths[-1])))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_STEPS, _HEIGHTS = _WIDTHS * 2.0**-53, np.exp(-_WIDTHS)


@kernel(inline="always")
def mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel(inline="always")
def uniform(counter: np.uint64) -> float:
    return float(np.int64(mix(counter) >> np.uint64(11))) * 2.0**-53


@inner
def exponential(counter: np.uint64) -> float:
    """Return a standard exponential variable, by inversion to within 1e-14.

    A table and four terms of a series take a fraction of the time of the library's logarithm.
    """
    bits = np.float64(1 - uniform(counter)).view(np.uint64)
    row = (bits >> np.uint64(52 - _LOG_BITS)) & np.uint64((1 << _LOG_BITS) - 1)
    power = 1023 - np.int64(bits >> np.uint64(52))
    mantissa = np.uint64((bits & np.uint64((1 << 52) - 1)) | np.uint64(1023 << 52))
    rest = mantissa.view(np.float64) * _INVERSES[row] - 1
    series = rest * (1 + rest * (-1 / 2 + rest * (1 / 3 - rest / 4)))
    return float(max(power * _LOG_2 + _LOG_INVERSES[row] - series, 1e-17))


@inner
def quick_exponential(counter: np.uint64) -> float:
    """Return a standard exponential variable by the ziggurat, which ignores `uniform`'s order."""
    bits = mix(counter)
    layer = bits & np.uint64(255)
    drawn = float(np.int64(bits >> np.uint64(11) | np.uint64(1)) * _STEPS[layer])
    return drawn if drawn < _WIDTHS[layer + np.uint64(1)] else _at_the_edge(bits, layer, drawn)


@kernel(error_model="numpy", _nrt=False)
def _at_the_edge(bits: np.uint64, layer: np.uint64, drawn: float) -> float:
    if layer == 0:
        return _TAIL + exponential(bits)
    low, high = _HEIGHTS[layer], _HEIGHTS[layer + np.uint64(1)]
    under = low + uniform(bits) * (high - low) < np.exp(-drawn)
    return drawn if under else exponential(bits + GOLDEN)
