"""The studies that are compared. All keep the same random processes, and so the same outages."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from relsim_framework import (
    Branch,
    Component,
    Generator,
    InputError,
    Link,
    ModelPlugin,
    Process,
    Storage,
    Study,
    System,
)

_NOTHING: dict[type, dict[str, Any]] = {
    Generator: {"p_max_mw": 0, "p_set_mw": 0, "q_set_mvar": 0, "q_min_mvar": 0, "q_max_mvar": 0},
    Storage: {"charge_mw": 0, "discharge_mw": 0, "inflow_mw": 0},
    Link: {"forward_mw": 0, "backward_mw": 0},
}


def size_mw(system: System, component: Component) -> float:
    """Return the most that a component can give."""
    if isinstance(component, Branch):
        raise InputError(f"{component.id} is a branch. Name generators, stores or links.")
    if isinstance(component, Link):
        return max(component.forward_mw, component.backward_mw)
    peak = float(system.series[component.profile].max()) if component.profile else 1.0
    if isinstance(component, Generator):
        return component.p_max_mw * peak
    most = component.discharge_mw + component.inflow_mw * peak
    return most if component.injection_mw is None else min(most, component.injection_mw)


def without(study: Study, resource: Sequence[Component]) -> Study:
    """Return the study with the `resource` shrunk to nothing."""
    gone = {each.id: evolve(each, **_NOTHING[type(each)]) for each in resource}
    changes = {
        kind: [gone.get(each.id, each) for each in getattr(study.system, kind)]
        for kind in ("generators", "storages", "links")
    }
    return _changed(study, **changes)


def load_shares(system: System, patterns: Sequence[str]) -> dict[str, float]:
    """Share 1 MW among the buses named, by their peak loads, or equally if they have none."""
    buses = [system.buses[c - len(system.components)] for c in system.select(patterns, buses=True)]
    total = sum(max(bus.p_peak_mw, 0) for bus in buses)
    if not total:
        return {bus.id: 1 / len(buses) for bus in buses}
    return {bus.id: bus.p_peak_mw / total for bus in buses if bus.p_peak_mw > 0}


def with_flat_load(study: Study, shares: Mapping[str, float], mw: float) -> Study:
    """Return the study with `mw` more load at all times."""
    added = {bus: share * mw for bus, share in shares.items()}
    return evolve(study, system=study.system.with_added_load(added))


def with_scaled_load(study: Study, shares: Mapping[str, float], mw: float) -> Study:
    """Return the study with the loads scaled so that their joint peak is `mw` higher."""
    system = study.system
    chosen = np.array([bus.id in shares for bus in system.buses]) * system.p_peak_mw
    table, profile = system.timeline.table, system.timeline.load_profile
    peak = (table @ np.bincount(profile, chosen, table.shape[1])).max()
    if peak <= 0:
        raise InputError("there is no load to scale at those buses. Add flat load instead.")
    scale = 1 + mw / peak
    buses = [
        evolve(bus, p_peak_mw=bus.p_peak_mw * scale, q_peak_mvar=bus.q_peak_mvar * scale)
        if bus.id in shares
        else bus
        for bus in system.buses
    ]
    return _changed(study, buses=buses)


def with_firm_capacity(study: Study, shares: Mapping[str, float], mw: float) -> Study:
    """Return the study with `mw` of generation that never fails."""
    units = [
        Generator(id=f"firm at {bus}", bus=bus, p_max_mw=share * mw, q_min_mvar=0, q_max_mvar=0)
        for bus, share in shares.items()
    ]
    study = evolve(study, models=(*study.models, _Firm(components=tuple(u.id for u in units))))
    return _changed(study, generators=(*study.system.generators, *units))


@frozen(kw_only=True)
class _Firm(ModelPlugin):
    """Keeps components from the study's own models, whose patterns may match them."""

    def build(self, system: System, columns: tuple[int, ...]) -> list[Process]:
        return []


def _changed(study: Study, **changes: Any) -> Study:
    return evolve(study, system=evolve(study.system, **changes))
