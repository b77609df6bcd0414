"""The definitions of the system's indices: from loss-of-load intervals to a tally."""

from collections.abc import Collection

import numpy as np

from relsim_framework._common.arrays import Floats
from relsim_framework._results.amounts import Weighted
from relsim_framework._results.breakdowns import BREAKDOWNS, new_days
from relsim_framework._results.estimates import CROSS
from relsim_framework._results.outcomes import Losses, failed_share
from relsim_framework._results.tally import Sums, Tally
from relsim_framework._system.system import System

LARGEST_SHED = "_shed MW"
"""The name, among a tally's peaks, of the deepest curtailment in any spell."""


def test_functions(losses: Losses, system: System) -> dict[str, Floats]:
    """Return what each spell adds to each basic index of its sample."""
    hours = losses.duration_h if losses.weight is None else losses.duration_h * losses.weight
    added = {"LOLE": hours, "EENS": hours * (losses.shed_mw @ np.ones(losses.shed_mw.shape[1]))}
    if losses.entries is not None:
        added["LOLF"] = losses.entries
        if losses.weight is None:
            first = np.diff(losses.sample, prepend=-1) != 0
            added["PPC"] = first.astype(float)
            added["LOLE_DAYS"] = new_days(system, losses.states.time_h, losses.duration_h, first)
    return added


def record(
    losses: Losses, weight: Floats | None, system: System, hours: float, by: Collection[str]
) -> Tally:
    """Tally some losses, with a `weight` for each sample. The caller counts the samples."""
    factor = np.ones(len(losses)) if weight is None else weight[losses.sample]
    own = test_functions(losses, system)
    added = own if weight is None else {index: each * factor for index, each in own.items()}
    firsts = np.flatnonzero(np.diff(losses.sample, prepend=-1))
    totals = {index: np.add.reduceat(each, firsts) for index, each in added.items()}
    if "LOLF" in totals:
        totals[CROSS] = totals["LOLE"] + totals["LOLF"]
    table = np.array(list(totals.values()))
    total, squares = table.sum(axis=1, keepdims=True), (table**2).sum(axis=1, keepdims=True)
    sums = {"system": Sums(tuple(totals), np.zeros(1, np.int64), total, squares)}

    spells = Weighted(system, hours, losses, factor, added, own["EENS"])
    for name in by:
        if (each := BREAKDOWNS[name].add_up(spells)) is not None:
            sums[name] = each

    # What the stopping rule and the weight diagnostics need to know of single samples.
    sizes, counts, peaks = np.abs(table), {}, {}
    for row, index in enumerate(totals):
        counts[f"_hits {index}"] = float(np.count_nonzero(sizes[row]))
        counts[f"_sum {index}"] = float(sizes[row].sum())
        counts[f"_squares {index}"] = float(squares[row, 0])
        if weight is not None and losses.weight is None:
            counts[f"_nominal {index}"] = float(table[row] ** 2 @ (1 / factor[firsts].clip(1e-300)))
        peaks[index] = float(sizes[row].max(initial=0))
    lasting = added["LOLE"] > 0
    peaks[LARGEST_SHED] = float((added["EENS"][lasting] / added["LOLE"][lasting]).max(initial=0))
    if losses.failures:
        failed = failed_share(losses)
        counts |= {
            f"_failed {index}": float(np.abs(each) @ failed) for index, each in added.items()
        }
    if weight is not None or losses.weight is not None:
        counts["_weighted"] = 1
    return Tally(sums=sums, counts=counts, peaks=peaks)
