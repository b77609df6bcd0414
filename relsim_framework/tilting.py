"""What importance sampling builds on.

A `Law` is a probability distribution. To tilt it is to change its parameters, so that a loss of
load is sampled more often.
"""

from typing import Protocol, runtime_checkable

import numpy as np

from relsim_framework._common.arrays import Floats, Ints
from relsim_framework._plugins.protocols import Sampler
from relsim_framework._random.distributions import Law
from relsim_framework._random.parameters import Parameter, Parameters
from relsim_framework._random.processes import Events, Horizon, Simulable, StepChain
from relsim_framework._random.streams import Streams
from relsim_framework._system.samples import Samples

__all__ = ["Hastenable", "Law", "Parameter", "Parameters", "StepChain", "Tiltable"]


@runtime_checkable
class Tiltable(Sampler, Protocol):
    """A sampler whose law can be tilted."""

    @property
    def law(self) -> Law:
        """The nominal law. Any randomness that it leaves out is drawn as usual."""

    def draw_tilted(self, streams: Streams, count: int, law: Law) -> tuple[Samples, Floats, Floats]:
        """Draw from `law`, which has the nominal one's parameters and may be a mixture.

        Return the samples, their statistics, (count, `law.parameters.width`), and the logs of their
        weights. Those are `self.law.log_ratio(law, statistics)`, plus any term of the sampler's
        own that is the same under every `law`.
        """


@runtime_checkable
class Hastenable(Simulable, Protocol):
    """A process whose failures can be made more frequent by a fixed factor."""

    def simulate_hastened(
        self, rng: np.random.Generator, year: Ints, horizon: Horizon, factor: float
    ) -> tuple[Events, Floats]:
        """Do as `simulate`, with every hazard of failure multiplied by `factor`.

        Also return each history's log likelihood under the process's own law less that under the
        law it was drawn from, (n,). The last sojourn counts by its chance of outlasting `horizon`.
        """
