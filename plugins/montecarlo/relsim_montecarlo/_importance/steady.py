"""Paths weighted instant by instant, by the steady-state ratio (Bjerkebaek, equation 6.1).

Only the law of the state at each time matters to LOLE, EENS and LOLF. So a path is joined from
short independent segments, each from one mixture component: one path then visits them all.
A chain in discrete time begins each segment in a tilted state, and is weighted over the segment.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from relsim_framework import (
    CELLS,
    Events,
    Floats,
    Horizon,
    Ints,
    Losses,
    Normal,
    Observable,
    Paths,
    Process,
    Streams,
    ranges,
)
from relsim_framework.tilting import Law
from relsim_montecarlo._markov.chains import Jumps, Tilt
from relsim_montecarlo._samplers.sequential import Histories
from relsim_montecarlo._samplers.snapshot import Snapshots
from relsim_montecarlo._samplers.step_variables import StepVariables
from relsim_montecarlo._samplers.variables import Variables
from relsim_montecarlo.histories import draw_weather_years, held, simulate

_JUMPS_IN_SEGMENT = 24
_SEGMENTS_IN_REPAIR = 5
"""In a step chain's typical repair time. Longer segments would have degenerate weights."""
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 12, 100_000
_MOST_LOSS_CELLS = 8 * CELLS
_OFFSET = (3 - 5**0.5) / 2
"""Irrational, so that no seam falls on a change of load, where a loss may truly begin."""


class _Weights(NamedTuple):
    """A row for each seam and jump, in order of path and time."""

    when: np.ndarray
    """The path, plus the time as an imaginary part: complex numbers sort in that order."""
    state: Floats
    """The weight of the state from then on."""
    entry: Floats
    """The weight of an entry into loss at that very time."""


class SteadyPaths:
    """Draws paths whose chains are in the steady state of a tilted law."""

    def __init__(self, histories: Histories) -> None:
        self.histories, self.chains = histories, histories.chains
        self.steps = StepVariables(histories.steps, on_paths=False)
        self.variables = Variables(
            histories.system, self.chains, histories.normals, 0.0, self.steps.pairs
        )
        self.rest = [p for p in histories.others if not isinstance(p, Normal)]

    def instants(self) -> Snapshots:
        """Return a sampler of single states of these paths, for a pilot to learn from."""
        histories = self.histories
        seen = [p if isinstance(p, Observable) else _Seen(p, histories.horizon) for p in self.rest]
        known: list[Process] = [*self.chains.chains, *histories.steps.chains, *histories.normals]
        return Snapshots(histories.system, [*known, *seen], histories.horizon)

    def adopt(self, law: Law) -> Law:
        """Take a law of `instants` without its times, since a path covers them all."""
        own = self.variables.law.parameters
        return Law(own, law.values[:, len(law.parameters) - len(own) :], law.shares)

    def diluted(self, law: Law) -> Law:
        """Mix in as much of the nominal law as keeps one path's losses small in memory.

        Under a good law nearly every spell has a loss, and on a large grid each state is long.
        """
        system, hours = self.histories.system, self.histories.horizon.hours
        spells = self._size(self._tilt(law)[0], law)[1] + len(system.timeline.changes(hours))
        share = min(1.0, _MOST_LOSS_CELLS / (spells * system.columns.width))
        return Law.mixture([law, self.variables.law], [share, 1 - share])

    def chunk(self, law: Law) -> int:
        """Return how many paths to draw at once."""
        segments, jumps = self._size(self._tilt(law)[0], law)
        cells = 4 * jumps + segments * (law.parameters.width + len(law.shares))
        return int(np.clip(CELLS / (cells + 1), 1, self.histories.chunk))

    def draw(
        self, streams: Streams, count: int, law: Law
    ) -> tuple[Paths, Callable[[Losses], Losses]]:
        """Draw paths from `law`. Return them with the function that weights their losses."""
        from relsim_montecarlo._markov import path_kernels

        chains, hours = self.chains, self.histories.horizon.hours
        tilt, speed = self._tilt(law)
        segments = self._size(tilt, law)[0]
        length_h, total = hours / (segments - _OFFSET), count * segments
        mixture_component = law.pick(streams.rng("part"), total)
        jumps = chains.jump(
            streams.rng("chains"),
            total,
            length_h,
            tilt._replace(mixture_component=mixture_component),
        )
        factors = self.variables.factors(streams, law, mixture_component)

        # Each mixture component's log share plus its log ratio, with all chains in state 0.
        idle = Jumps(np.zeros(total + 1, np.int64), np.zeros(0), np.zeros(0, np.int64))
        statistics = self.variables.statistics(idle, factors)
        year, flips = draw_weather_years(streams, self.histories.years, count), None
        hastening: Floats | float = 0.0
        if self.histories.steps:
            flips, hastening = self.steps.segments(
                streams.rng("step chains"), year, length_h, law, mixture_component, statistics
            )
        base = law.log_parts(statistics) - self.variables.law.log_parts(statistics) + hastening
        ratio = np.log(_ratio(tilt.start, chains.start)).T.copy()
        shape = chains.chain, chains.first_state, speed.T.copy()
        sample, time_h, state, weight, entry = path_kernels.join_segments(
            *jumps, *shape, ratio, base, segments, length_h, float(hours)
        )
        real = state >= 0
        offsets = np.searchsorted(sample[real], np.arange(count + 1))
        others = self._loads(factors, segments, length_h)
        others += self.histories.simulated(self.rest, streams, year)
        paths = self.histories.paths(Jumps(offsets, time_h[real], state[real]), flips, others, year)
        return paths, partial(_weighted, _Weights(sample + 1j * time_h, weight, entry))

    def _tilt(self, law: Law) -> tuple[Tilt, Floats]:
        """Speed up the exit from each state so that the steady state is the tilted one.

        A two-state component keeps its repair rate. The speeds are returned too.
        """
        chains, tilt = self.chains, self.variables.tilt(law, np.zeros(0, np.int64))
        first = chains.first_state[:-1]
        down = np.ones(len(chains.start))
        down[first] = 0
        tilted, own = (
            np.add.reduceat(start * down, first, axis=-1) for start in (tilt.start, chains.start)
        )
        speed = _ratio(tilted, own)[:, chains.chain] / _ratio(tilt.start, chains.start)
        return tilt._replace(rates=chains.rates * speed[:, chains.source]), speed

    def _size(self, tilt: Tilt, law: Law) -> tuple[int, float]:
        """Return the number of segments in a path, and about how many jumps."""
        hours = self.histories.horizon.hours
        jumps = float(law.shares @ self.chains.expected(hours, tilt.start, tilt.rates))
        segments, steps = jumps / _JUMPS_IN_SEGMENT, self.histories.steps
        if steps:
            repairs = np.median(np.minimum(steps.rates_per_h[1], 1 / steps.step_h)) * hours
            segments = max(segments, repairs * _SEGMENTS_IN_REPAIR)
        return int(np.clip(segments, _FEWEST_SEGMENTS, _MOST_SEGMENTS)), jumps

    def _loads(self, factors: Sequence[Floats], segments: int, length_h: float) -> list[Events]:
        loads = []
        for normal, factor in zip(self.histories.normals, factors, strict=True):
            events = held(normal.columns, factor)
            sample, segment = np.divmod(events.sample, segments)
            loads.append(evolve(events, sample=sample, time_h=segment * length_h))
        return loads


def _ratio(tilted: Floats, own: Floats) -> Floats:
    ratio: Floats = np.divide(tilted, own, out=np.ones_like(tilted), where=own > 0)
    return ratio


def _weighted(weights: _Weights, losses: Losses) -> Losses:
    """Cut the spells wherever the weight changes, which may be without any column changing."""
    begin, end = losses.states.time_h, losses.states.time_h + losses.duration_h
    first = np.searchsorted(weights.when, losses.sample + 1j * begin, "right") - 1
    last = np.searchsorted(weights.when, losses.sample + 1j * end * (1 - 1e-14)) - 1
    last = np.maximum(last, first)
    spell, row = ranges(first, last - first + 1)
    times = np.append(weights.when.imag, 0)
    opens, start = row == first[spell], np.maximum(times[row], begin[spell])
    stop = np.where(row == last[spell], end[spell], times[row + 1])
    entry = np.where(times[row] == start, weights.entry[row], weights.state[row])
    return evolve(
        losses,
        sample=losses.sample[spell],
        states=evolve(losses.states[spell], time_h=start),
        duration_h=stop - start,
        shed_mw=losses.shed_mw[spell],
        entries=np.asarray(losses.entries)[spell] * opens * entry,
        weight=weights.state[row],
        failed=None if losses.failed is None else losses.failed[spell],
    )


@frozen
class _Seen:
    """A process with no steady state, observed by simulating its history up to each time."""

    process: Process
    horizon: Horizon

    @property
    def id(self) -> str:
        return self.process.id

    @property
    def columns(self) -> tuple[int, ...]:
        return self.process.columns

    def observe(self, rng: np.random.Generator, year: Ints, time_h: Floats) -> Floats:
        events = simulate(self.process, rng, year, self.horizon)
        past = np.flatnonzero(events.time_h <= time_h[events.sample])
        latest = np.full((len(year), len(self.columns)), -1)
        order = np.argsort(self.columns)
        place = order[np.searchsorted(self.columns, events.column[past], sorter=order)]
        np.maximum.at(latest, (events.sample[past], place), past)
        values: Floats = np.append(events.value, 1.0)[latest]
        return values
