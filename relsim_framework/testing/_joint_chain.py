"""Exact answers for a few Markov chains, from the joint chain of all of them."""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import product

import numpy as np

from relsim_framework._common.arrays import Floats
from relsim_framework._plugins.protocols import Evaluator
from relsim_framework._random.processes import Chain, Horizon
from relsim_framework._system.samples import States
from relsim_framework._system.system import System

_MOST_STATES = 400
"""Of a joint chain whose matrices are made. A larger one must be in its steady state."""


class JointChain:
    """Every combination of the chains' states, and how their probabilities move with time."""

    def __init__(self, system: System, chains: Sequence[Chain], horizon: Horizon) -> None:
        self.system, self.chains, self.horizon = system, chains, horizon
        self.joint = np.array(list(product(*(range(len(chain.levels)) for chain in chains))))
        self.values = np.ones((len(self.joint), system.columns.width))
        for chain, state in zip(chains, self.joint.T, strict=True):
            self.values[:, chain.columns] *= chain.levels[state]

    def average(self, of: Callable[[States], Floats]) -> float:
        """Return the mean of a function of the state, over the horizon and the weather years."""
        return (
            float(sum(spent @ of(states) for states, _, spent in self._steps()))
            / self.horizon.hours
        )

    def frequency(self, of: Callable[[States], Floats]) -> float:
        """Return how often a condition is expected to become true, after time 0."""
        entries, timeline = 0.0, self.system.timeline
        held = np.ones((timeline.years, len(self.joint)), bool)
        for states, now, spent in self._steps():
            holds, year = of(states) > 0, states.step[0] // timeline.steps
            entries += now @ (holds & ~held[year])
            for number, chain in enumerate(self.chains):
                stride = int(np.prod([len(later.levels) for later in self.chains[number + 1 :]]))
                state = self.joint[:, number]
                for other in range(len(chain.levels)):
                    after = holds[np.arange(len(state)) + (other - state) * stride]
                    entries += spent @ (chain.rates_per_h[state, other] * (after & ~holds))
            held[year] = holds
        return float(entries)

    def indices(self, evaluator: Evaluator) -> dict[str, float]:
        """Return LOLE, EENS and LOLF; each bus's EENS; and PPC if the chain is small."""
        timeline, hours = self.system.timeline, self.horizon.hours
        rows = {int(states.step[0]) for states, _, _ in self._steps()}
        outcomes = {row: evaluator.evaluate(States.of(self.values, row)) for row in rows}
        losses = {row: outcome.loss * 1.0 for row, outcome in outcomes.items()}
        shed = sum(spent @ outcomes[states.step[0]].shed_mw for states, _, spent in self._steps())
        found = {
            "LOLE": hours * self.average(lambda states: losses[states.step[0]]),
            "EENS": float(np.sum(shed)),
            "LOLF": self.frequency(lambda states: losses[states.step[0]]),
            **{
                f"EENS at {b.id}": mwh
                for b, mwh in zip(self.system.buses, np.array(shed), strict=True)
            },
        }
        if len(self.joint) <= _MOST_STATES:
            generator = reduce(_kronecker_sum, map(_generator, self.chains))
            begins, found["PPC"] = timeline.changes(hours), 1.0
            for year in range(timeline.years):
                safe = self._chance(np.zeros(1))[0]
                rows_of_year = timeline.step_at(begins, np.array(year))
                for row, length in zip(rows_of_year, np.diff(begins, append=hours), strict=True):
                    kept = 1 - losses[row]
                    safe = (safe * kept) @ _exponential(generator * kept * kept[:, None] * length)
                found["PPC"] -= safe.sum() / timeline.years
        return found

    def _steps(self) -> Iterator[tuple[States, Floats, Floats]]:
        """Yield each step of each weather year: its states, their chance, and the hours in each."""
        timeline, (nodes, weights) = self.system.timeline, np.polynomial.legendre.leggauss(12)
        begins = timeline.changes(self.horizon.hours)
        for start, length in zip(begins, np.diff(begins, append=self.horizon.hours), strict=True):
            chance = (
                self._chance(np.append(start, start + length * (1 + nodes) / 2)) / timeline.years
            )
            time_h = np.full(len(self.joint), start)
            for year in range(timeline.years):
                states = States(self.values, timeline.step_at(time_h, np.array(year)), time_h)
                yield states, chance[0], weights @ chance[1:] * length / 2

    def _chance(self, time_h: Floats) -> Floats:
        chance = np.ones((len(time_h), len(self.joint)))
        for chain, state in zip(self.chains, self.joint.T, strict=True):
            moves = _exponential(np.multiply.outer(time_h, _generator(chain)))
            chance *= (chain.initial(self.horizon) @ moves)[:, state]
        return chance


def _generator(chain: Chain) -> Floats:
    return np.array(chain.rates_per_h - np.diag(chain.rates_per_h.sum(axis=1)))


def _kronecker_sum(one: Floats, other: Floats) -> Floats:
    return np.array(np.kron(one, np.eye(len(other))) + np.kron(np.eye(len(one)), other))


def _exponential(matrix: Floats) -> Floats:
    """Return the matrix exponential, by scaling and squaring a Taylor series."""
    halvings = 4 + int(np.log2(1 + np.abs(matrix).max()))
    result = identity = np.eye(matrix.shape[-1])
    for power in range(10, 0, -1):
        result = identity + matrix @ result / (power * 2**halvings)
    return np.array(np.linalg.matrix_power(result, 2**halvings))
