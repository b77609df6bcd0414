"""The dispatch of one whole path, spell by spell, for a user to look at."""

from collections.abc import Sequence

import numpy as np
from relsim_areas.dispatching import Charge, Greedy

from relsim_foresight._periods import SLACK_H
from relsim_foresight._stretch import Plan
from relsim_foresight._windows import Kept
from relsim_framework import Floats, Paths


def replay(greedy: Greedy, path: Paths, kept: Sequence[Kept]) -> tuple[Floats, Floats, Floats]:
    """Join the plans with the greedy rule, and return the times, energies and outputs."""
    parts, now = [], None

    def until(time_h: float, spells: tuple[Floats, Floats, Floats]) -> None:
        parts.append([each[spells[0] < time_h - SLACK_H] for each in spells])

    def greedy_until(time_h: float, charge: Charge | None) -> None:
        if (charge.time_h if charge else 0) < time_h - SLACK_H:
            until(time_h, greedy.dispatch(path, charge))

    for plan, left in kept:
        greedy_until(plan.start.time_h, now)
        energy_mwh, output_mw = _filled_in(plan, plan.start.energy_mwh)
        if plan.cyclic.any():
            first_mwh = np.where(plan.cyclic, energy_mwh[-1], energy_mwh[0])
            energy_mwh, output_mw = _filled_in(plan, first_mwh)
        until(left.time_h, (plan.periods.start_h, energy_mwh[:-1], output_mw))
        now = left
    greedy_until(path.hours, now)
    time_h, energy_mwh, output_mw = map(np.concatenate, zip(*parts, strict=True))
    return time_h, energy_mwh, output_mw


def _filled_in(plan: Plan, first_mwh: Floats) -> tuple[Floats, Floats]:
    """Return the energy before each period and after the last, and the output in each."""
    start_h, end_h, its, planned = plan.periods
    energy_mwh, output_mw = np.zeros((len(planned) + 1, len(first_mwh))), its["filling_mw"].copy()
    energy_mwh[0], energy_mwh[1:][planned], output_mw[planned] = (
        first_mwh,
        plan.energy_mwh,
        plan.output_mw,
    )
    for period in np.flatnonzero(~planned):
        most_mwh = its["most_mwh"][period]
        carried = np.minimum(its["carryover"][period] * energy_mwh[period], most_mwh)
        offered = its["most_gain_mw"][period] * (end_h[period] - start_h[period])
        energy_mwh[period + 1] = np.minimum(carried + offered, most_mwh)
        idle_mw = np.minimum(its["inflow_mw"][period], its["injection_mw"][period])
        taken = (energy_mwh[period + 1] - carried) / offered.clip(1e-12)
        output_mw[period] = idle_mw + taken * (output_mw[period] - idle_mw)
    return energy_mwh, output_mw
