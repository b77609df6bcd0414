"""From a tally to estimates, and the judgement of whether they can be trusted yet."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve

from relsim_framework._plugins.bases import Answer, Plan
from relsim_framework._plugins.protocols import Chronological
from relsim_framework._results.breakdowns import BREAKDOWNS
from relsim_framework._results.estimates import BASIS, CROSS, Breakdown, Estimate
from relsim_framework._results.quantiles import quantiles
from relsim_framework._results.tally import Tally
from relsim_framework._study.problem import Problem

_MIN_LOSS_SAMPLES = 100
_MIN_UNITS = 20
_MAX_CONTINGENCIES = 500
_MAX_VARIANCE_SHARE = 0.2
"""An error that rests this much on one sample is itself too uncertain to stop on."""


def indices_of(tally: Tally, known: Mapping[str, float]) -> dict[str, Estimate]:
    """Return the tallied indices, with the `known` exact parts added, and LOLD."""
    moments = {
        index: (float(mean[0]) + known.get(index, 0), float(variance[0]))
        for index, (mean, variance) in tally.moments("system").items()
        if not known or index in known or index == CROSS
    }
    cross = moments.pop(CROSS, None)
    if cross and "LOLF" in moments and moments["LOLF"][0] > 0:
        (hours, hours_variance), (events, events_variance) = moments["LOLE"], moments["LOLF"]
        ratio, covariance = hours / events, (cross[1] - hours_variance - events_variance) / 2
        variance = hours_variance - 2 * ratio * covariance + ratio**2 * events_variance
        moments["LOLD"] = ratio, max(variance, 0) / events**2
    return {index: Estimate.sampled(*each, tally.units) for index, each in moments.items()}


def precision(tally: Tally, known: Mapping[str, float], index: str) -> Estimate | None:
    """Return the estimate whose relative error is that of `index`."""
    indices = indices_of(tally, known)
    return indices.get(index) or indices.get(BASIS.get(index, index))


def why_not_converged(plan: Plan, tally: Tally, index: str) -> str | None:
    """Say why the standard error of `index` cannot be trusted yet, if it cannot."""
    basis = BASIS.get(index, index)
    if tally.hits(index) < _MIN_LOSS_SAMPLES:
        return f"only {tally.hits(index)} samples added to it"
    if tally.samples < plan.min_samples:
        return f"this method needs at least {plan.min_samples:,} samples"
    if tally.units < _MIN_UNITS:
        return f"it rests on only {tally.units} independent batches"
    share = tally.peaks[basis] ** 2 / (tally.counts[f"_squares {basis}"] or np.inf)
    if tally.units == tally.samples and share > _MAX_VARIANCE_SHARE:
        return f"one sample makes {share:.0%} of its variance"
    return None


def converged(problem: Problem, plan: Plan, tally: Tally) -> bool:
    """Whether the target is met, by an error that can be trusted."""
    stop = problem.study.stop
    estimate = precision(tally, plan.known(), stop.index)
    met = estimate and estimate.cov <= stop.cov and not why_not_converged(plan, tally, stop.index)
    settled = tally.samples >= plan.min_samples and plan.settled(problem, tally)
    return bool(met or settled) or _certain(problem, tally)


def _certain(problem: Problem, tally: Tally) -> bool:
    """Whether nothing is random, so that all samples are the same."""
    timeline, paths = problem.system.timeline, Chronological in problem.study.sampler.provides
    alike = timeline.years == 1 and (paths or timeline.steps == 1) and not problem.processes
    return alike and tally.units > 1 and "_weighted" not in tally.counts


def answer_of(problem: Problem, plan: Plan, tally: Tally) -> Answer:
    """Return all that the tally says, with the plan's own review."""
    stop, indices = problem.study.stop, indices_of(tally, plan.known())
    estimate, done = precision(tally, plan.known(), stop.index), converged(problem, plan, tally)
    diagnostics: dict[str, Any] = {"hits": tally.hits("LOLE")}
    warnings, settled = [], plan.settled(problem, tally)
    if _certain(problem, tally):
        warnings.append(
            "Nothing in this study is random, so these are the indices of its one history. For "
            "components to fail, give them outage data or a [[model]]."
        )
    elif not tally.hits("LOLE") and not plan.known():
        indices, warning = _no_loss(problem, tally, indices)
        warnings.append(warning)
    elif not settled and (reason := why_not_converged(plan, tally, stop.index)):
        warnings.append(f"The error of {stop.index} is unreliable: {reason}. Sample for longer.")
    elif estimate and stop.cov and not done:
        warnings.append(
            f"The run stopped at {estimate.cov:.2%} on {stop.index}, short of {stop.cov:.2%}."
        )
    if "_weighted" in tally.counts and tally.hits(stop.index):
        basis = stop.basis
        total, squares = tally.counts[f"_sum {basis}"], tally.counts[f"_squares {basis}"]
        size, share = total**2 / (squares or np.inf), tally.peaks[basis] / total
        diagnostics |= {"effective_sample_size": size, "largest_weight_share": share}
        variance, own = tally.crude_variance(basis), indices.get(basis)
        if variance is not None and own and own.std_error and not plan.known():
            diagnostics["crude_samples"] = variance / own.std_error**2
        if not settled and (size < _MIN_LOSS_SAMPLES / 2 or share > 0.05):
            warnings.append(
                f"The weights are degenerate: {size:.0f} effective samples, one of which makes "
                f"{share:.0%} of {basis}. It may be far too low. Tilt less, or sample more."
            )
    if earlier := tally.counts.get("_earlier samples"):
        warnings.append(
            f"The first {earlier:,.0f} samples are from an earlier release, which drew or "
            "evaluated them differently. They are kept; run afresh to do without them."
        )
    review = plan.review(problem, tally)
    tallied = {} if plan.known() else _breakdowns(problem, tally)  # or they would show a part
    return Answer(
        indices={**indices, **review.indices},
        breakdowns={**tallied, **review.breakdowns},
        diagnostics={**diagnostics, **review.diagnostics},
        warnings=(*warnings, *review.warnings),
        converged=done and review.converged,
    )


def _no_loss(
    problem: Problem, tally: Tally, indices: Mapping[str, Estimate]
) -> tuple[dict[str, Estimate], str]:
    warning = f"No loss was seen in {tally.samples:,} samples."
    most: dict[str, float] = {}
    if "_weighted" not in tally.counts and tally.units == tally.samples:
        chance = float(-np.expm1(np.log(0.05) / tally.samples))
        most = {"PPC": chance, "LOLE": chance * problem.horizon.hours}
        warning += f" With 95% confidence, the probability of one is below {chance:.2g}."
    bounded = {name: evolve(e, ci95=(0.0, most.get(name))) for name, e in indices.items()}
    return bounded, warning + " A rare-event strategy, or more samples, may find losses."


def _breakdowns(problem: Problem, tally: Tally) -> dict[str, Breakdown]:
    tables: dict[str, Breakdown] = {}
    for name in (name for name in BREAKDOWNS if name in tally.sums):
        sums, table = tally.sums[name], BREAKDOWNS[name]
        if name == "quantile":
            if tally.units == tally.samples:
                tables[name] = quantiles(sums, tally.samples)
            continue
        if table.every_key:
            keys = np.arange(table.every_key(problem.system, problem.horizon.hours))
            zeros = np.zeros((len(sums.indices), len(keys)))
            sums += evolve(sums, keys=keys, total=zeros, squares=zeros)
        moments = evolve(tally, sums={name: sums}).moments(name)
        rows = np.arange(len(sums.keys))
        if name == "contingency":
            rows = np.argsort(-moments["EENS"][0], kind="stable")[:_MAX_CONTINGENCIES]
        tables[name] = {
            table.label(problem.system, int(sums.keys[row])): {
                i: Estimate.sampled(m[row], v[row], tally.units) for i, (m, v) in moments.items()
            }
            for row in rows
        }
    return tables
