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
            donor = _nearest_donor(buses, links, island)
            if donor < 0:
                sent |= _take_back(buses, links, island)
                break
            power = _along(buses, links, donor, island, 0.0)
            power = min(power, buses[donor].spare, 1e-6 - bus.spare)
            _along(buses, links, donor, island, power)
            buses[donor].spare -= power
            bus.spare += power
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
            buses[taker].spare -= power
            exports = True
    return exports


@inner
def _nearest_donor(buses: Records, links: Records, island: int) -> int:
    """Search back from `island` over links with room, marking the way; -1 if none has spare."""
    for bus in buses:
        bus.via = -1
    buses[island].via = len(links)
    spreading = True
    while spreading:
        spreading = False
        for index, link in enumerate(links):
            origin, end = buses[link.origin].island, buses[link.end].island
            if min(origin, end) >= 0 and (buses[origin].via < 0) != (buses[end].via < 0):
                forward = buses[origin].via < 0
                giver: int = origin if forward else end
                if _room(links, index, forward) > 1e-9:
                    buses[giver].via, spreading = index, True
                    if buses[giver].spare > 1e-9:
                        return giver
    return -1


@inner
def _along(buses: Records, links: Records, donor: int, island: int, power: float) -> float:
    """Send `power` along the marked way, and return the least room that is left on it."""
    room = math.inf
    while donor != island:
        index = buses[donor].via
        link = links[index]
        forward = buses[link.origin].island == donor
        link.flow += power if forward else -power
        room = min(room, _room(links, index, forward))
        donor = buses[link.end if forward else link.origin].island
    return room


@inner
def _room(links: Records, index: int, forward: bool) -> float:
    link = links[index]
    room: float = link.forward - link.flow if forward else link.backward + link.flow
    return room
