"""Markov chains, in continuous or discrete time, as arrays that compiled code can read."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from relsim_framework import Chain, Floats, Horizon, Ints, stream_key
from relsim_framework.compiling import inner, kernel
from relsim_framework.tilting import StepChain

BITS = 44
"""Transient probabilities resolve time to the horizon over 2 to this power."""
CERTAIN = 50.0
"""The hazard of a step whose probability is 1."""
OFFSET, YEARS, PERIOD, DOWN = range(4)
"""The columns of `Chains.tables`."""
_SETTLED = 1e-11
"""The relative distance from the steady state that counts as none."""


class Chains(NamedTuple):
    """Chains with their states numbered end to end. A chain's first state is "in service"."""

    key: Ints
    """(chains,) of each one's random stream."""
    first: Ints
    """(chains + 1,) each one's first state."""
    step_h: Floats
    """(chains,) 0 in continuous time."""
    settled_h: Floats
    """(chains,) from when the probabilities of its states are `limit`."""
    initial: Floats
    limit: Floats
    rates: Floats
    """(states, most states) to each state of the same chain, per hour or per step."""
    leaving: Floats
    """(states,) the hazard of leaving, per hour or per step."""
    tables: Ints
    """(chains, 4) where a chain's `powers`, or its `hazard` and `down`, are. -1 if it has none."""
    powers: Floats
    """(some chains, BITS, n, n) transition matrices over a half, a quarter... of the horizon."""
    hazard: Floats
    """Running sums by state, weather year and step, where probabilities vary. End to end."""
    down: Floats
    """The probability of being down, by weather year and step, likewise."""
    hours: float


def chains_of(chains: Sequence[Chain | StepChain], horizon: Horizon) -> Chains:
    """Gather `chains`, and work out how each moves from its start to its steady state."""
    sizes = [len(c.levels) if isinstance(c, Chain) else 2 for c in chains]
    first = np.cumsum([0, *sizes], dtype=np.int64)
    initial, limit, leaving = np.zeros((3, first[-1]))
    rates = np.zeros((first[-1], max(sizes, default=1)))
    step_h, settled_h = np.zeros((2, len(chains)))
    tables = np.full((len(chains), 4), -1, np.int64)
    powers: list[Floats] = []
    varying = _Varying(horizon)
    for place, chain in enumerate(chains):
        own = slice(first[place], first[place + 1])
        if isinstance(chain, Chain):
            rates[own, : sizes[place]] = chain.rates_per_h
            leaving[own], initial[own] = chain.rates_per_h.sum(axis=1), chain.initial(horizon)
            limit[own], settled_h[place], matrices = _transient(chain, initial[own], horizon.hours)
            if matrices is not None:
                tables[place, OFFSET] = len(powers)
                powers.append(matrices)
            continue
        failure, repair = chain.probability[:, 0, 0]
        steady = failure / (failure + repair) if failure else 0.0
        start = 1.0 if chain.columns[0] in horizon.out else steady * (horizon.start == "steady")
        initial[own], limit[own] = (1 - start, start), (1 - steady, steady)
        rates[own, :2], leaving[own] = [[0, failure], [repair, 0]], _hazard(failure, repair)
        step_h[place], settled_h[place] = chain.step_h, 0 if start == steady else np.inf
        if np.ptp(chain.probability, axis=(1, 2)).any():
            tables[place], settled_h[place] = varying.add(chain), np.inf
    most = max((each.shape[1] for each in powers), default=1)
    padded = np.zeros((len(powers), BITS, most, most))
    for slot, each in zip(padded, powers, strict=True):
        slot[:, : each.shape[1], : each.shape[1]] = each
    key = np.array([stream_key(chain.id) for chain in chains], np.uint64)
    hazard, down = np.concatenate(varying.hazard), np.concatenate(varying.down)
    laws = step_h, settled_h, initial, limit, rates, leaving
    return Chains(key, first, *laws, tables, padded, hazard, down, float(horizon.hours))


def _hazard(*probability: Any) -> Floats:
    with np.errstate(divide="ignore"):
        hazard: Floats = np.minimum(-np.log1p(-np.array(probability)), CERTAIN)
    return hazard


def _transient(chain: Chain, initial: Floats, hours: float) -> tuple[Floats, float, Floats | None]:
    """Return the limit, when it is reached, and the transition matrices if they are needed."""
    rates = chain.rates_per_h
    leaving = rates.sum(axis=1)
    flow = initial * leaving
    if (np.abs(initial @ rates - flow) <= _SETTLED * flow).all():
        return initial, 0.0, None
    if len(rates) == 2:
        limit = leaving[::-1] / leaving.sum()
        gap = _SETTLED * limit.min()
        return limit, -np.log(gap) / leaving.sum() if gap else np.inf, None
    # Squaring from a tiny step adds only positive terms, so that rare states keep their digits.
    step_h = hours / 2**BITS
    matrix, powers = np.diag(1 - leaving * step_h) + rates * step_h, []
    for _ in range(BITS):
        powers.append(matrix)
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    limit = initial @ matrix
    there = (np.abs(initial @ np.array(powers) - limit) <= _SETTLED * limit).all(axis=1)
    settled_h = step_h * 2.0 ** np.argmax(there) if there[-1] else np.inf
    return limit, settled_h, np.array(powers[::-1])


class _Varying:
    """The tables of chains whose probabilities vary. Chains that are alike share theirs."""

    def __init__(self, horizon: Horizon) -> None:
        self.hazard: list[Floats] = [np.zeros(0)]
        self.down: list[Floats] = [np.zeros(0)]
        self._horizon = horizon
        self._seen: dict[Any, tuple[int, int, int, int]] = {}

    def add(self, chain: StepChain) -> tuple[int, int, int, int]:
        """Return the chain's row of `Chains.tables`."""
        chance, horizon = np.ascontiguousarray(chain.probability, float), self._horizon
        out = chain.columns[0] in horizon.out
        key = blake2b(chance.data).digest(), chance.shape, chain.step_h, out
        if key not in self._seen:
            failure, repair = chance[:, :, 0]
            start = failure / np.where(failure > 0, failure + repair, 1)
            start = np.maximum(start * (horizon.start == "steady"), out)
            steps = count_steps(float(horizon.hours), float(chain.step_h))
            ends = sum(map(len, self.hazard)), sum(map(len, self.down))
            self._seen[key] = ends[0], chance.shape[1], chance.shape[2], ends[1]
            self.hazard.append(np.cumsum(_hazard(*chance), axis=2).ravel())
            self.down.append(_chance_down(chance, start, steps).ravel())
        return self._seen[key]


@inner
def count_steps(hours: float, step_h: float) -> int:
    """Return how many steps begin within the horizon."""
    return max(1, int(np.ceil(hours / step_h - 1e-9)))


@kernel
def _chance_down(probability: Floats, start: Floats, steps: int) -> Floats:
    chance = np.empty((len(start), steps))
    for year in range(len(start)):
        chance[year, 0] = start[year]
        for step in range(1, steps):
            place, down = step % probability.shape[2], chance[year, step - 1]
            fails, stays = probability[0, year, place], 1 - probability[1, year, place]
            chance[year, step] = (1 - down) * fails + down * stays
    return chance
