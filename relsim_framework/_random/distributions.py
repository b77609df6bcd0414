"""Mixtures of products of categorical variables, Markov paths and truncated Gaussians.

All are exponential families: the log likelihood is linear in a sample's statistics. So a fit
needs only their weighted totals, and a whole mixture is one matrix product.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from relsim_framework._common.arrays import HOURS_PER_YEAR, Floats, Ints
from relsim_framework._random.parameters import Parameter, Parameters

_TINY = 1e-300
_KEPT = 0.01
"""The share of its nominal value that a parameter keeps at least, unless it is an outage's."""


@frozen(eq=False, slots=False)
class Law:
    """A mixture whose parts are products of independent variables. Most have a single part."""

    parameters: Parameters
    values: Floats
    """(parts, parameters)"""
    shares: Floats
    """(parts,) which add up to 1."""

    @classmethod
    def of(cls, pairs: Iterable[tuple[Parameter, float]]) -> "Law":
        """Make a product law from each parameter and its value."""
        listed = list(pairs)
        values = np.array([[value for _, value in listed]], float)
        return cls(Parameters(tuple(each for each, _ in listed)), values, np.ones(1))

    @classmethod
    def mixture(cls, laws: Sequence["Law"], shares: Sequence[float] | Floats) -> "Law":
        """Mix laws that have the same parameters, in proportion to `shares`."""
        each = np.concatenate([law.shares * share for law, share in zip(laws, shares, strict=True)])
        values = np.vstack([law.values for law in laws])
        return cls(laws[0].parameters, values[each > 0], each[each > 0] / each.sum())

    def with_values(self, values: Floats) -> "Law":
        """Return the law with other values. If the number of parts changes, they share equally."""
        values = np.atleast_2d(values)
        same = len(values) == len(self.shares)
        shares = self.shares if same else np.ones(len(values)) / len(values)
        return evolve(self, values=values, shares=shares)

    def pick(self, rng: np.random.Generator, count: int) -> Ints:
        """Draw the part that each of `count` samples comes from."""
        return np.searchsorted(np.cumsum(self.shares[:-1]), rng.random(count), side="right")

    def log_parts(self, statistics: Floats) -> Floats:
        """Return the log of each part's share times its likelihood, (n, parts)."""
        slopes, constants = self.linear
        joint: Floats = statistics @ slopes + constants
        return joint

    def log_likelihood(self, statistics: Floats) -> Floats:
        """Return each sample's log likelihood, (n,)."""
        joint = self.log_parts(statistics)
        if len(self.shares) == 1:
            return joint[:, 0]
        top = joint.max(axis=1, keepdims=True)
        total: Floats = top[:, 0] + np.log(np.exp(joint - top).sum(axis=1))
        return total

    def log_ratio(self, proposal: "Law", statistics: Floats) -> Floats:
        """Return the log weight that makes samples of `proposal` stand for samples of this law."""
        return self.log_likelihood(statistics) - proposal.log_likelihood(statistics)

    def fitted(self, totals: Floats, mass: Floats | float) -> "Law":
        """Fit each part by maximum likelihood: the cross-entropy update.

        `totals` is `weight @ statistics` and `mass` is `weight.sum()`, with a row for each part.
        A parameter that they say nothing about keeps its value. A truncated Gaussian takes the
        sample's own mean and spread.
        """
        kinds, totals = self.parameters, np.atleast_2d(totals)
        exposure = np.zeros((len(totals), len(kinds))) + np.reshape(mass, (-1, 1))
        exposure[:, kinds.rates] = totals[:, len(kinds) :]
        old = self.values + np.zeros_like(exposure)
        new = np.divide(totals[:, : len(kinds)], exposure, out=old.copy(), where=exposure > 0)
        mean, sigma = kinds.means, kinds.means + 1
        variance = new[:, sigma] - new[:, mean] ** 2
        spread = (exposure[:, sigma] > 0) & (variance > 1e-12 * new[:, sigma])
        new[:, sigma] = np.where(spread, np.sqrt(np.abs(variance)), old[:, sigma])
        return self.with_values(new)

    def floored(self, nominal: "Law", share: float = 1.0) -> "Law":
        """Raise outages and spreads to `share` of their `nominal` values, if they are below that.

        The other probabilities and rates keep a little of theirs, so nothing becomes certain.
        """
        kinds = self.parameters
        floor = nominal.values * np.where(kinds.outage, share, min(share, _KEPT))
        floor[:, kinds.means] = -np.inf
        floor[:, kinds.means + 1] = share * nominal.values[:, kinds.means + 1]
        values = np.maximum(self.values, floor)
        least = floor[:, kinds.probabilities]
        excess = values[:, kinds.probabilities] - least
        room = np.maximum(1 - kinds.within_variables(least), 0)
        excess /= np.maximum(kinds.within_variables(excess), _TINY)
        values[:, kinds.probabilities] = least + room * excess
        return self.with_values(values)

    def moved(self, step: Floats) -> "Law":
        """Add `step` to the means, and to the logs of all else. Probabilities are then rescaled."""
        kinds, step = self.parameters, np.atleast_2d(step)
        values = self.values * np.exp(np.clip(step, -300, 300))
        values[:, kinds.means] = self.values[:, kinds.means] + step[:, kinds.means]
        values[:, kinds.probabilities] /= kinds.within_variables(values[:, kinds.probabilities])
        return self.with_values(values)

    def score(self, totals: Floats, mass: Floats | float) -> Floats:
        """Return the slope of each part's weighted log likelihood along the steps of `moved`."""
        kinds, totals, mass = self.parameters, np.atleast_2d(totals), np.reshape(mass, (-1, 1))
        score: Floats = totals[:, : len(kinds)] - mass * self.values
        score[:, kinds.rates] = (
            totals[:, kinds.rates] - self.values[:, kinds.rates] * totals[:, len(kinds) :]
        )
        mean, sigma = self.values[:, kinds.means], self.values[:, kinds.means + 1]
        first, second = totals[:, kinds.means], totals[:, kinds.means + 1]
        _, shift, squeeze = self._truncation
        squares = (second - 2 * mean * first + mass * mean**2) / sigma**2
        score[:, kinds.means] = ((first - mass * mean) / sigma - mass * shift) / sigma
        score[:, kinds.means + 1] = squares - mass * (1 + squeeze)
        return score

    def describe(self, nominal: "Law") -> list[dict[str, object]]:
        """List each part's share and, by variable, its values that are not the `nominal` ones."""
        parts: list[dict[str, object]] = []
        for share, values in zip(self.shares, self.values, strict=True):
            tilted: dict[str, dict[str, dict[str, float]]] = {}
            for place in np.flatnonzero(~np.isclose(values, nominal.values[0], 1e-3, 0)):
                each = self.parameters.each[place]
                unit = HOURS_PER_YEAR if each.kind == "rate" else 1.0
                tilted.setdefault(each.id, {})[each.name + " per year" * (each.kind == "rate")] = {
                    "nominal": float(f"{nominal.values[0, place] * unit:.6g}"),
                    "tilted": float(f"{values[place] * unit:.6g}"),
                }
            parts.append({"share": float(share), "tilts": tilted})
        return parts

    @cached_property
    def linear(self) -> tuple[Floats, Floats]:
        """The slopes, (statistics, parts), and the constants, (parts,), of `log_parts`."""
        kinds = self.parameters
        slopes = np.hstack([np.log(np.maximum(self.values, _TINY)), -self.values[:, kinds.rates]])
        mean, sigma = self.values[:, kinds.means], self.values[:, kinds.means + 1]
        slopes[:, kinds.means], slopes[:, kinds.means + 1] = mean / sigma**2, -0.5 / sigma**2
        scale = np.log(math.sqrt(2 * math.pi) * sigma * self._truncation[0])
        constants = np.log(np.maximum(self.shares, _TINY))
        return slopes.T.copy(), constants - (scale + 0.5 * (mean / sigma) ** 2).sum(axis=1)

    @cached_property
    def _truncation(self) -> tuple[Floats, Floats, Floats]:
        """Each standardised Gaussian's mass within its limits, its mean, and its square less 1."""
        means = self.parameters.means
        limits = np.array([self.parameters.each[place].limits for place in means]).reshape(-1, 2)
        ends = (limits.T[:, None] - self.values[:, means]) / self.values[:, means + 1]
        ends = ends.clip(-37, 37)
        side = np.where(ends[0] > 0, 1, -1)  # take the difference in the nearer tail
        tails = np.vectorize(math.erfc, otypes=[float])(side * ends / math.sqrt(2)) / 2
        mass = np.maximum(side * (tails[0] - tails[1]), _TINY)
        density = np.exp(-0.5 * ends**2) / math.sqrt(2 * math.pi) / mass
        return mass, density[0] - density[1], ends[0] * density[0] - ends[1] * density[1]
