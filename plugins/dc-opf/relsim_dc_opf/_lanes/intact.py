"""The first screen: many states at once, in vector lanes, where every branch is in service."""

from relsim_dc_opf._network.flows import OperatingState
from relsim_dc_opf._network.grid import Injections, Network, routine
from relsim_dc_opf._simplex.pivoting import add_multiple
from relsim_framework import Bools, Floats, Ints

LANES = 32
ROWS = 4
"""Of `work`, beyond two for each bus."""


@routine
def clear_intact(
    network: Network,
    injections: Injections,
    intact: OperatingState,
    values: Floats,
    profiles: Floats,
    step: Ints,
    base_dispatch_pu: Floats,
    work: Floats,
    cleared: Bools,
) -> None:
    """Mark the states that the base dispatch serves. `intact` is one island with no shifter."""
    buses, units, first = len(base_dispatch_pu), len(injections.unit_mw), network.first_edge
    angle, supply = work[:buses], work[buses : 2 * buses]
    load, most, usual, over = work[-4], work[-3], work[-2], work[-1]
    for top in range(0, len(values) - LANES + 1, LANES):
        for lane in range(LANES):
            row, profile = values[top + lane], profiles[step[top + lane]]
            for bus in range(buses):
                demand = row[len(row) - buses + bus] * profile[injections.load_profile[bus]]
                angle[bus, lane], supply[bus, lane] = -demand * injections.load_mw[bus], 0.0
            for unit in range(units):
                capacity = (
                    row[unit] * injections.unit_mw[unit] * profile[injections.unit_profile[unit]]
                )
                supply[injections.unit_bus[unit], lane] += max(capacity, 0.0)
            out = 0
            for share in row[units : units + len(network.edge)]:
                out += share != 1
            load[lane], most[lane], usual[lane], over[lane] = 0.0, 0.0, 0.0, out
        for bus in range(buses):
            for lane in range(LANES):
                load[lane] -= angle[bus, lane]
                most[lane] += supply[bus, lane]
                usual[lane] += supply[bus, lane] * base_dispatch_pu[bus]
        for lane in range(
            LANES
        ):  # each bus gives its supply times (usual x base_dispatch_pu + most)
            over[lane] += not (0 < load[lane] <= most[lane])
            if load[lane] > usual[lane]:
                most[lane] = (load[lane] - usual[lane]) / (most[lane] - usual[lane])
                usual[lane] = 1 - most[lane]
            else:
                most[lane], usual[lane] = 0.0, load[lane] / usual[lane]
        for place, bus in enumerate(network.order):
            for lane in range(LANES):
                angle[bus, lane] += supply[bus, lane] * (
                    usual[lane] * base_dispatch_pu[bus] + most[lane]
                )
                load[lane] = angle[bus, lane] * intact.inverse[bus]
            for edge in range(first[place], first[place + 1]):
                add_multiple(angle[network.neighbour[edge]], intact.weight[edge], load)
        for place in range(buses - 1, -1, -1):
            bus = network.order[place]
            for edge in range(first[place], first[place + 1]):
                add_multiple(angle[bus], intact.weight[edge], angle[network.neighbour[edge]])
            inverse = intact.inverse[bus]
            for lane in range(LANES):
                angle[bus, lane] *= inverse
        for branch in range(len(network.edge)):
            start, end = angle[network.start[branch]], angle[network.end[branch]]
            limit = network.rating[branch] / abs(network.susceptance[branch])
            for lane in range(LANES):
                over[lane] += max(abs(start[lane] - end[lane]) - limit, 0.0)
        for lane in range(LANES):
            cleared[top + lane] = over[lane] == 0
