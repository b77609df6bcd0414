"""Outages that last: a store of many hours runs out only if repairs are unusually slow.

A hold puts off the repair of all the main outages at an anchor, for as long as makes their joint
hazard one of `HAZARDS`. That makes such a history about exp(hazard) times likelier.
"""

from typing import NamedTuple

import numpy as np

from relsim_anchored._processes.processes import Entries, Processes
from relsim_anchored._proposal.stores import outage_scale_mw
from relsim_framework import Floats, Ints
from relsim_framework.compiling import kernel

HAZARDS = np.array([0, 1.25, 2.75, 4.5, 6.5, 9, 12, 15.5])
"""The first is no hold. Nor is there one where it would reach past the horizon."""
_MAIN = 0.6
"""The least size of a main unit, over the scale of outages. All other components are main."""


def repair_rates(processes: Processes) -> Floats:
    """Return the usual rate per hour of leaving each state that is a main outage, else 0."""
    system, chains = processes.system, processes.chains
    main = np.ones(system.columns.width, bool)
    main[system.columns.generators] = system.p_max_mw >= _MAIN * outage_scale_mw(system)
    state = np.repeat(np.arange(len(processes.owner)), np.diff(processes.first_level))
    out = np.bincount(state, main[processes.column] & (processes.level < 1), len(processes.owner))
    out[chains.first[:-1]] = 0
    step_h = np.where(chains.step_h > 0, chains.step_h, 1)[processes.owner]
    rates: Floats = np.where(out > 0, chains.leaving / step_h, 0)
    return rates


class Outages(NamedTuple):
    """The main outages of some paths, by sample, and the holds that are in use."""

    offsets: Ints
    start_h: Floats
    end_h: Floats
    rate_per_h: Floats
    hazards: Floats
    hours: float

    @classmethod
    def of(cls, processes: Processes, rates: Floats, entries: Entries, holds: int) -> "Outages":
        """Pair each entry into a main outage with its chain's next."""
        hours, chain = float(processes.horizon.hours), processes.owner[entries.state]
        kept = (
            np.flatnonzero(np.bincount(processes.owner, rates)[chain]) if holds > 1 else chain[:0]
        )
        kept = kept[np.lexsort((entries.time_h[kept], chain[kept], entries.sample[kept]))]
        sample, start_h, rate = (
            entries.sample[kept],
            entries.time_h[kept],
            rates[entries.state[kept]],
        )
        same = (np.diff(sample, append=-1) == 0) & (np.diff(chain[kept], append=-1) == 0)
        end_h, out = np.where(same, np.roll(start_h, -1), hours), rate > 0
        offsets = np.searchsorted(sample[out], np.arange(entries.paths + 1))
        return cls(offsets, start_h[out], end_h[out], rate[out], HAZARDS[:holds], hours)


@kernel(error_model="numpy")
def held_hours(outages: Outages, sample: Ints, start_h: Floats, end_h: Floats) -> Floats:
    """Integrate over each spell how much likelier each hold, begun then, makes its path."""
    total = np.zeros((len(sample), len(outages.hazards)))
    factor, owner = np.exp(outages.hazards), -1
    since_h = change_h = repair_h = rate = 0.0
    for spell in range(len(sample)):
        now = start_h[spell]
        while now < end_h[spell]:
            if sample[spell] != owner or not since_h <= now < change_h:
                owner, since_h, rate = sample[spell], now, 0.0
                change_h, repair_h = np.inf, outages.hours
                for each in range(outages.offsets[owner], outages.offsets[owner + 1]):
                    if outages.start_h[each] > now:
                        change_h = min(change_h, outages.start_h[each])
                    elif outages.end_h[each] > now:
                        rate += outages.rate_per_h[each]
                        repair_h = min(repair_h, outages.end_h[each])
                        change_h = min(change_h, outages.end_h[each])
            then = min(change_h, end_h[spell])
            total[spell, 0] += then - now
            for hold in range(1, len(factor)):
                length_h = outages.hazards[hold] / rate
                held = max(0.0, min(then, repair_h - length_h) - now)
                too_late = max(0.0, then - max(now, outages.hours - length_h))
                total[spell, hold] += factor[hold] * held + too_late
            now = then
    return total
