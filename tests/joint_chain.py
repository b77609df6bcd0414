"""Small random studies, and their exact indices from the joint Markov chain of all processes.

It shares no code with the exact strategies: it integrates by SciPy's matrix exponential.
"""

from functools import reduce
from itertools import product

import numpy as np
from attrs import frozen
from scipy.linalg import expm

from relsim_framework import Bus, Chain, Generator, ModelPlugin, Problem, States, System, load_study


@frozen(kw_only=True, eq=False)
class Given(ModelPlugin):
    """Lays ready-made chains over a system."""

    overlay = True
    chains: tuple = ()

    def build(self, system, columns):
        return self.chains


def random_study(seed, **choices):
    """Derated, profiled and coupled units; uncertain and negative loads; any start and horizon."""
    rng = np.random.default_rng(seed)

    def maybe(chance=0.5):
        return rng.random() < chance

    def mw():
        return rng.integers(1, 9) * unit if unit else rng.uniform(1, 8)

    unit, shape = rng.choice([1, 0.25, 1 / 3, 0]), (rng.integers(1, 3), rng.integers(1, 6))
    series = {"load": rng.integers(2, 6, shape) / 4, "other": rng.integers(-1, 4, shape) / 2}
    buses = [
        Bus(id="A", p_peak_mw=mw()),
        Bus(id="B", p_peak_mw=mw() * rng.choice([1, -0.5]), profile="other" if maybe() else None),
    ]
    units = [
        Generator(
            id=f"G{n}",
            bus="A",
            p_max_mw=mw(),
            profile="other" if maybe(0.2) else None,
            **({"mttf_h": rng.uniform(2, 200), "mttr_h": rng.uniform(0.5, 9)} if n else {}),
        )
        for n in range(rng.integers(2, 5))
    ]
    system = System(buses=buses, generators=units, series=series, step_h=rng.choice([1, 0.7]))
    cycle = rng.uniform(0.01, 1, (3, 3)) * np.array([[0, 1, maybe()], [0, 0, 1], [1, maybe(), 0]])
    factors = np.outer([1, 1.5, 0.75], [1, 1])
    loads = (len(units), len(units) + 1)
    extras = [
        Chain("derating", (0,), np.array([[1], [0.5], [0]]), cycle, overlay=True),
        Chain(
            "common", (0, 1), np.outer([1, 0], [1, 1]), np.array([[0, 0.02], [1, 0]]), overlay=True
        ),
        Chain("forecast", loads, factors, np.zeros((3, 3)), np.array([0.5, 0.2, 0.3])),
    ]
    sampler = {
        "hours": rng.choice([0.4, 3, 11.3, 60]),
        "start": rng.choice(["steady", "in-service"]),
        "out": [each.id for each in units if maybe(0.15)],
    }
    models = [Given(chains=tuple(each for each in extras if maybe()))]
    choices = {"evaluator": "capacity", "sampler": sampler, "seed": seed} | choices
    return load_study(system, models=models, **choices)


def exact_indices(study):
    """Return LOLE, EENS and LOLF, and under "buses" each bus's LOLE and EENS."""
    problem = Problem(study)
    system, chains, horizon = problem.system, problem.processes, problem.horizon
    joint = list(product(*(range(len(chain.levels)) for chain in chains)))
    values, size = np.ones((len(joint), system.columns.width)), len(joint)
    for row, states in zip(values, joint, strict=True):
        for chain, state in zip(chains, states, strict=True):
            row[list(chain.columns)] *= chain.levels[state]
    rates = reduce(
        lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b),
        [chain.rates_per_h for chain in chains],
    )
    flow = np.zeros((2 * size, 2 * size))  # the second half integrates the first
    flow[:size] = np.hstack([rates - np.diag(rates.sum(axis=1)), np.eye(size)])
    timeline, found = system.timeline, {"LOLE": 0, "EENS": 0, "LOLF": 0, "buses": 0}
    begins = np.arange(0, horizon.hours - 1e-9, min(timeline.step_h, horizon.hours))
    lengths = np.diff(begins, append=horizon.hours).round(12)
    moves = {length: expm(flow * length)[:size] for length in set(lengths)}
    for year in range(timeline.years):
        now = reduce(np.kron, [chain.initial(horizon) for chain in chains]) / timeline.years
        was = np.ones(size, bool)
        for number, length in enumerate(lengths):
            step = year * timeline.steps + number % timeline.steps
            shed = problem.evaluator.evaluate(States.of(values, step)).shed_mw
            loss = shed.sum(axis=1) > 1e-6
            later, hours = np.split(now @ moves[length], 2)
            found["LOLE"] += hours @ loss
            found["EENS"] += hours @ (shed.sum(axis=1) * loss)
            found["LOLF"] += (hours * ~loss) @ rates @ loss + now @ (loss & ~was)
            found["buses"] += np.array([hours @ (shed > 1e-6), hours @ shed])
            now, was = later, loss
    return found
