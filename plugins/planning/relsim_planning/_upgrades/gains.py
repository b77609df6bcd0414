"""Evaluates each sample with a loss of load again, with one component always available.

Only a component that was out can gain anything. Where there are too many to try them all, each is
tried with a probability, and its gain is divided by that (Russian roulette).
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from relsim_framework import (
    CELLS,
    Floats,
    InputError,
    Ints,
    Losses,
    Paths,
    Pooled,
    Problem,
    Samples,
    System,
    Tally,
    ranges,
)
from relsim_planning._pairing.indices import Cell, Indices, with_shed
from relsim_planning._pairing.moments import power_sums
from relsim_planning._pairing.plans import difference
from relsim_planning._upgrades.ratings import Ratings

_PATHS_AGAIN, _FOR_EACH_LOSS = 1.0, (3.0, 10.0)
"""How many whole paths are evaluated again for each that is drawn, and for each with a loss."""
_SPELLS_AGAIN = 6
"""The factor on both where only the spells with a loss of load need evaluating again."""
_RATING_COST = {False: 12, True: 50}
"""What trying one sample's ratings takes of that effort, by whether whole paths are needed."""
_NEAR, _FAR = 0.25, 0.02
"""With storage, the odds of trying a component that was out only near a loss, or far from one."""


class Gains(Problem):
    """The same problem, whose tallies also hold the gain from each improvement."""

    rng: np.random.Generator

    def __init__(self, problem: Problem, cells: Sequence[Cell]) -> None:
        _ = problem.sampler, problem.evaluator  # built once, and shared along with the counts
        vars(self).update(vars(problem))
        self.whole_samples = True
        self._cells, self._indices, self._ratings = cells, Indices(problem, cells), Ratings(problem)
        self._odds = np.sqrt(_sizes_mw(problem.system) + 1e-3)
        if Pooled in problem.study.evaluator.provides:
            self._odds[self.system.columns.branches.start : self.system.columns.links.stop] = 0

    def tally(self, samples: Samples, weight: Floats | None = None) -> Tally:
        """Evaluate `samples` and tally them, keeping them at hand."""
        return self.tally_losses(self.losses(samples), len(samples), weight, samples)

    def tally_losses(
        self,
        lots: Iterable[Losses],
        count: int,
        weight: Floats | None = None,
        samples: Samples | None = None,
    ) -> Tally:
        """Tally the losses, and the gains."""
        gains = [power_sums("index", np.zeros((0, len(self._cells))))]

        def noted() -> Iterator[Losses]:
            for losses in lots:
                if len(losses):
                    gains.extend(self._gains(losses, count, weight, samples))
                yield losses

        tally = super().tally_losses(noted(), count, weight, samples)
        return sum(gains, tally)

    def _gains(
        self, losses: Losses, count: int, weight: Floats | None, samples: Samples | None
    ) -> Iterator[Tally]:
        rows, found = self._indices.of_losses(losses)
        before, factor = found[:, 0], np.ones(len(rows)) if weight is None else weight[rows]
        drawn = max(count, 1) if len(rows) == 1 else (rows[-1] - rows[0]) / (len(rows) - 1)
        effort = float(np.clip(_PATHS_AGAIN * drawn, *_FOR_EACH_LOSS))
        paths = None
        if not self.has_memory:
            effort *= _SPELLS_AGAIN
        elif isinstance(samples, Paths):
            paths = samples[rows]
        else:
            raise InputError(
                "with storage, upgrades needs whole histories, which this strategy does not keep. "
                "Use --strategy auto or crude."
            )
        owner = np.searchsorted(rows, losses.sample)
        odds = self._outages(losses, owner, paths) * self._odds
        energy, hours = (factor * before[:, self._cells.index(Cell(i))] for i in ("EENS", "LOLE"))
        tries = effort * _by_size(energy) / odds.sum(axis=1).clip(1e-300)
        chance = np.minimum(1, tries[:, None] * odds)
        row, column = np.nonzero(self.rng.random(chance.shape) < chance)
        if paths is None:
            after = self._spells_again(losses, owner, row, column)
        else:
            after = self._paths_again(paths, row, column)
        scale = (factor[row] / chance[row, column])[:, None]
        keys = (column[:, None] * len(self._cells) + np.arange(len(self._cells))).ravel()
        yield power_sums("index", before * factor[:, None])
        yield power_sums("gain", (difference(before[row], after[:, 0]) * scale).ravel(), keys)
        yield power_sums("failed", ((found[row, 1] + after[:, 1]) * scale).ravel(), keys)
        if self._ratings.limited:
            share = np.minimum(1, effort * _by_size(hours) / _RATING_COST[paths is not None])
            tried = self.rng.random(len(rows)) < share
            falls = self._rating_gains(losses, owner, np.flatnonzero(tried), paths, before)
            yield power_sums("rating", falls * (factor / share)[tried, None])

    def _outages(self, losses: Losses, owner: Ints, paths: Paths | None) -> Floats:
        """Return, for each sample and component, the odds that its outages mattered."""
        count = len(self.system.components)
        odds = np.zeros((owner[-1] + 1, count))
        if paths is not None:
            sample, own = paths.sample, paths.column < count
            down = own & (paths.value < 1)
            odds[sample[down], paths.column[down]] = _FAR
            # Complex numbers sort by real part and then imaginary: here, by path and then time.
            lost, reach = (
                owner + 1j * losses.states.time_h,
                min(_memory_h(self.system), paths.hours),
            )
            first, last = (
                np.searchsorted(lost, sample + 1j * (paths.time_h + h)) for h in (-reach, reach)
            )
            near = own & (last > first)
            odds[sample[near], paths.column[near]] *= _NEAR / _FAR
        spell, column = np.nonzero(losses.states.values[:, :count] < 1)
        odds[owner[spell], column] = 1
        return odds

    def _spells_again(self, losses: Losses, owner: Ints, row: Ints, column: Ints) -> Floats:
        """Return the indices of each sample `row` with its `column` restored, as in `Found`."""
        first, spells = np.searchsorted(owner, row), np.bincount(owner)[row]
        found, lot = [], np.cumsum(spells) // max(1, CELLS // self.system.columns.width)
        for pairs in np.split(np.arange(len(row)), np.flatnonzero(np.diff(lot)) + 1):
            pair, spell = ranges(first[pairs], spells[pairs])
            pair, shed_mw = pairs[pair], losses.shed_mw.sum(axis=1)[spell]
            failed = np.zeros(len(spell), bool) if losses.failed is None else losses.failed[spell]
            if len(out := np.flatnonzero(losses.states.values[spell, column[pair]] < 1)):
                states = losses.states[spell[out]]
                states.values[np.arange(len(out)), column[pair[out]]] = 1
                outcome = self.evaluate(states)
                shed_mw[out] = outcome.total_mw * outcome.loss
                failed[out] = False if outcome.failed is None else outcome.failed
            found.append(self._indices.of_losses(with_shed(losses, spell, shed_mw, pair, failed)))
        return self._indices.joined(found).at(np.arange(len(row)))

    def _paths_again(self, paths: Paths, row: Ints, column: Ints) -> Floats:
        after = np.zeros((len(row), 2, len(self._cells)))
        for first in range(0, len(row), self.sampler.chunk):
            pairs = slice(first, first + self.sampler.chunk)
            whole = paths[row[pairs]]
            kept = whole.column != column[pairs][whole.sample]
            offsets = np.append(0, np.cumsum(kept))[whole.offsets]
            events = whole.time_h[kept], whole.column[kept], whole.value[kept]
            for losses in self.losses(Paths(offsets, *events, whole.year, whole.hours)):
                found = self._indices.of_losses(losses)
                after[first + found.rows] = found.values
        return after

    def _rating_gains(
        self, losses: Losses, owner: Ints, tried: Ints, paths: Paths | None, before: Floats
    ) -> Floats:
        if paths is not None:
            return self._ratings.of_samples(
                paths[tried], before[tried, self._cells.index(Cell("EENS"))]
            )
        spells = np.flatnonzero(np.isin(owner, tried))
        hours = losses.duration_h * (1 if losses.weight is None else losses.weight)
        falls, states = np.zeros((len(tried), len(self._ratings.ids))), losses.states[spells]
        per_mw = self._ratings.of_states(states)
        np.add.at(falls, np.searchsorted(tried, owner[spells]), per_mw * hours[spells, None])
        return falls


def _by_size(sizes: Floats) -> Floats:
    """Return factors that average 1, and give more effort to the samples that count for more."""
    factors: Floats = 0.5 + 0.5 * np.abs(sizes) / (np.abs(sizes).mean() or 1)
    return factors


def _sizes_mw(system: System) -> Floats:
    unlimited = float(system.total_load_mw.max())
    return np.array(
        [
            *system.p_max_mw,
            *(min(each.rating_cont_mva or unlimited, unlimited) for each in system.branches),
            *(min(max(each.forward_mw, each.backward_mw), unlimited) for each in system.links),
            *(each.discharge_mw + each.inflow_mw for each in system.storages),
        ]
    )


def _memory_h(system: System) -> float:
    """Return about how long an outage goes on mattering through what the stores hold."""
    refills_h = (
        each.energy_mwh / (min(each.discharge_mw, each.charge_mw + each.inflow_mw / 4) or 1e-9)
        for each in system.storages
        if each.discharge_mw
    )
    return max(24.0, 4 * max(refills_h, default=0))
