"""Tables of load as ENTSO-E, the EIA and others publish them, with forecasts and more beside it."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key, spelt_as_in, text_of
from relsim_formats._cells.units import Unit, split_heading, unit_named
from relsim_formats._draft._series.labels import Label
from relsim_formats._draft._time_index.columns import TimeColumns
from relsim_formats._draft.profiles import LOAD
from relsim_framework import listing

_LOAD = {"load", "demand", "consumption"}
_FORECAST = {"forecast", "forecasted", "ahead", "dayahead", "day"}
_QUALIFIERS = {
    *("actual", "total", "system", "gross", "hourly", "electric", "electricity", "grid", "value"),
    *("adjusted", "imputed", "metered", "measured", "national", "mw", "mwh", "gw", "kw", "in"),
}
_AREAS = (
    *(
        "Balancing Authority",
        "Sub-Region",
        "BA Code",
        "BA",
        "respondent",
        "Region Code",
        "MapCode",
        "AreaMapCode",
    ),
    *(
        "Country Code",
        "Country",
        "Area",
        "AreaName",
        "Zone",
        "Bidding Zone",
        "Region",
        "Bus",
        "Node",
    ),
)
_ENTSOE = re.compile(
    r"^actualtotalload|^dayaheadtotalload|^totalloadvalue|^measureitem$|^mtu(utc|[wce]et)"
)
_EIA = re.compile(r"balancingauthority|timeatendofhour|timestamphourending|^respondent$|^bacode$")


class Source(NamedTuple):
    """The habits of a publisher."""

    name: str
    day_first: bool


def source_of(table: Table) -> Source | None:
    """Recognise a download by its headings."""
    keys = [key(heading) for heading in table.header]
    if any(map(_EIA.search, keys)) or {"localtime", "utctime", "df", "d"} <= set(keys):
        return Source("EIA-930", day_first=False)
    return Source("ENTSO-E", day_first=True) if any(map(_ENTSOE.search, keys)) else None


def names_load(heading: str) -> bool:
    """Say whether a heading is like "Actual Total Load [MW]"."""
    return len(heading) < 100 and bool(_LOAD.intersection(_words(heading)))


def is_forecast(heading: str) -> bool:
    """Say whether a heading is like "Demand Forecast (MW)"."""
    return names_load(heading) and bool(_FORECAST.intersection(_words(heading)))


def demand_rows(table: Table) -> Table:
    """Keep the demand from the EIA's API, which lists each kind of value in rows of its own."""
    if all(name in table for name in ("respondent", "type", "value")):
        table = table.only(
            [r for r, kind in enumerate(table.column(table.need("type"))) if kind == "D"]
        )
        if not len(table):
            raise table.error("no row is of type D, for demand.")
        table.header[table.need("value")] = "Demand (MWh)"
    elif "MeasureItem" in table and "Value" in table:  # ENTSO-E's monthly statistics
        table.header[table.need("Value")] = "Load (MW)"
    return table


def load_labels(table: Table, columns: list[int], known: Collection[str]) -> dict[int, Label]:
    """Pick the load among columns that nothing else claims: the actual, and then its forecast.

    There may be one for each zone, as in "Actual Total Load [MW] - BZN|FR".
    """
    is_download = source_of(table) is not None
    zones: dict[str, list[tuple[int, int]]] = {}
    for column in columns:
        heading, _, zone = re.sub(r" - (?=\w+\|)", "\n", table.header[column]).partition("\n")
        words = _words(
            {"D": "demand", "DF": "demand forecast", "Adjusted D": "adjusted demand"}.get(
                heading, heading
            )
            if is_download
            else heading
        )
        if len(columns) == 1 and names_load(table.grid.name) and words <= _QUALIFIERS:
            words.add(LOAD)  # as in a table named load, with the columns Time and MW
        others = words - _LOAD - _FORECAST - _QUALIFIERS
        is_area_code = is_download and (
            _ENTSOE.search(key(heading)) or all(word.upper() in heading for word in others)
        )
        if words & _LOAD and (not others or is_area_code):
            rank = 3 if words & _FORECAST else 2 if "imputed" in words else "adjusted" not in words
            zones.setdefault(zone, []).append((rank, column))
    labels = {}
    for zone, ranked in zones.items():
        (rank, best), *rest = sorted(ranked)
        if rest and rest[0][0] == rank:
            cause = f"this and '{table.title(best)}' could both be the load. Name one load_mw."
            raise table.error(cause, -1, rest[0][1])
        own = name_of_area(zone, known)
        if len(zones) == 1 or own:
            unit = _unit(table.header[best]) or (Unit("mw") if is_download else None)
            labels[best] = Label(own or LOAD, unit, fallbacks=tuple(column for _, column in rest))
    if zones and not labels:
        raise table.error(_several(zones), -1)
    return labels


def areas_of(table: Table, time: TimeColumns, known: Collection[str]) -> dict[str, Table]:
    """Split a table that lists several areas' rows, by the bus or profile of each area's name."""
    clock = [each.position for each in (*time.dates, *time.clocks)] + list(time.named.values())
    for name in _AREAS if clock else ():
        if (column := table.find(name)) is None or name.lower() in known:
            continue
        rows: dict[str, list[int]] = {}
        for row, cell in enumerate(table.column(column)):
            rows.setdefault(cell, []).append(row)
        if len(rows) == 1 and source_of(table) and (own := name_of_area(text_of(*rows), known)):
            return {own: table}
        if len(rows) < 2 or not _share_times(table, clock, rows):
            continue
        parts = {name_of_area(text_of(area), known): each for area, each in rows.items()}
        if not parts.keys() - {None}:
            raise table.error(_several(map(text_of, rows)), -1, column)
        return {own: table.only(each) for own, each in parts.items() if own}
    return {}


def name_of_area(area: str, known: Collection[str]) -> str | None:
    """Return the bus or profile that an area such as "BZN|FR" stands for."""
    names = (spelt_as_in(each, known) for each in (area, area.rpartition("|")[2]) if each)
    return next((name for name in names if name in known), None)


def _share_times(table: Table, clock: list[int], rows: dict[str, list[int]]) -> bool:
    times = np.zeros(len(table), np.int64)
    for column in clock:
        times = times * 31 + np.fromiter(map(hash, map(str, table.column(column))), np.int64)
    first, *rest = rows.values()
    return bool(np.isin(times[np.concatenate(rest)], times[first]).mean() * len(rest) > 0.25)


def _several(areas: Iterable[str]) -> str:
    return (
        f"this holds the load of several areas: {listing(areas, 8)}. Keep one of them, or give "
        "each bus an area's name as its id or profile."
    )


def _words(heading: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!W)", " ", heading.replace("%", " "))
    return set(re.findall(r"[^\W_]+", spaced.lower())) - {"pct", "pu"}


def _unit(heading: str) -> Unit | None:
    units = [unit_named(text) for text in (heading, *re.findall(r"[(\[](.*?)[)\]]", heading))]
    found = filter(None, (*units, split_heading(heading)[1]))
    return next((unit for unit in found if unit.base in ("mw", "mwh", "pu")), None)
