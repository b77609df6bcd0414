"""The firm power that stands in for stores when a state is judged by itself.

It only steers the sampling: the years themselves are dispatched by the study's own rule.
"""

from typing import Any

import numpy as np

from relsim_framework import Floats, Ints, Problem, System
from relsim_framework.compiling import kernel

_OUTAGES = 96
"""How many constant outages are tried."""
_SHORTAGE_H = 8.0
"""About how long a shortage lasts where the load is constant."""
_DRAINING_H = 24.0
"""How long before a store runs out its discharge is blamed for that."""
_MARGINS = 5, 2.5, 1.25, 0.5, 0, -0.75, -2, -4, -7
"""Taken off the firm power, in steps that change the risk about e-fold."""


class Stores:
    """A system's stores, and levels of their output: from their inflow alone, to full power.

    Between those lie their firm power and margins on it. Firm power in a step is what the stores
    give then under the least constant outage that drains them soon after, or exceeds their power.
    """

    def __init__(self, problem: Problem) -> None:
        system = self._system = problem.system
        timeline = system.timeline
        self._shape = timeline.years, timeline.steps
        self.profiles: list[dict[str, Any]] = [{"inflow_mw": s.profile} for s in system.storages]
        start = [getattr(each, "initial_charge", None) or each.cyclic for each in system.storages]
        for model in problem.study.models:  # a table that operates stores may scale their fields
            if model.overlay and hasattr(model, "profiles"):
                for column in system.select(model.components):
                    if (store := column - system.columns.storages.start) >= 0:
                        self.profiles[store] |= model.profiles
                        given = getattr(model, "initial_charge", None)
                        start[store] = start[store] if given is None else given
        everything = np.arange(len(timeline.table))
        self._power_mw, passed, energy, charge = np.zeros((4, len(everything)))
        self.size_mw = np.full(len(system.storages), 1e-6)
        self.duration_h = 0.0
        """The longest that any store lasts at its full power."""
        held = lossy = 0.0
        for store, each in enumerate(system.storages):
            inflow, most = self.output_range_mw(store, everything)
            self.size_mw[store] = max(most.max(), 1e-6)
            self._power_mw += most - inflow
            passed += inflow
            usable = self._field(store, "energy_mwh", everything) * each.discharge_efficiency
            if power := (most - inflow).max():
                self.duration_h = max(self.duration_h, usable.max() / power)
            energy += usable
            held += usable[0] * (start[store] or bool(each.payback_h))
            charge += self._field(store, "charge_mw", everything)
            lossy += each.charge_mw * (1 - each.charge_efficiency * each.discharge_efficiency)
        power, scale = self._power_mw.max(), outage_scale_mw(system)
        self.margins_mw = [np.inf]
        """For each level, what is taken off the firm power."""
        self._firm_mw = np.minimum(energy / _SHORTAGE_H, self._power_mw)
        if power <= 0:
            return
        net = net_load_mw(system) - passed
        scale = min(scale or power, power / 2)
        if timeline.steps > 1:
            outages = np.linspace(0, power + 8 * scale, _OUTAGES) - net.max()
            efficiency = 1 - lossy / max(sum(s.charge_mw for s in system.storages), 1e-9)
            limits = np.array([net, self._power_mw, charge, energy]).reshape(4, *self._shape)
            self._firm_mw = _firm_mw(limits, outages, held, efficiency, timeline.step_h).ravel()
        hardest = _hardest(net)
        for margin in *(scale * each for each in _MARGINS if scale * each > -0.8 * power), -power:
            level = _hardest(net - np.clip(self._firm_mw - margin, 0, self._power_mw))
            if level < hardest - 0.15 * scale or margin in (0, -power):
                self.margins_mw.append(margin)
                hardest = level

    def output_range_mw(self, store: int, step: Ints) -> tuple[Floats, Floats]:
        """Return what a store gives the grid from its inflow alone, and at most."""
        inflow, limit = (self._field(store, key, step) for key in ("inflow_mw", "injection_mw"))
        most = inflow + self._field(store, "discharge_mw", step)
        return np.minimum(inflow, limit), np.minimum(most, limit)

    def output_mw(self, level: int, step: Ints) -> Floats:
        """Return what each store gives at a `level`, (steps, stores)."""
        power = self._power_mw[step]
        share = np.clip(self._firm_mw[step] - self.margins_mw[level], 0, power) / power.clip(1e-9)
        output = np.empty((len(step), len(self.size_mw)))
        for store in range(len(self.size_mw)):
            least, most = self.output_range_mw(store, step)
            output[:, store] = least + share * (most - least)
        return output

    def _field(self, store: int, key: str, step: Ints) -> Floats:
        size, name = getattr(self._system.storages[store], key), self.profiles[store].get(key)
        if size is None or not name:
            return np.full(len(step), np.inf if size is None else float(size))
        series = self._system.series[name].ravel()
        values: Floats = size * np.maximum(series[step % len(series)], 0)
        return values


def net_load_mw(system: System, inside: Floats | None = None) -> Floats:
    """Return, by row of the timeline, load less capacity at the buses `inside`, or at all."""
    timeline, inside = system.timeline, np.ones(len(system.buses)) if inside is None else inside
    bus = np.array([system.bus_index[unit.bus] for unit in system.generators], np.int64)
    profiles = timeline.table.shape[1]
    load = np.bincount(timeline.load_profile, system.p_peak_mw * inside, profiles)
    supply = np.bincount(timeline.unit_profile, system.p_max_mw * inside[bus], profiles)
    net: Floats = timeline.table @ (load - supply)
    return net


def _hardest(net_mw: Floats) -> float:
    """Return the mean of the highest thousandth."""
    count = max(1, len(net_mw) // 1000)
    return float(np.partition(net_mw, -count)[-count:].mean())


def outage_scale_mw(system: System) -> float:
    """Return about how much more outage is e times rarer: a share of a typical large unit."""
    size = np.array([unit.p_max_mw for unit in system.generators if not unit.profile])
    return 0.4 * float(size @ size / size.sum()) if size.sum() else 0.0


@kernel
def _firm_mw(limits: Floats, outages: Floats, held: float, gain: float, step_h: float) -> Floats:
    """Dispatch the stores as one under each constant outage, from the largest down."""
    firm: Floats = limits[1].copy()
    for year in range(limits.shape[1]):
        for outage in outages[::-1]:
            energy, since = held, 0
            for step in range(limits.shape[2]):
                short, power = limits[0, year, step] + outage, limits[1, year, step]
                if short <= 0:
                    energy += min(-short, limits[2, year, step]) * gain * step_h
                    if energy >= limits[3, year, step]:
                        energy, since = limits[3, year, step], step + 1
                    continue
                given = min(short, power, energy / step_h)
                energy -= given * step_h
                if given < min(short, power):
                    for drained in range(max(since, step - int(_DRAINING_H / step_h)), step + 1):
                        drawn = limits[0, year, drained] + outage
                        if 0 < drawn < firm[year, drained]:
                            firm[year, drained] = drawn
                    since = step + 1
    return firm
