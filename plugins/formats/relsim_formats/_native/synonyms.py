"""The headings that planners give to the columns of their lists of elements."""

from relsim_formats._cells.headings import Synonyms
from relsim_framework import Branch, Bus, Generator, Link, Storage

_MW, _PU = ("mw",), ("pu",)
_COUNT = "count, unit count, number of units, no of units, num units, n units, units, quantity, qty"
_COUNT += ", unit quantity, multiplicity, number of generators, number of machines, n"
_UNIT = {
    "bus": Synonyms(
        "bus id, bus name, bus number, bus no, node, busbar, substation, zone, region, area"
    ),
    "count": Synonyms(_COUNT),
}
_CONNECTION = {
    "id": Synonyms("line, line id, line name, branch, branch id, link, uid, no"),
    "from_bus": Synonyms("from node, bus from, bus0, sending bus, from zone, from area"),
    "to_bus": Synonyms("to node, bus to, bus1, receiving bus, to zone, to area"),
    "count": Synonyms(
        "count, circuits, number of circuits, no of circuits, num circuits, n circuits, circuit "
        "count, parallel, num parallel, n parallel, parallel circuits, parallel lines, number of "
        "lines, no of lines, number of parallel circuits, number of units, unit count, quantity"
    ),
}
TOTAL_CAPACITY = Synonyms(
    "total capacity, plant capacity, station capacity, total installed capacity, total", _MW
)
SYNONYMS: dict[type, dict[str, Synonyms]] = {
    Bus: {
        "id": Synonyms("bus id, bus name, bus number, bus no, node, zone, region"),
        "p_peak_mw": Synonyms("peak load, peak demand, peak, load, demand, max load, pd", _MW),
    },
    Generator: {
        "id": Synonyms(
            "unit id, unit name, generator id, generator name, generator, gen id, gen uid, gen, "
            "generating unit, unit no, resource name, resource, plant name, plant, power plant, "
            "station"
        ),
        "p_max_mw": Synonyms(
            "unit size, unit capacity, capacity per unit, p max, net capacity, net maximum "
            "capacity, "
            "net dependable capacity, dependable capacity, capacity, max capacity, maximum "
            "capacity, "
            "net summer capacity, summer capacity, net winter capacity, winter capacity, current "
            "installed capacity, installed capacity, icap, nameplate capacity, nameplate, rated "
            "capacity, rated power, rating, max output, maximum output, max power, p nom, mw, "
            f"{TOTAL_CAPACITY.names}",
            _MW,
        ),
        **_UNIT,
        "energy_limit_mwh": Synonyms(
            "energy limit, max energy, maximum energy, e sum max", ("mwh",)
        ),
    },
    Storage: {
        "id": Synonyms("unit id, unit name, storage, storage name, battery, plant name, plant"),
        "discharge_mw": Synonyms(
            "discharge power, discharge, max discharge, power, p max, capacity", _MW
        ),
        "charge_mw": Synonyms("charge power, charge, max charge, pumping", _MW),
        "energy_mwh": Synonyms("energy, energy capacity, storage capacity, capacity", ("mwh",)),
        "duration_h": Synonyms("duration, storage duration, max hours, hours", ("h",)),
        "round_trip_efficiency": Synonyms("round trip efficiency, rte, efficiency", _PU),
        "initial_charge": Synonyms("initial charge, initial soc, initial state of charge", _PU),
        "cyclic": Synonyms("cyclic state of charge, cyclic soc"),
        **_UNIT,
    },
    Branch: {
        **_CONNECTION,
        "rating_cont_mva": Synonyms(
            "continuous rating, cont rating, normal rating, rating, rate a, thermal rating, "
            "thermal "
            "limit, capacity, limit",
            ("mva", "mw"),
        ),
    },
    Link: {
        **_CONNECTION,
        "forward_mw": Synonyms("forward, capacity, transfer capacity, ntc, rating, limit", _MW),
        "backward_mw": Synonyms("backward, reverse, reverse capacity", _MW),
        "efficiency": Synonyms("efficiency", _PU),
    },
}
LONG_NAMES = {
    "x_pu": "reactance",
    "r_pu": "resistance",
    "b_pu": "susceptance",
    "p_max_mw": "size, power",
    "charge_efficiency": "charge efficiency",
    "discharge_efficiency": "discharge efficiency",
}
"""These count only with a unit, as do the fields' own names."""
UNIT_TYPE = Synonyms("technology, production type, fuel, fuel type, type, primary fuel, carrier")
PLANT = Synonyms("plant name, plant, power plant, station, plant code, plant id")
NUMBER = Synonyms("number, num")
LOSSES = Synonyms("losses, loss, loss factor", _PU)
