"""Outage data, in whichever terms it is given: beside a component, or in a table of its own."""

import math
from collections import defaultdict
from fnmatch import fnmatchcase
from typing import Any, NamedTuple, TypeVar

from attrs import evolve

from relsim_formats._cells.grid import among
from relsim_formats._cells.table import Row, Table
from relsim_formats._cells.text import spelt_as_in
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.outage_columns import (
    ALIASES,
    COLUMNS,
    FAILING,
    SELECTORS,
    SYNONYMS,
    find_outage_columns,
    find_selectors,
)
from relsim_framework import (
    HOURS_PER_YEAR,
    Branch,
    Component,
    Generator,
    Link,
    Storage,
    suggest,
)

__all__ = [
    "ALIASES",
    "COLUMNS",
    "FAILING",
    "Outage",
    "add_with_outage",
    "apply_outages",
    "is_outage_column",
]

C = TypeVar("C", bound=Component)

_is_own = among(*COLUMNS, *SELECTORS, "lambda", "r", "mttf", "mttr")


def is_outage_column(cell: str) -> float:
    """Say whether a cell is a heading of an outage table."""
    return _is_own(cell) or 0.9 * any(each.rank(cell) is not None for each in SYNONYMS.values())


class Outage(NamedTuple):
    """How often a component fails and for how long, with the first said in both ways."""

    mttf_h: float | None = None
    rate_per_yr: float = 0.0
    mttr_h: float | None = None

    def on(self, component: C) -> C:
        """Return the component with this data."""
        changes: Any
        if isinstance(component, Branch | Link):
            changes = {"failure_rate_per_yr": self.rate_per_yr, "repair_h": self.mttr_h}
        else:
            changes = {"mttf_h": self.mttf_h, "mttr_h": self.mttr_h}
        return evolve(component, **changes)


def _outage_in(row: Row, usual_mttr_h: float | None = None) -> Outage:
    """Read any two of a time to failure or rate, a repair time, and a forced outage rate."""
    given = _given(row)
    mttf, rate, share = map(given.get, FAILING)
    mttr = given.get("mttr_h") or given.get("repair_h") or None
    if mttf == 0 and mttr:
        raise row.error("mttf_h", "this must be above 0. Leave it empty if it never fails.")
    if given.get("repair_h", mttr) not in (mttr, 0):
        raise row.error("repair_h", "this contradicts mttr_h. Give one of them.")
    if mttf and rate is not None and abs(rate * mttf / HOURS_PER_YEAR - 1) > 0.02:
        raise row.error("failure_rate_per_yr", "this contradicts mttf_h. Give one of them.")
    mttf = mttf or (HOURS_PER_YEAR / rate if rate else None)
    if share and mttf and not mttr:
        mttr = mttf * share / (1 - share)
    if (share or mttf) and not (mttr := mttr or usual_mttr_h):
        name = "repair_h" if rate or "repair_h" in row.table else "mttr_h"
        cause = f"this component fails, so it needs a repair time in '{name}'."
        if name not in row.table:
            cause += (
                " Beside components, system.generator_mttr_h or branch_repair_h gives one for all."
            )
        raise row.error(name, cause)
    if share and mttr and not mttf and rate is None:
        mttf = mttr * (1 - share) / share
    implied = mttr / (mttf + mttr) if mttf and mttr else 0.0
    if share is not None and abs(share - implied) > max(0.02 * implied, 0.0005):
        raise row.error(
            "for_pu",
            f"the outage rate {share:g} contradicts MTTF and MTTR, which give {implied:.4g}. "
            "Correct one, or leave this cell empty.",
        )
    return Outage(mttf, rate or (HOURS_PER_YEAR / mttf if mttf else 0.0), mttr)


def _given(row: Row) -> dict[str, float]:
    given = {name: row.number(name) for name in COLUMNS if row.has(name)}
    if given.get("mttf_h") == math.inf:
        del given["mttf_h"]
    for name, value in given.items():
        if not 0 <= value < (1 if name == "for_pu" else math.inf):
            bounds = "a fraction from 0 to below 1" if name == "for_pu" else "finite and at least 0"
            remedy = " If it is in percent, head it 'FOR (%)'." * (name == "for_pu" and value >= 1)
            raise row.error(name, f"this must be {bounds}, not {value:g}.{remedy}")
    return given


def add_with_outage(
    draft: Draft, component: Component, row: Row, usual_mttr_h: float | None = None
) -> None:
    """Add a component with whatever outage data its row holds."""
    find_outage_columns(draft, row.table, by_synonyms=False)
    if any(map(row.has, COLUMNS)):
        component = _outage_in(row, usual_mttr_h).on(component)
    draft.add(component)
    if any(map(row.has, FAILING)):
        draft.with_outage_data.add(component.id)


def apply_outages(draft: Draft, table: Table) -> None:
    """Give components the data of the last row that selects them."""
    table.alias(ALIASES | {"id": ["component"]})
    table.alias({"failure_rate_per_yr": ["lambda"], "repair_h": ["r"]})
    find_outage_columns(draft, table)
    if not any(name in table for name in FAILING):
        table.need("mttf_h")
    find_selectors(table)
    if unread := table.unread((*COLUMNS, *SELECTORS)):
        draft.note("These columns of the outage table are not used", *map(table.title, unread))
    between = _by_ends(draft, [row for row in table if not row.has("id") and row.has("from_bus")])
    named: dict[tuple[str, str], Row] = {}
    for row in table:
        with row:
            if not any(map(row.has, FAILING)):
                name = next(name for name in FAILING if name in table)
                raise row.error(name, "say how often it fails. A failure rate of 0 means never.")
            outage = _outage_in(row)
            selector = row.text("id", ""), row.text("unit_type", "")
            if any(selector) and (first := named.setdefault(selector, row)) is not row:
                raise row.error("id", f"row {first.label} has data for the same. Remove one.")
            for name in between[row.index] if row.index in between else _selected(draft, row):
                draft.replace(outage.on(draft.components[name]))
                draft.with_outage_data.add(name)


def _selected(draft: Draft, row: Row) -> list[str]:
    if row.has("id") or not row.has("unit_type"):
        name = row.text("id")
        if name in draft.components:
            return [name]
        known = [*draft.components, *draft.left_out, *draft.groups]
        name = spelt_as_in(name, known)
        if not (found := [each for each in known if each == name or fnmatchcase(each, name)]):
            raise row.error("id", f"no component matches {name!r:.60}. {suggest(name, known)}")
        found = [member for each in found for member in draft.groups.get(each, [each])]
        return [each for each in found if each in draft.components]
    types = {c.id: c.unit_type for c in draft.components.values() if isinstance(c, Generator)}
    stores = {c.id: c.unit_type for c in draft.components.values() if isinstance(c, Storage)}
    of_units = set(types.values())
    types |= {store: kind for store, kind in stores.items() if kind not in of_units}
    known = sorted(set(types.values()) - {""})
    if (name := spelt_as_in(row.text("unit_type"), known)) not in known:
        raise row.error("unit_type", f"no unit is of type {name!r:.60}. {suggest(name, known)}")
    return [each for each, kind in types.items() if kind == name]


def _by_ends(draft: Draft, rows: list[Row]) -> dict[int, list[str]]:
    """Match rows to connections: one row serves all in parallel, or each has a row, in order."""
    joining, listed = defaultdict(list), defaultdict(list)
    for each in draft.components.values():
        if isinstance(each, Branch | Link):
            joining[frozenset((each.from_bus, each.to_bus))].append(each.id)
    for row in rows:
        ends = (spelt_as_in(row.text(end), draft.buses) for end in ("from_bus", "to_bus"))
        listed[frozenset(ends)].append(row)
    chosen: dict[int, list[str]] = {}
    idle = set(draft.left_out.values())
    for pair, same in listed.items():
        names = joining[pair]
        if len(same) == len(names):
            chosen |= {row.index: [name] for row, name in zip(same, names, strict=True)}
        elif (len(same) == 1 and names) or (pair in idle and not names):
            chosen |= {row.index: names for row in same}
        else:
            raise same[-1].error(
                "from_bus",
                f"buses {' and '.join(sorted(pair))} are joined by {len(names)} branch(es) in "
                f"service, but by {len(same)} row(s) here. Correct the buses, or give ids.",
            )
    return chosen
