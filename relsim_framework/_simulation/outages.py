"""The single outages that a study's processes can cause, and the chance of each at given times."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relsim_framework._common.arrays import Floats, Ints
from relsim_framework._random.processes import Chain, Horizon, Normal, Process, Simulable, StepChain
from relsim_framework._system.system import System

_HISTORIES = 200


class Outage(NamedTuple):
    """A state of one process, in which some components are out or derated."""

    process: int
    columns: list[int]
    levels: Floats
    chance: Floats
    """(times,)"""


def mildest_state(system: System, processes: Sequence[Process]) -> Floats | None:
    """Return a state with nothing out and loads at their lightest, if that can be told."""
    values, first_bus = np.ones(system.columns.width), len(system.components)
    for process in processes:
        columns = np.array(process.columns, np.int64)
        if isinstance(process, Chain):
            levels = process.levels
            values[columns] *= np.where(columns < first_bus, levels.max(axis=0), levels.min(axis=0))
        elif isinstance(process, Normal):
            mild = process.mean + np.where(columns < first_bus, 1, -1) * process.sigma
            values[columns] *= mild.clip(max(process.low, 0), process.high)
        elif (columns >= first_bus).any():
            return None
    return values


def outages_of(
    system: System,
    processes: Sequence[Process],
    horizon: Horizon,
    time_h: Floats,
    year: Ints,
    rng: np.random.Generator,
) -> Iterator[Outage]:
    """Yield every outage. Its chance is exact for Markov chains, and otherwise simulated."""
    for number, process in enumerate(processes):
        if max(process.columns, default=np.inf) >= len(system.components):
            continue
        if isinstance(process, Chain):
            chances, best = _chain_chances(process, horizon, time_h), process.levels.max(axis=0)
            for levels, chance in zip(process.levels, chances.T, strict=True):
                if (levels < best).any():
                    shares = levels / np.where(best > 0, best, 1)
                    yield Outage(number, list(process.columns), shares, chance)
        elif isinstance(process, StepChain) and process.probability[0].size == 1:
            chance = _step_chance(process, horizon, time_h)
            yield Outage(number, list(process.columns), np.zeros(1), chance)
        elif isinstance(process, Simulable):
            for column, chance in _simulated(process, horizon, time_h, year, rng):
                yield Outage(number, [column], np.zeros(1), chance)


def _chain_chances(chain: Chain, horizon: Horizon, time_h: Floats) -> Floats:
    """Return each state's probability, (times, states), by scaling and squaring."""
    initial = chain.initial(horizon)
    if initial is chain.steady:
        return np.tile(initial, (len(time_h), 1))
    leaving = chain.rates_per_h.sum(axis=1)
    halvings = 10 + int(np.log2(1 + leaving.max() * horizon.hours))
    step = np.multiply.outer(time_h / 2**halvings, chain.rates_per_h - np.diag(leaving))
    return np.array(initial @ np.linalg.matrix_power(np.eye(len(initial)) + step, 2**halvings))


def _step_chance(chain: StepChain, horizon: Horizon, time_h: Floats) -> Floats:
    failure, repair = chain.probability.ravel()
    steady = failure / ((failure + repair) or 1)
    first = 1.0 if chain.columns[0] in horizon.out else steady * (horizon.start == "steady")
    return np.array(steady + (first - steady) * (1 - failure - repair) ** (time_h // chain.step_h))


def _simulated(
    process: Simulable, horizon: Horizon, time_h: Floats, year: Ints, rng: np.random.Generator
) -> Iterator[tuple[int, Floats]]:
    """Yield each column with the share of some histories in which it is 0 at each time."""
    years = np.resize(year, _HISTORIES)
    events = process.simulate(rng, years, horizon)
    for column in process.columns:
        own = events.column == column
        sample, value = np.append(-1, events.sample[own]), np.append(1, events.value[own])
        # Complex numbers sort by real part and then imaginary: here, by history and then time.
        keys = sample + 1j * np.append(0, events.time_h[own])
        histories = np.arange(_HISTORIES)[:, None]
        latest = np.searchsorted(keys, histories + 1j * time_h, side="right") - 1
        down = (sample[latest] == histories) & (value[latest] == 0)
        fitting = years[:, None] == year
        yield column, (down & fitting).sum(axis=0) / fitting.sum(axis=0)
