"""The indices of an Ornstein-Uhlenbeck process that must stay in a band, by quadrature.

The process starts at its mean and is looked at after each step. No code is shared with relsim.
"""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import norm

MEAN, REVERSION, VOLATILITY = 15.0, 0.13, 1.3


def three_node_band(current=14.9):
    """Return the least and most wind that the three-node grid takes, by Gauss's iteration."""
    admittance = np.where(np.eye(3), -200j, 100j)

    def excess(wind):
        power, v = np.array([wind, -MEAN]) * (1 + 1j / 3), np.ones(3, complex)
        for _ in range(50):
            v[1:] = np.linalg.solve(admittance[1:, 1:], np.conj(power / v[1:]) - admittance[1:, 0])
        return max(abs(abs(v) - 1).max() / 0.05, 100 * abs(v - np.roll(v, 1)).max() / current) - 1

    return brentq(excess, -15, MEAN), brentq(excess, MEAN, 45)


def _nodes(low, high, spread):
    """Return Gauss-Legendre nodes and weights, close enough to resolve a kernel of that spread."""
    nodes, weights = np.polynomial.legendre.leggauss(20 + int(2.5 * (high - low) / spread))
    return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2


def band_indices(low, high, hours, step_h):
    """Return PPC, LOLE, LOLF, and EENS as the distance from the last value within the band."""
    decay, steps = np.exp(-REVERSION * step_h), round(hours / step_h)
    spread = VOLATILITY * np.sqrt((1 - decay**2) / (2 * REVERSION))
    pieces = (low, high), (low - 10, low), (high, high + 10)
    x, w = np.hstack([_nodes(a, b, spread) for a, b in pieces])
    kernel = norm.pdf(x, MEAN + decay * (x[:, None] - MEAN), spread) * w
    inside = (low < x) & (x < high)
    leaves, side = kernel[:, ~inside].sum(axis=1), np.sign(x - MEAN) * ~inside

    now = norm.pdf(x, MEAN, spread) * w
    unbroken, last_inside = now * inside, now * ~inside * MEAN
    found = {"PPC": now[~inside].sum(), "LOLE": 0.0, "LOLF": 0.0, "EENS": 0.0}
    for step in range(steps):
        found["LOLE"] += step_h * now[~inside].sum()
        found["EENS"] += step_h * side @ (now * x - last_inside)
        if step + 1 < steps:
            found["PPC"] += unbroken @ leaves
            found["LOLF"] += (now * inside) @ leaves
            moved = np.array([now, unbroken, now * x * inside + last_inside]) @ kernel
            now, unbroken, last_inside = moved[0], moved[1] * inside, moved[2] * ~inside
    assert abs(now.sum() - 1) < 1e-3, "the quadrature does not keep its mass"
    return found
