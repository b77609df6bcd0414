"""DC lines and FACTS devices."""

import math

from relsim_powsybl._grid import Grid, Section
from relsim_powsybl._psse.records import Record
from relsim_powsybl._psse.topology import Topology


def add_two_terminal_line(record: Record, topology: Topology, grid: Grid) -> None:
    """Add a line-commutated DC line. SETVL is in MW, at the inverter if negative, or in A."""
    label, mode = record.text("name"), record.code("mdc", 0, 0, 2)
    name = topology.name(f"TwoTerminalDc-{label}")
    ends = topology.ends(record, "D", label, ["ipr", "ipi"], mode)
    sent = lost = 0.0
    if all(ends):
        demand, kv = record.number("setvl"), record.positive("vschd")
        mw = abs(demand) * (kv / 1000 if mode == 2 else 1)
        lost = record.number("rdc") * (mw / kv) ** 2
        sent = mw + lost * (mode == 2 or demand < 0)
        remark = "Under AC evaluators, line-commutated converters draw no reactive power"
        grid.draft.warn(remark, name, mw=sent, risk="low")
    efficiency = 1 - lost / sent if sent else 1.0
    grid.add_dc_line(name, ends, scheduled_mw=sent, rating_mw=None, efficiency=efficiency)


def add_vsc_line(record: Record, topology: Topology, grid: Grid) -> None:
    """Add a VSC DC line with its losses at full power, and its converters' reactive power."""
    label = record.text("name")
    name = topology.name(f"VscDcTransmissionLine-{label}")
    ends = topology.ends(record, "V", label, ["ibus1", "ibus2"], record.code("mdc", 1))
    types = {end: record.code(f"type{end}", 1, 0, 2) for end in (1, 2)}
    if not all(ends) or not all(types.values()):
        grid.draft.leave_out(name, *filter(None, ends))
        return
    for end, bus in enumerate(ends, 1):
        grid.add_compensator(
            f"VscConverter-{topology.number(record, f'ibus{end}')}-{name.partition('-')[2]}",
            bus,
            record.number(f"acset{end}", 1) if record.code(f"mode{end}", 1, 1, 2) == 1 else None,
            q_min_mvar=record.number(f"minq{end}", -9999),
            q_max_mvar=record.number(f"maxq{end}", 9999),
            unit_type="VSC",
        )
    # A converter of type 2 feeds DCSET to its AC bus. One of type 1 holds the DC voltage.
    holding, feeding = sorted(types, key=types.__getitem__)
    fed, kv = record.number(f"dcset{feeding}"), math.inf
    if types[holding] == 1:
        kv = record.positive(f"dcset{holding}")
    else:
        grid.draft.warn(
            "With no DC voltage given, these lose no power in the line", name, risk="low"
        )
    rating = min(filter(None, (_rating(record, topology, end) for end in types)), default=None)
    mw = rating or abs(fed)
    lost = record.number("rdc") * (mw / kv) ** 2
    for end in types:
        kw = record.number(f"aloss{end}") + record.number(f"bloss{end}") * 1000 * mw / kv
        lost += max(kw, record.number(f"minloss{end}")) / 1000
    grid.add_dc_line(
        name,
        ends if (feeding == 2) == (fed >= 0) else ends[::-1],
        scheduled_mw=abs(fed),
        rating_mw=rating,
        efficiency=1 - lost / mw if mw else 1.0,
    )


def _rating(record: Record, topology: Topology, end: int) -> float | None:
    kv = topology.record(record, f"ibus{end}").number("baskv")
    limits = record.number(f"smax{end}"), math.sqrt(3) * kv * record.number(f"imax{end}") / 1000
    return min(filter(None, limits), default=None)


def add_facts_device(record: Record, topology: Topology, grid: Grid) -> None:
    """Add its shunt element as a compensator, and any series element as a fixed branch."""
    label, mode = record.text("name"), record.code("mode", 1, 0, 8)
    name = topology.name(f"FactsDevice-{label}")
    fields = ["ibus", "jbus"] if record.whole("jbus") else ["ibus"]
    ends = topology.ends(record, "A", label, fields, mode)
    if mvar := record.number("shmx", 9999):
        shunt = name if len(ends) == 1 else f"{name}_shunt"
        limits = {"q_min_mvar": -mvar, "q_max_mvar": mvar}
        grid.add_compensator(
            shunt, ends[0], record.number("vset", 1), unit_type="STATCOM", **limits
        )
    if len(ends) == 2:
        z = {2: 1e-4j, 3: record.pair("set1", "set2")}.get(mode, 1j * record.number("linx", 0.05))
        grid.add_branch(name, ends, Section(z), (record.number("imx") or None, None, None))
        if all(ends) and mode not in (2, 3):
            remark = "Series FACTS devices are a fixed reactance (LINX), and control no flow"
            grid.draft.warn(remark, name, mw=record.number("pdes"), risk="either")
