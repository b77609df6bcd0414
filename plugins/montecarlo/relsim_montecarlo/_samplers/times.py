"""A snapshot's time as a tiltable variable: the horizon's hours, in classes by their load."""

import numpy as np

from relsim_framework import CELLS, Floats, Ints, System
from relsim_framework.tilting import Law, Parameter
from relsim_montecarlo._markov.step_chains import StepChains

_MOST_STEPS = 20_000
_TOP_SHARES = np.array([0.7, 0.5, 0.35, 0.22, 0.13, 0.07, 0.035, 0.016, 7e-3, 3e-3, 1e-3, 3e-4])
"""The share of the time that lies above each boundary. Classes narrow towards the peak."""


class LoadClasses:
    """Stretches of every weather year, in order of load less the capacity that profiles allow.

    Where the chance of an outage varies with time, the risk of outages counts as load.
    """

    def __init__(self, system: System, hours: float, chains: StepChains) -> None:
        timeline = system.timeline
        varies = chains.varies & (chains.columns < len(system.generators))
        begin = timeline.changes(hours)
        for step_h in np.unique(chains.step_h[varies]):
            begin = np.union1d(begin, np.arange(0, hours, max(step_h, hours / _MOST_STEPS)))
        year, begin_h = np.tile(np.arange(timeline.years), len(begin)), begin.repeat(timeline.years)
        length_h = np.diff(begin, append=hours).repeat(timeline.years)
        derated_mw = (1 - timeline.table) @ np.bincount(
            timeline.unit_profile, system.p_max_mw, timeline.table.shape[1]
        )
        net_mw = (system.total_load_mw + derated_mw)[timeline.step_at(begin_h, year)]
        if varies.any():
            margin_mw = system.p_max_mw.sum() - net_mw.max()
            net_mw += _outage_risk_mw(system, chains, margin_mw, year, begin_h)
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


def _outage_risk_mw(
    system: System, chains: StepChains, margin_mw: float, year: Ints, time_h: Floats
) -> Floats:
    """Return the load that is as risky as the step chains' outages at each time, less the least.

    That is ln E exp(theta x MW out) / theta, from Chernoff's bound, with the theta under which
    the outages are expected to use up `margin_mw`.
    """
    size_mw = np.append(system.p_max_mw, 0).take(chains.columns, mode="clip")
    thetas = np.geomspace(0.01, 12, 60) / max(size_mw.max(), 1e-9)
    highest = chains.highest(0.5)
    odds = highest / (1 - highest) * np.exp(np.outer(thetas, size_mw))
    theta = thetas.take(np.searchsorted(odds / (1 + odds) @ size_mw, margin_mw), mode="clip")
    batches = np.array_split(np.arange(len(year)), 1 + len(year) * len(chains) // CELLS)
    each = (chains.at(year[rows], time_h[rows]) * np.expm1(theta * size_mw) for rows in batches)
    risk_mw: Floats = np.concatenate([np.log1p(terms).sum(axis=1) for terms in each]) / theta
    risk_mw -= risk_mw.min()
    return risk_mw
