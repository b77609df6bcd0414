"""The strategy `gp-vm` (Yan, Ding, Bie and Wang)."""

from importlib import import_module

from attrs import frozen
from relsim_montecarlo.weighting import Fit, Learner

from relsim_framework import Problem
from relsim_framework.tilting import Law
from relsim_gp_vm._minimising import minimised

_PRIOR_SAMPLES = 20.0
"""In the safe form, the cross-entropy fit weighs as much as this many pilot samples."""


@frozen(kw_only=True)
class GpVm(Learner):
    """Learn the tilt with the least variance on a pilot run, for rare loss of load."""

    def prepare(self, problem: Problem) -> None:
        """Load the optimiser too."""
        import_module("scipy.optimize")
        super().prepare(problem)

    def last(self, fit: Fit) -> Law:
        """Minimise the second moment of the pre-samples, equation 4."""
        if self.form == "plain":
            return minimised(fit, floor=self.floor, prior=0.0, iterations=500)
        return minimised(fit, floor=1.0, prior=_PRIOR_SAMPLES, iterations=20)
