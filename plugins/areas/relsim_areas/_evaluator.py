"""An evaluator with storage: it follows whole paths, and refuses to evaluate a state alone."""

from collections.abc import Iterator, Sequence
from typing import NoReturn, cast

import numpy as np
from attrs import frozen

from relsim_areas._storage.as_generators import StorageAsGenerators
from relsim_areas._storage.resuming import pieces_of, utilisation
from relsim_areas.dispatching import Greedy, Rule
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
    "this method evaluates each state by itself, but what storage can give depends on the past. "
    "Simulate whole paths, as with --sampler sequential --strategy crude."
)


@frozen(eq=False)
class StorageEvaluator:
    """`bare` is the study's evaluator on the system as it is, in which it overlooks the stores."""

    _bare: Evaluator
    _stores: StorageAsGenerators
    _rule: Rule

    has_memory = True

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the paths' losses."""
        return self._rule.follow(paths)

    def dispatch(self, paths: Paths) -> tuple[Floats, Floats, Floats]:
        """Return the times of one path's spells, and each store's energy then and output in it."""
        return self._rule.dispatch(paths)

    def first_carry(self, count: int) -> Floats:
        """Return blanks: what the stores start with may depend on the weather year."""
        if not isinstance(self._rule, Greedy):
            raise InputError(
                "this method continues paths part-way, but dispatch with foresight depends on what "
                "comes later. Choose another strategy, such as anchored."
            )
        if self._rule.cyclic.any():
            raise InputError(
                "this method continues paths part-way, but a cyclic store's start depends on the "
                "whole path. Set initial_charge in a storage [[model]], or choose another strategy."
            )
        return np.full((count, 1 + 2 * len(self._stores.bus)), np.nan)

    def resume(self, spells: Spells, carry: Floats, hours: float) -> Carried:
        """Evaluate a leg. Stress is below a half while the load is served without the stores."""
        bare = self.grade(spells.states)
        pieces, after = pieces_of(self._stores, spells, bare.loss, carry, hours)
        source, storage_states = pieces.source, pieces.storage_states
        states = States(spells.states.values[source], pieces.row, pieces.time_h)
        outcome = self._stores.curtailment(states, storage_states)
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
