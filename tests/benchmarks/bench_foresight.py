"""Dispatch with foresight against the greedy rule, on a solar system with three batteries."""

import time

from attrs import evolve

from relsim_framework import load_study, load_system, run
from tests.benchmarks.harness import Row, rate
from tests.support import SHARED

SOLAR = SHARED / "cases/solar/study.toml"
MOST_SECONDS = 60


def three_batteries():
    """Split the battery's power evenly among batteries of 2, 4 and 8 hours."""
    system = load_system(SOLAR)
    [whole] = system.storages
    mw = whole.discharge_mw / 3
    parts = [
        evolve(whole, id=f"{hours} h", charge_mw=mw, discharge_mw=mw, energy_mwh=hours * mw)
        for hours in (2, 4, 8)
    ]
    return evolve(system, storages=parts)


def study_of(system, dispatch, **choices):
    models = [{"name": "storage", "dispatch": dispatch}]
    return load_study(system, evaluator="capacity", models=models, seed=1, **choices)


def measure():
    if not SOLAR.exists():
        yield "foresight: skipped, as ../shared is absent"
        return
    system, speed = three_batteries(), {}
    for dispatch in "greedy", "foresight":
        study = study_of(system, dispatch, cov=0, settings={"stop.max_samples": 40_000})
        speed[dispatch] = rate(lambda study=study: run(study).samples)
    yield Row("foresight, crude years", speed["foresight"], "greedy", speed["greedy"], 1 / 3)

    began = time.process_time()
    result = run(study_of(system, "foresight", strategy="auto", cov=0.02))
    seconds = time.process_time() - began
    yield f"foresight, auto: EENS {result['EENS']} from {result.samples:,} years in {seconds:.1f} s"
    ours, needed = result.converged * result.samples / seconds, result.samples / MOST_SECONDS
    yield Row("foresight, auto, years", ours, f"needed for 2% in {MOST_SECONDS} s", needed, 1)
