"""Loads, shunts and machines."""

import math
from typing import Literal

from relsim_powsybl._grid import (
    FIXED_OUTPUT,
    FIXED_SHUNTS,
    NO_ENERGY_LIMIT,
    NO_PROFILE,
    REMOTE_CONTROL,
    Grid,
)
from relsim_powsybl._psse.records import Record
from relsim_powsybl._psse.topology import Topology

_UNSET = 9999.0
"""PSS/E's default for a machine's limits."""
_HOLDS: dict[int, Literal["PV", "slack"]] = {2: "PV", 3: "slack"}


def add_load(record: Record, topology: Topology, grid: Grid) -> None:
    """Add a load at 1 pu, net of its distributed generation. A positive YQ is capacitive."""
    by_voltage = record.pair("ip", "iq") + record.pair("yp", "yq").conjugate()
    mva, draft = record.pair("pl", "ql") + by_voltage, grid.draft
    name, bus = _place(record, topology, "L", "L", "loadid", mva.real)
    if not record.code("stat", 1):
        draft.note("Out of service, and left out", name)
        return
    own = record.pair("dgenp", "dgenq") * record.code("dgenm", 0)
    grid.add_load(name, bus, mva - own)
    if bus is None:
        return
    if by_voltage:
        remark = "Under AC evaluators, loads are constant power at any voltage"
        draft.warn(remark, name, mw=by_voltage.real, risk="either")
    if own.real:
        remark = "Distributed generation is taken off the load, follows its profile and never fails"
        draft.warn(remark, name, mw=own.real, risk="low")
    if record.code("intrpt", 0):
        draft.warn("A cut in interruptible load is a loss of load", name, mw=mva.real, risk="high")
    if not record.whole("scale", 1):
        remark = "Loads marked as fixed (SCALE 0) follow load_scale and any profile, as others do"
        draft.warn(remark, name, mw=mva.real, risk="either")


def add_fixed_shunt(record: Record, topology: Topology, grid: Grid) -> None:
    """Add a fixed shunt."""
    _, bus = _place(record, topology, "F", "SH", "shntid")
    grid.add_shunt(bus, record.pair("gl", "bl"))


def add_switched_shunt(record: Record, topology: Topology, grid: Grid) -> None:
    """Add a switched shunt at its present admittance."""
    name, bus = _place(record, topology, "S", "SwSH", "shntid")
    grid.add_shunt(bus, 1j * record.number("binit"))
    if bus and record.whole("modsw", 1):
        grid.draft.warn(FIXED_SHUNTS, name, risk="high")


def add_generator(record: Record, topology: Topology, grid: Grid) -> None:
    """Add a machine. One that can only consume is load, beside a unit of 0 MW."""
    most, least, output = record.number("pt", _UNSET), record.number("pb"), record.number("pg")
    name, bus = _place(record, topology, "M", "G", "machid", most)
    if bus is None:
        grid.draft.leave_out(name)
        return
    draft, own = grid.draft, topology.record(record, "ibus")
    holds, mode = _HOLDS.get(own.whole("ide", 1)), record.code("wmod", 0, 0, 4)
    if most <= 0 and output < 0:
        grid.add_load(name, bus, complex(-output))
        remark = "Machines that only consume are load, and any cut in them is a loss of load"
        draft.warn(remark, name, mw=output, risk="high")
        output = 0.0
    elif most == _UNSET:
        remark = "PT is PSS/E's default of 9999 MW, and is taken as the capacity of"
        draft.warn(remark, name, mw=most, risk="low")
    elif output > max(most, 0) * 1.01:
        remark = "These give more than PT in the file, but PT is taken as their capacity"
        draft.warn(remark, name, mw=output - most, risk="high")
    if most > 0 and -_UNSET < least < 0:
        draft.warn(NO_ENERGY_LIMIT, name, mw=most, risk="low")
    elif mode and most > 0:
        draft.warn(NO_PROFILE, name, mw=most, risk="low")
    if not holds and most > 0:
        remark = "Machines in service at a load bus (type 1) count as supply"
        draft.warn(remark, name, mw=most, risk="low")
    v_set = record.number("vs") or 1.0
    if holds and record.whole("ireg") not in (0, own.whole("ibus")):
        v_set = own.number("vm") or 1.0
        draft.warn(REMOTE_CONTROL, name, mw=most, risk="either")
    q_min, q_max = _reactive_limits(record, mode)
    grid.add_unit(
        name,
        bus,
        holds,
        p_max_mw=max(most, 0.0),
        p_min_mw=least if least > -_UNSET else 0.0,
        q_min_mvar=q_min,
        q_max_mvar=q_max,
        v_set_pu=v_set,
        p_set_mw=output,
        q_set_mvar=record.number("qg"),
        unit_type="renewable" if mode else "",
    )


def _reactive_limits(record: Record, mode: int) -> tuple[float, float]:
    """Return QB and QT, or what a renewable machine's control mode puts in their place."""
    if mode == 4:
        return record.number("qg"), record.number("qg")
    if mode in (2, 3):
        factor = record.number("wpf") or 1.0
        mvar = record.number("pg") * math.sqrt(max(1 - factor**2, 0)) / factor
        return (-abs(mvar), abs(mvar)) if mode == 2 else (mvar, mvar)
    return record.number("qb", -_UNSET), record.number("qt", _UNSET)


def add_induction_machine(record: Record, topology: Topology, grid: Grid) -> None:
    """Add a motor as load, or a generator at its present output."""
    mw = record.number("pset")
    name, bus = _place(record, topology, "I", "IM", "imid", mw)
    if bus is None:
        grid.draft.leave_out(name)
        return
    if mw < 0:
        limits = {"q_min_mvar": 0.0, "q_max_mvar": 0.0}
        grid.add_unit(name, bus, None, p_max_mw=-mw, p_set_mw=-mw, **limits)
        grid.draft.warn(FIXED_OUTPUT, name, mw=mw, risk="either")
    else:
        grid.add_load(name, bus, complex(mw))
    remark = "Induction machines have no losses, and draw no reactive power"
    grid.draft.warn(remark, name, mw=mw, risk="low")


def _place(
    record: Record, topology: Topology, kind: str, prefix: str, field: str, mw: float = 0.0
) -> tuple[str, str | None]:
    label, in_service = record.text(field), record.code("stat", 1)
    (bus,) = topology.ends(record, kind, label, ["ibus"], in_service)
    return topology.name(f"B{topology.number(record, 'ibus')}-{prefix}{label}", mw), bus
