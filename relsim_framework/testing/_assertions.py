"""How the checks measure samples, and object to what they find."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import astuple, has

from relsim_framework._common.arrays import Floats
from relsim_framework._system.samples import Paths, Samples, States
from relsim_framework._system.system import System

_MAX_COV = 0.05


def time_averages(
    samples: Samples, system: System, *functions: Callable[[States], Floats]
) -> Floats:
    """Return each sample's mean, over time, of each function of the state, (functions, samples)."""
    if isinstance(samples, States):
        return np.array([of(samples) for of in functions], float)
    means = np.zeros((len(functions), len(samples)))
    for spells in samples.spells(system.timeline, system.columns.width):
        share = (spells.end_h - spells.states.time_h) / samples.hours
        for row, of in zip(means, functions, strict=True):
            row += np.bincount(spells.sample, of(spells.states) * share, len(samples))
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


def require_unbiased(measure: Callable[[int], Mapping[str, tuple[float, float, float]]]) -> None:
    """Require that estimates agree with their exact values, with few false alarms among many.

    `measure(0)` gives each one's value, error and exact value. One that is three errors off is
    tried again on `measure(1)`, which must be independent and should be more precise.
    """
    first = measure(0)
    doubtful = [
        k for k, (found, error, exact) in first.items() if not _near(found, 3 * error, exact)
    ]
    again = measure(1) if doubtful else {}
    faults = [
        f"{what} is {value:.5g} ± {error:.2g}, and should be {exact:.5g}"
        for what, (value, error, exact) in again.items()
        if what in doubtful and not _near(value, 3.5 * error, exact)
    ]
    require(not faults, f"{'; '.join(faults)}: it is biased")


def _near(value: float, margin: float, exact: float) -> bool:
    return abs(value - exact) <= margin + 1e-6 * abs(exact) + 1e-12


def require_independent(batches: Floats, what: str) -> None:
    """Require that the terms in each row of `batches` are not alike, nor those side by side."""
    terms = batches - batches.mean()
    if variance := terms.var():
        count, size = terms.shape
        spread = terms.mean(axis=1).var(ddof=1) * size / variance
        neighbours = (terms[:, 1:] * terms[:, :-1]).mean() / variance * np.sqrt(terms.size)
        holds = spread < 1 + 5 * np.sqrt(2 / count) and neighbours < 5
        require(holds, f"its samples are not independent in {what}")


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
        timeline = system.timeline
        own = timeline.step_at(samples.time_h, samples.step // timeline.steps)
        require((own == samples.step).all(), "a state's step is not that of its time")
