"""Lines, switching devices between buses, and transformers."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from relsim_framework import InputError, located
from relsim_powsybl._grid import FIXED_SHIFTS, FIXED_TAPS, Grid, Ratings, Section, Winding
from relsim_powsybl._psse.records import Case, Record
from relsim_powsybl._psse.topology import Topology

_NO_LIMIT_MVA = 1e8
"""For an emergency rating, whose absence would mean that the next lower applies."""
_BUSES = "ibus", "jbus", "kbus"
_SHIFTING = 3, 5
"""The control modes (COD) that move the angle."""
_WINDING_OUT = {4: 1, 2: 2, 3: 3}
"""By a three-winding transformer's status."""


class Branches:
    """Adds each kind of branch."""

    def __init__(self, case: Case, topology: Topology, grid: Grid, sets: Sequence[int]) -> None:
        self._topology, self._grid, self._sets = topology, grid, sets
        self._tables: dict[int, list[tuple[float, complex]]] = defaultdict(list)
        for point in case.of("impcor"):
            with located(point.place):
                if factor := point.pair("refact", "imfact"):
                    self._tables[point.whole("itable")].append((point.number("tap"), factor))

    def add_line(self, record: Record) -> None:
        """Add a line, with the shunts at its ends."""
        name, ends = self._place(record, "L", 2, record.code("stat", 1))
        z, half = (
            complex(record.number("rpu"), record.number("xpu", None)),
            record.number("bpu") / 2,
        )
        section = Section(
            z, record.pair("gi", "bi") + 1j * half, record.pair("gj", "bj") + 1j * half
        )
        self._grid.add_branch(name, ends, section, self._ratings(record, "", name))

    def add_switch(self, record: Record) -> None:
        """Add a switching device as a branch, which fails only if a table says so."""
        name, ends = self._place(record, "Sw", 2, record.code("stat", 1, 0, 2))
        section = Section(1j * record.number("xpu", 1e-4))
        self._grid.add_branch(name, ends, section, self._ratings(record, "", name))
        self._grid.draft.with_outage_data.add(name)

    def add_transformer(self, record: Record) -> None:
        """Add a transformer, whose impedance lies between the ideal ratios of its windings."""
        count = 3 if record.whole("kbus") else 2
        status = record.code("stat", 1, 0, 4 if count == 3 else 1)
        name, ends = self._place(record, "T", count, status)
        taps = [self._tap(record, number) for number in range(1, count + 1)]
        factors = [self._correction(record, n, tap) for n, tap in enumerate(taps, 1)]
        for number in range(1, count + 1) if any(ends) else ():
            if (mode := record.whole(f"cod{number}")) in _SHIFTING:
                mva = record.number(f"wdg{number}rate{self._sets[0]}")
                self._grid.draft.warn(FIXED_SHIFTS, name, mw=mva, risk="high")
            elif mode > 0:
                self._grid.draft.warn(FIXED_TAPS, name, risk="high")
        magnetising = self._magnetising(record)  # at the first bus, outside the ratio
        if count == 2:
            z, tap = self._impedance(record, "1_2") * factors[0], taps[0] / abs(taps[1])
            section = Section(z * abs(taps[1]) ** 2, magnetising * abs(tap) ** 2, 0, tap)
            self._grid.add_branch(name, ends, section, self._ratings(record, "wdg1", name))
            return
        mesh = np.array([self._impedance(record, pair) for pair in ("1_2", "2_3", "3_1")])
        on_mesh = record.code("zcod", 0)
        mesh *= factors if on_mesh else 1
        star = (mesh.sum() / 2 - np.roll(mesh, -1)) * (1 if on_mesh else np.array(factors))
        windings = [
            Winding(
                None if _WINDING_OUT.get(status) == n else bus,
                Section(complex(z), magnetising * abs(tap) ** 2 * (n == 1), 0, tap),
                self._ratings(record, f"wdg{n}", f"{name}_{n}"),
            )
            for n, bus, z, tap in zip((1, 2, 3), ends, star.round(12), taps, strict=True)
        ]
        self._grid.add_star(name, windings)

    def _place(
        self, record: Record, prefix: str, count: int, in_service: int
    ) -> tuple[str, list[str | None]]:
        fields, circuit = _BUSES[:count], record.text("ckt")
        numbers = [str(self._topology.number(record, field)) for field in fields]
        name = self._topology.name("-".join([prefix, *numbers, circuit]))
        ends = self._topology.ends(record, "3" if count == 3 else "B", circuit, fields, in_service)
        if not all(ends):
            self._grid.draft.left_out[name] = frozenset(numbers)
        return name, ends

    def _ratings(self, record: Record, prefix: str, name: str) -> Ratings:
        """Take a rating of 0 for no limit."""
        normal, long, short = (record.number(f"{prefix}rate{n}") or None for n in self._sets)
        if not normal:
            self._grid.draft.note("With a continuous rating of 0, these have no limit", name)
        elif not (long and short):
            self._grid.draft.note("With an emergency rating of 0, these have no such limit", name)
        if any(record.number(f"{prefix}rate{n}") for n in range(1, 13) if n not in self._sets):
            self._grid.draft.note("There are other ratings, which system.rating_sets can select")
        short = short or (_NO_LIMIT_MVA if normal or long else None)
        return normal, long or (_NO_LIMIT_MVA if normal else None), short

    def _bus_kv(self, record: Record, winding: int) -> float:
        bus = self._topology.record(record, _BUSES[winding - 1])
        if (kv := bus.number("baskv")) <= 0:
            raise InputError(f"a voltage is given in kV, so bus {bus.whole('ibus')} needs BASKV.")
        return kv

    def _nominal_pu(self, record: Record, winding: int) -> float:
        kv = record.number(f"nomv{winding}")
        return kv / self._bus_kv(record, winding) if kv else 1.0

    def _tap(self, record: Record, winding: int) -> complex:
        """CW says whether WINDV is in pu of the bus's voltage, in kV, or in pu of NOMV."""
        unit, field = record.code("cw", 1, 1, 3), f"windv{winding}"
        if unit == 2:
            ratio = record.positive(field, kv := self._bus_kv(record, winding)) / kv
        else:
            ratio = record.positive(field, 1) * (
                self._nominal_pu(record, winding) if unit == 3 else 1
            )
        return cmath.rect(ratio, math.radians(record.number(f"ang{winding}")))

    def _impedance(self, record: Record, pair: str) -> complex:
        """CZ says whether it is on the system's base, on its own, or given as watts and |Z|."""
        r, x = record.number(f"r{pair}"), record.number(f"x{pair}", None)
        if (unit := record.code("cz", 1, 1, 3)) == 1:
            return complex(r, x)
        mva = record.positive(f"sbase{pair}", self._grid.base_mva)
        if unit == 3:
            if (r := r / 1e6 / mva) > abs(x):
                raise InputError(
                    f"the load loss R{pair} is more than the impedance X{pair} allows."
                )
            x = math.copysign(math.sqrt(x**2 - r**2), x)
        return complex(r, x) * self._grid.base_mva / mva

    def _magnetising(self, record: Record) -> complex:
        """CM says whether it is an admittance, or watts and an exciting current at NOMV1."""
        given, base = record.pair("mag1", "mag2"), self._grid.base_mva
        if record.code("cm", 1, 1, 2) == 1 or not given:
            return given
        g, size = given.real / 1e6 / base, given.imag * record.positive("sbase1_2", base) / base
        return complex(g, -math.sqrt(max(size**2 - g**2, 0))) / self._nominal_pu(record, 1) ** 2

    def _correction(self, record: Record, winding: int, tap: complex) -> complex:
        """Return the factor on the impedance, at the present ratio or angle."""
        if not (number := record.whole(f"tab{winding}")):
            return 1
        if number not in self._tables:
            raise InputError(f"there is no impedance correction table {number} (TAB{winding}).")
        places, factors = zip(*sorted(self._tables[number], key=lambda p: p[0]), strict=True)
        by_angle = abs(record.whole(f"cod{winding}")) in _SHIFTING or places[0] <= 0
        at = record.number(f"ang{winding}") if by_angle else abs(tap)
        return complex(np.interp(at, places, factors))
