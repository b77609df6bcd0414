"""Which stretches of a path are planned: with the whole horizon known, or in a rolling window."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from relsim_areas.dispatching import Charge

from relsim_foresight._lp.highs import InfeasibleError, UnsolvedError
from relsim_foresight._periods import SLACK_H, Periods, periods_of
from relsim_foresight._stretch import Plan, Setting, Stretch
from relsim_framework import Paths

Kept = tuple[Plan, Charge]
"""A plan, and the time and state at which it is left."""


class Planner:
    """With no `screening`, as when the model has been extended, every period is planned."""

    def __init__(self, setting: Setting, ties: str, *, screening: bool) -> None:
        self._setting, self._greedy = setting, setting.greedy
        self._ties, self._screening = ties, screening

    def knowing_all(self, path: Paths) -> list[Kept]:
        """Return the plans that, with the greedy rule between them, are optimal for the path.

        A stretch begins when the greedy rule has every store full, which nothing could better. It
        is solved with no regard for what follows, which gives a lower bound. If the stores can then
        still be full when the greedy rule next has them so, the bound is met. If not, it goes on.
        """
        greedy, kept = self._greedy, list[Kept]()
        trajectory = greedy.trajectory(path)
        last, cyclic = len(trajectory.short), greedy.cyclic
        full = np.flatnonzero(trajectory.full[:last] & self._screening)
        cuts = np.union1d(full, [0, last])
        ends_h = np.append(trajectory.until_h[:last], path.hours)
        begin = end = 0
        for loss in np.flatnonzero(trajectory.short | (not self._screening)):
            if loss < cuts[end]:
                continue
            begin, reach = int(np.searchsorted(cuts, loss, "right")) - 1, 1
            while True:
                end = min(begin + reach, len(cuts) - 1)
                first, final = cuts[begin], cuts[end]
                start, until = trajectory.at(ends_h[first]), trajectory.at(ends_h[final])
                if first == 0 and cyclic.any() and 0 not in full:
                    return [(self._cycle(path, start), trajectory.at(path.hours))]
                needed = (
                    until.energy_mwh
                    if final < last
                    else np.where(cyclic, trajectory.energy_mwh[0], -np.inf)
                )
                periods = self._periods(path, start, until.time_h, start.time_h)
                if not periods.planned.any():
                    break
                try:
                    kept.append(
                        (self._solve(path, periods, start, Stretch.end_with, needed), until)
                    )
                    break
                except InfeasibleError:
                    if final == last and not cyclic.any():
                        raise
                    if final == last:
                        return [(self._cycle(path, trajectory.at(0)), until)]
                    reach *= 2
        return kept

    def rolling(self, path: Paths, window_h: float) -> Iterator[Kept]:
        """Yield a plan for each step in which the greedy rule would lose load within the window."""
        greedy, step_h, now = self._greedy, self._greedy.system.step_h, None
        window_h = max(1, np.ceil(window_h / step_h - 1e-6)) * step_h
        while now is None or now.time_h < path.hours - 1e-6 * step_h:
            trajectory = greedy.trajectory(path, now)
            start_h = trajectory.since_h[0]
            if self._screening:
                if not trajectory.short.any():
                    return
                loss = trajectory.short.argmax()
                seen_h = trajectory.until_h[loss] + step_h - window_h
                full_h = trajectory.until_h[: loss + 1][trajectory.full[: loss + 1]].max(initial=0)
                start_h = np.floor(max(start_h, seen_h, full_h) / step_h + 1e-6) * step_h
            start, next_h = trajectory.at(start_h), min(start_h + step_h, path.hours)
            periods = self._periods(path, start, min(start_h + window_h, path.hours), start_h)
            first_h = periods.start_h[periods.planned].min(initial=periods.end_h[-1])
            if first_h > next_h - SLACK_H:  # until then the stores charge all that they can
                now = trajectory.at(max(next_h, np.floor(first_h / step_h + 1e-6) * step_h))
                continue
            if not periods.planned[periods.start_h < next_h - SLACK_H].all():
                periods = self._periods(path, start, periods.end_h[-1], next_h)
            plan = self._solve(path, periods, start, Stretch.stay_near, trajectory.at(next_h))
            now = self._after(plan, next_h)
            yield plan, now

    def _periods(self, path: Paths, start: Charge, end_h: float, plan_until_h: float) -> Periods:
        return periods_of(
            self._greedy, path, start, end_h, plan_until_h if self._screening else end_h
        )

    def _cycle(self, path: Paths, start: Charge) -> Plan:
        periods = self._periods(path, start, path.hours, self._greedy.system.step_h)
        return self._solve(path, periods, start, None, None)

    def _solve(
        self,
        path: Paths,
        periods: Periods,
        start: Charge,
        then: Callable[[Stretch, Any], None] | None,
        aim: Any,
    ) -> Plan:
        """Plan the stretch, with `then` as its last aim; or with none as a cycle."""
        cause, cyclic = "", self._greedy.cyclic & (then is None)
        while True:
            stretch = Stretch(self._setting, path, periods, start, cyclic)
            stretch.shed_least()
            try:
                stretch.break_ties(None if cause else self._ties)
            except UnsolvedError as error:  # the energy is known all the same
                cause = str(error)
                continue
            if then:
                then(stretch, aim)
            return stretch.plan()._replace(cause=cause)

    def _after(self, plan: Plan, time_h: float) -> Charge:
        """Return the state of charge at the end of a plan's first step."""
        rows = np.count_nonzero(plan.states.time_h < time_h - SLACK_H)
        energy = np.vstack([plan.start.energy_mwh, plan.energy_mwh[:rows]])
        energy[np.abs(energy) < 1e-7] = 0
        renewed = (energy[:-1] >= 0).any(axis=0)
        due_h = np.where(renewed, time_h + plan.periods.stores["payback_h"][0], plan.start.due_h)
        return Charge(time_h, energy[-1], due_h)
