"""MATPOWER's matrices as tables, with the outage and load tables of SINTEF's OPAL data sets."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from attrs import evolve, frozen

from relsim_formats._cells.files import WORKBOOKS, Sheet, only, sheets_of
from relsim_formats._cells.grid import among
from relsim_formats._cells.table import Table
from relsim_formats._cells.text import key
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.outages import apply_outages, is_outage_column
from relsim_formats._draft.profiles import add_loads
from relsim_formats._draft.reader import Reader
from relsim_formats._matpower.mpc import Case, Matrix, draft_of
from relsim_formats._matpower.schema import COLUMNS, MATRICES
from relsim_framework import HOURS_PER_YEAR, InputError, Ints, option

_NEEDED = "bus", "gen", "branch"
_ENDINGS = *COLUMNS, "outagedata", "loaddata", "opstates"
_ALIASES = {
    "type": ["bus_type"],
    "area": ["bus_area"],
    "bus": ["gen_bus"],
    "status": ["gen_status", "br_status"],
    "r": ["br_r"],
    "x": ["br_x"],
    "b": ["br_b"],
    "ratio": ["tap"],
    "angle": ["shift"],
}
_MONDAY = datetime(2001, 1, 1)


@frozen(kw_only=True)
class MatpowerTables(Reader):
    """MATPOWER's matrices as tables whose names end in bus, gen and branch."""

    base_mva: float | None = option(None, "The base of the per-unit values; by default 100.", gt=0)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        """Look for the three tables in a folder or workbook."""
        sheets = sheets_of(path) if path.is_dir() or path.suffix.lower() in WORKBOOKS else []
        return sum(any(each.key.endswith(name) for each in sheets) for name in _NEEDED) > 1

    def draft(self, path: Path) -> Draft:
        """Read the matrices, and any outages and loads beside them."""
        sheets = sheets_of(path)
        found = {
            name: sheet
            for name in _ENDINGS
            if (sheet := only([each for each in sheets if each.key.endswith(name)], path))
        }
        for name in (*_NEEDED, *["opstates"] * ("loaddata" in found)):
            if name not in found:
                raise InputError(f"{path}: a table whose name ends in '{name}' is missing.")
        matrices = {kind: _matrix(found[kind], kind) for kind in COLUMNS if kind in found}
        draft = draft_of(Case(path.stem, self.base_mva or 100.0, matrices))
        if not self.base_mva:
            draft.note("The base is taken to be 100 MVA. Set system.base_mva if it is not")
        if unread := [sheet.name for sheet in sheets if _is_unknown(sheet, found)]:
            draft.warn("These tables are not read", *unread, risk="either")
        if "outagedata" in found:
            apply_outages(draft, found["outagedata"].table(is_outage_column))
        if "loaddata" in found:
            states = _state_by_hour(found["opstates"].table(among("month", "day", "hour")))
            _add_loads(draft, found["loaddata"].table(among("bus no", "demand")), states)
        return draft


def _matrix(sheet: Sheet, kind: str) -> Matrix:
    needed, _, optional = (part.split() for part in COLUMNS[kind].partition("|"))
    table = sheet.table(among(*needed, *(name for names in _ALIASES.values() for name in names)))
    table.alias(_ALIASES)
    defaults = dict.fromkeys((*optional, *MATRICES[kind].no_effect.split()), 0.0)
    values = [[row.number(n, defaults.get(n)) for n in needed + optional] for row in table]
    places = [f"{table.place}, row {label}" for label in table.labels]
    return Matrix(np.array(values), places, [*map(table.title, table.unread(needed + optional))])


def _is_unknown(sheet: Sheet, found: dict[str, Sheet]) -> bool:
    return sheet not in found.values() and not sheet.key.endswith(("cost", "name", "areas"))


def _state_by_hour(table: Table) -> Ints:
    """Return each hour's operating state. A state is some months, weekdays and hours of the day."""
    times = [_MONDAY + timedelta(hours=hour) for hour in range(int(HOURS_PER_YEAR))]
    calendar = {
        "month": np.array([time.month for time in times]),
        "day": np.array([time.isoweekday() for time in times]),
        "hour": np.array([time.hour + 1 for time in times]),
    }
    if len(table) < 2:
        raise table.error("a row of state numbers, and then their times, must follow the header.")
    holds: dict[int, np.ndarray] = {}
    for column, name in enumerate(map(key, table.header)):
        if name in calendar:
            listed = [table.number(row, column) or 0 for row in range(1, len(table))]
            state = _state(table, column)
            holds[state] = holds.get(state, True) & np.isin(calendar[name], listed)
    count = sum(holds.values(), np.zeros(len(times), int))
    if (wrong := np.flatnonzero(count != 1)).size:
        when = f"{times[wrong[0]]:%A}s from {times[wrong[0]]:%H:%M in %B}"
        raise table.error(f"{count[wrong[0]]} operating states cover {when}; one must.")
    return np.select(list(holds.values()), list(holds))


def _state(table: Table, column: int) -> int:
    """Return the number of the operating state, which stands below a column's name."""
    number = table.number(0, column)
    if number is None or not (0 <= number < 1e6 and number.is_integer()):
        raise table.error("the number of an operating state is needed here.", 0, column)
    return int(number)


def _add_loads(draft: Draft, table: Table, states: Ints) -> None:
    named = [c for c, name in enumerate(table.header) if key(name) == "demand"]
    if not named or not len(table):
        raise table.error("the columns of demand, over their operating states, are missing.", -1)
    # Only the first column of demand need have its name.
    others = (
        c for c, name in enumerate(table.header) if not name or key(name).startswith("demand")
    )
    given = [c for c in others if str(table.cell(0, c))[:1].isdecimal()]
    column_of = {_state(table, column): column for column in given}
    wanted, position = np.unique(states, return_inverse=True)
    if set(wanted.tolist()) != set(column_of) or len(column_of) != len(given):
        raise table.error(f"there must be one column for each operating state: {wanted}.", 0)
    costs = [name for name in table.header if key(name).startswith("interruptioncost")]
    loads = {}
    for row in list(table)[1:]:
        with row:
            if (bus := draft.bus(row.text("bus no"))).id in loads:
                raise row.error("bus no", f"bus {bus.id} is listed twice.")
            values = [table.finite(row.index, column_of[state]) for state in wanted.tolist()]
            loads[bus.id] = np.array(values)[position]
            cost = row.optional(costs[0]) if costs else None
            draft.replace(evolve(bus, p_peak_mw=0, curtailment_cost=cost))
        if bus.p_peak_mw:
            draft.note("The table of loads replaces Pd at these buses", bus.id)
    add_loads(draft, loads)
