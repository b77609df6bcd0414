"""Tables of time series, and which load or unit follows each column."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from attrs import evolve

from relsim_formats import _times
from relsim_formats._draft import Draft
from relsim_formats._limits import MAX_CELLS
from relsim_formats._table import Knows, Table, among
from relsim_formats._text import key, spelt_as_in, text_of
from relsim_framework import Bus, Component, Floats, Generator, InputError, Ints, Link, Storage

LOAD = "load"
_SCALES: dict[type, dict[str, str]] = {
    Bus: {"profile": "p_peak_mw"},
    Generator: {"profile": "p_max_mw"},
    Storage: {"profile": "inflow_mw"},
    Link: {"forward_profile": "forward_mw", "backward_profile": "backward_mw"},
}
"""The fields that name a series, and the field that each series scales."""
_MW = {"kw": 1e-3, "mw": 1.0, "gw": 1e3}
_WITH_UNIT = re.compile(r"(.*)_([kmg]w|pu)|(.*\S) ?[ (\[]([kmg]w|pu)[)\]]?", re.I | re.S)
_LARGEST_BARE_PROFILE = 5


def names_in_use(draft: Draft) -> set[str]:
    """Return every name by which the system could refer to a series."""
    named = {getattr(e, field) for e in draft.elements() for field in _SCALES.get(type(e), ())}
    return {LOAD, *filter(None, named), *_texts(draft.settings.get("models", ()))}


def series_columns(draft: Draft) -> Knows:
    """Return a test for the names in the header of a table of series."""
    timely = [*_times.COLUMNS, *(name for names in _times.ALIASES.values() for name in names)]
    known = among(*timely, *names_in_use(draft), "demand")
    return lambda cell: known(cell) or bool(_WITH_UNIT.fullmatch(cell))


def apply_series(draft: Draft, table: Table) -> None:
    """Add a table's series. Those in MW become profiles of what follows them."""
    table.alias(_times.ALIASES)
    timely = {table.find(name) for name in _times.COLUMNS}
    columns = [c for c, name in enumerate(table.header) if c not in timely and name]
    if not columns:
        if len(table):
            raise table.error("no column holds a series. Name one load_mw, for instance.", -1)
        return
    if not len(table):
        raise table.error("there are no rows below the header.")
    rows, used = steps_of(draft, table), names_in_use(draft)
    labels = {column: _label(table.header[column]) for column in columns}
    free = used - {name for name, _ in labels.values()}
    for column, (name, unit) in labels.items():
        if name not in used and not table.header[column].startswith("'"):
            name = LOAD if key(name) == "demand" and LOAD in free and unit != "pu" else name
            name = spelt_as_in(name, free)
        if name not in used and not unit and not _is_numeric(table, column):
            draft.note("No load or unit follows these series", name)
            continue
        values = table.numbers(column)[rows]
        try:
            add_profile(draft, name, unit, values, is_used=name in used)
        except InputError as error:
            raise table.error(error, -1, column) from None


def match_profiles(draft: Draft) -> None:
    """Let each profile name its series in any letter case."""
    for each in draft.elements():
        for field in _SCALES.get(type(each), ()):
            if (name := getattr(each, field)) and name not in draft.series:
                change: Any = {field: spelt_as_in(name, draft.series)}
                draft.replace(each := evolve(each, **change))


def profile_of(values_mw: Floats) -> tuple[float, Floats]:
    """Split a series in MW into its largest magnitude and a profile."""
    peak = float(np.abs(values_mw).max())
    return peak, values_mw / (peak or 1.0)


def add_loads(draft: Draft, loads_mw: Mapping[str, Floats]) -> None:
    """Give buses a load that changes with time, on top of any constant load that they have."""
    for name, values in loads_mw.items():
        bus, series = draft.buses[name], f"load at {name}"
        peak, draft.series[series] = profile_of(np.atleast_2d(values + bus.p_peak_mw))
        draft.replace(evolve(bus, p_peak_mw=peak, profile=series))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _label(header: str) -> tuple[str, str]:
    """Split a column's name into that of its series, and its unit if it has one."""
    match = _WITH_UNIT.fullmatch(header)
    name, unit = [part for part in match.groups() if part is not None] if match else (header, "")
    return (name[1:] if name.startswith("'") else text_of(name)), unit.lower()


def _is_numeric(table: Table, column: int) -> bool:
    try:
        table.numbers(column)
    except InputError:
        return False
    return True


def steps_of(draft: Draft, table: Table) -> Ints:
    """Return the table's row for each weather year and step."""
    clock = _times.clock_of(table)
    rows = np.array(clock.rows, dtype=np.int64)
    if rows.size < len(table):
        draft.note("29 February is left out, so that the weather years are equally long")
    if len(table.header) == 1 and table.labels[-1] - table.labels[0] >= len(table):
        draft.note("Empty rows within a series are skipped, and are not steps")
    try:
        if clock.start:
            draft.set_clock(clock.start, clock.step_h)
    except InputError as error:
        raise table.error(error, 0) from None
    return rows


def add_profile(draft: Draft, name: str, unit: str, values: Floats, *, is_used: bool) -> None:
    """Add one series, of shape (weather years, steps). Without a unit it is a profile."""
    if name in draft.series:
        raise InputError(f"the series '{name}' is given twice.")
    for other, known in draft.series.items():
        if known.shape[1] != values.shape[1] or 1 != len(known) != len(values) != 1:
            raise InputError(
                f"this series has {values.shape[1]} steps in {len(values)} weather year(s), but "
                f"'{other}' has {known.shape[1]} in {len(known)}. Give them the same length."
            )
    if values.size * (len(draft.series) + 1) > 5 * MAX_CELLS:
        raise InputError(f"the series hold more values than the limit of {5 * MAX_CELLS:,}.")
    unloaded = name == LOAD and not any(bus.p_peak_mw for bus in draft.buses.values())
    if unit in _MW or (unloaded and not unit):
        values = _as_profile(draft, name, values * _MW.get(unit, 1.0))
    elif not is_used:
        draft.note("No load or unit follows these series", name)
    elif not unit and values.max() > _LARGEST_BARE_PROFILE:
        raise InputError(
            f"this reaches {values.max():g}, which is a lot for a profile. Name the column "
            f"'{name}_mw' if it is in MW, or '{name}_pu' if it is per unit."
        )
    draft.series[name] = values


def _as_profile(draft: Draft, name: str, values_mw: Floats) -> Floats:
    followers = _followers(draft, name)
    first, total = followers[0][0], sum(nominal for _, nominal in followers)
    if not total and len(followers) == 1 and isinstance(first, Bus):
        peak, profile = profile_of(values_mw)
        draft.replace(evolve(first, p_peak_mw=peak))
        return profile
    if not total > 1e-9:
        raise InputError("there is no p_peak_mw or p_max_mw by which to share this out.")
    if isinstance(first, Generator) and values_mw.max() > total * 1.001:
        draft.note("These series exceed the p_max_mw of their units, and are followed", name)
    return values_mw / total


def _followers(draft: Draft, name: str) -> list[tuple[Bus | Component, float]]:
    """Return what has this profile, with its MW; failing that, the bus or unit of this id."""
    found = [
        (each, getattr(each, scaled))
        for each in draft.elements()
        for field, scaled in _SCALES.get(type(each), {}).items()
        if (getattr(each, field) or (LOAD if isinstance(each, Bus) else None)) == name
    ]
    if not found:
        kinds: list[Mapping[str, Bus | Component]] = [draft.buses, draft.components]
        for each in (kind.get(spelt_as_in(name, kind)) for kind in kinds):
            if isinstance(each, Bus | Generator) and not each.profile:
                draft.replace(each := evolve(each, profile=name))
                found.append((each, getattr(each, _SCALES[type(each)]["profile"])))
    if not found:
        raise InputError(f"no bus or generator has the profile or the id '{name}'.")
    if len({type(each) for each, _ in found}) > 1:
        raise InputError(f"'{name}' could be a load or an output. Give them different profiles.")
    return found
