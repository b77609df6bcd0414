"""Loads, machines, inverters, shunts and compensators."""

import math
from collections import defaultdict
from typing import Any, Literal

from relsim_framework import Storage
from relsim_powsybl._cgmes import classes
from relsim_powsybl._cgmes.buses import Buses
from relsim_powsybl._cgmes.document import CimObject
from relsim_powsybl._cgmes.model import Model
from relsim_powsybl._grid import (
    FIXED_OUTPUT,
    FIXED_SHUNTS,
    NO_ENERGY_LIMIT,
    NO_PROFILE,
    REMOTE_CONTROL,
    Grid,
)

_NO_LIMIT = 1e6
_EQUIVALENTS = "EquivalentInjection", "ExternalNetworkInjection"
_AS_LOAD = "Machines and equivalents that only consume are load, and any cut is a loss of load"


class Injections:
    """Adds each kind of equipment that has one terminal."""

    def __init__(self, model: Model, buses: Buses, grid: Grid) -> None:
        self._model, self._buses, self._grid, self._draft = model, buses, grid, grid.draft

    def add_loads(self) -> None:
        """Add what pypowsybl takes for loads, inverters and induction generators among them."""
        behind = defaultdict(list)
        for inverter in self._model.of({classes.INVERTER}):
            behind[inverter.values.get("PowerElectronicsUnit")].append(inverter.id)
        units = defaultdict(list)
        for unit in self._model.of(classes.INVERTER_UNITS):
            for mrid in behind.get(unit.id) or [unit.values.get(classes.INVERTER, "")]:
                units[mrid].append(unit)
        for row in self._model.rows("loads"):
            name, bus, source = (
                self._buses.name(row),
                self._buses.at(row),
                self._model.object(row.id),
            )
            unit = self._model.object(source.values.get("GeneratingUnit"))
            drawn = complex(_given(row.p0) or 0, _given(row.q0) or 0)
            if source.kind == classes.INVERTER:
                self._add_inverter(name, bus, source, units[row.id])
            elif unit.kind or (
                source.kind in ("EnergySource", "AsynchronousMachine") and row.p0 < 0
            ):
                most = _given(unit.number("maxOperatingP", math.inf))
                kind = unit.kind.removesuffix("GeneratingUnit").lower()
                self._add_fixed(name, bus, -drawn, most, kind)
            else:
                self._grid.add_load(name, bus, drawn)
                response = self._model.object(source.values.get("LoadResponse"))
                if bus and any(map(response.number, _by_voltage(response))):
                    remark = "Under AC evaluators, loads are constant power at any voltage"
                    self._draft.warn(remark, name, mw=drawn.real, risk="either")

    def _add_inverter(
        self, name: str, bus: str | None, inverter: CimObject, units: list[CimObject]
    ) -> None:
        output = -complex(inverter.number("p"), inverter.number("q"))
        working = [each for each in units if self._model.is_in_service(each.id)]
        if bus is None or (units and not working):
            self._draft.leave_out(name)
            return
        rated = inverter.number("ratedS") or math.inf
        for unit in working or [self._model.object(None)]:
            own = name if len(working) < 2 else f"{name} {unit.name}"
            most = _given(min(unit.number("maxP", math.inf), rated))
            if unit.kind == "BatteryUnit" and (energy := unit.number("ratedE")) > 0 and most:
                store = Storage(
                    id=own,
                    bus=bus,
                    discharge_mw=most,
                    charge_mw=min(abs(unit.number("minP", most)), rated),
                    energy_mwh=energy,
                    initial_charge=min(max(unit.number("storedE") / energy, 0), 1),
                    unit_type="battery",
                )
                self._draft.add(store)
                self._draft.warn("Batteries have no losses", own, mw=most, risk="low")
                continue
            if unit.kind == "BatteryUnit":
                self._draft.warn(NO_ENERGY_LIMIT, own, mw=most or 0, risk="low")
            limits = [_given(inverter.number(each, math.inf)) for each in ("minQ", "maxQ")]
            shares = [None if each is None else each / max(len(working), 1) for each in limits]
            kind = classes.INVERTER_UNITS.get(unit.kind, "")
            self._add_fixed(own, bus, output / max(len(working), 1), most, kind, *shares)

    def _add_fixed(
        self,
        name: str,
        bus: str | None,
        output: complex,
        most: float | None,
        kind: str,
        q_min: float | None = None,
        q_max: float | None = None,
    ) -> None:
        """Add a unit that does not regulate the voltage."""
        self._grid.add_unit(
            name,
            bus,
            None,
            p_max_mw=self._capacity(name, bus, output.real, most, kind),
            p_set_mw=max(output.real, 0),
            q_set_mvar=output.imag,
            q_min_mvar=min(output.imag, 0) if q_min is None else q_min,
            q_max_mvar=max(output.imag, 0) if q_max is None else q_max,
            unit_type=kind,
        )

    def _capacity(
        self, name: str, bus: str | None, output: float, most: float | None, kind: str
    ) -> float:
        if bus is None:
            return 0.0
        if output < 0 and (most is None or most <= 0):
            self._grid.add_load(name, bus, complex(-output))
            self._draft.warn(_AS_LOAD, name, mw=output, risk="high")
        elif most is None and output:
            self._draft.warn(FIXED_OUTPUT, name, mw=output, risk="either")
        elif most is not None and output > max(most, 0) * 1.01:
            remark = "These give more than their maximum in the file, which is taken as capacity"
            self._draft.warn(remark, name, mw=output - most, risk="high")
        capacity = max(output if most is None else most, 0.0)
        if kind in ("wind", "solar"):
            self._draft.warn(NO_PROFILE, name, mw=capacity, risk="low")
        return capacity

    def add_generators(self) -> None:
        """Add synchronous machines, and the equivalents of other networks."""
        priorities = self._model.network.get_extensions("referencePriorities").query("priority > 0")
        slack = priorities["priority"].idxmin() if len(priorities) else None
        rows, sharing = self._model.rows("generators"), defaultdict(list)
        for row in rows:
            sharing[self._model.object(row.id).values.get("GeneratingUnit", row.id)].append(row.id)
        machines = {mrid: len(each) for each in sharing.values() for mrid in each}
        for row in rows:
            name, bus = self._buses.name(row), self._buses.at(row)
            if bus is None:
                self._draft.leave_out(name)
                continue
            is_equivalent = self._model.object(row.id).kind in _EQUIVALENTS
            kind = "equivalent" if is_equivalent else row.energy_source.lower().replace("other", "")
            most, least = _given(row.max_p / machines[row.id]), _given(row.min_p / machines[row.id])
            if is_equivalent and not (most or least):  # as exporters write that there are none
                most = None
            if machines[row.id] > 1:
                self._draft.note("Machines of one generating unit share its capacity equally", name)
            output = _given(row.target_p) or 0.0
            capacity = self._capacity(name, bus, output, most, kind)
            if is_equivalent and most and most > 0:
                remark = "The equivalents of other networks can always give their maximum"
                self._draft.warn(remark, name, mw=most, risk="low")
            elif capacity and (least or 0) < 0:
                self._draft.warn(NO_ENERGY_LIMIT, name, mw=capacity, risk="low")
            v_set = self._set_point(name, row, capacity)
            holds: Literal["PV", "slack"] = "slack" if row.id == slack else "PV"
            self._grid.add_unit(
                name,
                bus,
                holds if v_set else None,
                p_max_mw=capacity,
                p_min_mw=least or 0.0,
                p_set_mw=output if capacity else 0.0,
                q_set_mvar=_mvar(row),
                v_set_pu=v_set or 1.0,
                unit_type=kind,
                **self._reactive_limits(name, row, capacity),
            )

    def add_shunts(self) -> None:
        """Add shunts at their present sections."""
        for row in self._model.rows("shunt_compensators"):
            name, bus = self._buses.name(row), self._buses.at(row)
            self._grid.add_shunt(bus, complex(_given(row.g) or 0, row.b) * self._buses.kv(row) ** 2)
            if bus is None:
                self._draft.leave_out(name)
            elif row.regulating or row.section_count < row.max_section_count:
                self._draft.warn(FIXED_SHUNTS, name, risk="high")

    def add_compensators(self) -> None:
        """Add static var compensators, with their range at 1 pu, and VSCs' reactive power."""
        for row in self._model.rows("static_var_compensators"):
            name, square = self._buses.name(row), self._buses.kv(row) ** 2
            self._grid.add_compensator(
                name,
                self._buses.at(row),
                self._set_point(name, row),
                q_min_mvar=_given(row.b_min * square),
                q_max_mvar=_given(row.b_max * square),
                q_set_mvar=_mvar(row, -1),
                unit_type="SVC",
            )
        for row in self._model.rows("vsc_converter_stations"):
            name = self._buses.name(row)
            self._grid.add_compensator(
                name,
                self._buses.at(row),
                self._set_point(name, row),
                q_set_mvar=_mvar(row),
                unit_type="VSC",
                **self._reactive_limits(name, row, 0.0),
            )

    def _set_point(self, name: str, row: Any, mw: float = 0.0) -> float | None:
        if not (row.regulating and row.regulation_mode == "VOLTAGE" and self._buses.at(row)):
            return None
        v_set, is_remote = self._buses.set_point_pu(row)
        if is_remote:
            self._draft.warn(REMOTE_CONTROL, name, mw=mw, risk="either")
        return v_set

    def _reactive_limits(self, name: str, row: Any, mw: float) -> dict[str, float | None]:
        if row.reactive_limits_kind == "CURVE":
            remark = "Under AC evaluators, capability curves give the limits at the present output"
            self._draft.warn(remark, name, mw=mw, risk="either")
        low, high = _given(row.min_q_at_target_p), _given(row.max_q_at_target_p)
        return {"q_min_mvar": low, "q_max_mvar": high}


def _given(value: float) -> float | None:
    """Pypowsybl has NaN or the largest float for what is not given."""
    return float(value) if abs(value) < _NO_LIMIT else None


def _mvar(row: Any, sign: int = 1) -> float:
    """Return the reactive output. A regulated value, and a compensator's own, is what it draws."""
    is_regulated = row.regulating and row.regulation_mode == "REACTIVE_POWER"
    drawn = _given(row.regulation_value) if is_regulated else None
    return sign * (_given(row.local_target_q) or 0.0) if drawn is None else -drawn


def _by_voltage(response: CimObject) -> list[str]:
    """Return the properties that make a load depend on its voltage."""
    is_exponential = response.values.get("exponentModel", "").lower() == "true"
    names = ["VoltageExponent"] if is_exponential else ["ConstantCurrent", "ConstantImpedance"]
    return [power + name for power in "pq" for name in names]
