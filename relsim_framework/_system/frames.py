"""A system's tables as pandas DataFrames, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import astuple

from relsim_framework._common.errors import InputError, located
from relsim_framework._common.options import from_table, option_fields
from relsim_framework._system.calendar import dates_at
from relsim_framework._system.elements import TABLES


def frames_of(system: Any) -> dict[str, Any]:
    """Return a frame for each kind of element, for the series, and for the other fields."""
    import pandas as pd

    tables = {}
    for name, kind in TABLES.items():
        fields = option_fields(kind)
        frame = pd.DataFrame(map(astuple, getattr(system, name)), columns=list(fields))
        numbers = [key for key, field in fields.items() if field.type in (float, float | None)]
        tables[name] = frame.astype(dict.fromkeys(numbers, float)).set_index("id")
    years, steps = (system.timeline.years, system.timeline.steps) if system.series else (1, 0)
    times = dates_at(system.start, system.calendar, np.arange(steps) * system.step_h)
    index = pd.Index(times, name="time")
    if years > 1:
        names = system.weather_years or range(1, years + 1)
        index = pd.MultiIndex.from_product([names, index], names=["weather_year", "time"])
    series = {k: np.broadcast_to(v, (years, steps)).ravel() for k, v in system.series.items()}
    tables["series"] = pd.DataFrame(series, index=index)
    rest = {key: getattr(system, key) for key in option_fields(type(system)) if key not in tables}
    return tables | {"system": pd.DataFrame([rest])}


def fields_of(given: Mapping[str, Any]) -> dict[str, Any]:
    """Turn frames into a system's fields. What the series' index says comes before `system`."""
    given = dict(given)
    settings = _rows(given.pop("system"))[:1] if "system" in given else []
    fields = settings[0] if settings else {}
    if hasattr(given.get("series"), "columns"):
        with located("series"):
            fields |= _series(given.pop("series"))
    for name, kind in TABLES.items():
        if hasattr(given.get(name), "columns"):
            frame = given.pop(name)
            elements: list[Any] = []
            for label, row in zip(frame.index, _rows(frame), strict=True):
                with located(f"{name}, row {label}"):
                    elements.append(from_table(kind, _typed(kind, {"id": label} | row)))
            fields[name] = elements
    return fields | given


def _rows(frame: Any) -> list[dict[str, Any]]:
    if frame.columns.has_duplicates:
        raise InputError(f"two columns are named '{frame.columns[frame.columns.duplicated()][0]}'.")
    cells = zip(frame.to_numpy(object), frame.isna().to_numpy(), strict=True)
    return [
        {
            str(key): cell.item() if isinstance(cell, np.generic) else cell
            for key, cell, empty in zip(frame.columns, row, empties, strict=True)
            if not (empty or (isinstance(cell, str) and not cell.strip()))
        }
        for row, empties in cells
    ]


def _typed(kind: type, row: dict[str, Any]) -> dict[str, Any]:
    """Undo what pandas does to a column of whole numbers that has a gap: bus 1 becomes 1.0."""
    for key, field in option_fields(kind).items():
        cell = row.get(key)
        if field.type in (str, str | None) and isinstance(cell, float) and cell.is_integer():
            row[key] = int(cell)
    return row


def _series(frame: Any) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    years = [frame]
    if frame.index.nlevels > 1:
        named = dict(iter(frame.groupby(level=0, sort=False)))
        years = [each.droplevel(0) for each in named.values()]
        fields["weather_years"] = [str(name) for name in named]
        if len({len(each) for each in years}) > 1:
            lengths = ", ".join(f"{name} has {len(each)}" for name, each in named.items())
            raise InputError(f"the weather years must have as many steps each, but {lengths}.")
    if frame.columns.has_duplicates:
        raise InputError(f"two columns are named '{frame.columns[frame.columns.duplicated()][0]}'.")
    for row, column in np.argwhere(frame.isna().to_numpy())[:1]:
        raise InputError(f"'{frame.columns[column]}' is empty at {frame.index[row]}. Fill the gap.")
    if len(frame) and hasattr(years[0].index, "to_pydatetime"):
        fields |= _clock(years[0].index)
    return fields | {"series": {str(k): [each[k].to_numpy() for each in years] for k in frame}}


def _clock(times: Any) -> dict[str, Any]:
    fields = {"start": times[0].to_pydatetime().replace(tzinfo=None)}
    steps_h = np.array((times[1:] - times[:-1]).total_seconds()) / 3600
    if not len(steps_h):
        return fields
    step_h = float(np.median(steps_h))
    march = (times[1:].month == 3) & (times[:-1].month == 2) & times[1:].is_leap_year
    if (skipped := march & np.isclose(steps_h, step_h + 24)).any():
        fields["calendar"] = "noleap"
    for row in np.flatnonzero(~skipped & (np.abs(steps_h - step_h) > 1.5 / 3600))[:1]:
        raise InputError(
            f"{times[row + 1]} comes {steps_h[row]:g} h after the row before, where the usual step "
            f"is {step_h:g} h. Sort the rows and fill any gap."
        )
    return fields | {"step_h": step_h}
