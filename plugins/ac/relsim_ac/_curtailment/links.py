"""The rule for links: they carry only what an island lacks, from islands with power to spare."""

import math

from relsim_ac._power_flow.blocks import Records
from relsim_framework import Floats
from relsim_framework.compiling import inner


@inner
def rate(links: Records, values: Floats, profiles: Floats) -> None:
    """Set each link's limits for a state, with nothing flowing."""
    for index, link in enumerate(links):
        link.forward = max(values[index] * link.forward_max * profiles[link.forward_profile], 0.0)
        link.backward = max(
            values[index] * link.backward_max * profiles[link.backward_profile], 0.0
        )
        link.flow = 0.0


@inner
def open_dead(buses: Records, links: Records) -> bool:
    """Open the links of dead islands. Say whether one was in use, so that all must start again."""
    in_use = False
    for link in links:
        if min(buses[link.origin].island, buses[link.end].island) < 0:
            in_use |= link.flow != 0
            link.forward = link.backward = 0.0
    for link in links:
        link.flow *= not in_use
    return in_use


@inner
def send(buses: Records, links: Records) -> bool:
    """Send `spare` power over links to the islands that lack it. Say whether a flow moved."""
    sent = False
    for island, bus in enumerate(buses):
        while bus.island == island and bus.spare < -1e-7:
            donor = _best_donor(buses, links, island)
            if donor < 0:
                sent |= _take_back(buses, links, island)
                break
            gain, power = buses[donor].gain, _along(buses, links, donor, island, 0.0)
            power = min(power, buses[donor].spare, (1e-6 - bus.spare) / gain)
            _along(buses, links, donor, island, power)
            buses[donor].spare -= power
            bus.spare += power * gain
            sent = True
    return sent


@inner
def _take_back(buses: Records, links: Records, island: int) -> bool:
    """Lower the exports of an island that their losses have left short. Say whether it has any."""
    exports = False
    for link in links:
        giver, taker = buses[link.origin].island, buses[link.end].island
        if link.flow < 0:
            giver, taker = taker, giver
        if giver == island and link.flow != 0:
            power = min(abs(link.flow), -buses[island].spare)
            link.flow -= math.copysign(power, link.flow)
            buses[giver].spare += power
            buses[taker].spare -= power * link.efficiency
            exports = True
    return exports


@inner
def _best_donor(buses: Records, links: Records, island: int) -> int:
    """Search back from `island` along the least lossy ways, and mark them; -1 if none has spare."""
    for bus in buses:
        bus.via = -1
    buses[island].via, buses[island].gain = len(links), 1.0
    while True:
        best, via, nearest = 0.0, -1, -1
        for index, link in enumerate(links):
            origin, end = buses[link.origin].island, buses[link.end].island
            if min(origin, end) >= 0 and (buses[origin].via < 0) != (buses[end].via < 0):
                forward = buses[origin].via < 0
                room, gain = _hop(links, index, forward)
                gain *= buses[end if forward else origin].gain
                if room > 1e-9 and gain > best:
                    best, via, nearest = gain, index, origin if forward else end
        if nearest < 0:
            return -1
        buses[nearest].via, buses[nearest].gain = via, best
        if buses[nearest].spare > 1e-9:
            return nearest


@inner
def _along(buses: Records, links: Records, donor: int, island: int, power: float) -> float:
    """Send `power` from `donor` along the marked way. Return the most that it could have sent."""
    most, arriving = math.inf, 1.0
    while donor != island:
        index = buses[donor].via
        link = links[index]
        forward = buses[link.origin].island == donor
        room, gain = _hop(links, index, forward)
        link.flow += (power if forward else -power) * arriving * max(gain, 1.0)
        most, arriving = min(most, room / arriving), arriving * gain
        donor = buses[link.end if forward else link.origin].island
    return most


@inner
def _hop(links: Records, index: int, forward: bool) -> tuple[float, float]:
    """Return the power that an island can give up over a link, and the share that the other gains.

    A flow the other way is undone first, which saves its losses.
    """
    link = links[index]
    flow = link.flow if forward else -link.flow
    if flow < -2e-9 / link.efficiency and link.efficiency < 1:
        return -flow * link.efficiency, 1 / link.efficiency
    return (link.forward if forward else link.backward) - flow, link.efficiency
