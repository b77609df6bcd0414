"""The states with a loss of load that a pilot has drawn, and what is estimated from them."""

import numpy as np

from relsim_anchored._processes.processes import Instants
from relsim_anchored._proposal.anchoring import Anchoring
from relsim_anchored._proposal.mixture import Mixture
from relsim_framework import Floats, Ints

_LEAST_BUS_SHARE = 2e-3
"""A bus with less than this share of the energy not served is favoured no further. The share is
for five loads and grows with their number, or losses not yet seen would rule the score."""


class Evidence:
    """Rounds are pooled as if all were drawn from the mixture of their mixtures."""

    def __init__(self, anchoring: Anchoring) -> None:
        self._anchoring, processes = anchoring, anchoring.processes
        self._shape = len(anchoring.surrogate.levels), len(processes.system.buses) + 1
        loaded = np.count_nonzero(processes.system.p_peak_mw > 0)
        self._least_share = _LEAST_BUS_SHARE * max(1, loaded / 5)
        self.rounds: list[Instants] = []
        self.drawn = np.zeros(0)
        """(mixture components,) about how many states each has given."""
        self._ratios: list[Floats] = []
        self.cell, self._row, self._key = np.zeros((3, 0), np.int64)
        self._amount, self.rate_per_h = np.zeros((2, 0))
        self.away = np.zeros((2, 0), np.int64)
        """The row and the state of each chain that is not in its first."""
        self.ratios = np.zeros((0, 0))
        """(rows, mixture components) each one's density per hour, over the nominal probability."""

    def __len__(self) -> int:
        return len(self.cell)

    def add(self, mixture: Mixture, instants: Instants) -> None:
        """Evaluate states that were drawn from `mixture`, and keep those that shed load."""
        processes, width = self._anchoring.processes, self._shape[1]
        found: list[tuple[Ints, Ints, Floats]] = [(self._row[:0], self._key[:0], self._amount[:0])]
        for own, states in self._anchoring.pieces(instants, np.arange(len(instants))):
            for level, rows, shed_mw in self._anchoring.surrogate.curtailment(states):
                table = np.column_stack([shed_mw, np.ones(len(rows))])
                row, key = np.nonzero(table > 1e-6)
                found.append((own[rows[row]], level * width + key, table[row, key]))
        row, key, amount = map(np.concatenate, zip(*found, strict=True))
        kept, row = np.unique(row, return_inverse=True)
        lost, before = instants[kept], len(self)
        place, chain = np.nonzero(lost.state)
        away = before + place, processes.chains.first[chain] + lost.state[place, chain]
        self.away = np.hstack([self.away, away])
        self._row, self._key = np.append(self._row, before + row), np.append(self._key, key)
        self._amount = np.append(self._amount, amount)
        self.cell = np.append(self.cell, mixture.cells.holding(lost.year, lost.time_h))
        self.rate_per_h = np.append(self.rate_per_h, processes.jump_rate_per_h(lost))
        self.rounds.append(lost)
        self._ratios.append(np.zeros((len(lost), 0)))
        self.extend(mixture)
        self.drawn += len(instants) * mixture.weight

    def extend(self, mixture: Mixture) -> None:
        """Take in the components that `mixture` has gained."""
        self.drawn = np.pad(self.drawn, (0, len(mixture.weight) - len(self.drawn)))
        for place, (lost, known) in enumerate(zip(self.rounds, self._ratios, strict=True)):
            if known.shape[1] < len(self.drawn):
                new = mixture.ratios(self._anchoring.processes, lost, known.shape[1])
                self._ratios[place] = np.hstack([known, new])
        self.ratios = np.vstack([np.zeros((0, len(self.drawn))), *self._ratios])

    @property
    def hours(self) -> Floats:
        """(rows,) how many hours of a horizon each stands for."""
        return 1 / (self.ratios @ self.drawn)

    def totals(self, factor: Floats | float = 1.0) -> Floats:
        """Return, for each level, each bus's energy not served and last the hours of loss."""
        amount = self._amount * (self.hours * factor)[self._row]
        totals = np.bincount(self._key, amount, np.prod(self._shape))
        return totals.astype(float).reshape(self._shape)

    def price(self, jump_h: float, shares: tuple[float, float, float]) -> Floats:
        """Return prices under which each level's expected score is 1, or 0 if none was seen.

        `shares` are those of the energy, of each bus's energy in its own right, and of the hours.
        """
        totals = self.totals(1 + jump_h * self.rate_per_h)
        seen = totals[:, -1] > 0
        totals = totals[seen].clip(1e-300)
        energy = totals[:, :-1].sum(axis=1, keepdims=True)
        own = 1 / np.maximum(totals[:, :-1], self._least_share * energy)
        own /= (own * totals[:, :-1]).sum(axis=1, keepdims=True)
        price = np.zeros(self._shape)
        price[seen, :-1] = shares[0] / energy + shares[1] * own
        price[seen, -1] = shares[2] / totals[:, -1]
        return price

    def scores(self, price: Floats, jump_h: float) -> Floats:
        """Return each row's score over all levels, the jumps at its ends included."""
        score = np.bincount(self._row, self._amount * price.ravel()[self._key], len(self))
        return score * (1 + jump_h * self.rate_per_h)
