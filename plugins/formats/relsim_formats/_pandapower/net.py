"""The tables of a pandapower network, and its buses as its switches join them."""

from collections.abc import Iterator, Mapping

from relsim_formats._cells.table import Row, Table
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.outages import add_with_outage
from relsim_framework import Bus, Component, InputError

_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}


class Net:
    """Adds the buses to a draft, and hands out the rows that are in service."""

    def __init__(self, tables: Mapping[str, Table], draft: Draft) -> None:
        self.draft = draft
        self.open_at: dict[str, set[str]] = {}
        """The buses at which each line or transformer is switched off."""
        self.voltage_at: dict[str, float] = {}
        """The set point of each bus whose voltage is held."""
        self._tables, self._read = tables, set[str]()
        self._rows = {str(row.label): row for row in self._all("bus")}
        if not self._rows or len(self._rows) < len(tables["bus"]):
            raise InputError("the table 'bus' is missing, is empty, or repeats an index.")
        self._joined_to = {
            name: name for name, row in self._rows.items() if row.flag("in_service", default=True)
        }
        if idle := [name for name in self._rows if name not in self._joined_to]:
            draft.note("These buses are out of service, and left out", *idle)
        self._switch()
        for name in self._joined_to:
            with self._rows[name]:
                self._add_bus(name)

    def in_service(self, kind: str, *ends: str) -> Iterator[tuple[Row, str, list[str]]]:
        """Yield each row that is in service, with its id and the buses in the columns `ends`."""
        for row in self._all(kind):
            name, given = f"{kind}_{row.label}", [self._bus_in(row, end) for end in ends]
            buses = [self._root(bus) for bus in given if bus in self._joined_to]
            switched_off = len(ends) == 2 and name in self.open_at
            if len(buses) < len(ends) or switched_off or not row.flag("in_service", default=True):
                self.draft.leave_out(name, *buses)
            elif len(ends) == 2 and buses[0] == buses[1]:
                self.draft.leave_out(name, *buses, why="Bypassed by closed switches, and left out")
            else:
                yield row, name, buses

    def add(self, component: Component, row: Row) -> None:
        """Add a component, with any outage data in its row."""
        add_with_outage(self.draft, component, row)

    def kv(self, bus: str) -> float:
        """Return a bus's nominal voltage."""
        return self.draft.buses[bus].base_kv or 0.0

    def unread(self) -> list[str]:
        """Return the tables that have rows, and that nothing has asked for."""
        return [name for name in self._tables if name not in self._read]

    def _all(self, kind: str) -> Iterator[Row]:
        self._read.add(kind)
        return iter(self._tables.get(kind, ()))

    def _bus_in(self, row: Row, column: str) -> str:
        if (name := row.text(column)) not in self._rows:
            raise row.error(column, f"there is no bus {name!r:.60}.")
        return name

    def _root(self, bus: str) -> str:
        joined = self._joined_to
        while joined[bus] != bus:
            joined[bus] = joined[joined[bus]]
            bus = joined[bus]
        return bus

    def _switch(self) -> None:
        for row in self._all("switch"):
            kind, closed = row.text("et"), row.flag("closed", default=True)
            if kind in _SWITCHED and not closed:
                name = f"{_SWITCHED[kind]}_{row.text('element')}"
                self.open_at.setdefault(name, set()).add(self._bus_in(row, "bus"))
            elif kind == "b" and closed:
                ends = [self._bus_in(row, end) for end in ("bus", "element")]
                if all(end in self._joined_to for end in ends):
                    kept, merged = sorted(map(self._root, ends), key=lambda b: self._rows[b].index)
                    self._joined_to[merged] = kept

    def _add_bus(self, name: str) -> None:
        row = self._rows[name]
        if self._root(name) != name:
            remark = "Buses that closed switches join are merged into the first of them"
            self.draft.note(remark, f"{name} into {self._root(name)}")
            return
        bus = Bus(
            id=name,
            base_kv=row.number("vn_kv"),
            area=row.text("zone", "1"),
            v_min_pu=row.number("min_vm_pu", 0.9),
            v_max_pu=row.number("max_vm_pu", 1.1),
        )
        self.draft.add(bus)
