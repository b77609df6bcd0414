"""What component models build: random processes that each set some columns.

Processes are independent of each other, so components that depend on each other share one. Where
several set the same column, their values multiply. A process is a `Chain`, a `Normal`, or any
object that is `Simulable` or `Observable`, or has another capability that a sampler asks for.
"""

from typing import Literal, Protocol, runtime_checkable

import numpy as np
from attrs import Factory, field, frozen

from relsim_framework._common.arrays import Floats, Ints
from relsim_framework._common.errors import InputError


@frozen
class Horizon:
    """The period that a study covers, and how it begins."""

    hours: float
    start: Literal["steady", "in-service"] = "steady"
    out: tuple[int, ...] = ()
    """The columns of the components that are down at the start."""


class Process(Protocol):
    """A source of randomness."""

    @property
    def id(self) -> str:
        """The name of its random stream, unique in the study: usually its component's id."""

    @property
    def columns(self) -> tuple[int, ...]:
        """The columns that it sets."""


@frozen(eq=False)
class Events:
    """The histories of one process, in order of sample and then time. Columns begin at 1."""

    sample: Ints
    time_h: Floats
    column: Ints
    value: Floats


@runtime_checkable
class Simulable(Process, Protocol):
    """A process that simulates its own histories."""

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        """Draw one history for each weather year in `year`."""


@runtime_checkable
class StepChain(Simulable, Protocol):
    """A two-state Markov chain in discrete time, as plain data. Its column is 1, or 0 when down.

    Step 0 is down if the column is in `Horizon.out`. Otherwise it is in service, or from a steady
    start in the steady state of step 0's probabilities.
    """

    @property
    def step_h(self) -> float:
        """The length of a step."""

    @property
    def probability(self) -> Floats:
        """(2, weather years or 1, steps or 1) of failure and of repair, on entering the step.

        The steps repeat past their end.
        """


@runtime_checkable
class Observable(Process, Protocol):
    """A process whose state at a given time can be drawn without its history."""

    def observe(self, rng: np.random.Generator, year: Ints, time_h: Floats) -> Floats:
        """Draw its values at each time of each weather year, (n, columns)."""


def _steady_state(chain: "Chain") -> Floats:
    """Eliminate states as Grassmann, Taksar and Heyman do: it keeps tiny probabilities exact."""
    reached = np.arange(len(chain.levels)) == 0
    for _ in chain.levels:
        reached = reached | (chain.rates_per_h[reached] > 0).any(axis=0)
    rates = chain.rates_per_h[np.ix_(reached, reached)]
    for last in range(len(rates) - 1, 0, -1):
        leaving = rates[last, :last].sum()
        if leaving == 0:
            raise InputError(
                f"{chain.id}: no transitions lead from state {np.flatnonzero(reached)[last] + 1} "
                "back to the first. Give it a repair rate."
            )
        rates[:last, last] /= leaving
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    weight = np.ones(len(rates))
    for state in range(1, len(rates)):
        weight[state] = weight[:state] @ rates[:state, state]
    steady = np.zeros(len(reached))
    steady[reached] = weight / weight.sum()
    return steady


@frozen(eq=False)
class Chain:
    """A finite Markov chain in continuous time, whose state 0 is "in service".

    Being plain data, it can be simulated, tilted, enumerated and convolved. With no transitions
    and a given `steady`, it is a discrete variable that is drawn once for each sample.
    """

    id: str
    columns: tuple[int, ...]
    levels: Floats
    """(states, columns) the values in each state."""
    rates_per_h: Floats
    """(states, states) from row to column, with zeros on the diagonal."""
    steady: Floats = field(default=Factory(_steady_state, takes_self=True))
    overlay: bool = False
    """Whether it is a cause laid over its components' own processes, and so ignores `out`."""

    def initial(self, horizon: Horizon) -> Floats:
        """Return the probability of each state at the start of `horizon`."""
        out = np.isin(self.columns, horizon.out) if horizon.out and not self.overlay else None
        certain = np.eye(len(self.levels))
        if out is not None and out.any():
            down = (self.levels[:, out] == 0).all(axis=1)
            if not down.any():
                raise InputError(f"sampler.out: the model of {self.id} has no state that is down.")
            return np.array(certain[np.argmax(np.where(down, self.levels.sum(axis=1), -1))])
        if horizon.start == "steady" or not self.rates_per_h.any():
            return self.steady
        return np.array(certain[0])


@frozen
class Normal:
    """A Gaussian value, truncated to [`low`, `high`], that is drawn once for each sample."""

    id: str
    columns: tuple[int, ...]
    """They all take the same value."""
    mean: float
    sigma: float
    low: float = -np.inf
    high: float = np.inf
