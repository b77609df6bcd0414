"""A system's processes as independent groups, each of which takes some MW from the margin."""

from collections.abc import Sequence
from functools import reduce
from math import prod

import numpy as np
from attrs import frozen

from relsim_framework import Chain, Floats, InputError, Ints, Process, System, listing

_MOST_JOINT_STATES = 1 << 16


@frozen(eq=False)
class UnitGroup:
    """The joint states of chains that share columns. Most groups are a single chain."""

    members: tuple[int, ...]
    """Positions among the chains."""
    outage_mw: Floats
    """(states, shapes) what each state takes from the margin, as multiples of each shape."""
    source: Ints
    target: Ints
    rate_per_h: Floats
    """These three list the transitions that lower the margin."""
    is_ordered: bool
    """Whether no transition lowers the margin at some steps and raises it at others."""

    def measures(self, probabilities: Sequence[Floats], node: int) -> Floats:
        """Return each state's probability, and the flows in and out that lower the margin."""
        chance = reduce(np.kron, (probabilities[member][node] for member in self.members))
        flow, size = chance[self.source] * self.rate_per_h, len(chance)
        return np.array([chance, *(np.bincount(e, flow, size) for e in (self.target, self.source))])


class Margin:
    """Supply less load: `nominal_mw` less the groups' outages, each a multiple of some shapes."""

    def __init__(self, system: System, processes: Sequence[Process]) -> None:
        timeline, columns = system.timeline, system.columns
        self._is_bus = np.arange(columns.width) >= columns.buses.start
        self._size_mw, self._profile = np.zeros(columns.width), np.zeros(columns.width, int)
        self._size_mw[columns.generators] = system.p_max_mw
        self._size_mw[columns.buses] = system.p_peak_mw
        self._profile[columns.generators] = timeline.unit_profile
        self._profile[columns.buses] = timeline.load_profile
        self.chains = _chains([p for p in processes if self._size_mw[list(p.columns)].any()])

        # The positive and the negative part of each profile; those that never change become one.
        halves = np.maximum(np.hstack([timeline.table, -timeline.table]), 0)
        varies = np.ptp(halves, axis=0) > 0
        self._onto_shapes = np.column_stack([halves[0] * ~varies, np.eye(len(varies))[:, varies]])
        self.shapes = np.column_stack([np.ones(len(halves)), halves[:, varies]])
        """(rows of the timeline, shapes) never negative. The first is constant."""
        everything = np.ones((1, columns.width)), np.arange(columns.width)
        self.nominal_mw: Floats = self.shapes @ self._supply_mw(*everything)[0]
        """(rows of the timeline,) with every column at 1."""
        self.groups = [self._group(members) for members in self._coupled()]

    def _supply_mw(self, values: Floats, columns: Ints) -> Floats:
        """Return what `columns` add to the margin, (states, shapes)."""
        mw, profile = values * self._size_mw[columns], self._profile[columns]
        positive, negative = (
            np.where(self._is_bus[columns], -signed, np.maximum(signed, 0)) for signed in (mw, -mw)
        )
        onto = self._onto_shapes.reshape(2, -1, self.shapes.shape[1])[:, profile]
        supply: Floats = positive @ onto[0] + negative @ onto[1]
        return supply

    def _coupled(self) -> list[tuple[int, ...]]:
        group_of: dict[int, tuple[int, ...]] = {}
        for index, chain in enumerate(self.chains):
            group = tuple(sorted({index}.union(*(group_of.get(c, ()) for c in chain.columns))))
            for member in group:
                group_of |= {c: group for c in self.chains[member].columns if self._size_mw[c]}
        return sorted(set(group_of.values()))

    def _group(self, members: tuple[int, ...]) -> UnitGroup:
        chains = [self.chains[member] for member in members]
        sizes = [len(chain.levels) for chain in chains]
        if prod(sizes) > _MOST_JOINT_STATES:
            raise InputError(
                f"{listing((chain.id for chain in chains), 3)} act on the same elements, and have "
                f"over {_MOST_JOINT_STATES:,} joint states: too many for an outage table. "
                "Use a sampling strategy."
            )
        columns = np.unique(np.concatenate([chain.columns for chain in chains]))
        values, moves = np.ones((prod(sizes), len(columns))), []
        for place, state in enumerate(np.indices(sizes).reshape(len(sizes), -1)):
            chain = chains[place]
            values[:, np.searchsorted(columns, chain.columns)] *= chain.levels[state]
            source, to = np.nonzero(chain.rates_per_h[state])
            target = source + (to - state[source]) * prod(sizes[place + 1 :])
            moves.append((source, target, chain.rates_per_h[state[source], to]))
        source, target, rate = map(np.concatenate, zip(*moves, strict=True))
        outage = self._supply_mw(np.ones_like(values), columns) - self._supply_mw(values, columns)
        change = outage[target] - outage[source]
        lowers, raises = (change > 1e-9).any(axis=1), (change < -1e-9).any(axis=1)
        ordered = not (lowers & raises).any()
        return UnitGroup(members, outage, source[lowers], target[lowers], rate[lowers], ordered)


def _chains(processes: Sequence[Process]) -> list[Chain]:
    if others := [process.id for process in processes if not isinstance(process, Chain)]:
        raise InputError(
            f"an outage table needs finite Markov chains, and the model of {listing(others, 3)} "
            'is not one. Use a sampling strategy, or give a Gaussian load the "seven-step" '
            "distribution."
        )
    return [process for process in processes if isinstance(process, Chain)]
