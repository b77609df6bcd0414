"""How far a result rests on states that the solver could not solve."""

from attrs import evolve

from relsim_framework._plugins.bases import Answer
from relsim_framework._results.estimates import CROSS, Estimate
from relsim_framework._results.tally import Tally
from relsim_framework._study.problem import CAUSE

_SHARE = "solver_failure_share"


def with_failures(answer: Answer, tally: Tally) -> Answer:
    """Report the causes of any failures, and their share of each index.

    A strategy that tallies by itself gives the shares as the diagnostic `solver_failure_share`.
    If one exceeds its index's relative error, or is unknown, the answer has not converged.
    """
    if not (failures := tally.counts.get("solver_failures")):
        return answer
    causes = {k.removeprefix(CAUSE): n for k, n in tally.counts.items() if k.startswith(CAUSE)}
    shares = dict(answer.diagnostics.get(_SHARE) or _tallied_shares(answer, tally))
    matters = not shares or any(
        share * answer.indices[index].value > _error(answer.indices[index])
        for index, share in shares.items()
        if index in answer.indices
    )
    warning = f"The solver failed on {failures:,.0f} states, which count as losses."
    if causes:
        warning += f" Cause: {'; '.join(causes)}."
    if shares:
        listed = ", ".join(f"{100 * share:.3g}% of {index}" for index, share in shares.items())
        warning += f" They make {listed}."
    if matters:
        warning += " The indices may be too high by more than their errors."
    return evolve(
        answer,
        diagnostics={**answer.diagnostics, "solver_failure_causes": causes, _SHARE: shares},
        warnings=(*answer.warnings, warning),
        converged=answer.converged and not matters,
    )


def _error(estimate: Estimate) -> float:
    """Return the standard error, or for a computed value how far its upper bound lies above it."""
    return estimate.std_error or (estimate.ci95[1] or estimate.value) - estimate.value


def _tallied_shares(answer: Answer, tally: Tally) -> dict[str, float]:
    shares = {}
    for index, (mean, _) in tally.moments("system").items() if tally.units else ():
        if index != CROSS and index in answer.indices:
            failed = tally.counts.get(f"_failed {index}", 0) / (
                tally.counts.get(f"_sum {index}") or 1
            )
            value = answer.indices[index].value  # which may have an exact part too
            shares[index] = min(1.0, failed * abs(float(mean[0])) / value) if value else 0.0
    return shares
