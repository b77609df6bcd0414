"""The [system] table: finds the system, and sets its load and ratings."""

import typing
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import numpy as np
from attrs import evolve, frozen

from relsim_framework._common.errors import InputError, listing, located, suggest
from relsim_framework._common.options import from_table, option, option_fields
from relsim_framework._plugins.registry import Registry
from relsim_framework._system.elements import Branch, Generator, Storage
from relsim_framework._system.system import System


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


def load_system(
    table: Mapping[str, Any], folder: Path, registry: Registry, given: System | None
) -> tuple[System, dict[str, Any]]:
    """Return the system as it is to be simulated, and its table with nothing left implied."""
    usual = option_fields(Source)
    own = {key: value for key, value in table.items() if key in usual}
    rest = {key: value for key, value in table.items() if key not in usual}
    with located("[system]"):
        source = from_table(Source, own)
        if [source.case, source.path, given].count(None) != 2:
            raise InputError('give one of case = "NAME" and path = "FILE".')
        path = (folder / Path(source.path).expanduser()).resolve() if source.path else None
        kind: Any = registry.get("case", source.case) if source.case is not None else object
    if path:
        kind = _reader(path, source.format, registry)
    with located("[system]"):
        for key in rest.keys() - option_fields(kind):
            raise InputError(f"unknown option '{key}'. {suggest(key, usual | option_fields(kind))}")
        plugin = from_table(kind, rest | _paths(kind, rest, folder))
    system = given or (plugin.read(path) if path else plugin.build())
    source = from_table(Source, {**system.defaults.get("system", {}), **own})
    options = {key: getattr(plugin, key) for key in option_fields(kind)}
    full = {key: getattr(source, key) for key in usual} | {"path": path} | options
    with located("[system]"):
        return _loaded(_conditioned(_enlarged(system, source), source), source), full


def _reader(path: Path, name: str | None, registry: Registry) -> Any:
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder.")
    if name:
        return registry.get("reader", name)
    readers = registry.of_kind("reader")
    for reader in readers.values():
        if reader.recognises(path):
            return reader
    remedy = f"Known formats: {listing(readers)}." if readers else "Install plugins/formats."
    with suppress(OSError, InputError):
        inside = sorted(islice(path.iterdir(), 20))
        if known := [p.name for p in inside if any(r.recognises(p) for r in readers.values())]:
            remedy = f"Did you mean something inside it? These can be read: {listing(known, 5)}."
    raise InputError(f"{path}: no installed reader recognises this. {remedy}")


def _paths(kind: type, table: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    hints = typing.get_type_hints(kind)
    return {
        key: (folder / Path(value).expanduser()).resolve()
        for key, value in table.items()
        if isinstance(value, str) and Path in (hints[key], *typing.get_args(hints[key]))
    }


def _enlarged(system: System, source: Source) -> System:
    changes: dict[str, Any] = {}
    for name, kind in ("generators", Generator), ("storages", Storage):
        with located(f"added_{name}"):
            if added := [from_table(kind, table) for table in getattr(source, f"added_{name}")]:
                changes[name] = (*getattr(system, name), *added)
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
    return evolve(branch, rating_cont_mva=rating and rating * source.rating_scale)
