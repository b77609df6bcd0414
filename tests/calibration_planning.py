"""How often the planning commands' 95% intervals cover exact answers on the RTS-79.

`python -m tests.calibration_planning [RUNS] [NAME]...` prints a row for each question. The mean
error and the spread are in the runs' own standard errors, and so should be near 0 and 1.
"""

import sys
import time
from functools import cache

import numpy as np
from attrs import evolve
from relsim_planning import diff, efc, elcc, target, upgrades
from scipy.stats import binom

from relsim_framework import load_study
from tests.outage_table import Table

PEAK = {"sampler": "snapshot", "settings": {"system.load": "peak"}}
WEEK = {"settings": {"system.load": "peak", "system.load_scale": 0.8, "sampler.hours": 168}}
RARE = {"strategy": "anchored", **WEEK}
TILTED = {"strategy": "cross-entropy", "sampler": "snapshot"}


def study(cov=0.1, settings=(), more=(), **choices):
    settings = {**dict(settings), **dict(more)}
    return load_study("rts79", evaluator="capacity", cov=cov, settings=settings, **choices)


def table(of, **options):
    return Table(of.system, hours=of.sampler.hours, **options)


def load_at(index, value, **choices):
    own = study(**choices)
    exact = table(own).scale_at(index, value) * own.source["system"]["load_scale"]
    return lambda seed: [(target(evolve(own, seed=seed), index, value).found, exact)]


def firm_at(index, value, **choices):
    own = study(**choices)
    exact = -table(own).added_at(index, value)
    return lambda seed: [(target(evolve(own, seed=seed), index, value, vary="firm").found, exact)]


def credit(function, unit, index="EENS", value=None, **choices):
    own = study(more={"stop.index": index}, **choices)
    whole, less = table(own), table(own, without=[unit])
    reference, other = (less, whole) if function is elcc else (whole, less)
    scale = reference.scale_at(index, value) if value else 1
    exact = abs(other.added_at(index, reference.index(index, scale), scale))
    return lambda seed: [(function(evolve(own, seed=seed), unit, target=value).credit, exact)]


def change(more, **choices):
    a, b = study(**choices), study(more=more, **choices)
    exact = {index: table(b).index(index) - table(a).index(index) for index in ("LOLE", "EENS")}

    def trial(seed):
        found = diff(evolve(a, seed=seed), b)
        return [(found[index], value) for index, value in exact.items()]

    return trial


def gains(**choices):
    own = study(**choices)

    @cache
    def exact(unit, index):
        return table(own).index(index) - table(own, perfect=[unit]).index(index)

    def trial(seed):
        rows = upgrades(evolve(own, seed=seed)).components.items()
        return [
            (row[index], exact(unit, index)) for unit, row in rows for index in ("LOLE", "EENS")
        ]

    return trial


NEW = {"id": "new", "bus": "13", "p_max_mw": 50, "mttf_h": 500, "mttr_h": 100}
SWAP = {"system.removed": ["G9"], "system.added_generators": [NEW | {"p_max_mw": 130}]}
CASES = {
    "target: load for LOLE 10 h": lambda: load_at("LOLE", 10),
    "target: firm MW for EENS 3,000 MWh": lambda: firm_at("EENS", 3000),
    "target: LOLE in steps, at peak load": lambda: firm_at("LOLE", 300, **PEAK),
    "target: cross-entropy": lambda: load_at("EENS", 1, **TILTED),
    "target: anchored": lambda: load_at("EENS", 0.01, **RARE),
    "elcc: 155 MW unit": lambda: credit(elcc, "G22"),
    "elcc: at a target for LOLE": lambda: credit(elcc, "G22", "LOLE", 20),
    "elcc: anchored": lambda: credit(elcc, "G22", **RARE),
    "efc: 20 MW unit": lambda: credit(efc, "G1"),
    "diff: a unit added": lambda: change({"system.added_generators": [NEW]}),
    "diff: a repair time changed": lambda: change({"system.changed": {"G12": {"mttr_h": 80}}}),
    "diff: a unit replaced, anchored": lambda: change(SWAP, **RARE),
    "upgrades: every unit": gains,
    "upgrades: anchored": lambda: gains(**RARE),
}


def covers(estimate, exact):
    low, high = estimate.ci95
    return low - 1e-6 <= exact and (high is None or exact <= high + 1e-6)


def main(arguments):
    """Print the table, and return whether a row covers less than chance explains."""
    runs, missed = int(arguments.pop(0)) if arguments and arguments[0].isdigit() else 200, False
    least = binom.ppf(0.005, runs, 0.95) / runs
    print("| Question | Runs | Covered | Mean error | Spread | CPU seconds a run |")
    print("| --- " * 6 + "|")
    for name, case in CASES.items():
        if arguments and not any(word in name for word in arguments):
            continue
        trial, began = case(), time.process_time()
        pairs = [pair for seed in range(runs) for pair in trial(seed)]
        each_s, covered = (time.process_time() - began) / runs, np.mean([covers(*p) for p in pairs])
        found = np.reshape([(e.value - x, e.std_error) for e, x in pairs], (runs, -1, 2))
        errors = found[..., 0] / np.sqrt(np.mean(found[..., 1] ** 2, axis=0))
        missed |= covered < least
        print(
            f"| {name} | {runs} | {covered:.1%}{' MISSED' * bool(covered < least)} | "
            f"{errors.mean():+.2f} | {errors.std(axis=0).mean():.2f} | {each_s:.2f} |",
            flush=True,
        )
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
