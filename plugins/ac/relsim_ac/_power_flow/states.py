"""Reading a state into the tables of the power flow, and finding its islands."""

from relsim_ac._power_flow.blocks import Records
from relsim_ac._power_flow.records import Grid
from relsim_framework import Floats
from relsim_framework.compiling import inner

# A bus's claim to be its island's reference. Among units, the most capacity wins.
_CONVERTER, _UNIT, _SLACK = 1.0, 2.0, 1e30


@inner
def connect(buses: Records, lines: Records, values: Floats) -> None:
    """Begin a state with the branches' `values`; if any has switched, find the islands."""
    changed = False
    for bus in buses:
        bus.waived = bus.stranded = False
    for index, line in enumerate(lines):
        changed |= (line.value > 0) != (values[index] > 0)
        line.value, line.waived = values[index], False
    if not changed:
        return
    for index, bus in enumerate(buses):
        bus.root, bus.y_lines = index, 0j
    for line in lines:
        if line.value > 0:
            buses[line.origin].y_lines += line.y_oo
            buses[line.end].y_lines += line.y_ee
            one, other = _root(buses, line.origin), _root(buses, line.end)
            buses[max(one, other)].root = min(one, other)
    for bus in buses:
        bus.root = buses[bus.root].root


@inner
def _root(buses: Records, start: int) -> int:
    index: int = buses[start].root
    while buses[index].root != index:
        buses[index].root = buses[buses[index].root].root
        index = buses[index].root
    return index


@inner
def read(grid: Grid, values: Floats, profiles: Floats) -> None:
    """Sum a state's loads, units and link flows by bus, and give each island a reference."""
    buses, first = grid.buses, len(values) - len(grid.buses)
    for index, bus in enumerate(buses):
        load = bus.peak * (values[first + index] * profiles[bus.profile])
        bus.load, bus.negative_load = (load, 0j) if load.real >= 0 else (0j, -load)
        bus.demand, bus.must_take, bus.y_shunt, bus.island = bus.load.real, 0j, bus.shunt, -1
        bus.p_plan = bus.p_set = bus.p_max = bus.q_min = bus.q_max = bus.v_set = 0.0
        bus.imported = bus.import_max = bus.reference_rank = bus.short = bus.cut = bus.pinned = 0.0
    for link in grid.links:
        if link.forward + link.backward > 0:
            origin, end = buses[link.origin], buses[link.end]
            origin.imported -= link.flow * (link.efficiency if link.flow < 0 else 1.0)
            end.imported += link.flow * (link.efficiency if link.flow > 0 else 1.0)
            origin.import_max += link.backward * link.efficiency
            end.import_max += link.forward * link.efficiency
            origin.reference_rank = end.reference_rank = _CONVERTER
    for index, unit in enumerate(grid.units):
        bus, value = buses[unit.bus], values[index]
        factor = value * profiles[unit.profile]
        if unit.must_take:
            bus.must_take += factor * unit.s_set
        elif value > 0:
            capacity = max(factor * unit.p_max, 0.0)
            bus.p_plan += factor * unit.s_set.real
            bus.p_set += min(max(factor * unit.s_set.real, 0.0), capacity)
            bus.p_max += capacity
            bus.reference_rank = _SLACK if bus.slack else _UNIT + bus.p_max
            if unit.regulates:
                bus.q_min += min(value, 1.0) * unit.q_min
                bus.q_max += min(value, 1.0) * unit.q_max
                bus.v_set = unit.v_set
            else:
                bus.must_take += 1j * factor * unit.s_set.imag
    _choose_references(buses)


@inner
def _choose_references(buses: Records) -> None:
    for index, bus in enumerate(buses):
        root = buses[bus.root]
        if bus.reference_rank > (buses[root.island].reference_rank if root.island >= 0 else 0.0):
            root.island = index
    for index, bus in enumerate(buses):
        bus.island = buses[bus.root].island
        if bus.island == index and bus.v_set == 0:
            bus.v_set = (bus.v_min + bus.v_max) / 2
