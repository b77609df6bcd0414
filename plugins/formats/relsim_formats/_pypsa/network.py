"""The tables of a PyPSA network, its electric buses, and its snapshots."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import TypeAlias

import numpy as np

from relsim_formats._cells.table import Row, Table
from relsim_formats._cells.text import key, spelt_as_in, text_of
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.outages import add_with_outage
from relsim_formats._draft.profiles import profile_of
from relsim_formats._draft.series import steps_of
from relsim_framework import Bus, Component, Floats, InputError

Tables: TypeAlias = Mapping[str, Callable[[], Table]]
"""By the names of PyPSA's CSV files, such as `loads` and `loads-p_set`."""
_ELECTRIC = "", "ac", "dc", "electricity", "lowvoltage"
_OF_NO_EFFECT = "network", "carriers", "sub_networks", "shapes", "line_types", "transformer_types"
_VARYING_LIMITS = "p_max_pu", "p_min_pu", "s_max_pu", "e_max_pu", "e_min_pu", "inflow", "q_set"


class Network:
    """Adds the buses and the clock to a draft, and hands out the rows that are active."""

    def __init__(self, tables: Tables, draft: Draft) -> None:
        self.draft, self._tables = draft, tables
        self._read: set[str] = set(_OF_NO_EFFECT)
        self.table = cache(self._table)
        self._is_solved = cache(lambda table, name: any(row.number(name, 0.0) for row in table))
        self._other_buses: set[str] = set()
        self._columns: dict[str, dict[str, int]] = {}
        self._steps = self._set_clock()
        if not (buses := self.table("buses")):
            raise InputError("the table 'buses' is missing or empty.")
        for row in buses:
            with row:
                self._add_bus(row)

    def active(self, kind: str, *ends: str) -> Iterator[tuple[Row, str, list[str]]]:
        """Yield each row that is active and electric, with an id and the buses in `ends`."""
        seen = set()
        for row in self.table(kind) or ():
            if (name := row.text("name")) in seen:
                raise row.error("name", f"'{name}' is listed twice.")
            seen.add(name)
            if kind != "loads" and (name in self.draft.components or name in self.draft.left_out):
                self.draft.note(
                    "Ids that two kinds share are given the kind", name := f"{kind} {name}"
                )
            buses = [row.text(end) for end in ends]
            if self._other_buses.intersection(buses):
                self.draft.leave_out(name, *buses, why="Not wholly electric, and left out")
            elif not row.flag("active", default=True):
                self.draft.leave_out(name, *buses)
            else:
                with row:
                    buses = [self.draft.bus(bus).id for bus in buses]
                yield row, name, buses

    def add(self, component: Component, row: Row) -> None:
        """Add a component, with any outage data in its row."""
        add_with_outage(self.draft, component, row)

    def nominal(self, row: Row, column: str) -> float:
        """Return a size; for what is extendable, the optimised one."""
        if not row.flag(f"{column}_extendable", default=False):
            return row.number(column, 0.0)
        solved = self._is_solved(row.table, f"{column}_opt")
        taken = "their optimised size" if solved else "their present size, having no optimised one"
        self.draft.note(f"These extendable components have {taken}", row.text("name"))
        return row.number(f"{column}_opt" if solved else column, 0.0)

    def varying(self, kind: str, row: Row, attribute: str) -> Floats | None:
        """Return an attribute's value at each snapshot, if it has a series."""
        if (table := self.table(name := f"{kind}-{attribute}")) is None:
            return None
        if name not in self._columns:
            self._columns[name] = self._owners(table, row.table)
        column = self._columns[name].get(row.text("name"))
        return None if column is None else table.numbers(column)

    def scaled(
        self, kind: str, row: Row, attribute: str, size: float, usual: float
    ) -> tuple[float, str | None]:
        """Return the greatest of `size` times an attribute, and its profile if that varies."""
        if (values := self.varying(kind, row, attribute)) is None:
            return max(size * row.number(attribute, usual), 0), None
        name = f"{kind} {row.text('name')} {attribute}"
        peak, self.draft.series[name] = profile_of(np.maximum(np.sign(size) * values, 0)[None])
        return abs(size) * peak, name

    def note_unread(self) -> None:
        """Note the tables, and the series of limits, that nothing has asked for."""
        for name in self._tables:
            attribute = name.partition("-")[2]
            if name not in self._read and attribute in ("", *_VARYING_LIMITS):
                self.draft.note("These tables are not modelled", name)

    def _table(self, name: str) -> Table | None:
        self._read.add(name)
        return self._tables[name]() if name in self._tables else None

    def _owners(self, series: Table, components: Table) -> dict[str, int]:
        """Return the column of each component that has a series."""
        if len(series) != self._steps:
            cause = f"this has {len(series)} rows, but there are {self._steps} snapshots."
            raise series.error(cause)
        names, columns = {row.text("name") for row in components}, {}
        for column, title in enumerate(series.header):
            if title and (name := spelt_as_in(text_of(title), names)) in names:
                columns[name] = column
            elif title and column:
                raise series.error("no component has this name.", -1, column)
        return columns

    def _set_clock(self) -> int:
        if not (table := self.table("snapshots")):
            return 1
        if "period" in table:
            raise table.error("networks with investment periods are not read.")
        table.alias({"snapshot": ["name"], "generators": ["weightings"]})
        if len(table) > 1:
            table.alias({"time": ["snapshot"]})
            steps_of(self.draft, table)
            weights = table.numbers(table.need("generators")) if "generators" in table else [1.0]
            if np.ptp(weights) > 1e-9 * np.max(weights):
                raise table.error("snapshots of unequal weight are not a chronology.", -1)
            if not np.isclose(self.draft.settings.setdefault("step_h", weights[0]), weights[0]):
                self.draft.note("The times of the snapshots set the step, and not their weights")
        return len(table)

    def _add_bus(self, row: Row) -> None:
        name = row.text("name")
        if key(row.text("carrier", "")) not in _ELECTRIC:
            self._other_buses.add(name)
            self.draft.note("Buses of these carriers are left out", row.text("carrier"))
            return
        bus = Bus(
            id=name,
            base_kv=row.number("v_nom", 1.0),
            area=row.text("country", "1"),
            v_min_pu=row.optional("v_mag_pu_min") or 0.9,
            v_max_pu=row.optional("v_mag_pu_max") or 1.1,
        )
        self.draft.add(bus)
