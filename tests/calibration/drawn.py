"""Systems drawn at random, one for each run of the calibration, with their exact indices."""

from functools import cache, partial
from itertools import count

import numpy as np

from relsim_framework import (
    Branch,
    Bus,
    Generator,
    Problem,
    Registry,
    Storage,
    System,
    load_study,
)
from tests.calibration import exact
from tests.calibration.trials import Row, Trial

COMMON, RARE = (1e-3, 0.6), (1e-8, 1e-3)
"""Ranges of LOLP."""
registry = cache(Registry.installed)


def units_of(rng, buses, unavailability):
    units = []
    for number in range(rng.integers(3, 6)):
        repair_h, out = rng.uniform(8, 60), unavailability * rng.uniform(0.4, 2.5)
        size = float(np.round(10 * 10 ** rng.random()))
        outages = {"mttf_h": repair_h * (1 - out) / out, "mttr_h": repair_h}
        units.append(Generator(id=f"G{number}", bus=rng.choice(buses), p_max_mw=size, **outages))
    return units


def network(rng, rarity):
    """Draw a mesh of three to six buses with unequal units, and often a radial spur.

    One spur in three is a little too weak for its load, so that a small loss is frequent.
    """
    names = [f"B{number}" for number in range(rng.integers(3, 7))]
    units = units_of(rng, names, 0.03 * rarity)
    capacity = sum(unit.p_max_mw for unit in units)
    loads = rng.dirichlet(np.ones(len(names))) * capacity * rng.uniform(0.3, 0.75)
    ends = [*zip(names, np.roll(names, 1), strict=True), rng.choice(names, 2, replace=False)]
    ratings = list(loads.sum() * rng.uniform(0.35, 1.1, len(ends)))
    if rng.random() < 0.6:
        ends.append((rng.choice(names), "spur"))
        names, loads = [*names, "spur"], [*loads, loads.sum() * rng.uniform(0.01, 0.1)]
        ratings.append(loads[-1] * rng.choice([0.95, 1.5, 1.5]))
    failing = {len(ends) - 1, *rng.permutation(len(ends))[: 10 - len(units)]}
    branches = [
        Branch(
            id=f"L{number}",
            from_bus=one,
            to_bus=other,
            x_pu=rng.uniform(0.05, 0.3),
            rating_cont_mva=rating,
            failure_rate_per_yr=rarity * 10 ** rng.uniform(-0.5, 0.7) * (number in failing),
            repair_h=rng.uniform(5, 30),
        )
        for number, ((one, other), rating) in enumerate(zip(ends, ratings, strict=True))
    ]
    buses = [Bus(id=name, p_peak_mw=mw) for name, mw in zip(names, loads, strict=True)]
    series = {"load": rng.permutation([1, *rng.uniform(0.5, 0.95, 3)])}
    return System(buses=buses, generators=units, branches=branches, series=series, step_h=6)


def with_storage(rng, rarity):
    """Draw one bus with unequal units, a battery, and one to three weather years of three days."""
    units = units_of(rng, ["B"], 0.03 * rarity)
    peak = round(sum(unit.p_max_mw for unit in units) * rng.uniform(0.35, 0.8))
    daily = 0.7 + 0.2 * np.sin(np.arange(72) * np.pi / 12 + rng.uniform(0, 6))
    load = np.round(peak * (daily + rng.uniform(-0.1, 0.1, (rng.integers(1, 4), 72)))) / peak
    power = max(1, round(peak * rng.uniform(0.05, 0.3)))
    sizes = {"charge_mw": power, "discharge_mw": power, "energy_mwh": power * rng.integers(1, 5)}
    store = Storage(id="S", bus="B", initial_charge=1, **sizes)
    buses = [Bus(id="B", p_peak_mw=peak)]
    return System(buses=buses, generators=units, storages=[store], series={"load": load})


def trial(kinds, strategy, sampler, seed, cov):
    """Draw systems of the seed's kind until one has a LOLP in that kind's range."""
    kind, (least, most), horizon = kinds[seed % len(kinds)]
    choices = {"strategy": strategy, "seed": seed, "cov": cov or 0.05, "registry": registry()}
    choices["sampler"] = ({"name": sampler} if sampler else {}) | horizon
    choices["settings"] = {"output.by": ["bus"]}
    for attempt in count():
        rng = np.random.default_rng([seed, attempt])
        system = kind(rng, 10 ** rng.uniform(-2 if most < 0.01 else -0.5, 0))
        if system.storages:
            models = [{"name": "per-step", "components": "G*"}]
            study = load_study(system, evaluator="capacity", models=models, **choices)
            hours, truth, buses = system.hours, exact.of_storage(system), {}
        else:
            study = load_study(system, evaluator="dc-opf", **choices)
            problem = Problem(study)
            hours, steady = problem.horizon.hours, problem.horizon.start == "steady"
            truth, buses = exact.of_network(system, problem.evaluator, hours, steady)
        if least < truth["LOLE"] / hours < most:
            return Trial(study, truth, buses)
    raise AssertionError


WEEK, LEAD = {"hours": 168}, {"hours": 6, "start": "in-service"}
STATES = (network, COMMON, {}), (network, RARE, {})
PATHS = (network, COMMON, WEEK), (with_storage, COMMON, {})
RARE_PATHS = (network, RARE, WEEK), (with_storage, RARE, {})
LEAD_TIMES = ((network, (1e-9, 1e-2), LEAD),)
DAYS = ((network, (1e-5, 0.1), {"hours": 24, "start": "in-service"}),)
TILTED = {"name": "importance", "factor": {"*": 2}}
ROWS = [
    Row(
        f"`{strategy['name'] if isinstance(strategy, dict) else strategy}` | "
        f"{f'`{sampler}`' if sampler else ''} | random: {title}",
        partial(trial, kinds, strategy, sampler),
        runs=1000,
    )
    for strategy, sampler, title, kinds in [
        ("crude", "snapshot", "networks", STATES[:1]),
        ("crude", "sequential", "networks and storage", PATHS),
        (TILTED, "sequential", "networks", PATHS[:1]),
        ("cross-entropy", "snapshot", "networks", STATES),
        ("cross-entropy", "sequential", "lead times", LEAD_TIMES),
        ("gp-vm", "snapshot", "networks", STATES),
        ("tssis", "sequential", "lead times", LEAD_TIMES),
        ("multilevel", "snapshot", "networks", STATES),
        ("splitting", "stepped", "networks", DAYS),
        ("subspace", "resampled", "networks", PATHS[:1]),
        ("anchored", "sequential", "networks and storage", PATHS + RARE_PATHS),
        ("auto", None, "networks and storage", PATHS + RARE_PATHS),
    ]
]
