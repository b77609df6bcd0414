"""What a built evaluator or sampler does, and the capabilities that it may add.

A plugin lists capabilities in `provides` and `needs`. The first line of a capability's docstring
completes the sentence "... needs" in the message that refuses a combination.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol, runtime_checkable

from relsim_framework._common.arrays import Floats
from relsim_framework._random.processes import Horizon, Process
from relsim_framework._random.streams import Streams
from relsim_framework._results.estimates import Estimate
from relsim_framework._results.outcomes import Losses, Outcome
from relsim_framework._system.samples import Paths, Samples, States


class Evaluator(Protocol):
    """Computes the load curtailment in system states."""

    def evaluate(self, states: States) -> Outcome:
        """Return the load shed at each bus in each state."""


@runtime_checkable
class Graded(Evaluator, Protocol):
    """An evaluator that grades how near a state is to a loss of load."""

    def grade(self, states: States) -> Outcome:
        """Do as `evaluate`, and give the `stress` too."""


@runtime_checkable
class Following(Evaluator, Protocol):
    """An evaluator that follows whole paths itself, for speed or because it has memory."""

    @property
    def has_memory(self) -> bool:
        """Whether a spell's curtailment depends on the spells before it, as with storage."""

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the losses of load in pieces of bounded size, each of which holds whole paths."""


@runtime_checkable
class Solvable(Evaluator, Protocol):
    """An evaluator whose indices can be computed exactly."""

    def solve(self, processes: Sequence[Process], horizon: Horizon) -> Mapping[str, Estimate]:
        """Return LOLE, EENS and, if it can, LOLF."""


@runtime_checkable
class RatingSensitive(Evaluator, Protocol):
    """An evaluator that knows how curtailment changes with the network's ratings."""

    def rating_sensitivity(self, states: States) -> Floats:
        """Return the MW less that is shed for each MW more of rating, (n, branches + links)."""


class Pooled(Evaluator, Protocol):
    """An evaluator that ignores the network, and sheds what total load exceeds total supply by."""


class Sampler(Protocol):
    """Draws system states, or chronological paths of them."""

    @property
    def chunk(self) -> int:
        """How many samples to draw at once, for memory to stay small."""

    def draw(self, streams: Streams, count: int) -> Samples:
        """Draw samples from the nominal distribution. Drawing again continues the streams."""


@runtime_checkable
class Chronological(Sampler, Protocol):
    """A sampler that draws chronological paths."""

    def draw(self, streams: Streams, count: int) -> Paths:
        """Draw paths over the whole horizon."""


@runtime_checkable
class Instantaneous(Sampler, Protocol):
    """A sampler that draws single states."""

    def draw(self, streams: Streams, count: int) -> States:
        """Draw states, each at a time that is uniform over the horizon."""
