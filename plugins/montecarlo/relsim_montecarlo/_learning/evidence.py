"""What a pilot has seen: samples with a cost, as statistics that any law can be tried on."""

from typing import Any

import numpy as np
from attrs import frozen

from relsim_framework import Floats, Ints
from relsim_framework.tilting import Law
from relsim_montecarlo._samplers.likelihood import departures, log_mixture


@frozen(eq=False)
class Evidence:
    """Pilot samples. Their statistics are kept as sparse changes from a common `centre`."""

    centre: Floats
    changes: Any
    """A SciPy sparse array, (samples, statistics)."""
    log_nominal: Floats
    """(samples,) the log likelihood under the nominal law."""
    log_weight: Floats
    """(samples,) the log weights, scaled so that weighted sums, not means, are estimates."""
    cost: Floats
    """(samples,) what each adds to the index that is aimed at. All are positive."""

    @classmethod
    def of(cls, nominal: Law, statistics: Floats, log_weight: Floats, cost: Floats) -> "Evidence":
        """Keep dense `statistics`."""
        centre = np.quantile(statistics[:15], 0.5, 0, method="lower") if len(cost) else 0
        centre = centre + np.zeros(nominal.parameters.width)
        changes = departures(statistics, centre)
        return cls(centre, changes, nominal.log_likelihood(statistics), log_weight, cost)

    def __len__(self) -> int:
        return len(self.cost)

    def __getitem__(self, rows: Ints) -> "Evidence":
        each = self.changes, self.log_nominal, self.log_weight, self.cost
        return Evidence(self.centre, *(column[rows] for column in each))

    @property
    def importance(self) -> Floats:
        """(samples,) each one's share of the estimate."""
        logs = self.log_weight + np.log(self.cost)
        shares: Floats = np.exp(logs - logs.max())
        shares /= shares.sum()
        return shares

    @property
    def effective_size(self) -> float:
        """How many equally weighted samples they are worth."""
        return 1 / float(np.square(self.importance).sum()) if len(self) else 0.0

    def totals(self, weight: Floats) -> tuple[Floats, Floats]:
        """Return what `Law.fitted` and `Law.score` take, given a `weight`, (samples, laws)."""
        mass = weight.sum(axis=0)
        return (self.changes.T @ weight).T + np.outer(mass, self.centre), mass

    def explained(self, law: Law) -> tuple[Floats, Floats]:
        """Return each sample's log likelihood under `law`, and each mixture component's share."""
        shares = np.empty((len(self), len(law.shares)))
        return log_mixture(self.centre, self.changes, law.linear, shares), shares

    def second_moment(self, law: Law) -> tuple[float, Floats]:
        """Estimate the log of 1 plus the relative variance that one sample of `law` would have.

        Also return the share of that moment which falls to each sample and mixture component.
        """
        log_likelihood, parts = self.explained(law)
        first = self.log_weight + np.log(self.cost)
        second = first + np.log(self.cost) + self.log_nominal - log_likelihood
        total = np.logaddexp.reduce(second)
        parts *= np.exp(second - total)[:, None]
        return float(total - 2 * np.logaddexp.reduce(first)), parts
