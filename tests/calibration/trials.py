"""One run against its exact answer, and the verdict on many."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relsim_framework import Study, run

HEADS = "Strategy", "Sampler", "Studies", "Runs", "EENS", "Other indices", "Bus rows", "Bias"


class Trial(NamedTuple):
    study: Study
    truth: dict
    """By index; the first is the one that the run stops on."""
    buses: dict = {}  # noqa: RUF012
    """By bus and then index."""
    uncertainty: dict = {}  # noqa: RUF012
    """The standard error of a true value that was itself sampled."""


class Row(NamedTuple):
    label: str
    trial: Callable
    """Makes a trial from a seed, and a target or `None`."""
    runs: int


class Found(NamedTuple):
    covered: dict
    """By index."""
    buses: list
    ratio: float
    """Of EENS to its true value."""
    doubt: float
    """The relative standard error of that true value."""
    converged: bool
    seconds: float


def covers(estimate, exact):
    low, high = estimate.ci95
    return low - 1e-9 * exact <= exact <= (np.inf if high is None else high) + 1e-9 * exact


def attempt(row, cov, seed):
    trial, began = row.trial(seed, cov), time.process_time()
    result, energy = run(trial.study), "EENS" if "EENS" in trial.truth else "EDNS"
    covered = {
        "EENS" if index == energy else index: covers(result[index], exact)
        for index, exact in trial.truth.items()
        if index in result.indices and exact > 0
    }
    buses = [
        covers(result.buses[bus][index], exact)
        for bus, truth in trial.buses.items()
        for index, exact in truth.items()
        if exact > 0 and index in result.buses.get(bus, ())
    ]
    exact, spent = trial.truth[energy], time.process_time() - began
    doubt = trial.uncertainty.get(energy, 0) / exact
    return Found(covered, buses, result[energy].value / exact, doubt, result.converged, spent)


def verdict(found):
    """Return a row's cells, and whether it passes.

    Over 1,000 runs, EENS must be covered in 93.5% to 97.5%, and every other index and the bus rows
    in at least 93%. With fewer runs the limits widen, as the error of a share does.
    """
    slack = 2.2 * (0.95 * 0.05) ** 0.5 * max(0, len(found) ** -0.5 - 1000**-0.5)
    indices = dict.fromkeys(index for each in found for index in each.covered)
    shares = {i: np.mean([f.covered[i] for f in found if i in f.covered]) for i in indices}
    buses, energy = [row for each in found for row in each.buses], shares.pop("EENS")
    ratio = np.array([each.ratio for each in found])
    error = np.hypot(ratio.std(ddof=1) / len(found) ** 0.5, found[0].doubt)
    others = [*shares.values(), *([np.mean(buses)] if buses else [])]
    cells = [
        f"{len(found):,}",
        f"{energy:.1%}",
        ", ".join(f"{index} {share:.1%}" for index, share in shares.items()),
        f"{np.mean(buses):.1%}" if buses else "",
        f"{ratio.mean() - 1:+.2%} ± {error:.2%}",
    ]
    holds = 0.935 - slack <= energy <= 0.975 + slack and min(others, default=1) >= 0.93 - slack
    # Stopping on the error biases a mean by about the square of its target.
    unbiased = abs(ratio.mean() - 1) <= 3 * error + ratio.var()
    return cells, holds and unbiased
