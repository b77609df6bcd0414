"""Units of measure, as they are written in headings, in a row of their own, and after numbers."""

import re
import unicodedata
from typing import NamedTuple, TypeVar

from relsim_framework import HOURS_PER_YEAR, Floats

_Value = TypeVar("_Value", float, Floats)


class Unit(NamedTuple):
    """A multiple, `times / per`, of one of relsim's own units."""

    base: str
    """Such as "mw" or "h", as in the names of fields."""
    times: float = 1.0
    per: float = 1.0

    def to(self, other: "Unit", value: _Value) -> _Value:
        """Express a value in another multiple of the same base."""
        if self == other:
            return value
        return value * (self.times * other.per) / (self.per * other.times)


class Percentage(float):
    """A fraction that a workbook shows in percent, whatever the column's heading says."""


PER_UNIT, PERCENT = Unit("pu"), Unit("pu", per=100)
_PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3}
_YEARLY = [
    f"{events}{per}{year}"
    for events in ("", "1", "f", "occ", "failures", "faults", "outages", "events")
    for per in ("/", "per")
    for year in ("yr", "y", "year", "a")
]
_SPELLINGS = {
    Unit("mw"): "mwe mwac mwel megawatt megawatts мвт",
    Unit("h"): "h hr hrs hour hours ч",
    Unit("h", per=60): "min mins minute minutes",
    Unit("h", 24): "d day days",
    Unit("h", 168): "wk week weeks",
    Unit("h", HOURS_PER_YEAR): "yr yrs year years",
    Unit("yr"): " ".join(_YEARLY),
    Unit("yr", HOURS_PER_YEAR): "/h 1/h perh perhour 1/hour 1/hr",
    Unit("kv"): "kv",
    Unit("deg"): "deg degrees",
    PER_UNIT: "pu perunit fraction",
    PERCENT: "% pct percent percentage",
}
_UNITS = {name: unit for unit, names in _SPELLINGS.items() for name in names.split()} | {
    prefix + base[1:]: Unit(base, times)
    for prefix, times in _PREFIXES.items()
    for base in ("mw", "mwh", "mva", "mvar")
}
_AFTER_NUMBER = re.compile(r"(.*\d)\s*([^\W\d_]+\.?|%|p\.u\.?)")
_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]", re.S)
_BOUNDARY = re.compile(r"[\s_,/]+|(?=%)|(?<=[a-z])(?=[MG]W|kW)")


def unit_named(text: str) -> Unit | None:
    """Return the unit that all of a text names, such as "[MW]" or "in %"."""
    name = unicodedata.normalize("NFKC", text[:40]).casefold().strip("()[] ").removeprefix("in ")
    return _UNITS.get(re.sub(r"[\s._]+", "", name))


def split_heading(heading: str) -> tuple[str, Unit | None]:
    """Split "MTTR (days)", "FOR %" or "p_max_kw" into a name and a unit."""
    if len(heading) > 200:
        return heading, None
    if (match := _BRACKETED.fullmatch(heading)) and (unit := unit_named(match[2])):
        return match[1].strip(), unit
    if heading.startswith("%"):
        return heading[1:].strip(), PERCENT
    for gap in _BOUNDARY.finditer(heading):
        if gap.start() and (unit := unit_named(heading[gap.end() :])):
            return heading[: gap.start()], unit
    return heading, None


def split_number(text: str) -> tuple[str, Unit | None]:
    """Split "40 MW" or "5%" into a numeral and a unit."""
    if not text[-1].isdigit() and len(text) < 60 and (match := _AFTER_NUMBER.fullmatch(text)):
        return (match[1], unit) if (unit := unit_named(match[2])) else (text, None)
    return text, None
