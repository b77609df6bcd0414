"""The buses, as the switches in substations split and join them, and where equipment is."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Literal, TypeAlias

from attrs import evolve

from relsim_framework import Bus, InputError, located
from relsim_powsybl._grid import Grid, Groups
from relsim_powsybl._psse.records import Case, Record

_Node: TypeAlias = tuple[int, int]
"""The numbers of a substation and of a node in it."""
_Terminal: TypeAlias = tuple[int, str, str, frozenset[int]]
"""The bus, PSS/E's letter for the kind of equipment, its id, and its other buses."""
_TYPES: dict[int, Literal["PQ", "PV", "slack"]] = {1: "PQ", 2: "PV", 3: "slack"}
_ISOLATED = 4


class Topology:
    """Adds the buses, and says at which of them each end of a piece of equipment is."""

    def __init__(self, case: Case, grid: Grid) -> None:
        self._grid, self._records = grid, dict[int, Record]()
        self._main: dict[int, str | None] = {}
        self._terminals: dict[_Terminal, str | None] = {}
        self._names: Counter[str] = Counter()
        for record in case.of("bus"):
            with located(record.place):
                self._add_bus(record)
        self._follow_switches(case)

    def record(self, owner: Record, field: str) -> Record:
        """Return the record of the bus that a field refers to."""
        return self._records[self.number(owner, field)]

    def number(self, owner: Record, field: str) -> int:
        """Return the bus number in a field. A minus sign only marks the metered end."""
        if (number := abs(owner.whole(field, None))) not in self._records:
            raise InputError(f"bus {number} ({field.upper()}) is not in the bus data.")
        return number

    def ends(
        self, record: Record, kind: str, label: str, fields: Sequence[str], in_service: object
    ) -> list[str | None]:
        """Return the bus at each end, or `None` where it is not connected."""
        numbers = [self.number(record, field) for field in fields]
        others = frozenset(numbers if kind in "B3" else ())
        found = [self._terminals.get((n, kind, label, others), self._main[n]) for n in numbers]
        return found if in_service else [None] * len(found)

    def name(self, name: str, mw: float = 0.0) -> str:
        """Return the id for a record, which is `name` unless an earlier one had that."""
        self._names[name] += 1
        if (count := self._names[name]) == 1:
            return name
        remark = "These are listed more than once, and each is read, where PSS/E keeps the last"
        self._grid.draft.warn(remark, name, mw=mw, risk="either")
        return f"{name}#{count}"

    def _add_bus(self, record: Record) -> None:
        if (number := record.whole("ibus", None)) in self._records:
            raise InputError(f"bus {number} is listed twice.")
        self._records[number], kind = record, record.code("ide", 1, 1, _ISOLATED)
        self._main[number] = None if kind == _ISOLATED else str(number)
        if kind == _ISOLATED:
            self._grid.draft.note("Isolated buses (type 4) are left out", number)
            return
        bus = Bus(
            id=str(number),
            type=_TYPES[kind],
            area=str(record.whole("area", 1)),
            base_kv=record.number("baskv") or None,
            v_min_pu=record.number("nvlo", 0.9),
            v_max_pu=record.number("nvhi") or 1.1,
        )
        self._grid.draft.add(bus)

    def _follow_switches(self, case: Case) -> None:
        buses: dict[_Node, int] = {}
        dead, joined = set[_Node](), Groups[_Node]()

        def node_in(record: Record, field: str) -> _Node:
            if (node := (record.whole("isub"), record.whole(field, None))) not in buses:
                raise InputError(f"substation {node[0]} has no node {node[1]}.")
            return node

        for record in case.of("subnode"):
            with located(record.place):
                node = record.whole("isub"), record.whole("inode", None)
                buses[node] = self.number(record, "ibus")
                if not record.code("stat", 1) or self._main[buses[node]] is None:
                    dead.add(node)
        for record in case.of("subswd"):
            with located(record.place):
                ends = node_in(record, "inode"), node_in(record, "jnode")
                if record.code("stat", 1, 0, 2) and dead.isdisjoint(ends):
                    joined.join(*ends)
            self._grid.note_switches()
        terminals: dict[_Terminal, _Node] = {}
        for record in case.of("subterm"):
            with located(record.place):
                terminals[self._terminal(record)] = joined.root(node_in(record, "inode"))
        sections: dict[_Node, dict[int, None]] = defaultdict(dict)
        for node in (each for each in buses if each not in dead):
            sections[joined.root(node)][buses[node]] = None
        names = self._name_sections(sections, Counter(terminals.values()))
        self._terminals = {terminal: names.get(node) for terminal, node in terminals.items()}

    def _terminal(self, record: Record) -> _Terminal:
        kind, bus = record.text("type", "").upper().replace("2", "B"), self.number(record, "ibus")
        others = {abs(record.whole(field)) for field in ("jbus", "kbus")} - {0}
        return bus, kind, record.text("eqid"), frozenset({bus, *others} if kind in "B3" else ())

    def _name_sections(
        self, sections: dict[_Node, dict[int, None]], terminals: Counter[_Node]
    ) -> dict[_Node, str]:
        """Of the sections of a bus, that with the most terminals keeps its number."""
        draft, names, seen = self._grid.draft, {}, Counter[int]()
        for node in sorted(sections, key=lambda each: -terminals[each]):
            numbers = sorted(sections[node])
            if fresh := [number for number in numbers if not seen[number]]:
                names[node] = str(fresh[0])
                seen.update(fresh)
                for number in fresh[1:]:
                    self._main[number] = names[node]
                    del draft.buses[str(number)]
                    draft.note("Closed switches merge these buses", f"{number} into {fresh[0]}")
            elif terminals[node] > 1:  # one terminal alone is an open end
                seen[numbers[0]] += 1
                names[node] = f"{numbers[0]}_{seen[numbers[0]]}"
                whole = draft.buses[str(self._main[numbers[0]])]
                draft.add(evolve(whole, id=names[node], type="PQ"))
                draft.note("Open switches split off these buses", names[node])
        return names
