"""Importance resampling (7.7): system paths put together from the pools, and their weights."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from attrs import frozen
from relsim_montecarlo.histories import draw_weather_years, merge

from relsim_framework import Floats, Ints, Paths, Streams
from relsim_subspace._pool import Pool


class Resamples(NamedTuple):
    """Paths that are made of one piece for each period, drawn independently."""

    paths: Paths
    log_weight: Floats
    """(paths x periods,)"""
    groups: list[Ints]
    """For each pool, the group that each piece came from."""


@frozen(eq=False)
class Proposal:
    """A mixture, each component of which draws from all the pools independently."""

    pools: Mapping[str, Pool]
    """By the id of their process."""
    shares: Floats
    """(parts,)"""
    tilts: Sequence[Mapping[int, Floats]]
    """For each pool and each mixture component that tilts it: the probability of each group."""
    cuts_h: Floats
    years: int

    def draw(self, streams: Streams, count: int) -> Resamples:
        """Draw `count` paths. The weight is the pools' probability over the whole mixture's."""
        periods = len(self.cuts_h) - 1
        year = draw_weather_years(streams, self.years, count)
        cell = np.add.outer(year * periods, np.arange(periods)).ravel()
        part = streams.rng("part").choice(len(self.shares), len(cell), p=self.shares)
        log_parts = np.log(self.shares)[:, None].repeat(len(cell), axis=1)
        groups, events = [], []
        for (name, pool), tilts in zip(self.pools.items(), self.tilts, strict=True):
            rng, row = streams.rng(f"resample {name}"), np.zeros(len(self.shares), np.int64)
            row[list(tilts)] = 1 + np.arange(len(tilts))
            group = pool.choose(rng, np.array([pool.mass, *tilts.values()]), row[part], cell)
            for tilted, probability in tilts.items():
                log_parts[tilted] += np.log(np.maximum(probability / pool.mass, 1e-300))[group]
            groups.append(group)
            events.append(pool.events(rng, group, periods))
        top = log_parts.max(axis=0)
        log_weight = -top - np.log(np.exp(log_parts - top).sum(axis=0))
        return Resamples(merge(events, year, float(self.cuts_h[-1])), log_weight, groups)

    def subspaces(self, drawn: Resamples, pieces: Ints) -> Ints:
        """Return the subspace of each pool that some of the `pieces` came from, (n, pools)."""
        pairs = zip(self.pools.values(), drawn.groups, strict=True)
        found = [pool.subspace[group[pieces]] for pool, group in pairs]
        return np.array(found, np.int64).reshape(len(found), len(pieces)).T
