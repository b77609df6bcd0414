"""The headings and units under which outage data is given."""

from contextlib import suppress
from statistics import median
from weakref import WeakSet

from relsim_formats._cells.headings import Synonyms, find_by
from relsim_formats._cells.table import Table
from relsim_formats._cells.units import PERCENT, Percentage, split_heading
from relsim_formats._draft.draft import Draft
from relsim_framework import (
    InputError,
)

COLUMNS = "mttf_h", "mttr_h", "failure_rate_per_yr", "repair_h", "for_pu"
FAILING = "mttf_h", "failure_rate_per_yr", "for_pu"
ALIASES = {
    "mttf_h": ("mttf", "mttf_hr"),
    "mttr_h": ("mttr", "mttr_hr"),
    "for_pu": ("for", "forced_outage_rate"),
    "from_bus": ("from", "fbus"),
    "to_bus": ("to", "tbus"),
}
SELECTORS = "id", "unit_type", "from_bus", "to_bus"
SYNONYMS = {
    "mttr_h": Synonyms(
        "mttr, mean time to repair, repair time, mean repair time, average repair time, avg "
        "repair time, time to repair, repair, repair duration, outage "
        "duration, mean outage duration, mean down time",
        ("h",),
    ),
    "for_pu": Synonyms(
        "eford, efor, weford, wefor, ford, for, equivalent forced outage rate, forced outage rate, "
        "forced outage, outage rate, unplanned outage rate, unavailability, outage probability",
        ("pu",),
    ),
    "mttf_h": Synonyms("mttf, mean time to failure, mtbf, mean time between failures", ("h",)),
    "failure_rate_per_yr": Synonyms(
        "failure rate, lambda, λ, failures, failure frequency", ("yr",)
    ),
}
"""In the order in which they are looked for."""
_AVAILABILITY = Synonyms("availability, availability factor, eaf", ("pu",))
_NAMES = Synonyms("name, unit, unit id, unit name, generator, line, branch")
_TYPES = Synonyms("technology, fuel, fuel type, type, carrier")
_settled: WeakSet[Table] = WeakSet()


def find_outage_columns(draft: Draft, table: Table, *, by_synonyms: bool = True) -> bool:
    """Settle which columns hold outage data, and their units. Say if synonyms were needed."""
    if table in _settled:
        return False
    _settled.add(table)
    table.alias({name: ALIASES[name] for name in COLUMNS if name in ALIASES})
    for name in (name for name in COLUMNS if name in table):
        synonyms = SYNONYMS.get(name, SYNONYMS["mttr_h"])
        table.use(name, column := table.need(name), synonyms.unit(table.header[column]))
    found = _by_synonyms(table) if by_synonyms else {}
    for name, column in found.items():
        draft.note("Outage data is read from these columns", f"{table.title(column)} as {name}")
    if "for_pu" in table:
        is_availability = _AVAILABILITY.rank(table.header[table.need("for_pu")]) is not None
        _check_percent(draft, table, table.need("for_pu"), is_availability=is_availability)
        if is_availability:
            table.quantities.complement(table.need("for_pu"))
            draft.note("All the time that is not available counts as forced outage")
    return bool(found)


def _by_synonyms(table: Table) -> dict[str, int]:
    """Look for as many more columns as make two figures, of which one says how often it fails."""
    wanted = [*SYNONYMS.items(), ("for_pu", _AVAILABILITY)]
    if not any(name in table or synonyms.columns(table) for name, synonyms in wanted[1:]):
        return {}
    found = {}
    for name, synonyms in wanted:
        has_repair = "mttr_h" in table or "repair_h" in table
        is_needed = has_repair + sum(each in table for each in FAILING) < 2
        if synonyms is _AVAILABILITY or name == "mttr_h":
            is_needed &= has_repair == (synonyms is _AVAILABILITY)
        if is_needed and (column := find_by(table, name, synonyms)) is not None:
            found[name] = column
    return found


def _check_percent(draft: Draft, table: Table, column: int, *, is_availability: bool) -> None:
    """Under a heading with no unit, rates that are mostly above 1 can only be percentages."""
    if split_heading(table.header[column])[1]:
        return
    values = []
    for row, cell in enumerate(table.column(column)):
        with suppress(InputError):  # it is reported when the row is read
            if "%" not in str(cell) and not isinstance(cell, Percentage):
                values.append(table.number(row, column))
    usual, title = median(list(filter(None, values)) or [0]), table.title(column)
    if usual > 1 or (usual == 1 and not is_availability):
        table.quantities.set_unit(column, PERCENT)
        draft.note("These columns are read as percentages", title)
    elif usual >= 0.3 and not is_availability:
        remark = (
            f"The outage rates in '{title}' are read as fractions, and are very high. If they are "
            f"percentages, head it '{title} (%)'"
        )
        draft.warn(remark, risk="high")


def find_selectors(table: Table) -> None:
    """Settle which columns of an outage table say what a row is about."""
    for name, synonyms in ("id", _NAMES), ("unit_type", _TYPES):
        if not any(each in table for each in SELECTORS):
            find_by(table, name, synonyms)
    if not any(name in table for name in SELECTORS):
        table.need("id")
