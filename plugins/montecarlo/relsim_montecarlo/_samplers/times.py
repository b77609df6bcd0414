"""A snapshot's time as a tiltable variable: the horizon's hours, in classes by their load."""

import numpy as np

from relsim_framework import Floats, Ints, System
from relsim_framework.tilting import Law, Parameter

_TOP_SHARES = np.array([0.7, 0.5, 0.35, 0.22, 0.13, 0.07, 0.035, 0.016, 7e-3, 3e-3, 1e-3, 3e-4])
"""The share of the time that lies above each boundary. Classes narrow towards the peak."""


class LoadClasses:
    """Stretches of every weather year, in order of load less the capacity that profiles allow."""

    def __init__(self, system: System, hours: float) -> None:
        timeline = system.timeline
        begin = timeline.changes(hours)
        year, begin_h = np.tile(np.arange(timeline.years), len(begin)), begin.repeat(timeline.years)
        length_h = np.diff(begin, append=hours).repeat(timeline.years)
        derated_mw = (1 - timeline.table) @ np.bincount(
            timeline.unit_profile, system.p_max_mw, timeline.table.shape[1]
        )
        net_mw = (system.total_load_mw + derated_mw)[timeline.step_at(begin_h, year)]
        order = np.argsort(net_mw, kind="stable")
        self._year, self._begin_h, net_mw = year[order], begin_h[order], net_mw[order]
        self._edges_h = np.append(0, np.cumsum(length_h[order]))
        self._last_h = np.nextafter(hours, 0)

        cuts = np.searchsorted(self._edges_h, (1 - _TOP_SHARES) * self._edges_h[-1], "right") - 1
        first = np.unique(np.searchsorted(net_mw, net_mw[np.append(0, cuts)]))
        self._bounds_h = np.append(self._edges_h[first], self._edges_h[-1])
        share = np.diff(self._bounds_h) / self._edges_h[-1]
        mean_mw = np.add.reduceat(net_mw * length_h[order], first) / np.diff(self._bounds_h)
        buses = tuple(range(system.columns.width)[system.columns.buses])
        strain = (mean_mw - mean_mw[-1]) / (np.abs(system.p_peak_mw).sum() or 1)
        names = [f"class {n + 1}, net load from {mw:.6g} MW" for n, mw in enumerate(net_mw[first])]
        self.parameters = [
            (Parameter("(time)", name, "probability", buses, float(each)), float(chance))
            for name, each, chance in zip(names, strain, share, strict=True)
            if len(first) > 1
        ]
        """The chance of each class, or nothing if the load never changes."""

    def draw(
        self, rng: np.random.Generator, law: Law, mixture_component: Ints, statistics: Floats
    ) -> tuple[Ints, Floats]:
        """Draw weather years and times by the leading parameters of `law`; note their classes."""
        classes, drawn = len(self.parameters), np.zeros(len(mixture_component), np.int64)
        if classes:
            below = np.cumsum(law.values[:, : classes - 1], axis=1)[mixture_component]
            drawn = (rng.random((len(mixture_component), 1)) >= below).sum(axis=1)
            statistics[np.arange(len(mixture_component)), drawn] = 1
        along_h = rng.uniform(self._bounds_h[drawn], self._bounds_h[drawn + 1])
        segment = np.searchsorted(self._edges_h[:-1], along_h, "right") - 1
        time_h = self._begin_h[segment] + (along_h - self._edges_h[segment])
        return self._year[segment], np.minimum(time_h, self._last_h)
