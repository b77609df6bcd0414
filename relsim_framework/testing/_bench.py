"""What the checks share: a small grid, exact answers by brute force, and ways to object."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
from attrs import astuple, has

from relsim_framework._common.arrays import Floats
from relsim_framework._plugins.protocols import Evaluator
from relsim_framework._random.processes import Chain
from relsim_framework._system.elements import Branch, Bus, Generator
from relsim_framework._system.samples import Paths, Samples, States
from relsim_framework._system.system import System

_MAX_COV = 0.05


def small_system() -> System:
    """Return a grid with few enough states to sum over. Its first two units are alike."""
    line: dict[str, Any] = {"from_bus": "north", "to_bus": "south", "x_pu": 0.1, "repair_h": 12}
    return System(
        name="small",
        buses=(Bus(id="north", type="slack", p_peak_mw=20), Bus(id="south", p_peak_mw=70)),
        generators=(
            Generator(id="G1", bus="north", p_max_mw=60, mttf_h=180, mttr_h=20),
            Generator(id="G2", bus="north", p_max_mw=60, mttf_h=180, mttr_h=20),
            Generator(id="G3", bus="south", p_max_mw=35, mttf_h=190, mttr_h=10),
        ),
        branches=(
            Branch(id="L1", rating_cont_mva=50, failure_rate_per_yr=30, **line),
            Branch(id="L2", rating_cont_mva=50, failure_rate_per_yr=40, **line),
        ),
        series={"load": [1, 1, 1, 0.7, 0.7, 0.7]},
        step_h=8,
    )


def two_state_chains(system: System) -> list[Chain]:
    """Return a chain for each component that fails."""
    return [
        Chain(
            each.id,
            (column,),
            np.array([[1.0], [0.0]]),
            np.array([[0, each.failure_rate_per_h], [each.repair_rate_per_h, 0]]),
        )
        for column, each in enumerate(system.components)
        if each.failure_rate_per_h
    ]


def exact_indices(system: System, evaluator: Evaluator) -> dict[str, float]:
    """Return LOLE and EENS over the system's profile, by summing over every steady state."""
    chains, steps = two_state_chains(system), system.timeline.steps
    down = np.array(list(product([0, 1], repeat=len(chains))))
    chance = np.prod([chain.steady[each] for chain, each in zip(chains, down.T, strict=True)], 0)
    values = np.ones((len(down), system.columns.width))
    values[:, [chain.columns[0] for chain in chains]] -= down
    outcomes = [evaluator.evaluate(States.of(values, step)) for step in range(steps)]
    return {
        "LOLE": float(sum(chance @ each.loss for each in outcomes) * system.hours / steps),
        "EENS": float(sum(chance @ each.total_mw for each in outcomes) * system.hours / steps),
    }


def time_averages(samples: Samples, system: System, of: Callable[[Floats], Floats]) -> Floats:
    """Return each sample's mean, over time, of a function of its rows of values."""
    if isinstance(samples, States):
        return of(samples.values)
    means = np.zeros(len(samples))
    for spells in samples.spells(system.timeline, system.columns.width):
        share = (spells.end_h - spells.states.time_h) / samples.hours
        means += np.bincount(spells.sample, of(spells.states.values) * share, len(samples))
    return means


def require(holds: object, message: str) -> None:
    """Fail the check, with `message`, unless `holds`."""
    if not holds:
        raise AssertionError(message)


def require_close(what: str, value: float, error: float, exact: float) -> None:
    """Require an estimate within four standard errors, and errors small enough to mean it."""
    found = f"{what} is {value:.5g} ± {error:.2g}, and should be {exact:.5g}"
    require(abs(value - exact) <= 4 * error + 1e-6 * exact, f"{found}: it is biased")
    require(error <= _MAX_COV * exact, f"{found}: that is too noisy to tell")


def require_mean(what: str, independent: Sequence[float] | Floats, exact: float) -> None:
    """Require that the mean of `independent` terms is close to `exact`."""
    error = np.std(independent, ddof=1) / np.sqrt(len(independent))
    require_close(what, float(np.mean(independent)), float(error), exact)


def require_ordered(sample: Any, time_h: Floats, hours: float) -> None:
    """Require events in order of sample and then time, inside the horizon."""
    apart = np.diff(sample)
    require(((apart > 0) | ((apart == 0) & (np.diff(time_h) >= 0))).all(), "events are unsorted")
    require(((time_h >= 0) & (time_h < hours)).all(), "events lie outside the horizon")


def same(one: Any, other: Any) -> bool:
    """Whether two arrays, or two attrs objects of arrays, are equal."""
    if has(type(one)):
        return all(map(np.array_equal, astuple(one), astuple(other)))
    return np.array_equal(one, other)


def require_well_formed(samples: Samples, system: System, count: int) -> None:
    """Require `count` samples of `system` in the shapes that evaluators rely on."""
    width, rows = system.columns.width, len(system.timeline.table)
    require(len(samples) == count, f"{count} samples were asked for, and {len(samples)} came")
    if isinstance(samples, Paths):
        events = {len(samples.time_h), len(samples.column), len(samples.value), samples.offsets[-1]}
        require(len(events) == 1 and len(samples.offsets) == count + 1, "offsets are misshapen")
        require(((samples.column >= 0) & (samples.column < width)).all(), "a column is unknown")
        require_ordered(samples.sample, samples.time_h, samples.hours)
    else:
        shape = samples.values.shape
        require(shape == (count, width), f"values have shape {shape}, not {(count, width)}")
        require(((samples.step >= 0) & (samples.step < rows)).all(), "a step is off the timeline")
