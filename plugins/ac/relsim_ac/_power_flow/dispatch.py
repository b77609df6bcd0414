"""The dispatch rule: what each bus injects when its island needs a given power from its units."""

from typing import NamedTuple

from relsim_ac._power_flow.blocks import Records
from relsim_framework.compiling import inner

_UNLIMITED = 1e30


class Totals(NamedTuple):
    """Sums over an island."""

    load: float
    p_set: float
    p_max: float
    net_load: float
    """What the dispatchable units must give, losses aside."""


@inner
def totals(buses: Records, island: int) -> Totals:
    """Sum over the island whose reference bus is `island`."""
    load = p_set = p_max = given = 0.0
    for bus in buses:
        if bus.island == island:
            load += bus.load.real
            p_set += bus.p_set
            p_max += bus.p_max
            given += bus.must_take.real + bus.negative_load.real + bus.imported + bus.pinned
    return Totals(load, p_set, p_max, load - given)


@inner
def leave_to_slack(buses: Records, island: int) -> None:
    """Hold every unit at its set point, and let the reference give or take any power."""
    for index, bus in enumerate(buses):
        if bus.island == island:
            if index != island:
                bus.pinned = bus.p_plan
            bus.p_set, bus.p_max = 0.0, _UNLIMITED * (index == island)


@inner
def dispatch(buses: Records, island: int, total: Totals, proportional: bool) -> None:
    """Set each bus's injection, and its derivative, for the island's `need`.

    Below their set points, units fall by the same fraction of them; above, they rise by the same
    fraction of their headroom. Past their capacity load is shed. A surplus goes to the reference.
    """
    need = buses[island].need
    lacking = max(need - total.p_max, 0.0) if total.load > 0 else 0.0
    falling, rising = 0 <= need < total.p_set, total.p_set <= need < total.p_max
    slope = 1 / (total.p_set if falling else total.p_max - total.p_set)
    for bus in buses:
        if bus.island == island:
            if falling:
                share = bus.p_set * slope
                bus.output = share * need
            elif rising:
                share = (bus.p_max - bus.p_set) * slope
                bus.output = bus.p_set + share * (need - total.p_set)
            else:
                share, bus.output = 0.0, bus.p_max * (need > 0)
            given = (
                bus.must_take
                + bus.negative_load
                + complex(bus.imported + bus.pinned, bus.q_limited)
            )
            bus.wanted, bus.share, bus.short = given + bus.output - bus.load, share, 0.0
    if lacking > 0:
        _shed(buses, island, lacking, total.load, proportional)
    elif not (falling or rising):
        buses[island].wanted += need - total.p_max * (need > 0)
        buses[island].share = 1.0


@inner
def _shed(buses: Records, island: int, lacking: float, load: float, proportional: bool) -> None:
    """Share out what is `lacking`. The last bus takes any excess over the whole `load`."""
    for turn in buses:
        bus = buses[turn.shed_next]
        if bus.island == island and bus.load.real > 0:
            per_mw = bus.load * (1 / bus.load.real)
            if proportional:
                bus.short, bus.share = lacking * bus.load.real / load, bus.load * (1 / load)
            elif lacking <= bus.load.real or load <= bus.load.real * (1 + 1e-9):
                bus.short, bus.share = lacking, per_mw
                bus.wanted += lacking * per_mw
                return
            else:
                bus.short = bus.load.real
                lacking -= bus.short
                load -= bus.short
            bus.wanted += bus.short * per_mw
