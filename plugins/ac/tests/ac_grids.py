"""Small systems for the tests of both evaluators."""

import numpy as np

from relsim_framework import Branch, Bus, Generator, Link, States, System, load_study


def case(name, **options):
    table = {"case": name, "load": "peak"} | options
    return load_study({"system": table, "evaluator": {"name": "ac-pf"}}).system


def state(system, **values):
    """Everything in service but what is named. A bus's load is `load_ID`."""
    row = np.ones((1, system.columns.width))
    for name, value in values.items():
        is_bus = name.startswith("load_")
        row[0, list(system.select([name.removeprefix("load_")], buses=is_bus))] = value
    return States.of(row)


def feeder(*, load=None, unit=None, line=None, **system):
    """A unit at 1 pu that feeds 100 MW at unity power factor through a reactance of 0.1 pu."""
    parts = {
        "buses": (
            Bus(id="a", type="slack", v_max_pu=1.0),
            Bus(**{"id": "b", "p_peak_mw": 100} | (load or {})),
        ),
        "generators": (Generator(**{"id": "G", "bus": "a", "p_max_mw": 5000} | (unit or {})),),
        "branches": (
            Branch(**{"id": "L", "from_bus": "a", "to_bus": "b", "x_pu": 0.1} | (line or {})),
        ),
    }
    return System(**parts | system)


def star(*, capacity_mw, costs=(3, 1, 2)):
    """Loads of 30, 20 and 50 MW around one unit, on lossless lines."""
    loads = [
        Bus(id=f"b{i}", p_peak_mw=mw, q_peak_mvar=mw / 5, curtailment_cost=cost)
        for i, (mw, cost) in enumerate(zip((30, 20, 50), costs, strict=True))
    ]
    return System(
        buses=(Bus(id="hub", type="slack"), *loads),
        generators=(Generator(id="G", bus="hub", p_max_mw=capacity_mw),),
        branches=[Branch(id=f"L{b.id}", from_bus="hub", to_bus=b.id, x_pu=0.05) for b in loads],
    )


def linked():
    """A unit of 100 MW, which reaches 60 MW of load over two links and a bus with nothing at it."""
    return System(
        buses=(Bus(id="a", p_peak_mw=10), Bus(id="hub"), Bus(id="c"), Bus(id="d", p_peak_mw=60)),
        generators=(
            Generator(id="G", bus="a", p_max_mw=100),
            Generator(id="H", bus="c", p_max_mw=20),
        ),
        branches=(Branch(id="L", from_bus="c", to_bus="d", x_pu=0.05, r_pu=0.02),),
        links=(
            Link(id="K1", from_bus="a", to_bus="hub", forward_mw=80, backward_mw=0),
            Link(id="K2", from_bus="c", to_bus="hub", forward_mw=0, backward_mw=50),
        ),
    )


def meshed(rng, *, awkward=False):
    """A random grid with taps, shifts and shunts; if `awkward`, links and negative loads too."""
    count = rng.integers(4, 10)
    kinds = ["slack", "PV", *rng.choice(["PQ", "PQ", "PV"], count - 2)]
    buses = [
        Bus(
            id=i,
            type=kind,
            p_peak_mw=rng.uniform(-15 * awkward, 50),
            q_peak_mvar=rng.uniform(-3, 12),
            g_shunt_mw=rng.choice([0, 0, 1]),
            b_shunt_mvar=rng.choice([0, 0, 10, -10]),
        )
        for i, kind in enumerate(kinds)
    ]
    units = [
        Generator(
            id=f"G{i}",
            bus=i,
            p_max_mw=rng.uniform(60, 140),
            p_set_mw=rng.uniform(10, 50),
            q_min_mvar=-rng.uniform(5, 40),
            q_max_mvar=rng.uniform(5, 60),
            v_set_pu=rng.uniform(1, 1.04),
        )
        for i, kind in enumerate(kinds)
        if kind != "PQ"
    ]
    pairs = [(i, rng.integers(i)) for i in range(1, count)]
    pairs += [rng.choice(count, 2, replace=False) for _ in range(count // 2 + 1)]
    branches = [
        Branch(
            id=f"L{i}",
            from_bus=a,
            to_bus=b,
            r_pu=rng.uniform(0, 0.03),
            x_pu=rng.uniform(0.04, 0.15),
            b_pu=rng.uniform(0, 0.05),
            tap_pu=rng.choice([1, 1, 0.98, 1.02]),
            shift_deg=rng.choice([0, 0, 0, 3]),
            rating_cont_mva=rng.uniform(40, 150),
        )
        for i, (a, b) in enumerate(pairs)
    ]
    limits = {"forward_mw": 30, "backward_mw": 10, "efficiency": rng.choice([1, 0.9])}
    links = [Link(id="K", from_bus=0, to_bus=count - 1, **limits)] * awkward
    return System(buses=buses, generators=units, branches=branches, links=links)


def upsets(system, rng, count):
    """States with many outages and deratings, and a wide range of load."""
    values = rng.choice([1, 0, 0.5], (count, system.columns.width), p=[0.8, 0.15, 0.05])
    values[:, system.columns.generators] = np.ceil(values[:, system.columns.generators])
    values[:, system.columns.buses] = rng.uniform(0.2, 1.6, (count, 1))
    return States.of(values)
