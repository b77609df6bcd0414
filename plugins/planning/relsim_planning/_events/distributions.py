"""The distributions of duration, depth and energy over all events, from sums of fixed size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import asdict, evolve

from relsim_framework import Estimate, Floats, Ints, Sums, Tally, ranges
from relsim_planning._pairing.comparing import FEW
from relsim_planning._pairing.moments import Mean

MEASURES = {"duration_h": "h", "peak_mw": "MW", "energy_mwh": "MWh"}
_THRESHOLDS = np.array([0, *(float(f"{m}e{e}") for e in range(-2, 9) for m in (1, 2, 5))])
_BINS_PER_E_FOLD = 100
_QUANTILES = 0.5, 0.9, 0.99


def event_sums(sample: Ints, weight: Floats, sizes: Mapping[str, Floats]) -> Tally:
    """Tally events, each with its sample's `weight`."""
    sums: dict[str, Sums] = {}
    for name, size in sizes.items():
        reached = np.searchsorted(_THRESHOLDS, size * (1 + 1e-9), "right")
        event, threshold = ranges(0 * reached, reached)
        total = {"events": weight, "size": weight * size, "both": weight * (1 + size)}
        sums |= {
            f"events above {name}": Sums.of(sample[event], threshold, {"events": weight[event]}),
            f"events total {name}": Sums.of(sample, 0 * sample, total),
            f"events binned {name}": Sums.of(sample, _bin(size), total | {"both": 0 * size + 1}),
        }
    return Tally(sums=sums)


def distributions(tally: Tally) -> dict[str, Any]:
    """Return each measure's mean, quantiles, and the frequency of events that reach each size."""
    return {
        name: {
            "mean": _plain(_mean(tally, name, unit)),
            "quantiles": _quantiles(tally, name),
            "exceedance": _exceedance(tally, name),
        }
        for name, unit in MEASURES.items()
        if f"events total {name}" in tally.sums
    }


def frequency_of(tally: Tally, energy_mwh: float) -> float:
    """Return the expected number of events over the horizon that are at least about this large."""
    sums = tally.sums["events binned energy_mwh"]
    return float(sums.total[0] @ (sums.keys >= _bin(np.array([energy_mwh]))) / tally.units)


def _bin(size: Floats) -> Ints:
    return np.array(np.floor(np.log(np.maximum(size, 1e-9)) * _BINS_PER_E_FOLD + 0.37), np.int64)


def _mean(tally: Tally, name: str, unit: str) -> Estimate:
    """Return a ratio of two means, with its error by the delta method."""
    moments = tally.moments(f"events total {name}")
    (count, of_count), (size, of_size), (_, of_both) = (np.ravel(each) for each in moments.values())
    ratio, covariance = size / count, (of_both - of_count - of_size) / 2
    variance = max(0, of_size - 2 * ratio * covariance + ratio**2 * of_count) / count**2
    if of_count * FEW > count**2:
        return Estimate(float(ratio), float(variance**0.5), (0.0, None), unit, "few samples")
    return evolve(_rare_count(ratio, variance, tally.units), unit=unit)


def _quantiles(tally: Tally, name: str) -> dict[str, float]:
    """Give those that enough events lie beyond. They are good to the 1% width of a bin."""
    weight, size, seen = tally.sums[f"events binned {name}"].total
    seen = seen * tally.samples / tally.units  # a batch's sums may have been made means
    places = {q: np.searchsorted(np.cumsum(weight), q * weight.sum()) for q in _QUANTILES}
    return {str(q): float(size[p] / weight[p]) for q, p in places.items() if seen[p:].sum() >= FEW}


def _exceedance(tally: Tally, name: str) -> list[dict[str, Any]]:
    table = f"events above {name}"
    (mean, variance), keys = tally.moments(table)["events"], tally.sums[table].keys
    rows = [0, *np.flatnonzero(mean < 0.97 * mean[0])]
    if len(rows) > 1 and rows[1] > 1:
        rows.insert(1, rows[1] - 1)
    elif len(rows) == 1 and len(keys) > 1:
        rows.append(len(keys) - 1)
    return [
        {
            "at_least": float(_THRESHOLDS[keys[row]]),
            "share": float(mean[row] / mean[0]),
            "frequency": _plain(_rare_count(mean[row], variance[row], tally.units)),
        }
        for row in rows
    ]


def _rare_count(mean: float, variance: float, units: int) -> Estimate:
    """Take the mean to be as skewed as a count with that variance."""
    one = variance / mean if mean else 0.0
    moments = mean, variance, one * variance, one**2 * variance, 1, units
    estimate = Mean(*map(np.array, moments)).estimate("events")
    return evolve(estimate, note="few samples" if variance > (mean / 4) ** 2 else "")


def _plain(estimate: Estimate) -> dict[str, Any]:
    return asdict(estimate, filter=lambda field, value: field.name != "note" or bool(value))
