"""An evaluator with storage: it follows whole paths, and refuses to evaluate a state alone."""

from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn, cast

import numpy as np
from attrs import evolve, frozen

from relsim_areas._storage.as_generators import StorageAsGenerators
from relsim_areas._storage.fleet import Shortfalls
from relsim_areas._storage.resuming import pieces_of, utilisation
from relsim_areas._storage.rules import OUTPUT, OVERDUE
from relsim_framework import (
    Evaluator,
    Floats,
    Graded,
    Horizon,
    InputError,
    Losses,
    Outcome,
    Paths,
    Process,
    Spells,
    States,
)
from relsim_framework.restarting import Carried

_REFUSAL = (
    "this method judges each state by itself, but what storage can give depends on the past. "
    "Simulate whole paths, as with --sampler sequential --strategy crude."
)


@frozen(eq=False)
class StorageEvaluator:
    """The stores are dispatched first; the study's evaluator then places the load that is shed."""

    _bare: Evaluator
    _stores: StorageAsGenerators
    _shortfalls: Callable[[Paths], Iterator[Shortfalls]]

    has_memory = True

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the paths' losses."""
        for spells, output_mw, overdue_mw in self._shortfalls(paths):
            yield Losses.among(spells, self._curtailment(spells.states, output_mw, overdue_mw))

    def first_carry(self, count: int) -> Floats:
        """Return blanks: what the stores start with may depend on the weather year."""
        return np.full((count, 1 + 2 * len(self._stores.bus)), np.nan)

    def resume(self, spells: Spells, carry: Floats, hours: float) -> Carried:
        """Evaluate a leg. Stress is below a half while the load is served without the stores."""
        bare = self.grade(spells.states)
        pieces, after = pieces_of(self._stores, spells, bare.loss, carry, hours)
        source, storage_states = pieces.source, pieces.storage_states
        states = States(spells.states.values[source], pieces.row, pieces.time_h)
        outcome = self._curtailment(
            states, storage_states[..., OUTPUT], storage_states[..., OVERDUE]
        )
        relied_on = 1 + utilisation(self._stores, pieces)
        grade = np.where(bare.loss[source], relied_on, np.asarray(bare.stress)[source]) / 2
        return Carried(source, pieces.time_h, outcome.graded(grade), pieces.before, after)

    def grade(self, states: States) -> Outcome:
        """Grade states as if there were no storage: a guide for pilot runs, not an answer."""
        return cast("Graded", self._bare).grade(states)

    def evaluate(self, states: States) -> NoReturn:
        """Refuse."""
        raise InputError(_REFUSAL)

    def solve(self, processes: Sequence[Process], horizon: Horizon) -> NoReturn:
        """Refuse."""
        raise InputError(_REFUSAL)

    def _curtailment(self, states: States, output_mw: Floats, overdue_mw: Floats) -> Outcome:
        outcome = self._stores.evaluate(states, np.maximum(output_mw, 0))
        if overdue_mw.any():
            outcome = evolve(outcome, shed_mw=outcome.shed_mw.copy())
            np.add.at(outcome.shed_mw.T, self._stores.bus, overdue_mw.T)
        return outcome
