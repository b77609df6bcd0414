"""Many two-state chains in discrete time as flat arrays, which one compiled loop simulates."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from relsim_framework import CELLS, Bools, Events, Floats, Horizon, Ints, stream_key
from relsim_framework.tilting import StepChain
from relsim_montecarlo._markov.chains import Jumps

_CERTAIN = 50.0
"""The hazard of a step whose probability is 1."""


class StepChains:
    """Chain i has the states 2i, in service, and 2i + 1, down."""

    def __init__(self, chains: Sequence[StepChain], horizon: Horizon) -> None:
        self.chains, self.horizon = chains, horizon
        self.keys = np.array([stream_key(chain.id) for chain in chains], np.uint64)
        self.columns = np.array([chain.columns[0] for chain in chains], np.int64)
        self.step_h = np.array([chain.step_h for chain in chains], float)
        self.probabilities: list[Floats] = []
        """The distinct tables. Units of one type often share one."""
        numbers: dict[tuple[float, tuple[int, ...], int], int] = {}
        table = []
        for chain in chains:
            own = _collapsed(chain.probability)
            key = chain.step_h, own.shape, hash(own.tobytes())
            table.append(numbers.setdefault(key, len(numbers)))
            self.probabilities += [own][: len(numbers) - len(self.probabilities)]
        self.table = np.array(table, np.int64)
        """(chains,) each one's position in `probabilities`."""
        means = [_hazard(each).mean(axis=(1, 2)) for each in self.probabilities]
        self.rates_per_h: Floats = np.reshape(means, (-1, 2))[self.table].T / self.step_h
        """(2, chains) the mean hazards of failure and of repair."""
        self.likeliest = np.array([each[0].max() for each in self.probabilities])[self.table]
        """(chains,) the highest probability of failing in one step."""

    def __len__(self) -> int:
        return len(self.chains)

    @property
    def expected(self) -> float:
        """About the most changes that a path can be expected to hold."""
        rates = np.minimum(self.rates_per_h.min(axis=0, initial=np.inf), 1 / self.step_h)
        return float(2 * rates.sum() * self.horizon.hours + self.start.max(axis=0).sum())

    @cached_property
    def start(self) -> Floats:
        """(weather years or 1, chains) the chance of being down in the first step."""
        years = max((each.shape[1] for each in self.probabilities), default=1)
        steady = [np.broadcast_to(_steady(each), years) for each in self.probabilities]
        chance = np.reshape(steady, (-1, years))[self.table].T * (self.horizon.start == "steady")
        return np.where(np.isin(self.columns, self.horizon.out), 1.0, chance)

    def at_start(self, year: Ints) -> Floats:
        """Return each chain's chance of being down in the first step, (n, chains)."""
        return self.start.take(year, axis=0, mode="clip")

    def at(self, year: Ints, time_h: Floats) -> Floats:
        """Return each chain's chance of being down at these times, from a steady start."""
        chances = np.empty((len(self.probabilities), len(year)))
        for own, (step_h, table) in zip(chances, self._unavailability, strict=True):
            step = (time_h / step_h + 1e-9).astype(np.int64).clip(max=table.shape[1] - 1)
            own[:] = table[year.clip(max=len(table) - 1), step] if table.size > 1 else table[0, 0]
        return chances.T[:, self.table]

    @cached_property
    def varies(self) -> Bools:
        """(chains,) whether `at` depends on the time or the weather year."""
        return np.array([np.ptp(table) > 0 for _, table in self._unavailability], bool)[self.table]

    def highest(self, limit: float) -> Floats:
        """Return the highest value that `at` takes for each chain, short of any above `limit`."""
        each = [table.max(initial=0, where=table <= limit) for _, table in self._unavailability]
        return np.array(each, float)[self.table]

    def uniforms(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw a uniform variable for each of `count` samples and each chain."""
        from relsim_montecarlo._markov.step_kernels import uniforms

        return uniforms(rng.integers(0, 1 << 64, count, np.uint64), self.keys)

    def flip(
        self,
        rng: np.random.Generator,
        year: Ints,
        down: Bools,
        *,
        length_h: float | None = None,
        factor: Floats | None = None,
    ) -> tuple[Jumps, Floats]:
        """Simulate a path in each `year`, whose segments begin `down`, (segments, chains).

        With a `factor` on each hazard of failure, of the same shape, also return the number of
        failures and the nominal hazard that each chain ran up, (2, segments, chains).
        """
        from relsim_montecarlo._markov.step_kernels import flip

        keys, hours = rng.integers(0, 1 << 64, len(year), np.uint64), float(self.horizon.hours)
        factor = np.zeros((0, len(self))) if factor is None else np.ascontiguousarray(factor)
        length_h = length_h or hours
        hastened = (factor - 1).clip(0).sum(axis=0) @ self.rates_per_h[0] * length_h
        room = 1.1 * self.expected * len(year) + 2 * (np.count_nonzero(down) + hastened)
        size = int(min(room, down.size + len(year) * (hours / self.step_h).sum(), CELLS)) + 256
        given = keys, self.keys, self._tables, year, np.ascontiguousarray(down), length_h, hours
        while True:
            offsets, state = np.empty(len(year) + 1, np.int64), np.empty(size, np.int64)
            time_h, failures = np.empty(size), np.zeros((2, *factor.shape))
            if flip(*given, factor, failures, (offsets, time_h, state)):
                return Jumps(offsets, time_h[: offsets[-1]], state[: offsets[-1]]), failures
            size *= 4

    def events(self, jumps: Jumps) -> tuple[Events, Ints]:
        """Return what `jumps` do to each column, and the chain behind each of those events."""
        sample = np.repeat(np.arange(len(jumps.offsets) - 1), np.diff(jumps.offsets))
        chain, down = np.divmod(jumps.state, 2)
        return Events(sample, jumps.time_h, self.columns[chain], 1.0 - down), chain

    @cached_property
    def _tables(self) -> tuple[Floats, Ints, Ints, Ints, Floats]:
        """The running sums of all hazards; and each chain's first, years, period and step."""
        sums = [np.cumsum(_hazard(each), axis=2).ravel() for each in self.probabilities]
        first = np.cumsum([0, *map(len, sums)], dtype=np.int64)[self.table]
        shapes = np.array([each.shape for each in self.probabilities], np.int64)[self.table]
        return np.concatenate(sums), first, shapes[:, 1].copy(), shapes[:, 2].copy(), self.step_h

    @cached_property
    def _unavailability(self) -> list[tuple[float, Floats]]:
        from relsim_montecarlo._markov.step_kernels import unavailability

        step_h = dict(zip(self.table.tolist(), self.step_h.tolist(), strict=True))
        tables = []
        for number, each in enumerate(self.probabilities):
            steps = int(np.ceil(self.horizon.hours / step_h[number])) if each.shape[2] > 1 else 1
            tables.append((step_h[number], unavailability(each, _steady(each), steps)))
        return tables


def _collapsed(probability: Floats) -> Floats:
    """Drop the weather years, and the steps, if they are all alike."""
    for first in np.s_[:, :1], np.s_[:, :, :1]:
        if (probability == probability[first]).all():
            probability = probability[first]
    return np.ascontiguousarray(probability, float)


def _hazard(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.minimum(np.abs(np.log1p(-probability)), _CERTAIN)


def _steady(probability: Floats) -> Floats:
    """Return the chance of being down in the steady state of the first step's probabilities."""
    failure, repair = probability[:, :, 0]
    chance: Floats = failure / np.where(failure > 0, failure + repair, 1)
    return chance
