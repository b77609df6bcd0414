"""The keys of [system], and how they change a system's elements, load and ratings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from attrs import asdict, evolve, frozen

from relsim_framework._common.errors import InputError, listing, located
from relsim_framework._common.options import from_table, option
from relsim_framework._system.elements import NO_LIMIT_MVA, TABLES, Branch
from relsim_framework._system.system import System

_COMPONENTS = "generators", "branches", "links", "storages"


@frozen(kw_only=True)
class Source:
    """Which system to study, and under what conditions."""

    case: str | None = option(None, "The name of a built-in system.")
    path: str | Path | None = option(None, "A file or folder, relative to the study file.")
    format: str | None = option(None, "The reader for `path`; by default it is recognised.")
    load: Literal["profile", "peak"] = option(
        "profile", "`peak` holds every series at the step of the highest load."
    )
    load_scale: float = option(1.0, "A factor on every load.", ge=0, le=1e6)
    rating: Literal["continuous", "long-term", "short-term"] = option(
        "continuous", "The branch rating that applies; a branch without it keeps the next lower."
    )
    rating_scale: float = option(1.0, "A factor on every branch's and link's rating.", gt=0, le=1e6)
    added_load_mw: float | Mapping[str, float] = option(
        0.0, "Flat load to add, after scaling: at each bus that has load, or by bus id."
    )
    added_generators: tuple[Mapping[str, Any], ...] = option((), "Tables of more units' fields.")
    added_storages: tuple[Mapping[str, Any], ...] = option((), "Tables of more stores' fields.")
    added_branches: tuple[Mapping[str, Any], ...] = option((), "Tables of more branches' fields.")
    added_links: tuple[Mapping[str, Any], ...] = option((), "Tables of more links' fields.")
    removed: tuple[str, ...] = option((), "Ids or shell patterns of components to take away.")
    changed: Mapping[str, Mapping[str, Any]] = option(
        {},
        "New values of components' fields, by id or pattern: { G22 = { mttr_h = 100 } }. "
        'An empty text, "", gives a field its default.',
    )
    changed_buses: Mapping[str, Mapping[str, Any]] = option({}, "The same for buses.")
    data: System | Mapping[str, Any] | None = option(
        None, "A whole system in place of `case` or `path`, as a result keeps one made in Python."
    )


def applied(source: Source, system: System) -> System:
    """Remove, add and change elements; then set the load and ratings; then add flat load."""
    with located("[system]"):
        system = _changed(_enlarged(_reduced(system, source), source), source)
        return _loaded(_conditioned(system, source), source)


def _reduced(system: System, source: Source) -> System:
    if not source.removed:
        return system
    with located("removed"):
        gone = {system.components[column].id for column in system.select(source.removed)}
    kept: dict[str, Any] = {
        name: [c for c in getattr(system, name) if c.id not in gone] for name in _COMPONENTS
    }
    models = [_without(table, gone, system) for table in system.models]
    return evolve(system, models=tuple(filter(None, models)), **kept)


def _without(model: Mapping[str, Any], gone: set[str], system: System) -> Mapping[str, Any] | None:
    """Return one of the system's own [[model]] tables, less what names only removed components."""

    def remains(pattern: str) -> bool:
        try:
            return any(system.components[c].id not in gone for c in system.select([pattern]))
        except InputError:  # it names buses
            return True

    named = model.get("components", "*")
    patterns = [
        each for each in ([named] if isinstance(named, str) else named) if remains(str(each))
    ]
    return {**model, "components": patterns} if patterns else None


def _changed(system: System, source: Source) -> System:
    if not (source.changed or source.changed_buses):
        return system
    elements = list(system.elements)
    for key, buses in ("changed", False), ("changed_buses", True):
        for pattern, fields in getattr(source, key).items():
            with located(f"{key}.{pattern}"):
                for column in system.select([pattern], buses=buses):
                    old = elements[column]
                    new = {k: v for k, v in (asdict(old) | fields).items() if v != ""}
                    elements[column] = from_table(type(old), new)
    tables: dict[str, Any] = {name: elements[getattr(system.columns, name)] for name in TABLES}
    return evolve(system, **tables)


def _enlarged(system: System, source: Source) -> System:
    changes: dict[str, Any] = {}
    for name in _COMPONENTS:
        with located(f"added_{name}"):
            if rows := getattr(source, f"added_{name}"):
                changes[name] = (
                    *getattr(system, name),
                    *(from_table(TABLES[name], r) for r in rows),
                )
    return evolve(system, **changes) if changes else system


def _loaded(system: System, source: Source) -> System:
    added = source.added_load_mw
    if not isinstance(added, Mapping):
        added = {bus.id: added for bus in system.buses if added and bus.p_peak_mw > 0}
    with located("added_load_mw"):
        return system.with_added_load(added) if added else system


def _conditioned(system: System, source: Source) -> System:
    changes: dict[str, Any] = {}
    if source.load == "peak" and system.series:
        year, step = divmod(int(np.argmax(system.total_load_mw)), system.timeline.steps)
        changes["weather_years"] = system.weather_years[year : year + 1]
        changes["series"] = {
            name: [values[year % len(values), step]] for name, values in system.series.items()
        }
    if (scale := source.load_scale) != 1:
        changes["buses"] = [
            evolve(bus, p_peak_mw=bus.p_peak_mw * scale, q_peak_mvar=bus.q_peak_mvar * scale)
            for bus in system.buses
        ]
    if (scale := source.rating_scale) != 1 or source.rating != "continuous":
        changes["branches"] = [_rerated(branch, source) for branch in system.branches]
        pairs = zip(system.branches, changes["branches"], strict=True)
        if freed := [
            old.id for old, new in pairs if old.rating_cont_mva and not new.rating_cont_mva
        ]:
            warning = (
                f"The {source.rating} rating of {len(freed):,} branches is no limit, though they "
                f"have a continuous one: {listing(freed, 5)}. If that only means that it is not "
                "known, the risk is understated."
            )
            changes["warnings"] = *system.warnings, warning
        changes["links"] = [
            evolve(link, forward_mw=link.forward_mw * scale, backward_mw=link.backward_mw * scale)
            for link in system.links
        ]
    return evolve(system, **changes) if changes else system


def _rerated(branch: Branch, source: Source) -> Branch:
    """Move the rating that applies to `rating_cont_mva`, the only one that evaluators read."""
    long_term = branch.rating_long_term_mva or branch.rating_cont_mva
    rating = {
        "continuous": branch.rating_cont_mva,
        "long-term": long_term,
        "short-term": branch.rating_short_term_mva or long_term,
    }[source.rating]
    rating = None if rating == NO_LIMIT_MVA and source.rating != "continuous" else rating
    return evolve(branch, rating_cont_mva=rating and rating * source.rating_scale)
