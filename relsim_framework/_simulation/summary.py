"""All that a tally says: its estimates, with diagnostics and warnings on how far to trust them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve

from relsim_framework._plugins.bases import Answer, Plan
from relsim_framework._results.estimates import Estimate
from relsim_framework._results.tally import Tally
from relsim_framework._simulation import stopping
from relsim_framework._simulation.estimation import breakdowns_of, indices_of
from relsim_framework._study.problem import Problem

_MAX_WEIGHT_SHARE = 0.05


def answer_of(problem: Problem, plan: Plan, tally: Tally, *, hurried: bool = False) -> Answer:
    """Return all that the tally says, with the plan's own review.

    A `hurried` answer evaluates nothing more, and so has not converged.
    """
    stop, known = problem.study.stop, plan.known()
    exact, settled = stopping.is_deterministic(problem, tally), plan.settled(problem, tally)
    unseen_mwh = 0.0 if hurried or exact else stopping.unseen_energy(problem, plan, tally)
    indices = indices_of(tally, known, unseen_mwh)
    tallied = {} if known else breakdowns_of(problem, tally, unseen_mwh)  # or they show a part
    done = not hurried and stopping.converged(problem, plan, tally)
    estimate = indices.get(stop.index) or indices.get(stop.basis)
    diagnostics: dict[str, Any] = {"hits": tally.hits("LOLE")}
    warnings = []
    if exact:
        indices = _exact(indices)
        tallied = {by: {k: _exact(row) for k, row in rows.items()} for by, rows in tallied.items()}
        warnings.append(
            "Nothing in this study is random, so these are the indices of its one history. For "
            "components to fail, give them outage data or a [[model]]."
        )
    elif not tally.hits("LOLE") and not known:
        indices, warning = _no_loss(problem, tally, indices)
        warnings.append(warning)
    elif not settled and (reason := stopping.why_not_converged(problem, plan, tally)):
        warnings.append(f"The error of {stop.index} is unreliable: {reason}. Sample for longer.")
    elif estimate and stop.cov and estimate.cov > stop.cov and not done:
        warnings.append(
            f"The run stopped at {estimate.cov:.2%} on {stop.index}, short of {stop.cov:.2%}."
        )
    if unseen_mwh > 0.7 * indices["EENS"].std_error:
        diagnostics["unseen_energy_mwh"] = unseen_mwh
        warnings.append(
            f"Outages that shed more than any sample did would add at least {unseen_mwh:.2g} MWh "
            "to EENS. Its error allows for that; a longer run, or --strategy auto, would find them."
        )
    if "_weighted" in tally.counts and tally.hits(stop.index):
        diagnostics |= _weight_diagnostics(tally, stop.basis, None if known else indices)
        size, share = diagnostics["effective_sample_size"], diagnostics["largest_weight_share"]
        if not settled and (size < stopping.MIN_LOSS_SAMPLES / 2 or share > _MAX_WEIGHT_SHARE):
            warnings.append(
                f"The weights are degenerate: {size:.0f} effective samples, one of which makes "
                f"{share:.0%} of {stop.basis}. It may be far too low. Tilt less, or sample more."
            )
    if earlier := tally.counts.get("_earlier samples"):
        warnings.append(
            f"The first {earlier:,.0f} samples are from an earlier release, which drew or "
            "evaluated them differently. They are kept; run afresh to do without them."
        )
    review = plan.review(problem, tally)
    return Answer(
        indices={**indices, **review.indices},
        breakdowns={**tallied, **review.breakdowns},
        diagnostics={**diagnostics, **review.diagnostics},
        warnings=(*warnings, *review.warnings),
        converged=done and review.converged,
        options=review.options,
    )


def _exact(row: Mapping[str, Estimate]) -> dict[str, Estimate]:
    return {index: Estimate.exact(estimate.value) for index, estimate in row.items()}


def _weight_diagnostics(
    tally: Tally, index: str, indices: Mapping[str, Estimate] | None
) -> dict[str, float]:
    total, squares = tally.counts[f"_sum {index}"], tally.counts[f"_squares {index}"]
    found = {
        "effective_sample_size": total**2 / (squares or np.inf),
        "largest_weight_share": tally.peaks[index] / total,
    }
    variance, own = tally.crude_variance(index), (indices or {}).get(index)
    if variance is not None and own and own.std_error:
        found["crude_samples"] = variance / own.std_error**2
    return found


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
    return bounded, warning + " --strategy auto, or more samples, may find losses."
