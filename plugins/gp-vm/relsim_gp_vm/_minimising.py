"""Minimises the sampled second moment of the weighted cost.

For a product law this is the paper's geometric program 6. In logits and log rates its logarithm is
smooth and convex, so a quasi-Newton method finds the global optimum. A mixture's is not convex:
there, the search descends from the cross-entropy fit.
"""

import numpy as np
from relsim_montecarlo.weighting import Fit

from relsim_framework import Floats
from relsim_framework.tilting import Law

_FAR = 25.0
"""No step is longer than this, in logs or in standard deviations."""


def minimised(fit: Fit, *, floor: float, prior: float, iterations: int) -> Law:
    """Return the law of least variance. On the pilot, it is never worse than the fit's own."""
    from scipy.optimize import Bounds, minimize

    moment = _Moment(fit, prior)
    low, high = moment.limits(floor)
    if not len(low):
        return fit.law
    options = {"maxiter": iterations, "ftol": 1e-5 if prior else 1e-12, "gtol": 1e-8}
    found = minimize(
        moment, 0 * low, jac=True, method="L-BFGS-B", bounds=Bounds(low, high), options=options
    )
    best = moment.law(found.x).floored(fit.nominal, floor)
    return min(fit.law, best, key=lambda law: fit.evidence.second_moment(law)[0])


class _Moment:
    """The objective. Each failure mode has a row of steps: its parameters, shortage and share.

    The free steps are scaled so that the objective curves about equally along each.
    """

    def __init__(self, fit: Fit, prior: float) -> None:
        law, kinds, learned = fit.law, fit.law.parameters, len(fit.free)
        self.fit, self.learned = fit, learned
        self.start = Law(kinds, law.values[:learned], law.shares[:learned])
        self.shortage = np.zeros(len(kinds)) if fit.shortage is None else fit.shortage
        self.stiffness = prior / fit.evidence.effective_size

        # A variable's chance of no outage follows from its other chances.
        outages = kinds.within_variables(kinds.outage[None, kinds.probabilities] * 1.0)[0]
        free = fit.free & (self.start.values != 0)
        free[:, kinds.probabilities] &= kinds.outage[kinds.probabilities] | (outages == 0)
        own = self._information()
        along = own @ self.shortage**2
        self.free = np.column_stack([free, along > 0, np.full(learned, learned > 1)])
        self.information = np.column_stack([np.maximum(own, 1e-3), along, np.ones(learned)])
        curvature = self.information * (self.start.shares[:, None] + self.stiffness)
        self.scale = np.sqrt(curvature[self.free])

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        law, steps, learned = self.law(point), self._steps(point), self.learned
        value, weight = self.fit.evidence.second_moment(law)
        totals, mass = self.fit.evidence.totals(weight)
        score, mass, shares = (
            law.score(totals, mass)[:learned],
            mass[:learned],
            law.shares[:learned],
        )
        rises = np.column_stack(
            [score, score @ self.shortage, mass - shares * mass.sum() / shares.sum()]
        )
        pull = self.stiffness * self.information * steps
        return value + float((pull * steps).sum()) / 2, (pull - rises)[self.free] / self.scale

    def law(self, point: Floats) -> Law:
        """Return the whole mixture at `point`."""
        steps, whole = self._steps(point), self.fit.law
        values, shares = whole.values.copy(), whole.shares.copy()
        step = steps[:, :-2] + np.outer(steps[:, -2], self.shortage)
        values[: self.learned] = self.start.moved(step).values
        grown = self.start.shares * np.exp(steps[:, -1])
        shares[: self.learned] = grown * self.start.shares.sum() / grown.sum()
        return Law(whole.parameters, values, shares)

    def limits(self, floor: float) -> tuple[Floats, Floats]:
        """Return the bounds on a point that keep the floors of `Law.floored`."""
        kinds, nominal = self.start.parameters, self.fit.nominal
        reach = _FAR / np.sqrt(np.maximum(self.information, 1))
        chance = np.isin(np.arange(len(kinds)), kinds.probabilities)
        falls, rises = kinds.outage | ~chance, kinds.outage & chance
        falls[kinds.means] = False
        least, most = (
            _coordinates(nominal.moved(step).floored(nominal, floor)) - _coordinates(self.start)
            for step in (-100.0 * falls, 100.0 * rises)
        )
        low, high = -reach, reach
        low[:, :-2] = np.where(falls, least.clip(low[:, :-2], 0), low[:, :-2])
        high[:, :-2] = np.where(rises, most.clip(0, high[:, :-2]), high[:, :-2])
        return low[self.free] * self.scale, high[self.free] * self.scale

    def _steps(self, point: Floats) -> Floats:
        steps = np.zeros(self.free.shape)
        steps[self.free] = point / self.scale
        return steps

    def _information(self) -> Floats:
        """Return the Fisher information of one sample about each parameter's step."""
        kinds, values, evidence = self.start.parameters, self.start.values, self.fit.evidence
        information = values * (1 - values)
        sojourn_h = evidence.totals(evidence.importance[:, None])[0][:, len(kinds) :]
        information[:, kinds.rates] = values[:, kinds.rates] * sojourn_h
        information[:, kinds.means] = values[:, kinds.means + 1] ** -2.0
        information[:, kinds.means + 1] = 2
        return information


def _coordinates(law: Law) -> Floats:
    """Return the logits of the probabilities, and the logs of the rates and spreads."""
    logs, places = np.log(np.maximum(law.values, 1e-300)), law.parameters.probabilities
    logs[:, places] -= np.log(np.maximum(1 - law.values[:, places], 1e-300))
    return logs
