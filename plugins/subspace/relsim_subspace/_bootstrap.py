"""Bootstrap errors and intervals (2.5). Whole batches are resampled, so the pools count."""

from typing import Any

import numpy as np

from relsim_framework import CELLS, Tally

_INDICES = "LOLE", "EENS", "LOLF", "PPC", "LOLE_DAYS"
_YEAR = "EENS in year "


def yearly_records(tally: Tally) -> dict[str, tuple[float]]:
    """Return one batch's EENS in each year that has any."""
    if "year" not in tally.sums:
        return {}
    pairs = zip(tally.sums["year"].keys, tally.moments("year")["EENS"][0], strict=True)
    return {f"{_YEAR}{key + 1}": (float(mean),) for key, mean in pairs}


def bootstrapped(tally: Tally, count: int, rng: np.random.Generator) -> dict[str, Any]:
    """Return the standard error (2.37) and percentile intervals of each index and year's EENS."""
    years = sorted((n for n in tally.records if n.startswith(_YEAR)), key=lambda n: (len(n), n))
    names, batches = [*(name for name in _INDICES if name in tally.records), *years], tally.units
    table = np.zeros((batches, len(names)))  # a year with no loss in a batch has no record of it
    for place, name in enumerate(names):
        table[: len(tally.records[name]), place] = tally.records[name]
    chunk, even = max(1, CELLS // batches), np.full(batches, 1 / batches)
    means = np.vstack(
        [
            rng.multinomial(batches, even, min(chunk, count - first)) @ table / batches
            for first in range(0, count, chunk)
        ]
    )
    return {
        name: {
            "std_error": float(each.std(ddof=count > 1)),
            "ci80": np.quantile(each, [0.1, 0.9]).tolist(),
            "ci95": np.quantile(each, [0.025, 0.975]).tolist(),
        }
        for name, each in zip(names, means.T, strict=True)
    }
