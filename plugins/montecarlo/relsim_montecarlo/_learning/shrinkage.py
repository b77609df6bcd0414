"""A cross-entropy fit that moves only the parameters for which there is evidence."""

from collections.abc import Sequence

import numpy as np

from relsim_framework import Bools, Floats, Ints
from relsim_framework.tilting import Law
from relsim_montecarlo._learning.evidence import Evidence
from relsim_montecarlo._learning.exponential_tilts import ExponentialTilts


def shrunk_fit(
    tilts: ExponentialTilts, evidence: Evidence, weight: Floats, cuts: Sequence[Sequence[int]]
) -> tuple[Law, Bools]:
    """Fit a mixture component to each column of `weight`. Also return which parameters stood out.

    Each starts as the best exponential tilt, with the outages of its cut set imposed.
    Each parameter then moves to its own estimate as far as that lies beyond its noise.
    """
    weight = weight / weight.sum(axis=0)
    totals, mass = evidence.totals(weight)
    centre = tilts.nominal.with_values(
        tilts.forcing(_best_exponential_tilt(tilts, totals, cuts), cuts)
    )
    change = centre.fitted(totals, mass).values - centre.values
    noise = _variance(centre, change, totals, *evidence.totals(weight**2))
    threshold = 1 + 1.5 * np.log(len(tilts.nominal.parameters) + 1)
    kept = 1 - (threshold * noise / np.maximum(change**2, 1e-100)) ** 2
    law = centre.with_values(centre.values + change * kept.clip(0)).floored(tilts.nominal)
    return law.with_values(tilts.forcing(law.values, cuts)).floored(tilts.nominal), kept > 0


def _best_exponential_tilt(
    tilts: ExponentialTilts, totals: Floats, cuts: Sequence[Sequence[int]]
) -> Floats:
    """Maximise the likelihood over the family, leaving out the variables of each part's cut."""
    owner = np.append(tilts.variable, tilts.variable[tilts.nominal.parameters.rates])
    free = np.ones((len(cuts), len(owner)), bool)
    for row, cut in zip(free, cuts, strict=True):
        row[tilts.variable[list(cut)]] = False
    best: Ints = tilts.family.log_parts(totals * free[:, owner]).argmax(axis=1)
    return tilts.family.values[best]


def _variance(
    centre: Law, change: Floats, totals: Floats, squared_totals: Floats, squared_mass: Floats
) -> Floats:
    """Return the variance of each estimate: the greater of that expected and that observed.

    The latter keeps one heavy sample from passing off its stray outages as evidence.
    """
    kinds, per_size = centre.parameters, squared_mass[:, None]
    exposure = np.ones_like(change)
    exposure[:, kinds.rates] = np.maximum(totals[:, len(kinds) :], 1e-30)
    mean, halfway = totals[:, : len(kinds)], (centre.values + change / 2) * exposure
    halfway[:, kinds.probabilities] *= 1 - halfway[:, kinds.probabilities]
    observed = squared_totals[:, : len(kinds)] * (1 - 2 * mean) + mean**2 * per_size
    variance: Floats = np.maximum(halfway * per_size, observed * (mean < 1)) / exposure**2
    spread = (centre.values[:, kinds.means + 1] ** 2) * per_size
    variance[:, kinds.means], variance[:, kinds.means + 1] = spread, spread / 2
    return variance
