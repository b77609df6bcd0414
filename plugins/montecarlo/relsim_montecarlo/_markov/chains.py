"""Many Markov chains as flat arrays, which one compiled loop simulates."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from relsim_framework import Chain, Events, Floats, Horizon, InputError, Ints, ranges, stream_key

_MAX_JUMPS = 5e7
"""In one path. It keeps a mistyped rate from exhausting memory."""


class Jumps(NamedTuple):
    """The states that chains enter, path by path in order of time.

    A chain that starts in its state 0, with all its columns at 1, has no entry at time 0.
    """

    offsets: Ints
    time_h: Floats
    state: Ints


class Tilt(NamedTuple):
    """Other laws for the chains, one in each row, and the row that each sample follows."""

    mixture_component: Ints
    start: Floats
    rates: Floats


class Chains:
    """Chains with their states numbered end to end, and their transitions (edges) likewise."""

    def __init__(self, chains: Sequence[Chain], horizon: Horizon) -> None:
        self.chains = chains
        self.keys = np.array([stream_key(chain.id) for chain in chains], np.uint64)
        self.first_state = _bounds(len(chain.levels) for chain in chains)
        self.chain = np.repeat(np.arange(len(chains)), np.diff(self.first_state))
        """(states,) whose each is."""
        self.start = _flat(chain.initial(horizon) for chain in chains)
        """(states,) the probability of starting there."""

        edges = [np.nonzero(chain.rates_per_h) for chain in chains]
        self.source, self.target = (
            _flat((e[end] + first for e, first in zip(edges, self.first_state, strict=False)), int)
            for end in (0, 1)
        )
        self.rates = _flat(c.rates_per_h[edge] for c, edge in zip(chains, edges, strict=True))
        self.first_edge = np.searchsorted(self.source, np.arange(len(self.start) + 1))

        self.first_level = _bounds(len(chain.columns) for chain in chains for _ in chain.levels)
        self.column = _flat((tuple(c.columns) * len(c.levels) for c in chains), int)
        self.level = _flat(chain.levels.ravel() for chain in chains)
        self._silent = np.zeros(len(self.start), np.int64)
        self._silent[self.first_state[:-1]] = [(c.levels[0] == 1).all() for c in chains]
        self._nominal = self.start[None], self.rates[None]
        self._last: tuple[object, object, float, tuple[Floats, ...]] = None, None, 0.0, ()

    def leaving(self, rates: Floats) -> Floats:
        """Return the rate of leaving each state, (mixture components, states)."""
        leaving = np.zeros((len(rates), len(self.start)))
        np.add.at(leaving.T, self.source, rates.T)
        return leaving

    def expected(self, hours: float, start: Floats, rates: Floats) -> Floats:
        """Return about how many jumps a path of `hours` holds, for each row of a `Tilt`."""
        jumps: Floats = start @ (1.0 - self._silent)
        if hours and len(self.chains):
            leaving, first = self.leaving(rates), self.first_state[:-1]
            # Exact for two states: a path alternates between the first state and some other.
            away = leaving[:, first]
            back = np.add.reduceat(leaving, first, axis=1) - away
            cycles = hours * away * back / np.maximum(away + back, 1e-300)
            jumps = jumps + (2 * cycles + np.minimum(hours * away, 1)).sum(axis=1)
        if jumps.max() > _MAX_JUMPS:
            raise InputError(
                f"a path of {hours:g} h would hold about {jumps.max():.2g} events, over the limit "
                f"of {_MAX_JUMPS:.0g}. Check the failure and repair times, or shorten "
                "sampler.hours."
            )
        return jumps

    def jump(
        self,
        rng: np.random.Generator,
        count: int,
        hours: float,
        tilt: Tilt | None = None,
    ) -> Jumps:
        """Simulate `count` paths, by the chains' own law or by a `tilt`."""
        from relsim_montecarlo._markov import kernels

        tilt = tilt or Tilt(np.zeros(count, np.int64), *self._nominal)
        *arrays, expected = self._prepared(tilt, hours)
        law: Any = tilt.mixture_component, *arrays
        keys = rng.integers(0, 1 << 64, count, np.uint64), self.keys
        shape = self.first_state, self.first_edge, self.target, self._silent
        room = int(1.1 * expected[tilt.mixture_component].sum() + count / 2) + 256
        while True:
            offsets, state = np.empty(count + 1, np.int64), np.empty(room, np.int64)
            time_h = np.empty(room)
            given: Any = *keys, *shape, *law, float(hours), offsets, time_h, state
            given += (kernels.scratch_for(room, len(self.keys)),)
            if kernels.jump(*given):
                return Jumps(offsets, time_h[: offsets[-1]], state[: offsets[-1]])
            room *= 4

    def _prepared(self, tilt: Tilt, hours: float) -> tuple[Floats, ...]:
        """Return the kernel's arrays, and the expected jumps. Those of the last tilt are kept."""
        start, rates, last_h, arrays = self._last
        if start is not tilt.start or rates is not tilt.rates or last_h != hours:
            first, leaving = self.first_state[:-1], self.leaving(tilt.rates)
            # Bounds on each chain's chance of starting elsewhere, and of jumping.
            chances = np.zeros((len(leaving), 2, len(first)))
            if len(first):
                elsewhere = tilt.start * (1 + 1e-9)
                elsewhere[:, first] = 1 - self._silent[first]
                chances[:, 0] = np.add.reduceat(elsewhere, first, axis=1)
                chances[:, 1] = leaving[:, first] * hours
            expected = self.expected(hours, tilt.start, tilt.rates)
            arrays = tilt.start, np.ascontiguousarray(tilt.rates), leaving, chances, expected
            self._last = tilt.start, tilt.rates, hours, arrays
        return arrays

    def scatter(self, jumps: Jumps, values: Floats) -> None:
        """Multiply `values`, (n, columns), by the levels of the states in which `jumps` start."""
        from relsim_montecarlo._markov import kernels

        levels = self.first_level, self.column, self.level
        kernels.scatter(jumps.offsets, jumps.state, *levels, values)

    def events(self, jumps: Jumps) -> tuple[Events, Ints]:
        """Return what `jumps` do to each column, and the chain behind each of those events."""
        jump, each = ranges(self.first_level[jumps.state], np.diff(self.first_level)[jumps.state])
        sample = np.repeat(np.arange(len(jumps.offsets) - 1), np.diff(jumps.offsets))
        events = Events(sample[jump], jumps.time_h[jump], self.column[each], self.level[each])
        return events, self.chain[jumps.state[jump]]


def _bounds(sizes: Iterable[int]) -> Ints:
    return np.cumsum([0, *sizes], dtype=np.int64)


def _flat(parts: Iterable[Any], kind: type = float) -> Any:
    return np.concatenate([np.zeros(0, kind), *parts]).astype(kind)
