"""The named studies of the calibration, with answers that were computed apart from relsim."""

from functools import cache, partial
from typing import NamedTuple

from attrs import evolve

from relsim_framework import load_study
from tests.calibration.trials import Row, Trial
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
STUDIES = [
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


@cache
def study(number):
    strategy, sampler, case = STUDIES[number]
    chosen = {"strategy": strategy, "sampler": sampler, "evaluator": case.evaluator}
    return load_study(case.source, settings=case.settings | {"output.by": []}, **chosen)


def trial(number, seed, cov):
    truth = STUDIES[number][2].truth
    chosen = evolve(study(number), seed=seed)
    chosen = evolve(chosen, stop=evolve(chosen.stop, cov=cov or chosen.stop.cov))
    values, doubts = ({index: pair[n] for index, pair in truth.items()} for n in (0, 1))
    return Trial(chosen, values, uncertainty=doubts)


ROWS = [
    Row(
        f"`{strategy['name'] if isinstance(strategy, dict) else strategy}` | `{sampler}` | "
        + case.title,
        partial(trial, number),
        runs=200,
    )
    for number, (strategy, sampler, case) in enumerate(STUDIES)
]
