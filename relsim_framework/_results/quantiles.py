"""The distribution of a path's unserved energy: value at risk, and the mean beyond it."""

import numpy as np
from attrs import evolve

from relsim_framework._results.estimates import Breakdown, Estimate
from relsim_framework._results.intervals import gamma_estimate
from relsim_framework._results.tally import Sums

_LEVELS = 0.5, 0.9, 0.95, 0.99, 0.999


def quantiles(histogram: Sums, samples: int, extra_mwh: float | None) -> Breakdown:
    """Return `VaR` and `CVaR` at each level that has at least ten samples beyond it.

    `extra_mwh` is what one more sample might add to the mean.
    """
    kept = histogram.total[0] > 0
    weight, energy = histogram.total[:, kept]
    squares = histogram.squares[0, kept]
    # Paths with no loss are the first bin; the others stand at their mean energy.
    value = np.append(0, energy / weight)
    weight, squares = np.append(0, weight) / samples, np.append(0, squares) / samples
    beyond = np.append(np.cumsum(weight[:0:-1])[::-1], 0)

    def bin_with(tail: float) -> int:
        return int(np.argmax(beyond <= max(tail, 0)))

    table = {}
    for level in (level for level in _LEVELS if (1 - level) * samples >= 10):
        tail = 1 - level
        at = bin_with(tail)
        # Woodruff's interval: that of the tail probability, read back through the histogram.
        spread = 1.96 * np.sqrt(max(squares[at:].sum() - weight[at:].sum() ** 2, 0) / samples)
        low, high = (float(value[bin_with(tail + side * spread)]) for side in (1, -1))
        excess = np.maximum(value - value[at], 0) / tail
        variance = max(squares @ excess**2 - (weight @ excess) ** 2, 0) / (samples - 1)
        extra = None if extra_mwh is None else extra_mwh / tail
        beyond_var = gamma_estimate(value[at] + weight @ excess, variance, samples, extra)
        table[str(level)] = {
            "VaR": Estimate(float(value[at]), (high - low) / 3.92, (low, high), "MWh"),
            "CVaR": evolve(beyond_var, unit="MWh"),
        }
    return table
