"""The sampler `resampled`: each batch recombines the trajectories of new pools."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
from attrs import evolve, field, frozen
from relsim_montecarlo.histories import simulate

from relsim_framework import (
    CELLS,
    Chronological,
    Floats,
    Horizon,
    InputError,
    Ints,
    Paths,
    Process,
    SamplerPlugin,
    Streams,
    System,
    check_time,
    option,
)
from relsim_framework.tilting import Law, Parameter, Tiltable
from relsim_subspace._pool import Outages, Pool
from relsim_subspace._proposal import Proposal

_EVENTS = CELLS // 4
"""How many to simulate, or to resample, at once."""
_MAX_EVENTS = 5e7
"""In the pools of one batch."""
_USUAL_POOL = 10_000
_ENOUGH_FAILURES = 1 << 16
"""No pool is enlarged beyond about so many stored pieces."""
_PROBE = 16


@runtime_checkable
class Resampling(Chronological, Protocol):
    """A sampler that recombines trajectories from pools."""

    def by_period(self, period_h: float) -> "Resampler":
        """Return the sampler that draws each period of a path independently."""


@frozen(kw_only=True)
class Resampled(SamplerPlugin):
    """Simulate a pool of trajectories for each component, and recombine them at random."""

    provides = (Chronological, Tiltable, Resampling)
    independent = False

    pool: int | None = option(
        None,
        "Trajectories per component in a batch: 10,000, or fewer if they hold many events.",
        ge=1,
        le=1e9,
    )
    resamples: int | None = option(
        None, "Paths drawn from each pool; by default up to its size, as the target needs.", ge=2
    )
    subspaces: int = option(
        3, "One for no failure; the others rank trajectories by time out.", ge=2, le=20
    )
    bottleneck_pool: int = option(
        20, "A component whose failures are favoured gets up to so many times the pool.", ge=1
    )

    def build(self, system: System, processes: Sequence[Process], horizon: Horizon) -> "Resampler":
        """Return the sampler."""
        year, rng = np.arange(_PROBE) % system.timeline.years, Streams(0).rng
        probes = [simulate(process, rng(process.id), year, horizon) for process in processes]
        events = np.array([len(each.sample) / _PROBE for each in probes])
        size = self.pool or int(np.clip(2 * _EVENTS / (events.sum() + 1), 8, _USUAL_POOL))
        size = math.ceil(size / system.timeline.years) * system.timeline.years
        if (total := size * events.sum()) > _MAX_EVENTS:
            raise InputError(
                f"pools of {size:,} trajectories would hold about {total:.2g} events, over the "
                f"limit of {_MAX_EVENTS:.0g}. Lower sampler.pool: a run takes as many as it needs."
            )
        cuts_h = np.array([0, horizon.hours])
        outages = [Outages.of(each, 0, cuts_h) for each in probes]
        outage_h = sum((each.end_h - each.start_h).sum() for each in outages) / max(
            1, sum(len(each.piece) for each in outages)
        )
        return Resampler(self, system, processes, horizon, events, outage_h, size, cuts_h)


@frozen(eq=False, slots=False)
class Resampler:
    """The built sampler. All draws from the same streams share their pools."""

    options: Resampled
    system: System
    processes: Sequence[Process]
    horizon: Horizon
    events: Floats
    """(processes,) about how many a trajectory holds."""
    outage_h: float
    """About how long an outage lasts."""
    size: int
    """Of a pool that is not enlarged."""
    cuts_h: Floats
    """(periods + 1,)"""
    _by_period: dict[float, "Resampler"] = field(factory=dict, init=False)
    _latest: dict[tuple[int, bytes], dict[str, Pool]] = field(factory=dict, init=False)

    def by_period(self, period_h: float) -> "Resampler":
        """Return the sampler that draws each period of a path independently.

        Cuts fall just short of round times, so that no step of a profile coincides with one.
        """
        inner = np.arange(1, math.ceil(self.horizon.hours / period_h - 1e-9)) - math.pi * 1e-6
        cuts_h = np.array([0, *inner * period_h, self.horizon.hours])
        if np.array_equal(cuts_h, self.cuts_h):
            return self
        return self._by_period.setdefault(period_h, evolve(self, cuts_h=cuts_h))

    @property
    def periods(self) -> int:
        """How many pieces make a path."""
        return len(self.cuts_h) - 1

    @property
    def batch_size(self) -> int:
        """How many paths to draw from one set of pools: by default, fewer if they are cut."""
        usual = self.size * self._work(1) / self._work(self.periods)
        return self.options.resamples or max(2, round(usual))

    @property
    def chunk(self) -> int:
        """How many paths to draw at once."""
        return int(np.clip(_EVENTS / self._work(self.periods), 1, self.batch_size))

    @cached_property
    def masses(self) -> Floats:
        """(processes, subspaces) about how likely each is. They guide tilts, never weights."""
        count, reference = self.options.subspaces, Streams(0).child("reference")
        sizes = np.full(len(self.processes), min(self.size, 10 * _USUAL_POOL))
        pools = self._pools(reference, sizes).values()
        masses = np.reshape([np.bincount(p.subspace, p.mass, count) for p in pools], (-1, count))
        masses += 0.5 * self.system.timeline.years / sizes[:, None]
        return np.asarray(masses / masses.sum(axis=1, keepdims=True))

    @cached_property
    def law(self) -> Law:
        """The nominal distribution: a subspace for each process."""
        last = self.options.subspaces - 1
        return Law.of(
            (
                Parameter(
                    process.id,
                    f"subspace {rank}" if rank else "no failure",
                    "probability",
                    process.columns,
                    strain=rank / last,
                    outage=rank == last or (rank > 0 and masses[0] > 0.5),
                ),
                mass,
            )
            for process, masses in zip(self.processes, self.masses, strict=True)
            for rank, mass in enumerate(masses)
        )

    def draw(self, streams: Streams, count: int) -> Paths:
        """Resample uniformly."""
        return self.proposal(streams, self.law).draw(streams, count).paths

    def draw_tilted(self, streams: Streams, count: int, law: Law) -> tuple[Paths, Floats, Floats]:
        """Resample by the masses that `law` gives the subspaces."""
        proposal = self.proposal(streams, law)
        drawn = proposal.draw(streams, count)
        statistics = self.indicators(proposal.subspaces(drawn, np.arange(count)))
        return drawn.paths, statistics, drawn.log_weight

    def indicators(self, subspaces: Ints) -> Floats:
        """Return the statistics of `law` for subspaces, (n, processes)."""
        return np.eye(self.options.subspaces)[subspaces].reshape(len(subspaces), self.masses.size)

    def failing(self, law: Law) -> Floats:
        """Return the mass that `law` gives each process's failures."""
        return np.asarray(1 - (law.shares @ law.values)[:: self.options.subspaces])

    def sizes(self, law: Law, resamples: int | None = None) -> Ints:
        """Return each pool's size: larger by as much as `law` favours its failures (7.4).

        There is little use in holding more failures than the pieces that are drawn from it.
        """
        favour = self.failing(law) / self.failing(self.law)
        failures = min(_ENOUGH_FAILURES, (resamples or self.batch_size) * self.periods)
        enough = failures / (self.failing(self.law) * self.size * self.periods)
        factor = np.minimum(favour, enough).round().clip(1, self.options.bottleneck_pool)
        return np.asarray(factor * self.size, np.int64)

    def proposal(self, streams: Streams, law: Law, resamples: int | None = None) -> Proposal:
        """Apply `law` to the pools of `streams`. A subspace that is empty gives up its mass."""
        sizes = self.sizes(law, resamples)
        if (key := (streams.seed, sizes.tobytes())) not in self._latest:
            self._latest.clear()
            self._latest[key] = self._pools(streams.child("pool"), sizes)
        pools, masses = self._latest[key], law.values.reshape(len(law.shares), *self.masses.shape)
        tilted = np.abs(masses / self.masses - 1).max(axis=2) > 1e-6
        tilts = [
            {
                int(p): pool.normalised(masses[p, k, pool.subspace])
                for p in tilted[:, k].nonzero()[0]
            }
            for k, pool in enumerate(pools.values())
        ]
        return Proposal(pools, law.shares, tilts, self.cuts_h, self.system.timeline.years)

    def _work(self, periods: int) -> float:
        """Return about how many events' worth of time and memory a resampled path takes."""
        return float(1 + self.events.sum() + periods * (4 + len(self.processes) / 8))

    def _pools(self, streams: Streams, sizes: Ints) -> dict[str, Pool]:
        years, first_bus = self.system.timeline.years, self.system.columns.buses.start
        shape = years * self.periods, self.options.subspaces, first_bus
        each = zip(self.processes, -(-sizes // years), self.events, strict=True)
        return {
            process.id: Pool.of(self._chunks(process, streams, size * years, events), size, *shape)
            for process, size, events in each
        }

    def _chunks(
        self, process: Process, streams: Streams, size: int, events: float
    ) -> Iterator[Outages]:
        chunk = max(1, int(_EVENTS / (events + 1)))
        for first in range(0, size, chunk):
            check_time()
            year = np.arange(first, min(first + chunk, size)) % self.system.timeline.years
            found = simulate(process, streams.rng(process.id), year, self.horizon)
            yield Outages.of(found, first, self.cuts_h)
