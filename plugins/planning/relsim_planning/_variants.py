"""The studies that are compared. All keep the same random processes, and so the same outages."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve

from relsim_framework import (
    Branch,
    Component,
    Generator,
    InputError,
    Link,
    ModelPlugin,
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


def nameplate_mw(system: System, component: Component) -> float:
    """Return a component's rated power, even if its profile never reaches it."""
    rated = component.p_max_mw if isinstance(component, Generator) else 0.0
    return max(rated, size_mw(system, component))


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
    return evolve(study, system=_scaled(system, shares, 1 + mw / peak))


def with_load_scale(study: Study, factor: float) -> Study:
    """Return the study with `factor` times its `load_scale`, which leaves `added_load_mw` alone."""
    system, table = study.system, study.source["system"]
    added = table.get("added_load_mw") or {}
    if not isinstance(added, Mapping):
        added = {bus.id: added for bus in system.buses if bus.p_peak_mw > max(added, 0)}
    if added:
        system = system.with_added_load({bus: -mw for bus, mw in added.items()})
    system = _scaled(system, system.bus_index, factor)
    return evolve(study, system=system.with_added_load(added) if added else system)


def with_firm_capacity(study: Study, shares: Mapping[str, float], mw: float) -> Study:
    """Return the study with `mw` of generation that never fails; if negative, as flat load."""
    units = [
        Generator(
            id=f"firm capacity at {bus}",
            bus=bus,
            p_max_mw=share * max(mw, 0),
            q_min_mvar=0,
            q_max_mvar=0,
        )
        for bus, share in shares.items()
    ]
    study = _changed(_by_id(study), generators=(*study.system.generators, *units))
    return with_flat_load(study, shares, -mw) if mw < 0 else study


def always_available(study: Study, component: Component) -> Study:
    """Return the study with no model that could take `component` out."""
    out = {study.system.elements[c].id for c in study.system.select(study.sampler.out)}
    sampler = evolve(study.sampler, out=tuple(sorted(out - {component.id})))
    return evolve(_by_id(study, component.id), sampler=sampler)


def uprated(study: Study, ids: Collection[str], mw: float) -> Study:
    """Return the study with `mw` more rating on some branches, and on links in both directions."""
    branches = [
        evolve(each, rating_cont_mva=each.rating_cont_mva + mw)
        if each.id in ids and each.rating_cont_mva
        else each
        for each in study.system.branches
    ]
    links = [
        evolve(each, forward_mw=each.forward_mw + mw, backward_mw=each.backward_mw + mw)
        if each.id in ids
        else each
        for each in study.system.links
    ]
    return _changed(study, branches=branches, links=links)


def _by_id(study: Study, spared: str | None = None) -> Study:
    """Have the models name their components by id, so that no pattern can match a new one."""
    system, models = study.system, []
    for model in study.models:
        operated = type(model).adapt is not ModelPlugin.adapt
        if model.acts_on == "buses" or operated:
            models.append(model)
            continue
        ids = (system.elements[column].id for column in system.select(model.components))
        if kept := tuple(each for each in ids if each != spared):
            models.append(evolve(model, components=kept))
    return evolve(study, models=tuple(models))


def _scaled(system: System, ids: Collection[str], factor: float) -> System:
    buses = [
        evolve(bus, p_peak_mw=bus.p_peak_mw * factor, q_peak_mvar=bus.q_peak_mvar * factor)
        if bus.id in ids
        else bus
        for bus in system.buses
    ]
    return evolve(system, buses=tuple(buses))


def _changed(study: Study, **changes: Any) -> Study:
    return evolve(study, system=evolve(study.system, **changes))


def many(names: str | Sequence[str]) -> Sequence[str]:
    """Return one name, or several, as several."""
    return [names] if isinstance(names, str) else names
