"""Learns the subspaces' masses by cross-entropy (7.2.5), and weights for single trajectories."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from relsim_framework import Bools, Floats, Ints, OutOfTime, Problem, Streams
from relsim_framework.tilting import Law
from relsim_subspace._contributions import Pieces, pieces_of
from relsim_subspace._failure_modes import memberships
from relsim_subspace._proposal import Proposal, Resamples
from relsim_subspace._sampler import Resampler

_ENOUGH_LOSSES, _MOST_PIECES = 1500, 1 << 18
"""A round of the pilot ends at either."""
_PRIOR = 2.0
"""The weight, in observations, of the prior that each mixture component's masses shrink to."""
_UNIFORM_SHARE = 0.2
"""The share of uniform weights in those of single trajectories, so that none is 0."""


class PilotLosses(NamedTuple):
    """The pieces of a pilot that hold a loss."""

    value: Floats
    """(n,) weight times contribution, scaled so that the sum is the effective number of losses."""
    subspace: Ints
    """(n, processes)"""
    causes: Bools
    """(n, processes) whose failures made the loss worse."""


class Round(NamedTuple):
    """What a round of the pilot found, and the time that it took."""

    losses: PilotLosses
    loss_share: float
    """Of its pieces."""
    relative_variance: float
    """Of one resampled path, or somewhat more."""
    pools_s: float
    path_s: float


@frozen(eq=False)
class Pilot:
    """Draws resamples to learn from."""

    problem: Problem
    sampler: Resampler
    index: str
    """The index that the masses are fitted to: "PPC" gives equation 7.37, and "EENS" 7.36."""
    size: int

    def run_round(self, streams: Streams, law: Law) -> Round:
        """Run one round, on new pools. If time runs out in it, return what it has found."""
        began, found, pieces = time.perf_counter(), [], 0
        proposal, pooled = self.sampler.proposal(streams, law), time.perf_counter()
        try:
            for drawn, chunks in self._chunks(streams, proposal):
                found += [self._observed(proposal, drawn, chunk) for chunk in chunks]
                pieces, ended = pieces + len(drawn.log_weight), time.perf_counter()
                if sum(len(each[0]) for each in found) >= _ENOUGH_LOSSES or pieces >= _MOST_PIECES:
                    break
        except OutOfTime:
            if not pieces:
                raise
        value, subspace, causes = map(np.concatenate, zip(*found, strict=True))
        kept, paths = np.flatnonzero(value > 0)[: 2 * _ENOUGH_LOSSES], pieces / self.sampler.periods
        return Round(
            PilotLosses(_truncated(value[kept]), subspace[kept], causes[kept]),
            loss_share=len(value) / pieces,
            relative_variance=paths * (value @ value) / value.sum() ** 2 if len(kept) else np.inf,
            pools_s=pooled - began,
            path_s=(ended - pooled) / paths,
        )

    def _observed(
        self, proposal: Proposal, drawn: Resamples, chunk: Pieces
    ) -> tuple[Floats, Ints, Bools]:
        piece, added = chunk.contributions(self.index)
        subspace = proposal.subspaces(drawn, piece)
        causes = self._causes(chunk) & (subspace > 0)
        return added * np.exp(drawn.log_weight[piece]), subspace, causes

    def per_trajectory(self, streams: Streams, proposal: Proposal, share: float) -> Proposal:
        """Give each trajectory of these pools a weight of its own (7.23), in a `share` of draws."""
        pools = {name: pool.per_trajectory() for name, pool in proposal.pools.items()}
        tilts = []
        for pool, own in zip(proposal.pools.values(), proposal.tilts, strict=True):
            sizes = np.diff(pool.first_piece)
            tilts.append(
                {part: (probability / sizes).repeat(sizes) for part, probability in own.items()}
            )
        proposal = evolve(proposal, pools=pools, tilts=tilts)
        totals = [np.zeros(len(pool.mass)) for pool in pools.values()]
        for drawn, chunks in self._chunks(streams, proposal):
            for piece, cost in (chunk.contributions(self.index) for chunk in chunks):
                for total, group in zip(totals, drawn.groups, strict=True):
                    np.add.at(total, group[piece], cost * np.exp(drawn.log_weight[piece]))
        for pool, total, own in zip(pools.values(), totals, tilts, strict=True):
            own[len(proposal.shares)] = (1 - _UNIFORM_SHARE) * pool.normalised(
                total
            ) + _UNIFORM_SHARE * pool.mass
        return evolve(proposal, shares=np.append(proposal.shares * (1 - share), share))

    def _chunks(
        self, streams: Streams, proposal: Proposal
    ) -> Iterator[tuple[Resamples, Iterator[Pieces]]]:
        """Yield resamples and their losses. Under a time limit, the first chunks are small."""
        first, hurried = 0, self.problem.seconds_left < np.inf
        while count := min(self.sampler.chunk, self.size - first, first + 8 if hurried else np.inf):
            drawn, first = proposal.draw(streams, int(count)), first + int(count)
            yield drawn, pieces_of(self.problem, drawn.paths, proposal.cuts_h)

    def _causes(self, chunk: Pieces) -> Bools:
        """Say, for the worst spell of each piece, which processes shed less if they are undone.

        An evaluator with memory cannot evaluate a state by itself, so all that are out then count.
        """
        order = np.lexsort(
            (chunk.losses.shed_mw.sum(axis=1) * chunk.losses.duration_h, chunk.piece)
        )
        worst = order[np.diff(chunk.piece, append=-1) != 0]
        states, shed_mw = chunk.losses.states[worst], chunk.losses.shed_mw[worst].sum(axis=1)
        causes = np.zeros((len(states), len(self.sampler.processes)), bool)
        for place, process in enumerate(self.sampler.processes):
            causes[:, place] = (states.values[:, process.columns] != 1).any(axis=1)
            if len(rows := np.flatnonzero(causes[:, place])) and not self.problem.has_memory:
                undone = states[rows]
                undone.values[:, process.columns] = 1
                causes[rows, place] = self.problem.evaluate(undone).total_mw < 0.99 * shed_mw[rows]
        return causes


def _truncated(value: Floats) -> Floats:
    """Cut off the largest values, which would swamp a fit, and scale them as `PilotLosses` says."""
    if not len(value):
        return value
    value = np.minimum(value / value.mean(), np.sqrt(len(value)))
    return np.asarray(value * (value.sum() / (value @ value)))


def broad(sampler: Resampler, reach: float, learned: Law | None) -> Law:
    """Return a mixture for finding a grid's failure modes.

    One component makes any few processes fail, however reliable. One raises the odds of all
    alike. One adds any failure to those that are `learned`.
    """
    masses = sampler.masses
    usual = 1 - masses[:, 0]
    few, odds = min(0.5, 3 * reach / len(masses)), 4 * reach * usual / (1 - usual)
    failing = [np.maximum(usual, few), odds / (1 + odds)]
    if learned:
        failing.append(np.maximum(sampler.failing(learned), few / 2))
    parts = [np.c_[1 - each, masses[:, 1:] * (each / usual)[:, None]].ravel() for each in failing]
    return sampler.law.with_values(np.array(parts))


def fitted(sampler: Resampler, observed: PilotLosses, parts: int, screening: float) -> Law:
    """Fit the masses (7.36) to each group of losses, for the processes that pass the screening."""
    value, nominal = observed.value, sampler.masses
    weight = memberships(observed.causes, parts).T * value
    weight = weight[weight.sum(axis=1) > 1e-6 * value.sum()]
    passed = weight @ observed.causes >= screening * weight.sum(axis=1, keepdims=True)
    passed, same = np.unique(passed, axis=0, return_inverse=True)
    weight = np.eye(len(passed))[same.ravel()].T @ weight  # groups that tilt the same are one
    mass = weight.sum(axis=1)
    weight /= mass[:, None]
    masses = (weight @ sampler.indicators(observed.subspace)).reshape(len(mass), *nominal.shape)

    failed = nominal * (np.arange(nominal.shape[1]) > 0) / (1 - nominal[:, :1])
    shrinkage = (_PRIOR / (_PRIOR + 1 / (weight**2).sum(axis=1)))[:, None, None]
    masses = (1 - shrinkage) * masses + shrinkage * (nominal + failed) / 2
    masses = np.where(passed[:, :, None], masses, nominal)
    law = sampler.law.with_values(masses.reshape(len(mass), -1)).floored(sampler.law)
    return evolve(law, shares=np.sqrt(mass) / np.sqrt(mass).sum())  # small groups get more
