"""Draws anchored years, and weights them.

A sample draws some candidate anchors from the mixture, and keeps one with a probability in
proportion to u, its score times its likelihood ratio. The mean of u is an unbiased estimate of
the expected score of a year, which prices are set to make about 1. A year X drawn through the
anchor then has the weight

    mean(u) / (plain + (1 - plain) score(X)),

and a plain year has the same with 1 for mean(u). Under a hold, score(X) takes the usual rates of
repair, and the weight is corrected by the hazard that the hold really skipped.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from attrs import frozen
from relsim_montecarlo.histories import draw_weather_years

from relsim_anchored._processes.bridges import Holds
from relsim_anchored._processes.processes import Instants, Processes
from relsim_anchored._proposal.holds import HAZARDS, Outages, repair_rates
from relsim_anchored._proposal.mixture import NOMINAL, Mixture
from relsim_anchored._proposal.surrogate import Surrogate
from relsim_framework import CELLS, Floats, Ints, Losses, Paths, Problem, States, Streams


@frozen(eq=False, kw_only=True)
class Proposal:
    """All that is learned."""

    mixture: Mixture
    price: Floats
    """(levels, buses + 1) as `Surrogate` takes it. Each level's expected score is about 1."""
    level_share: Floats
    """(levels,) what each counts for in the score."""
    hold_share: Floats
    """(levels, holds) the share of each level's anchors that has each hold."""
    jump_h: float
    """An anchor may be a jump itself, which counts as this long on each side. Otherwise a very
    short event would seldom be drawn, and then have a huge weight."""
    plain: float
    """The share of years that are not anchored."""
    candidates: int
    """For each anchor."""

    @property
    def shares(self) -> Floats:
        """(levels, holds) which sum to 1."""
        return self.level_share[:, None] * self.hold_share


class Years(NamedTuple):
    """Weighted paths."""

    paths: Paths
    weight: Floats
    scores: Floats
    """(n, levels, holds)"""
    losses: list[Losses] | None
    """The study's own, if they were found on the way."""


class Anchoring:
    """A problem's processes and surrogate."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.surrogate = problem, Surrogate(problem)
        self.processes = Processes(problem.system, problem.processes, problem.horizon)
        self.repair_rates = repair_rates(self.processes)

    def pieces(self, instants: Instants, rows: Ints) -> Iterator[tuple[Ints, States]]:
        """Yield the states of those `rows` that lie within the horizon, a few at a time."""
        rows = rows[instants.time_h[rows] < self.problem.horizon.hours]
        most = max(1, CELLS // self.problem.system.columns.width)
        for first in range(0, len(rows), most):
            own = rows[first : first + most]
            yield own, self.processes.states(instants[own])

    def scores(self, instants: Instants, price: Floats, rows: Ints | None = None) -> Floats:
        """Return the score at each level of some `rows`, or all. The others have 0."""
        scores = np.zeros((len(instants), len(price)))
        for own, states in self.pieces(instants, np.arange(len(scores)) if rows is None else rows):
            scores[own] = self.surrogate.scores(states, price)
        return scores

    def candidates(
        self, mixture: Mixture, streams: Streams, anchored: Ints, each: int
    ) -> tuple[Instants, Ints]:
        """Draw `each` candidates for each sample that is `anchored`, and a start for the others.

        Also return their places in a table of samples by candidates, which is flattened.
        """
        count, processes = len(anchored), self.processes
        row, year, time_h, moved = mixture.times(streams, count, each)
        keys = streams.rng("candidates").integers(0, 1 << 64, count * each, np.uint64)
        plain = np.flatnonzero(anchored == 0)
        row[plain * each], time_h[plain * each], moved[plain * each] = NOMINAL, 0.0, False
        year[plain * each] = draw_weather_years(streams, mixture.cells.years, count)[plain]
        place = np.flatnonzero((anchored[:, None] != 0) | (np.arange(each) == 0))
        instants = processes.instants(
            streams, year[place], time_h[place], place // each, moved[place]
        )
        state = mixture.states(processes.chains, keys[place], row[place], instants)
        return processes.completed(streams, instants, state), place

    def years(self, proposal: Proposal, streams: Streams, count: int) -> Iterator[Years]:
        """Yield `count` years, a few at a time."""
        cells = proposal.candidates * (len(self.processes.ids) + 32)
        most = max(1, min(self.problem.sampler.chunk, 8 * CELLS // cells))
        for first in range(0, count, most):
            yield self._years(proposal, streams, min(most, count - first))

    def _years(self, proposal: Proposal, streams: Streams, count: int) -> Years:
        processes, mixture, each = self.processes, proposal.mixture, proposal.candidates
        anchored = (streams.rng("anchored").random(count) >= proposal.plain).astype(np.int64)
        instants, place = self.candidates(mixture, streams, anchored, each)
        rows = np.flatnonzero(anchored[place // each])
        by_hold = self.scores(instants, proposal.price, rows) @ proposal.shares
        score = by_hold.sum(axis=1)
        rows, rate_per_h = np.flatnonzero(score), np.zeros(len(score))
        scored = instants[rows]
        rate_per_h[rows] = processes.jump_rate_per_h(scored)
        density = mixture.ratios(processes, scored) @ mixture.weight
        u = np.zeros((count, each))
        u.flat[place[rows]] = score[rows] * (1 + proposal.jump_h * rate_per_h[rows]) / density

        # A race picks the same winner in two similar studies more often than inversion does.
        winner = np.argmax(u / streams.rng("race").standard_exponential(u.shape), axis=1)
        chosen = np.searchsorted(place, np.arange(count) * each + winner)
        anchors, mean_u = instants[chosen], u.mean(axis=1)
        anchors.time_h[mean_u == 0] = anchors.time_h[mean_u == 0] % self.problem.horizon.hours
        lasting = 1 / proposal.jump_h
        forcing = streams.rng("jump").random(count) * (lasting + rate_per_h[chosen]) - lasting
        hazard, holds = self._holds(streams, anchors, by_hold[chosen] * (forcing < 0)[:, None])
        paths, entries = processes.paths(streams, anchors, forcing, holds)
        outages = Outages.of(processes, self.repair_rates, entries, by_hold.shape[1])

        known = list(self.problem.losses(paths)) if self.surrogate.twins[0].exact else None
        scores = self.surrogate.path_scores(
            paths, processes.continuous(entries), outages, proposal.price, proposal.jump_h, known
        )
        share = proposal.plain + (1 - proposal.plain) * np.tensordot(scores, proposal.shares)
        weight = np.where(anchored, mean_u, 1) * np.exp(hazard - holds.hazard) / share
        return Years(paths, weight, scores, known)

    def _holds(self, streams: Streams, anchors: Instants, odds: Floats) -> tuple[Floats, Holds]:
        """Draw each anchor's hold by its `odds`: none if they are 0. Also return its hazard."""
        below = odds.cumsum(axis=1)
        drawn = streams.rng("holds").random(len(odds)) * below[:, -1]
        hazard = HAZARDS[(below < drawn[:, None]).sum(axis=1)]
        rate = self.repair_rates[self.processes.chains.first[:-1] + anchors.state].sum(axis=1)
        hazard[hazard >= rate * (self.problem.horizon.hours - anchors.time_h)] = 0
        until_h = anchors.time_h + hazard / rate.clip(1e-300)
        return hazard, Holds(self.repair_rates > 0, until_h, np.zeros(len(odds)))
