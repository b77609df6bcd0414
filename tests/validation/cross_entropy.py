"""Belmudes, Ernst and Wehenkel's Table I: `python -m tests.validation.cross_entropy`.

Each law that the search climbs through serves as the importance sampling law for the chance of a
loss on `ieee30` when the load's spread is 0.05. The errors are integrals, not replications.
"""

import numpy as np
from relsim_cross_entropy import find_dangerous
from scipy.stats import truncnorm

from relsim_framework import load_study

SAMPLES = 20


def gaussian(mean, sigma):
    return truncnorm((0.25 - mean) / sigma, (4 - mean) / sigma, mean, sigma)


def relative_error(law, limit):
    """Return the standard deviation of estimator (2) over the chance that it estimates."""
    x, own = np.linspace(limit, limit + 0.3, 30_001), gaussian(1, 0.05)
    second = np.trapezoid(np.exp(2 * (own.logpdf(x) - own.logsf(limit)) - law.logpdf(x)), x)
    return np.sqrt((second - 1) / SAMPLES)


def climb(sigma, seed=1):
    """Return the limit, and each law's mean, spread, share of losses and relative error."""
    found = find_dangerous(load_study("ieee30", settings={"system.load_sigma": sigma}, seed=seed))
    limit, rows = found.events[0].factors["load"], []
    for law, share in zip(found.laws, found.loss_shares, strict=True):
        mean, spread = law.values[0, law.parameters.means[0] :][:2]
        rows.append((mean, spread, share, relative_error(gaussian(mean, spread), limit)))
    return limit, rows


if __name__ == "__main__":
    for sigma in 0.05, 0.1, 0.5:
        limit, rows = climb(sigma)
        print(f"\nFrom {sigma}: limit {limit:.5f}, chance {gaussian(1, 0.05).sf(limit):.3g}")
        for number, row in enumerate(rows, 1):
            print(
                "v{}  mean {:.3f}  spread {:.3f}  losses {:4.0%}  error {:.3g}".format(number, *row)
            )
