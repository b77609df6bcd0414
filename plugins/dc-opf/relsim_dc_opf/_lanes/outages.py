"""Makes one lane's state differ from the one in which everything is in service."""

import numpy as np

from relsim_dc_opf._lanes.compensation import MOST_OUT
from relsim_dc_opf._lanes.layout import Topology, Work
from relsim_dc_opf._lanes.vectors import put
from relsim_dc_opf._network.deviations import Deviations
from relsim_dc_opf._network.grid import SLACK_MW, Injections, Network
from relsim_dc_opf._network.presets import inlined
from relsim_framework import Floats


@inlined
def slot_of(work: Work, branch: int) -> int:
    """Return the branch's own row of `work.scale`, which starts as ones."""
    if not work.slot[branch]:
        work.changed[0] += 1
        work.slot[branch], work.changed[work.changed[0]] = work.changed[0], branch
        put(work.scale, work.changed[0], 1.0)
    return int(work.slot[branch])


@inlined
def set_deviations(
    network: Network, parts: Injections, work: Work, states: Deviations, row: int, lane: int
) -> int:
    """Set the lane's supply, load and ratings.

    Return how many branches are out, or -1 for a value that the lanes cannot take.
    """
    units, branches, out = len(parts.unit_mw), len(network.edge), 0
    for each in range(states.offsets[row], states.offsets[row + 1]):
        column, value = states.column[each], states.value[each]
        if not 0 <= value < np.inf:
            return -1
        if column < units:
            mw = parts.unit_mw[column] * max(work.profile[parts.unit_profile[column], lane], 0.0)
            work.supply[parts.unit_bus[column], lane] += (value - 1) * mw
        elif column < units + branches:
            if value > 1:  # `Supply.export_mw` would not hold
                return -1
            branch = column - units
            rating, scale = network.rating[branch], 1.0 if value else 0.0
            if value and rating < np.inf:
                factor = value * max(work.profile[network.rating_profile[branch], lane], 0.0)
                scale = (rating + SLACK_MW) / (rating * factor + SLACK_MW)
            work.scale[slot_of(work, branch), lane] = scale
            out += not value
        elif column >= parts.first_bus_column:
            bus = column - parts.first_bus_column
            mw = parts.load_mw[bus] * work.profile[parts.load_profile[bus], lane]
            work.angle[bus, lane] *= value
            work.supply[bus, lane] += (value - 1) * max(-mw, 0.0)
    return out


@inlined
def set_outages(
    parts: Injections,
    topology: Topology,
    work: Work,
    states: Deviations,
    row: int,
    lane: int,
    shed: Floats,
) -> bool:
    """List the lane's branch outages, and take out the parts that they cut off.

    Return False if such a part needs a dispatch of its own, or sheds load while `shed` is empty.
    """
    for each in range(states.offsets[row], states.offsets[row + 1]):
        branch = np.int64(states.column[each]) - len(parts.unit_mw)
        if not 0 <= branch < len(topology.beyond) or states.value[each]:
            continue
        first, last = topology.beyond[branch, 0], topology.beyond[branch, 1]
        if first == last:
            if work.out_count[lane] == MOST_OUT:
                return False
            work.out[lane, work.out_count[lane]] = branch
            work.out_count[lane] += 1
            continue
        short, shared = False, False
        for bus in topology.bus[first:last]:
            if topology.linked[bus]:
                return False
            short |= work.angle[bus, lane] > work.supply[bus, lane] + SLACK_MW
            shared |= last - first > 1 and work.supply[bus, lane] > SLACK_MW
        if short and (shared or not len(shed)):
            return False
        for bus in topology.bus[first:last]:
            if short:
                shed[row, bus] += max(work.angle[bus, lane] - work.supply[bus, lane], 0.0)
            work.angle[bus, lane] = work.supply[bus, lane] = 0.0
    return True


@inlined
def exposure(
    network: Network,
    parts: Injections,
    topology: Topology,
    work: Work,
    states: Deviations,
    row: int,
    lane: int,
    lost: Floats,
) -> float:
    """Return the largest share of its connections that an importing bus has lost.

    It is NaN where the stress needs each island's own balance. `lost` is zeros between uses.
    """
    most, branches, links = 0.0, len(network.edge), len(parts.link_start)
    for change in 1, -1:
        for each in range(states.offsets[row], states.offsets[row + 1]):
            branch = np.int64(states.column[each]) - len(parts.unit_mw)
            if not 0 <= branch < branches + links or states.value[each]:
                continue
            if branch >= branches:
                ends = parts.link_start[branch - branches], parts.link_end[branch - branches]
            else:
                ends = network.start[branch], network.end[branch]
                for bus in topology.bus[topology.beyond[branch, 0] : topology.beyond[branch, 1]]:
                    if work.angle[bus, lane] or (links and work.supply[bus, lane]):
                        most = np.inf
            for bus in ends:
                lost[bus] += change
                if work.angle[bus, lane] > work.supply[bus, lane] + SLACK_MW:
                    most = max(most, lost[bus] / topology.connections[bus])
    return most if most < np.inf else np.nan
