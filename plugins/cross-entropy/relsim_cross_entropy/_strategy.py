"""The strategy `cross-entropy`. Its iteration and its fit are those that every `Learner` shares."""

from collections.abc import Mapping

import numpy as np
from attrs import frozen
from relsim_montecarlo.weighting import Learner, tilted

from relsim_framework import Problem, option
from relsim_framework.tilting import Law


@frozen(kw_only=True)
class CrossEntropy(Learner):
    """Learn a tilt by the multilevel cross-entropy method, for rare loss of load."""

    start_factor: Mapping[str, float] = option(
        {}, "By id or shell pattern: multiplies failure rates in the first round.", ge=1e-6, le=1e12
    )
    start_mean: Mapping[str, float] = option({}, "By id, such as 'load': a Gaussian's first mean.")
    start_sigma: Mapping[str, float] = option({}, "By id: its first standard deviation.", ge=1e-5)
    damping: float | None = option(
        None, "Alpha of the damped update; by default each step is taken in full.", gt=0, le=1
    )

    def first(self, problem: Problem, nominal: Law) -> Law:
        """Return the paper's v1."""
        return tilted(
            problem, nominal, factor=self.start_factor, mean=self.start_mean, sigma=self.start_sigma
        )

    def step(self, old: Law, fitted: Law) -> Law:
        """Move each chance of an outage by alpha (v* - v) v: Bjerkebaek's equation 5.6.

        The other categories share what is left. Rates and Gaussians move by alpha (v* - v).
        """
        if self.damping is None:
            return fitted
        kinds, change = old.parameters, self.damping * (fitted.values - old.values)
        values, places = old.values + change, kinds.probabilities
        outage = kinds.outage[places]
        out = (old.values + change * old.values)[:, places] * outage
        rest = values[:, places] * ~outage
        rest /= np.maximum(kinds.within_variables(rest), 1e-300)
        values[:, places] = out + rest * np.maximum(1 - kinds.within_variables(out), 0)
        return old.with_values(values)
