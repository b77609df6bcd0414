"""What the headings of a table of series mean: each column's series, unit and weather year."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key, spelt_as_in, text_of
from relsim_formats._cells.units import Unit, split_heading, unit_named
from relsim_formats._draft._time_index.years import YEAR
from relsim_formats._draft.profiles import LOAD

_OWN = re.compile(r"(.*)_([kmg]w|pu)|(.*\S) ?[ (\[]([kmg]w|pu)[)\]]?", re.I | re.S)
_WITH_YEAR = re.compile(rf"(?:(.*?)[ _-]+)??{YEAR}", re.I)
_BASES = "mw", "mva", "mwh", "pu"


class Label(NamedTuple):
    """What a column holds."""

    name: str
    unit: Unit | None = None
    year: str = ""
    fallbacks: tuple[int, ...] = ()
    """Columns that fill its gaps, the best first."""


def has_unit(heading: str) -> bool:
    """Say whether a heading ends in a unit that a series can have."""
    name, unit = split_heading(heading)
    return bool(_OWN.fullmatch(heading) or (name and unit and unit.base in _BASES))


def is_year(heading: str) -> bool:
    """Say whether a heading is a weather year's name alone."""
    return bool(re.fullmatch(YEAR, heading, re.I))


def labels_of(
    table: Table, columns: list[int], used: Collection[str], ids: Collection[str]
) -> dict[int, Label]:
    """Label the columns. `used` are the series that a system names, and `ids` may get one."""
    labels = {column: _label(table.header[column], used, ids) for column in columns}
    labels |= _by_year(table, labels, used, ids)
    free = set(used) - {label.name for label in labels.values()}
    for column, label in labels.items():
        if label.name not in used and not table.header[column].startswith("'"):
            is_load = key(label.name) == "demand" and LOAD in free and label.unit != Unit("pu")
            labels[column] = label._replace(name=LOAD if is_load else spelt_as_in(label.name, free))
    return labels


def _label(heading: str, used: Collection[str], ids: Collection[str]) -> Label:
    if match := _OWN.fullmatch(heading):
        name, unit = (part for part in match.groups() if part is not None)
        name = re.sub(r" in$|,$", "", name) if match[3] and name not in used else name
        return Label(_text(name), unit_named(unit))
    name, found = split_heading(heading)
    if heading not in used and found and found.base in _BASES:
        # Columns such as price_mwh and humidity_pct keep their names, for a study's models.
        known = {*used, "demand", *(ids if found.base == "mwh" else ())}
        if spelt_as_in(text_of(name), known) in known:
            return Label(text_of(name), found)
    return Label(_text(heading))


def _text(name: str) -> str:
    return name[1:] if name.startswith("'") else text_of(name)


def _by_year(
    table: Table, labels: dict[int, Label], used: Collection[str], ids: Collection[str]
) -> dict[int, Label]:
    """Relabel columns such as 2019, wind_2019_pu and load_mw_2019 as years of one series."""
    found = {}
    for column, label in labels.items():
        heading = table.header[column]
        name, unit = (label.name, label.unit) if label.unit else split_heading(heading)
        if name in used or name in ids or heading in used or heading.startswith("'"):
            continue
        if (match := _WITH_YEAR.fullmatch(name)) and (not unit or unit.base in _BASES):
            inner = _label(match[1] or _subject(table, used, ids), used, ids)
            known = {*used, *ids, "demand"}
            if not match[1] or spelt_as_in(inner.name, known) in known:
                found[column] = Label(inner.name, unit or inner.unit, match[2])
    counts = Counter(label.name for label in found.values())
    named = {key(label.name) for label in labels.values()}
    return {
        column: label
        for column, label in found.items()
        if key(label.name) not in named and (counts[label.name] > 1 or len(labels) == 1)
    }


def _subject(table: Table, used: Collection[str], ids: Collection[str]) -> str:
    """Return the series that a table is named after: wind_pu for series_wind_pu.csv."""
    name = re.sub(r"^(time[ _]?series|series|profiles)[\W_]*", "", table.grid.name, flags=re.I)
    known = {*used, *ids}
    if spelt_as_in(split_heading(name)[0], known) in known:
        return name
    return LOAD if not name or re.search("load|demand", name, re.I) else name
