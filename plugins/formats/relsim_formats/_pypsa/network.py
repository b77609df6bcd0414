"""The tables of a PyPSA network: its active components, and their values at each snapshot."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from relsim_formats._cells.table import Row, Table
from relsim_formats._cells.text import key, spelt_as_in, text_of
from relsim_formats._draft.draft import Draft
from relsim_formats._draft.outages import ALIASES, FAILING, add_with_outage
from relsim_formats._draft.profiles import profile_of
from relsim_formats._pypsa.snapshots import snapshots_of
from relsim_framework import Component, Floats, InputError, Ints, suggest

Tables: TypeAlias = Mapping[str, Callable[[], Table]]
"""By the names of PyPSA's CSV files, such as `loads` and `loads-p_set`."""
SIZES = {
    **{"generators": "p_nom", "lines": "s_nom", "transformers": "s_nom", "links": "p_nom"},
    **{"storage_units": "p_nom", "stores": "e_nom", "processes": "p_nom"},
}
"""The kinds that can fail, in the order in which they take their ids."""
_BRANCHES = "lines", "transformers", "links", "processes"


class Asset(NamedTuple):
    """An active component."""

    kind: str
    row: Row
    id: str
    ports: dict[int, str]
    """Its buses, by the number in the name of their column."""

    @property
    def bus(self) -> str:
        """The first."""
        return self.ports[0]


class Network:
    """Sets the draft's steps, and hands out the components. A value is (1,) or (snapshots,)."""

    def __init__(self, tables: Tables, draft: Draft) -> None:
        self.draft, self.tables = draft, tables
        self.table = cache(self._table)
        self.owners = cache(self._owners)
        self._order = cache(self._rows_by_snapshot)
        self.snapshots = snapshots_of(draft, self.table("snapshots"))
        self.buses = dict(self._named("buses"))
        if not self.buses:
            raise InputError("the table 'buses' is missing or empty.")
        self._ids: set[str] = set()
        kinds = *SIZES, "loads", "shunt_impedances"
        self.assets = {kind: list(self._active(kind)) for kind in kinds}
        self.loads_mw: dict[str, Floats] = {}
        """What varies of each bus's load, until all of it is known."""
        self.modelled_mw: dict[str, list[tuple[Asset, float]]] = {kind: [] for kind in kinds}
        """The components that take part, and their sizes."""

    def add(self, component: Component, asset: Asset, mw: float) -> None:
        """Add a component, with any outage data in the asset's row."""
        add_with_outage(self.draft, component, asset.row)
        self.modelled_mw[asset.kind].append((asset, mw))

    def add_as_part(self, asset: Asset, mw: float, why: str) -> None:
        """Note an asset that is no component of its own, and so cannot fail."""
        self.draft.leave_out(asset.id, *asset.ports.values(), why=why)
        self.modelled_mw[asset.kind].append((asset, mw))
        asset.row.table.alias(ALIASES)
        if any(map(asset.row.has, FAILING)):
            remark = "These are read as part of another component, without their outage data"
            self.draft.warn(remark, asset.id, mw=mw, risk="low")

    def add_load(self, bus: str, mw: Floats) -> None:
        """Add to a bus's load."""
        if len(mw) == 1:
            self.draft.add_to_bus(bus, p_peak_mw=float(mw[0]))
        else:
            self.loads_mw[bus] = self.loads_mw.get(bus, 0) + mw

    def nominal(self, asset: Asset, mw_per_unit: float = 1.0) -> float:
        """Return a size; for what is extendable, the optimised one."""
        row, column = asset.row, SIZES[asset.kind]
        if not row.flag(f"{column}_extendable", default=False):
            return row.number(column, 0.0)
        if row.has(f"{column}_set") or self._is_solved:
            self.draft.note("These extendable components have their optimised size", asset.id)
            return row.number(f"{column}_set", row.number(f"{column}_opt", 0.0))
        size = max(row.number(column, 0.0), row.number(f"{column}_min", 0.0))
        remark = "These extendable components have their present size, having no optimised one"
        self.draft.warn(remark, asset.id, mw=size * mw_per_unit, risk="high")
        return size

    def values(self, asset: Asset, attribute: str, usual: float) -> Floats:
        """Return an attribute's series, or else its static value."""
        name = f"{asset.kind}-{attribute}"
        if (column := self.owners(name).get(asset.row.text("name"))) is None:
            return np.array([asset.row.number(attribute, usual)])
        table = self.table(name)
        assert table is not None
        return table.numbers(column)[self._order(name)]

    def schedule(self, asset: Asset, attribute: str) -> Floats | None:
        """Return a series that is NaN where it sets nothing, if it sets anything."""
        name = f"{asset.kind}-{attribute}"
        if (column := self.owners(name).get(asset.row.text("name"))) is None:
            return None
        table = self.table(name)
        assert table is not None
        values = table.numbers(column, gaps=True)[self._order(name)]
        return None if np.isnan(values).all() else values

    def profiled(
        self, asset: Asset, attribute: str, values: Floats, size: float = 1.0
    ) -> tuple[float, str | None]:
        """Return the greatest of `size` times `values`, or 0, and any profile."""
        if len(values) == 1:
            return max(0.0, size * float(values[0])), None
        name = f"{asset.kind} {asset.row.text('name')} {attribute}"
        peak, self.draft.series[name] = profile_of(np.maximum(np.sign(size) * values, 0)[None])
        return abs(size) * peak, name

    def energy_mwh(self, mw: Floats) -> float:
        """Return the total over the snapshots."""
        hours = self.snapshots.hours
        return float((np.broadcast_to(mw, hours.shape) * hours)[hours > 0].sum())

    @cached_property
    def _is_solved(self) -> bool:
        rows = (asset.row for kind in SIZES for asset in self.assets[kind])
        return any(row.number(f"{size}_nom_opt", 0.0) for row in rows for size in "pse")

    def _table(self, name: str) -> Table | None:
        return self.tables[name]() if name in self.tables else None

    def _named(self, kind: str) -> Iterator[tuple[str, Row]]:
        seen = set()
        for row in self.table(kind) or ():
            if "scenario" in row.table:
                raise row.table.error("networks with scenarios are not read.")
            if (name := row.text("name")) in seen:
                raise row.error("name", f"'{name}' is listed twice.")
            seen.add(name)
            yield name, row

    def _active(self, kind: str) -> Iterator[Asset]:
        further: list[int] | None = None
        for name, row in self._named(kind):
            if further is None:
                keys = (key(title) for title in row.table.header if kind in _BRANCHES[2:])
                further = [int(k[3:]) for k in keys if k[:3] == "bus" and k[3:9].isdecimal()]
            if kind in SIZES:
                while name in self._ids:
                    name = f"{kind} {name}"
                    self.draft.note("Ids that two kinds share are given the kind", name)
                self._ids.add(name)
            numbers = sorted({0, 1, *(n for n in further if row.has(f"bus{n}"))})
            columns = {n: f"bus{n}" for n in numbers} if kind in _BRANCHES else {0: "bus"}
            ports = {n: spelt_as_in(row.text(end), self.buses) for n, end in columns.items()}
            if not row.flag("active", default=True):
                self.draft.leave_out(name, *ports.values())
                continue
            with row:
                for bus in (bus for bus in ports.values() if bus not in self.buses):
                    raise InputError(f"there is no bus {bus!r:.60}. {suggest(bus, self.buses)}")
            yield Asset(kind, row, name, ports)

    def _owners(self, name: str) -> dict[str, int]:
        """Return the column of each component in a table of series."""
        if (series := self.table(name)) is None:
            return {}
        if len(series) != (steps := len(self.snapshots.hours)):
            raise series.error(f"this has {len(series)} rows, but there are {steps} snapshots.")
        names = {row.text("name") for row in self.table(name.partition("-")[0]) or ()}
        columns: dict[str, int] = {}
        for column, title in enumerate(series.header):
            if title and (owner := spelt_as_in(text_of(title), names)) in names:
                if columns.setdefault(owner, column) != column:
                    raise series.error("two columns have this name.", -1, column)
            elif title and column and not any(map(str.isdecimal, _starts(series.column(column)))):
                self.draft.note("These columns hold no series, and are not read", title)
            elif title and column:
                raise series.error("no component has this name.", -1, column)
        return columns

    def _rows_by_snapshot(self, name: str) -> Ints:
        """Return a series' rows in the order of the snapshots, should it have been sorted."""
        table = self.table(name)
        assert table is not None
        if 0 not in self.owners(name).values():
            row_of = {text_of(cell): row for row, cell in enumerate(table.column(0))}
            for labels in self.snapshots.labels:
                if len(row_of) == len(labels) and row_of.keys() == set(labels):
                    return np.array([row_of[label] for label in labels])
        return np.arange(len(table))


def _starts(cells: list[object]) -> Iterator[str]:
    return (str(cell).lstrip("-+.,")[:1] for cell in cells)
