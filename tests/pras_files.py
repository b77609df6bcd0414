"""Writes `.pras` files, and holds the small systems for which NREL's PRAS lists values."""

import h5py
import numpy as np

FAILS = {"failureprobability": 0.1, "repairprobability": 0.9}
FIRM = {"failureprobability": 0.0, "repairprobability": 1.0}
_LOSSLESS = {"chargeefficiency": 1.0, "dischargeefficiency": 1.0, "carryoverefficiency": 1.0}


def write(path, attributes=(), **groups):
    """Each group is a list of items: text goes in `_core`, and the rest makes a column each."""
    steps = max(np.size(region["load"]) for region in groups["regions"])
    with h5py.File(path, "w") as file:
        file.attrs.update(
            pras_dataversion="v0.8.0",
            start_timestamp="2020-01-01T00:00:00+00:00",
            timestep_count=steps,
            timestep_length=1,
            timestep_unit="h",
            power_unit="MW",
            energy_unit="MWh",
        )
        file.attrs.update(attributes)
        for name, items in groups.items():
            group = file.create_group(name)
            texts = [key for key, value in items[0].items() if isinstance(value, str)]
            rows = [tuple(item[key].encode() for key in texts) for item in items]
            group["_core"] = np.array(rows, [(key, "S64") for key in texts])
            for key in sorted(items[0].keys() - texts):
                columns = [np.broadcast_to(item[key], steps) for item in items]
                group.create_dataset(key, data=np.column_stack(columns), compression="gzip")
    return path


def regions(**loads):
    return [{"name": name, "load": load} for name, load in loads.items()]


def item(name, region, outages=FAILS, **tables):
    return {"name": name, "category": "-", "region": region, **outages, **tables}


def units(region, *capacities, firm=None):
    found = [item(f"{region}{n}", region, capacity=mw) for n, mw in enumerate(capacities, 1)]
    return found + ([item(f"{region} firm", region, FIRM, capacity=firm)] if firm else [])


def store(region, mw, mwh, outages=FAILS, **more):
    sizes = {"chargecapacity": mw, "dischargecapacity": mw, "energycapacity": mwh}
    return item("store", region, outages, **sizes | _LOSSLESS | more)


def way(ends, forward, backward=None):
    limits = {"forwardcapacity": forward, "backwardcapacity": backward or forward}
    return {"region_from": ends[0], "region_to": ends[1], **limits}


def line(name, ends, forward, backward=None, outages=FAILS):
    return {"name": name, "category": "-", **way(ends, forward, backward), **outages}


def network(pairs, mw, outages):
    lines = [line(pair, pair, mw, outages=outages) for pair in pairs]
    return {"interfaces": [way(pair, mw) for pair in pairs], "lines": lines}


_THREE = {
    "regions": regions(A=[19, 20, 21, 20], B=[20, 21, 21, 22], C=[22, 21, 23, 22]),
    "generators": units("A", 10, firm=[4, 3, 2, 3])
    + units("B", 10, 10, firm=[6, 5, 3, 4])
    + units("C", [10, 10, 15, 10], [20, 20, 25, 20], firm=[2, 1, 2, 1]),
}
SMALL = {
    "singlenode_a": {
        "regions": regions(A=[25, 28, 27, 24]),
        "generators": units("A", 10, 10, 10, firm=[5, 6, 7, 8]),
    },
    "singlenode_b": {
        "regions": regions(A=[28, 29, 30, 31, 32, 33]),
        "generators": units("A", [10] * 3 + [15] * 3, [20] * 3 + [25] * 3, firm=[7, 8, 9, 9, 8, 7]),
    },
    "threenode": _THREE | network(["AB", "AC", "BC"], 8, FIRM),
    "threenode, no line limits": _THREE | network(["AB", "AC", "BC"], 1000, FIRM),
    "test1": {
        "regions": regions(A=8, B=9),
        "generators": units("A", 15) + units("B", 15),
        **network(["AB"], 8, FAILS),
    },
    "test2": {
        "regions": regions(A=[8, 9]),
        "generators": units("A", 10),
        "storages": [store("A", 10, 10)],
    },
    "test3": {
        "regions": regions(A=[8, 9], B=[6, 7]),
        "generators": units("A", 25),
        "storages": [store("B", 10, 10)],
        **network(["AB"], 15, FAILS),
    },
}
LISTED = {
    "singlenode_a": (0.355, 1.59),
    "singlenode_b": (0.96, 7.11),
    "threenode": (1.3756, 12.12885),
    "threenode, no line limits": (1.17877, 11.73276),
    "test1": (0.19, 0.647),
    "test2": (0.2, 1.5542),
    "test3": (0.320951, 3.179289),
}
"""LOLE in hours and EUE in MWh."""

_RESPONSE = {
    "regions": regions(A=[56, 58, 60, 61, 59, 53]),
    "generators": units("A", 57),
    "demandresponses": [
        item(
            "response",
            "A",
            borrowcapacity=10,
            paybackcapacity=10,
            energycapacity=10,
            allowablepaybackperiod=2,
            borrowedenergyinterest=0.0,
            borrowefficiency=1.0,
            paybackefficiency=1.0,
        )
    ],
}
RESPONSIVE = {
    "test4": (_RESPONSE, 2.118, 42.14),
    "test5": (_RESPONSE | {"storages": [store("A", 5, 5)]}, 2.007, 42.11),
}
"""With demand response. PRAS's values for these were themselves sampled."""
