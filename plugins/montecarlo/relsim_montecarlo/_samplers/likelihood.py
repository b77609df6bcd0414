"""Likelihoods from sparse statistics: in a large system, most of a sample is as usual."""

from typing import Any

import numpy as np

from relsim_framework import Floats
from relsim_framework.tilting import Law

_DENSE_VALUES = 2_000
"""For a law with fewer values than this, a dense product is quicker."""


def departures(statistics: Floats, centre: Floats) -> Any:
    """Return `statistics` less their `centre`, as a SciPy sparse array."""
    from scipy.sparse import csr_array

    row, column = np.divmod(np.flatnonzero(statistics != centre), max(1, len(centre)))
    ends = np.searchsorted(row, np.arange(len(statistics) + 1))
    return csr_array((statistics[row, column] - centre[column], column, ends), statistics.shape)


def log_mixture(
    centre: Floats, changes: Any, linear: tuple[Floats, Floats], shares: Floats | None = None
) -> Floats:
    """Return each sample's log likelihood, and put each mixture component's share in `shares`.

    `changes` are the `departures` from `centre`, and `linear` is the law's.
    """
    from relsim_montecarlo._samplers.likelihood_kernels import mix

    slopes, constants = linear
    rows = np.asarray(changes.indptr, np.int64), np.asarray(changes.indices, np.int64), changes.data
    shares = np.empty((0, 0)) if shares is None else shares
    return mix(rows, np.ascontiguousarray(slopes), centre @ slopes + constants, shares)


def log_ratio(nominal: Law, law: Law, statistics: Floats, centre: Floats) -> Floats:
    """Do as `nominal.log_ratio`, for `statistics` that differ little from `centre`."""
    if law.values.size < _DENSE_VALUES:
        return nominal.log_ratio(law, statistics)
    changes = departures(statistics, centre)
    own, tilted = (log_mixture(centre, changes, each.linear) for each in (nominal, law))
    return own - tilted
