"""Laws that need no pilot: broad ones to explore with, and simple ones to shrink a fit towards."""

from collections.abc import Sequence

import numpy as np

from relsim_framework import Bools, Floats, Pooled, Problem
from relsim_framework.tilting import Law
from relsim_montecarlo._learning.neighbourhoods import Neighbourhoods

_DIVERGENCES = np.array([0, 0.5, 1.5, 3, 5, 8, 12, 18, 26, 38, 55, 80])
"""Of the tilts from the nominal law. The usual samples of each have a chance near exp(-that)."""
_FULL_SEARCH_BRANCHES = 300
FORCED = 0.9
"""The chance that a law gives to each outage of its cut set."""


class ExponentialTilts:
    """The nominal law, tilted ever harder towards a shortage of supply, or towards any outage.

    The first tilts each outcome by exp(theta x the MW that it takes from the margin). That is
    close to the best product law for a generation system, and has one parameter at any size.
    """

    def __init__(self, problem: Problem, nominal: Law, rng: np.random.Generator) -> None:
        system, kinds = problem.system, nominal.parameters
        self.nominal, self.hours = nominal, problem.horizon.hours
        self.neighbourhoods = Neighbourhoods(system, kinds, rng)
        size_mw = np.zeros(system.columns.width)
        size_mw[system.columns.generators] = system.p_max_mw
        size_mw[system.columns.buses] = np.abs(system.p_peak_mw)
        self.mw = np.array([each.strain * size_mw[list(each.columns)].sum() for each in kinds.each])
        """(parameters,) what one more of each one's statistic takes from the margin."""
        self.step = self.mw.copy()
        """(parameters,) the step of `Law.moved` that goes with a theta of 1."""
        self.step[kinds.means] *= nominal.values[0, kinds.means + 1] ** 2
        self.variable = np.unique([each.id for each in kinds.each], return_inverse=True)[1]
        self.possible = kinds.outage & (nominal.values[0] > 0)
        if Pooled in problem.study.evaluator.provides:
            self.possible &= ~self.neighbourhoods.branch | (self.mw != 0)
        self.nominal_chances = self.chances(nominal.values[0])
        self.network = self.possible & (self.mw == 0)
        """(parameters,) the outages that take no generation away."""

        theta = np.append(0, np.geomspace(1e-2, 1e4, 300)) / (np.abs(self.mw).max(initial=0) or 1)
        family = self._shortage(theta)
        divergence = np.maximum.accumulate(self._divergence(family))
        kept = (np.diff(divergence, prepend=-1) > 1e-4) & (divergence < 2 * _DIVERGENCES[-1])
        self.family, self.divergence = family.with_values(family.values[kept]), divergence[kept]

    def at_divergence(self, divergences: Sequence[float] | Floats) -> Floats:
        """Return the values of the family's members at these divergences from the nominal law."""
        return self.family.values.take(
            np.searchsorted(self.divergence, divergences), 0, mode="clip"
        )

    def broad(self) -> Law:
        """Mix all the exponential tilts with laws in which any few components fail."""
        values = np.unique(self.at_divergence(_DIVERGENCES), axis=0)
        supply = self.nominal.with_values(values)
        return Law.mixture([supply, self.searching(20)], [1, 1])

    def defensive(self, minus_log_probability: float) -> Law:
        """Return a law that bounds the weights, and reaches for unseen losses that are so rare."""
        supply = self.nominal.with_values(
            self.at_divergence(minus_log_probability * np.array([0.3, 0.7, 1.1]))
        )
        return Law.mixture(
            [self.nominal, supply, self.searching(minus_log_probability)], [0.2, 0.3, 0.5]
        )

    def searching(self, divergence: float, places: int = 24) -> Law:
        """Mix laws in which a few components fail anywhere, or many in one of some `places`."""
        nominal, network = self.nominal.values, self.network
        many = np.clip(0.8 * np.sqrt(network.sum()), 3, 20)
        values = [self._balanced(nominal, self.possible, count) for count in (2, 5)]
        values += [self._balanced(nominal, self.possible & ~network, 3)]
        if network.any():
            values += [self._balanced(nominal, network, count) for count in (many / 2, many, many)]
            values += [self._balanced(self.at_divergence([divergence / 4, divergence]), network, 2)]
        laws = [self.nominal.with_values(np.vstack(values))]
        if network.any():
            wanted = self.neighbourhoods.chances(places) * self.possible
            laws.append(self.nominal.with_values(self.raised(nominal + 0 * wanted, wanted)))
        return Law.mixture(laws, [1] * len(laws)).floored(self.nominal)

    def search_size(self, count: int) -> int:
        """Cut down a search of a large grid, whose states are struck in many places and dear."""
        return max(
            1, count * _FULL_SEARCH_BRANCHES // max(self.network.sum(), _FULL_SEARCH_BRANCHES)
        )

    def chances(self, values: Floats) -> Floats:
        """Return the chance that a sample holds each category, or at least one of each jump."""
        chances, rates = values.copy(), self.nominal.parameters.rates
        chances[..., rates] = -np.expm1(-values[..., rates] * self.hours)
        return chances

    def forcing(self, values: Floats, outages: Sequence[Sequence[int]]) -> Floats:
        """Make the `outages` of each row of `values` all but certain."""
        wanted = np.zeros_like(values)
        for row, places in zip(wanted, outages, strict=True):
            row[list(places)] = FORCED
        return self.raised(values, wanted)

    def _balanced(self, values: Floats, among: Bools, count: float) -> Floats:
        """Give the outages `among` equal chances, so that about `count` more of them happen."""
        return self.raised(values, among * min(count / max(among.sum(), 1), 0.5) + 0 * values)

    def raised(self, values: Floats, wanted: Floats) -> Floats:
        """Raise chances to those `wanted`, at the expense of their variables' other categories."""
        kinds, values = self.nominal.parameters, values.copy()
        rates, categories = kinds.rates, kinds.probabilities
        values[:, rates] = np.maximum(values[:, rates], -np.log1p(-wanted[:, rates]) / self.hours)
        old, wanted = values[:, categories], wanted[:, categories]
        wanted = wanted / np.maximum(kinds.within_variables(wanted) / FORCED, 1)
        raised = wanted > old
        room = 1 - kinds.within_variables(wanted * raised)
        others = np.maximum(kinds.within_variables(old * ~raised), 1e-300)
        values[:, categories] = np.where(raised, wanted, old * room / others)
        return values

    def _shortage(self, theta: Floats) -> Law:
        kinds, own = self.nominal.parameters, self.nominal.values[0]
        step = np.outer(theta, self.step).clip(-40, 40)
        values = self.nominal.with_values(np.tile(own, (len(theta), 1))).moved(step).values
        low, high = np.array([kinds.each[at].limits for at in kinds.means]).reshape(-1, 2).T
        means = own[kinds.means]
        values[:, kinds.means] = values[:, kinds.means].clip(
            np.minimum(low, means), np.maximum(high, means)
        )
        # The odds of at least one jump are what is tilted, so that a rate levels off.
        jumps = own[kinds.rates] * self.hours
        more = np.log1p(-np.expm1(-jumps) * np.expm1(step[:, kinds.rates]))
        values[:, kinds.rates] = (jumps + np.minimum(more, 4)) / self.hours
        return self.nominal.with_values(values).floored(self.nominal)

    def _divergence(self, law: Law) -> Floats:
        """Return about each mixture component's divergence from the nominal law."""
        kinds, own, values = law.parameters, self.nominal.values, law.values
        counted = np.append(kinds.probabilities, kinds.rates)
        exposure = np.where(np.isin(counted, kinds.rates), self.hours, 1.0)
        new, old = (np.maximum(each[:, counted] * exposure, 1e-300) for each in (values, own))
        shift = (values - own)[:, kinds.means] / own[:, kinds.means + 1]
        total: Floats = (new * np.log(new / old) - new + old).sum(axis=1) + (shift**2).sum(1) / 2
        return total


def broadened(problem: Problem, nominal: Law) -> Law:
    """Return a mixture that reaches far in every direction. `nominal` is one of its laws."""
    return ExponentialTilts(problem, nominal, np.random.default_rng(0)).broad()
