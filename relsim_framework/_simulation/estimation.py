"""From a tally to estimates and their intervals, for the system and for each breakdown's rows."""

from collections.abc import Mapping

import numpy as np
from attrs import evolve

from relsim_framework._results.breakdowns import BREAKDOWNS
from relsim_framework._results.estimates import CROSS, Breakdown, Estimate
from relsim_framework._results.intervals import gamma_estimate
from relsim_framework._results.quantiles import quantiles
from relsim_framework._results.tally import Tally
from relsim_framework._study.problem import Problem

_MAX_CONTINGENCIES = 500
_BATCH_KURTOSIS = 6


def effective_units(tally: Tally) -> int:
    """Return one more than the degrees of freedom of a variance, by Satterthwaite's rule.

    Batches are few and their means are skewed, so their variance is less sure than that of normal
    terms, and a run tends to stop just when it is low.
    """
    if tally.units == tally.samples:
        return tally.units
    return min(tally.units, 1 + max(4, round(2 * (tally.units - 1) / (_BATCH_KURTOSIS - 1))))


def largest_term(tally: Tally, index: str, unseen_mwh: float = 0.0) -> float | None:
    """Return what one more sample might add to an index: as much as the largest so far.

    For EENS it is at least `unseen_mwh`. It is `None` if no sample added anything.
    """
    if not (peak := tally.peaks.get(index)):
        return None
    term = peak / tally.units
    if tally.units != tally.samples:  # the sums are of batches' means, and the peaks of samples
        sums = tally.sums["system"]
        total = abs(sums.total[sums.indices.index(index), 0])
        term *= total / (tally.counts.get(f"_sum {index}") or np.inf)
    return max(term, unseen_mwh * (index == "EENS"))


def indices_of(
    tally: Tally, known: Mapping[str, float], unseen_mwh: float = 0.0
) -> dict[str, Estimate]:
    """Return the tallied indices, with the `known` exact parts added, and LOLD."""
    moments = {
        index: (float(mean[0]), float(variance[0]))
        for index, (mean, variance) in tally.moments("system").items()
        if not known or index in known or index == CROSS
    }
    cross, indices, units = moments.pop(CROSS, None), {}, effective_units(tally)
    for index, (mean, variance) in moments.items():
        extra = largest_term(tally, index, unseen_mwh)
        if known and extra is None:  # the plan's review bounds what it has not seen
            indices[index] = Estimate.sampled(mean + known[index], variance, units)
        else:
            missed = abs(mean) / tally.units * (tally.units == tally.samples)
            mean += known.get(index, 0)
            indices[index] = gamma_estimate(mean, variance, units, extra, missed=missed)
    if cross and "LOLF" in indices and indices["LOLF"].value > 0:
        covariance = (cross[1] - moments["LOLE"][1] - moments["LOLF"][1]) / 2
        indices["LOLD"] = _duration(indices["LOLE"], indices["LOLF"], covariance, units)
    return indices


def _duration(hours: Estimate, events: Estimate, covariance: float, units: int) -> Estimate:
    """Return LOLE over LOLF: by the delta method, or with few samples from their limits."""
    ratio = hours.value / events.value
    variance = hours.std_error**2 - 2 * ratio * covariance + (ratio * events.std_error) ** 2
    estimate = Estimate.sampled(ratio, max(variance, 0) / events.value**2, units)
    if not (note := hours.note or events.note):
        return estimate
    (short, long), (few, many) = hours.ci95, events.ci95
    limits = short / many if many else 0.0, long / few if few and long else None
    return evolve(estimate, ci95=limits, note=note)


def breakdowns_of(problem: Problem, tally: Tally, unseen_mwh: float) -> dict[str, Breakdown]:
    """Return every tallied breakdown.

    A row's interval allows for one more sample as large as any that the whole system has had,
    since a method that is tuned to the system may rarely visit what matters to one bus.
    """
    system, tables = problem.system, dict[str, Breakdown]()
    extra = {
        index: largest_term(tally, index, unseen_mwh) for index in tally.sums["system"].indices
    }
    for name in (name for name in BREAKDOWNS if name in tally.sums):
        sums, table = tally.sums[name], BREAKDOWNS[name]
        if name == "quantile":
            if tally.units == tally.samples:
                tables[name] = quantiles(sums, tally.samples, extra.get("EENS"))
            continue
        if table.every_key:
            keys = np.arange(table.every_key(system, problem.horizon.hours))
            zeros = np.zeros((len(sums.indices), len(keys)))
            sums += evolve(sums, keys=keys, total=zeros, squares=zeros)
        moments = evolve(tally, sums={name: sums}).moments(name)
        rows = np.arange(len(sums.keys))
        if name == "contingency":
            rows = np.argsort(-moments["EENS"][0], kind="stable")[:_MAX_CONTINGENCIES]
        most_mw = table.most_mw(system) if table.most_mw else None
        tables[name] = labelled = {}
        for row in rows:
            key = int(sums.keys[row])
            terms = extra if most_mw is None else _within(extra, most_mw[key], unseen_mwh)
            labelled[table.label(system, key)] = {
                index: _row(mean[row], variance[row], tally, terms.get(index))
                for index, (mean, variance) in moments.items()
            }
    return tables


def _within(
    extra: Mapping[str, float | None], most_mw: float, unseen_mwh: float
) -> Mapping[str, float | None]:
    """Limit the terms to what a place with that much load can lose."""
    if not most_mw:
        return dict.fromkeys(("LOLE", "EENS", "LOLF", "LOLE_DAYS"), 0.0)
    hours, energy = extra.get("LOLE"), extra.get("EENS")
    if hours is None or energy is None:
        return extra
    return {**extra, "EENS": min(energy, max(hours * most_mw, unseen_mwh))}


def _row(mean: float, variance: float, tally: Tally, extra: float | None) -> Estimate:
    missed = mean / tally.units * (tally.units == tally.samples)
    estimate = gamma_estimate(mean, variance, effective_units(tally), extra, missed=float(missed))
    # `extra` is the system's. It widens every row's interval, but the error only of a thin one.
    well_sampled = extra is not None and variance > (extra / 2) ** 2 and not estimate.note
    return evolve(estimate, std_error=float(variance**0.5)) if well_sampled else estimate
