"""An evaluator with storage: it follows whole paths, and refuses to judge a state alone."""

from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn, cast

import numpy as np
from attrs import evolve, frozen

from relsim_areas._fleet import Shortfalls
from relsim_areas._steering import Steered
from relsim_framework import (
    Evaluator,
    Graded,
    Horizon,
    InputError,
    Losses,
    Outcome,
    Paths,
    Process,
    States,
)

_REFUSAL = (
    "this method judges each state by itself, but what storage can give depends on the past. "
    "Simulate whole paths, as with --sampler sequential --strategy crude."
)


@frozen(eq=False)
class Operated:
    """The stores are dispatched first; the study's evaluator then places the load that is shed."""

    _bare: Evaluator
    _steered: Steered
    _shortfalls: Callable[[Paths], Iterator[Shortfalls]]

    has_memory = True

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the paths' losses."""
        for spells, output_mw, overdue_mw in self._shortfalls(paths):
            outcome = self._steered.evaluate(spells.states, np.maximum(output_mw, 0))
            if overdue_mw.any():
                outcome = evolve(outcome, shed_mw=outcome.shed_mw.copy())
                np.add.at(outcome.shed_mw.T, self._steered.bus, overdue_mw.T)
            yield Losses.among(spells, outcome)

    def grade(self, states: States) -> Outcome:
        """Grade states as if there were no storage: a guide for pilot runs, not an answer."""
        return cast("Graded", self._bare).grade(states)

    def evaluate(self, states: States) -> NoReturn:
        """Refuse."""
        raise InputError(_REFUSAL)

    def solve(self, processes: Sequence[Process], horizon: Horizon) -> NoReturn:
        """Refuse."""
        raise InputError(_REFUSAL)
