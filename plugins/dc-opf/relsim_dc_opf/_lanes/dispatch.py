"""The trial dispatch: balances each island of each lane, with no regard to the branches."""

from relsim_dc_opf._lanes.layout import LOAD_RATIO, SHORT, Substitution, Supply, Topology, Work
from relsim_dc_opf._lanes.vectors import get, larger, put, smaller
from relsim_dc_opf._network.grid import SLACK_MW, Injections
from relsim_dc_opf._network.presets import inlined
from relsim_framework import Floats

_LOAD, _DEFICIT = range(2)
"""The rows of `Work.island`."""
_TINY_MW = 1e-100


@inlined
def balance(
    parts: Injections,
    supply: Supply,
    topology: Topology,
    steps: Substitution,
    inverse: Floats,
    base_pu: Floats,
    work: Work,
    lanes: int,
    shed: Floats,
) -> None:
    """Turn the loads in `work.angle` into injections times `inverse`.

    Unless `shed` is empty, an island that no link could help sheds its deficit by the sharing rule.
    """
    for island in range(len(topology.first) - 1):
        load = most = usual = larger(0.0, 0.0)
        for place in range(supply.first[island], supply.first[island + 1]):
            bus = supply.bus[place]
            mw = smaller(get(work.supply, bus), get(work.angle, bus) + supply.export_mw[place])
            put(work.supply, bus, mw)
            most, usual = most + mw, usual + mw * base_pu[bus]
        for place in range(topology.first[island], topology.first[island + 1]):
            load = load + get(work.angle, topology.bus[place])
        put(work.result, LOAD_RATIO, load / larger(most, 1e-6))
        put(work.island, _LOAD, load)
        put(work.island, _DEFICIT, load - most)
        for lane in range(lanes if len(shed) and not topology.imports[island] else 0):
            if work.island[_DEFICIT, lane] > SLACK_MW:
                _share(parts, topology, island, work, lane, shed[work.row[lane]])
        put(work.result, SHORT, larger(get(work.result, SHORT), get(work.island, _DEFICIT)))
        for place in range(topology.first[island], topology.first[island + 1]):
            bus = topology.bus[place]
            put(work.angle, bus, (steps.shift_mw[bus] - get(work.angle, bus)) * inverse[bus])
        of_headroom = smaller(larger(load - usual, 0.0) / larger(most - usual, _TINY_MW), 1.0)
        of_base = smaller(load / larger(usual, _TINY_MW), 1.0) - of_headroom
        for place in range(supply.first[island], supply.first[island + 1]):
            bus = supply.bus[place]
            output = get(work.supply, bus) * (of_base * base_pu[bus] + of_headroom)
            put(work.angle, bus, get(work.angle, bus) + output * inverse[bus])


@inlined
def _share(
    parts: Injections, topology: Topology, island: int, work: Work, lane: int, shed: Floats
) -> None:
    left = work.island[_DEFICIT, lane]
    share = left / work.island[_LOAD, lane]
    for place in range(topology.first[island], topology.first[island + 1]):
        bus = topology.shedding_order[place]
        load = work.angle[bus, lane]
        mw = min(left, load) if parts.by_priority else share * load
        shed[bus], work.angle[bus, lane], left = shed[bus] + mw, load - mw, left - mw
        if left <= 0:
            break
    work.island[_DEFICIT, lane] = left
