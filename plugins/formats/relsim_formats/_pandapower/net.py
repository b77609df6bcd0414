"""The tables of a pandapower network, and its buses as its switches join them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from relsim_formats._cells.table import Row, Table
from relsim_formats._coverage import Attributes, Element, check_columns, warn_unread
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.outages import add_with_outage
from relsim_formats._pandapower.schema import EVERYWHERE, LEFT_OUT, TABLES
from relsim_framework import Bus, Component, InputError

_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_NEVER_FAIL = "bus", "load", "asymmetric_load", "motor", "shunt", "ward", "xward", "switch"


class Net:
    """Adds the buses to a draft, and hands out the rows that are in service."""

    def __init__(self, tables: Mapping[str, Table], draft: Draft) -> None:
        self.draft = draft
        self.open_at: dict[str, set[str]] = {}
        """The buses at which each line or transformer is switched off."""
        self.voltage_at: dict[str, float] = {}
        """The set point of each bus whose voltage is held."""
        self.series_switches: list[tuple[Row, list[str]]] = []
        """The closed switches that have an impedance, and the buses at their ends."""
        self._tables = tables
        self._elements: dict[str, list[Element]] = defaultdict(list)
        for kind, table in tables.items():
            if len(set(table.labels)) < len(table):
                raise InputError(f"the table '{kind}' repeats an index.")
        self._rows = {str(row.label): row for row in self.rows("bus")}
        if not self._rows:
            raise InputError("the table 'bus' is missing or empty.")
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
        for row in self.rows(kind):
            name, given = f"{kind}_{row.label}", [self._bus_in(row, end) for end in ends]
            buses = [self.joined(bus) for bus in given if bus in self._joined_to]
            switched_off = len(ends) == 2 and name in self.open_at
            if len(ends) == 3 and len(buses) == 2:  # the other two windings still work
                self.open_at.setdefault(name, set()).update(set(given) - self._joined_to.keys())
                buses = [self.joined(bus) if bus in self._joined_to else bus for bus in given]
            if len(buses) < len(ends) or switched_off or not row.flag("in_service", default=True):
                self.draft.leave_out(name, *buses)
            elif len(ends) == 2 and buses[0] == buses[1]:
                self.draft.leave_out(name, *buses, why="Bypassed by closed switches, and left out")
            else:
                yield row, name, buses

    def add(self, kind: str, component: Component, row: Row, mw: float) -> None:
        """Add a component, with any outage data in its row."""
        add_with_outage(self.draft, component, row)
        self.record(kind, row, component.id, mw)

    def record(self, kind: str, row: Row, name: str, mw: float) -> None:
        """Keep a row that is in service, and its size, for `warn_of_the_rest`."""
        self._elements[kind].append(Element(row, name, mw))

    def load_mw(self, bus: str) -> float:
        """Return the load that a bus has so far."""
        return max(self.draft.buses[bus].p_peak_mw, 0)

    def kv(self, bus: str) -> float:
        """Return a bus's nominal voltage."""
        return self._rows[bus].number("vn_kv")

    def rows(self, kind: str) -> Iterator[Row]:
        """Return all the rows of a table."""
        return iter(self._tables.get(kind, ()))

    def warn_of_the_rest(self) -> None:
        """Warn of the tables and columns that are not modelled."""
        for kind, elements in self._elements.items():
            read, no_effect, unread = TABLES[kind]
            listed = Attributes(read, " ".join([no_effect, *EVERYWHERE.names]), unread)
            check_columns(self.draft, kind, listed, elements, can_fail=kind not in _NEVER_FAIL)
        for kind, (left_out, column) in LEFT_OUT.items():
            elements = [
                Element(row, f"{kind}_{row.label}", (column and row.optional(column)) or 0.0)
                for row in self.rows(kind)
                if row.flag("in_service", default=True)
            ]
            warn_unread(self.draft, kind, left_out, elements)
            if idle := len(self._tables.get(kind, ())) - len(elements):
                self.draft.note("Out of service, and not modelled", f"{idle} of {kind}")

    def _bus_in(self, row: Row, column: str) -> str:
        if (name := row.text(column)) not in self._rows:
            raise row.error(column, f"there is no bus {name!r:.60}.")
        return name

    def joined(self, bus: str) -> str:
        """Return the bus into which closed switches merge this one."""
        joined = self._joined_to
        while joined[bus] != bus:
            joined[bus] = joined[joined[bus]]
            bus = joined[bus]
        return bus

    def _switch(self) -> None:
        for row in self.rows("switch"):
            kind, closed = row.text("et"), row.flag("closed", default=True)
            if kind in _SWITCHED and not closed:
                name = f"{_SWITCHED[kind]}_{row.text('element')}"
                self.open_at.setdefault(name, set()).add(self._bus_in(row, "bus"))
            elif kind == "b" and closed:
                ends = [self._bus_in(row, end) for end in ("bus", "element")]
                if not all(end in self._joined_to for end in ends):
                    continue
                if row.number("z_ohm", 0.0) > 0:
                    self.series_switches.append((row, ends))
                else:
                    kept, merged = sorted(map(self.joined, ends), key=lambda b: self._rows[b].index)
                    self._joined_to[merged] = kept
            elif kind not in (*_SWITCHED, "b"):
                raise row.error("et", f"this must be b, l, t or t3, not {kind!r:.20}.")
            if closed and not (kind == "b" and row.number("z_ohm", 0.0) > 0):
                mva = 3**0.5 * self.kv(self._bus_in(row, "bus")) * (row.optional("in_ka") or 0.0)
                self.record("switch", row, f"switch_{row.label}", mva)

    def _add_bus(self, name: str) -> None:
        row = self._rows[name]
        self.record("bus", row, name, 0.0)
        if self.joined(name) != name:
            remark = "Buses that closed switches join are merged into the first of them"
            self.draft.note(remark, f"{name} into {self.joined(name)}")
            return
        bus = Bus(
            id=name,
            base_kv=row.number("vn_kv"),
            area=row.text("zone", "1"),
            v_min_pu=row.number("min_vm_pu", 0.9),
            v_max_pu=row.number("max_vm_pu", 1.1),
        )
        self.draft.add(bus)
