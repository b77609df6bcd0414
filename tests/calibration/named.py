"""Do the error bars hold? `python -m tests.calibration [WORD]... [--seeds N] [--workers N]`.

Each strategy runs with its default options, stopping rule included, on studies whose answers are
known. A row passes if the 95% interval covers the truth in 91% of the runs, and their mean is
within three standard errors of it. One that fails gets 1,000 fresh seeds, and must reach 93%.
"""

import argparse
import os
import sys
import time
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from attrs import evolve
from loky import get_reusable_executor

from relsim_framework import load_study, run
from tests.wind_quadrature import band_indices, three_node_band


class Case(NamedTuple):
    title: str
    source: str
    evaluator: str
    settings: dict
    truth: dict
    """By index: the value and its own standard error."""


def peak(scale=1.0):
    return {"system.load": "peak", "system.load_scale": scale}


def one_hour(scale=1.0):
    return peak(scale) | {"sampler.start": "in-service", "sampler.hours": 1}


# Computed apart from relsim: by outage tables, enumeration, closed forms and quadrature.
RBTS = Case(
    "RBTS, `capacity`", "rbts", "capacity", {}, {"EENS": (9.861339, 0), "LOLE": (1.091559, 0)}
)
RBTS_PEAK = Case(
    "RBTS at peak, `dc-opf`",
    "rbts",
    "dc-opf",
    peak(),
    {"EDNS": (0.1200082, 0), "LOLP": (0.009761302, 0)},
)
RTS_HALF = Case(
    "RTS-79 at 50%, `capacity`",
    "rts79",
    "capacity",
    peak(0.5),
    {"EDNS": (5.176546e-7, 0), "LOLP": (1.01585e-8, 0)},
)
RTS_60 = Case(
    "RTS-79 at 60%, `dc-opf`",
    "rts79",
    "dc-opf",
    peak(0.6),
    {"EDNS": (3.117e-4, 1e-6), "LOLP": (4.826e-6, 5e-9)},
)
RTS_HOUR = Case(
    "RTS-79, one hour, `capacity`",
    "rts79",
    "capacity",
    one_hour(),
    {"EENS": (2.551646e-4, 0), "LOLE": (2.746931e-6, 0)},
)
RBTS_HOUR = Case(
    "Reinforced RBTS at 80%, one hour, `dc-opf`",
    "rbts-reinforced",
    "dc-opf",
    one_hour(0.8),
    {"EENS": (2.001653e-7, 0), "LOLE": (8.55593e-9, 0)},
)
FOUR_BUS = Case("Four-bus, `dc-opf`", "four-bus", "dc-opf", {}, {"EENS": (0.8575311, 0)})
AGEING = Case(
    "Four-bus with ageing, `dc-opf`", "four-bus-ageing", "dc-opf", {}, {"EENS": (0.07578, 1e-4)}
)
WIND = Case(
    "Three-node wind, four hours, `ac-pf`, to 5%",
    "three-node-wind",
    "ac-pf",
    {
        "sampler.hours": 4,
        "sampler.step_hours": 0.2,
        "system.rating_scale": 13 / 14.9,
        "stop.cov": 0.05,
    },
    {index: (value, 0) for index, value in band_indices(*three_node_band(13), 4, 0.2).items()},
)
RBTS_DAY = Case(
    "RBTS at peak, one day, `capacity`, to 5%",
    "rbts",
    "capacity",
    one_hour() | {"sampler.hours": 24, "stop.cov": 0.05},
    {"EENS": (0.1240983, 0), "LOLE": (0.01197189, 0)},
)

TILTED = {"name": "importance", "factor": {"2": 100, "3": 100}}
ROWS = [
    ("crude", "sequential", RBTS),
    ("crude", "snapshot", RBTS_PEAK),
    (TILTED, "sequential", FOUR_BUS),
    *(
        (name, "snapshot", case)
        for name in ("cross-entropy", "gp-vm")
        for case in (RTS_HALF, RTS_60)
    ),
    *((name, "sequential", RBTS_HOUR) for name in ("cross-entropy", "gp-vm", "tssis")),
    ("cross-entropy", "sequential", RBTS),
    ("tssis", "sequential", RTS_HOUR),
    ("multilevel", "snapshot", RBTS_PEAK),
    *(("splitting", "stepped", case) for case in (WIND, RBTS_DAY)),
    ("subspace", "resampled", FOUR_BUS),
    ("subspace", "resampled", AGEING),
]


def label(number):
    strategy, sampler, case = ROWS[number]
    name = strategy["name"] if isinstance(strategy, dict) else strategy
    return f"`{name}` | `{sampler}` | {case.title}"


@cache
def study(number):
    strategy, sampler, case = ROWS[number]
    chosen = {"strategy": strategy, "sampler": sampler, "evaluator": case.evaluator}
    return load_study(case.source, settings=case.settings | {"output.by": []}, **chosen)


def one_run(number, seed):
    result = run(evolve(study(number), seed=seed))
    return [(result[index].value, *result[index].ci95) for index in ROWS[number][2].truth]


def judge(pool, number, seeds, least):
    """Print a line for each index of a row. Return whether they all pass."""
    found = np.array(list(pool.map(partial(one_run, number), seeds, chunksize=5)), float)
    passed = []
    for column, (index, (truth, uncertainty)) in enumerate(ROWS[number][2].truth.items()):
        value, low, high = found[:, column].T
        covered = np.mean((low <= truth) & (truth <= high))
        off = (value.mean() - truth) / np.hypot(value.std(ddof=1) / len(seeds) ** 0.5, uncertainty)
        passed.append(covered >= least and abs(off) <= 3)
        cells = (
            f"{index} | {len(seeds)} | {covered:.1%} | {value.mean() / truth - 1:+.2%} | {off:+.1f}"
        )
        print(f"| {label(number)} | {cells} |{'' if passed[-1] else ' FAILS'}", flush=True)
    return all(passed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the rows that have all these words")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given = parser.parse_args()
    pool, failures = get_reusable_executor(given.workers, env={"OPENBLAS_NUM_THREADS": "1"}), 0
    print("| Strategy | Sampler | Study | Index | Runs | Covered | Bias | In standard errors |")
    print("| --- " * 8 + "|")
    for number in range(len(ROWS)):
        if all(word in label(number) for word in given.words):
            began, fresh = time.perf_counter(), range(given.seeds, 6 * given.seeds)
            failures += not (
                judge(pool, number, range(given.seeds), 0.91) or judge(pool, number, fresh, 0.93)
            )
            print(f"{time.perf_counter() - began:.0f} s", file=sys.stderr)
    sys.exit(bool(failures))


if __name__ == "__main__":
    from tests import calibration  # so that workers can import what they are sent

    calibration.main()
