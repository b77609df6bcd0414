"""Small systems with storage, and ways to look at their results."""

import numpy as np
import pytest
from attrs import evolve, frozen
from relsim_areas import Transport

from relsim_framework import Bus, EvaluatorPlugin, Generator, Outcome, Storage, System, run


@frozen
class Stranger(EvaluatorPlugin):
    """A third party's evaluator, with no capabilities. It ignores the network unless `routed`."""

    routed: bool = False

    def build(self, system):
        def pooled(_, states):
            load = system.load_mw(states)
            short = (load.sum(axis=1) - system.capacity_mw(states).sum(axis=1)).clip(0)
            return Outcome(load.clip(0) * (short / load.clip(0).sum(axis=1).clip(1e-9))[:, None])

        evaluate = Transport().build(system).evaluate if self.routed else pooled
        return type("Plain", (), {"evaluate": evaluate})()


EVALUATORS = pytest.mark.parametrize(
    "evaluator", ["capacity", "transport", "dc-opf", Stranger()], ids=str
)


def store(id="S", bus="A", **fields):
    return Storage(
        id=id, bus=bus, **{"charge_mw": 10, "discharge_mw": 10, "energy_mwh": 20} | fields
    )


def town(load, *stores, step_h=1.0, **series):
    """A firm 100 MW unit, and a load in MW."""
    return System(
        buses=[Bus(id="A", p_peak_mw=1)],
        generators=[Generator(id="G", bus="A", p_max_mw=100)],
        storages=stores,
        series={"load": load, **series},
        step_h=step_h,
    )


def unserved(system, evaluator, *tables):
    """Return the MWh not served in each hour."""
    models = [{"name": "storage", **table} for table in tables]
    choices = {"stop.max_samples": 2, "output.by": ["hour"]}
    hours = run(system, evaluator=evaluator, models=models, settings=choices).breakdowns.get(
        "hour", {}
    )
    found = [hours.get(str(hour + 1)) for hour in range(int(system.hours))]
    return pytest.approx([each["EENS"].value if each else 0 for each in found], abs=1e-5)


def with_losses(system, seed):
    """Give most of a `grid`'s links losses, some of them equal, and its branches a profile."""
    rng = np.random.default_rng(seed)
    links = [evolve(each, efficiency=rng.choice([1, 0.9, 0.9, 0.6])) for each in system.links]
    branches = [evolve(each, rating_profile=rng.choice([None, "wind"])) for each in system.branches]
    return evolve(system, links=links, branches=branches)


def shuffled(system, seed):
    """Return the same system with the rows of each table in another order."""
    rng, tables = (
        np.random.default_rng(seed),
        ("buses", "generators", "branches", "links", "storages"),
    )
    rows = {name: getattr(system, name) for name in tables}
    return evolve(system, **{k: [v[n] for n in rng.permutation(len(v))] for k, v in rows.items()})
