"""Random small systems and paths on them, for checking one evaluator against another."""

from collections import Counter

import numpy as np
from attrs import evolve
from hypothesis import strategies as st

from relsim_framework import (
    Branch,
    Bus,
    Generator,
    Link,
    Losses,
    Problem,
    Storage,
    Streams,
    System,
    load_study,
)
from relsim_framework.testing import systems

STEPS = 30


@st.composite
def grids(draw, **sizes):
    """Draw one of the kit's systems, perhaps with links that lose power and ratings that vary."""
    system = draw(systems(**sizes))
    links = [evolve(k, efficiency=draw(st.sampled_from([1, 0.9, 0.5]))) for k in system.links]
    # A rating of 0 in a loop with a phase shifter would leave no dispatch at all.
    shifted = any(branch.shift_deg for branch in system.branches)
    rating = draw(st.lists(st.sampled_from([0.5 * shifted, 0.6, 1, 1.2]), min_size=3, max_size=3))
    profiles = st.sampled_from([None, None, "rating"] if system.series else [None])
    branches = [evolve(each, rating_profile=draw(profiles)) for each in system.branches]
    series = {**system.series, "rating": rating} if system.series else {}
    return evolve(system, links=links, branches=branches, series=series)


def grid(seed, *, buses=4, stores=0, links=True):
    rng = np.random.default_rng(seed)

    def size(most):
        return float(rng.uniform(0.1, 1) * most)

    def bus():
        return str(rng.integers(buses))

    series = {name: rng.uniform(0.3, 1, (2, STEPS)) for name in ("load", "other", "line")}
    series |= {name: rng.uniform(-0.2, 1, (2, STEPS)).clip(0) for name in ("sun", "wind")}
    nodes = [
        Bus(
            id=str(n),
            p_peak_mw=rng.choice(
                [size(40), 30, 0, -5] if n else [30], p=[0.5, 0.2, 0.2, 0.1] if n else None
            ),
            profile=[None, "other", "sun"][rng.integers(3)],
            curtailment_cost=size(9),
        )
        for n in range(buses)
    ]
    units = [
        Generator(
            id=f"G{n}", bus=bus(), p_max_mw=size(36), profile=profile, mttf_h=size(40) + 5, mttr_h=3
        )
        for n, profile in enumerate([None] * buses + ["sun", "wind"])
    ]
    edges = [
        {
            "id": f"L{n}",
            "from_bus": str(ends[0]),
            "to_bus": str(ends[1]),
            "failure_rate_per_yr": 200,
            "repair_h": 3,
        }
        for n in range(2 * buses - 2)
        for ends in [rng.choice(buses, 2, replace=False)]
    ]
    count = len(edges) // 2 if links else len(edges)
    return System(
        buses=nodes,
        generators=units,
        branches=[
            Branch(**edge, x_pu=size(1), rating_cont_mva=size(25) if n else None)
            for n, edge in enumerate(edges[:count])
        ],
        links=[
            Link(**edge, forward_mw=size(20), backward_mw=size(20), forward_profile="line")
            for edge in edges[count:]
        ],
        storages=[
            Storage(
                id=f"S{n}",
                bus=bus(),
                charge_mw=size(15),
                discharge_mw=size(15),
                energy_mwh=size(30),
                charge_efficiency=0.5 + size(0.5),
                discharge_efficiency=0.5 + size(0.5),
                mttf_h=30,
                mttr_h=2,
                **[
                    {},
                    {"inflow_mw": size(8), "profile": "wind", "injection_mw": size(12)},
                    {"payback_h": 3, "carryover_per_h": 1.02},
                    {"carryover_per_h": 0.97, "withdrawal_mw": size(10)},
                ][(seed + n) % 4],
            )
            for n in range(stores)
        ],
        series=series,
    )


def joined_copies(system, copies):
    """Return copies of a grid in a ring, each tied to the next at its four best connected buses."""

    def renamed(kind, *keys):
        return [
            evolve(each, **{key: f"{copy}:{getattr(each, key)}" for key in ("id", *keys)})
            for copy in range(copies)
            for each in getattr(system, kind)
        ]

    strength = Counter()
    for each in system.branches:
        strength.update(dict.fromkeys((each.from_bus, each.to_bus), each.rating_cont_mva or 0))
    model = max(system.branches, key=lambda each: each.rating_cont_mva or 0)
    ties = [
        evolve(
            model,
            id=f"tie {copy}:{bus}",
            from_bus=f"{copy}:{bus}",
            to_bus=f"{(copy + 1) % copies}:{bus}",
            x_pu=0.02,
        )
        for copy in range(copies if copies > 1 else 0)
        for bus, _ in strength.most_common(4)
    ]
    return evolve(
        system,
        buses=renamed("buses"),
        generators=renamed("generators", "bus"),
        branches=renamed("branches", "from_bus", "to_bus") + ties,
    )


def losses(system, count=12, **choices):
    """Return the losses of the same paths, whatever the evaluator. They outlast the series."""
    settings = {"sampler.hours": 1.5 * STEPS + 0.4}
    problem = Problem(load_study(system, settings=settings, **choices))
    lots = list(problem.losses(problem.sampler.draw(Streams(1), count)))
    return Losses.joined(lots) if lots else None


def totals(found, count=12):
    """Return each path's hours of loss, and its unserved energy at each bus."""
    if found is None or not len(found):
        return 0.0
    table = np.zeros((count, 1 + found.shed_mw.shape[1]))
    each = np.column_stack([np.ones(len(found)), found.shed_mw]) * found.duration_h[:, None]
    np.add.at(table, found.sample, each)
    return table
