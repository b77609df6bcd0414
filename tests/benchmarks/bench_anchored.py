"""Whole years to 2% on EENS under `anchored` and `auto`, learning included, beside crude.

Each run has a process of its own, for its peak memory. Crude's speed is measured, and the years
that it would need follow from the variance that the weighted years estimate for it.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from attrs import evolve

from relsim_framework import Storage, load_study, load_system, run
from tests.benchmarks.harness import Row
from tests.support import SHARED

BOTH, MOST_MB = ("anchored", "auto"), 1000
STUDIES = {
    "battery.toml": ("cases/battery.toml", {}, BOTH, 5),
    "solar": ("cases/solar/study.toml", {}, BOTH, 5),
    "RTS-96 at 75% with a battery": (None, {"evaluator": "capacity"}, BOTH, 60),
    "rts.pras, transport": ("data/pras/rts.pras", {"evaluator": "transport"}, BOTH, 20),
    "rts-gmlc, capacity": ("data/rts-gmlc", {"evaluator": "capacity"}, BOTH, 20),
    "rts-gmlc at 113%, dc-opf": (
        "data/rts-gmlc",
        {"evaluator": "dc-opf", "settings": {"system.load_scale": 1.13}},
        ["auto"],
        30,
    ),
    "activsg2000.toml": ("cases/activsg2000.toml", {}, ["auto"], 60),
}


def study_of(name, strategy):
    path, choices = STUDIES[name][:2]
    if path:
        return load_study(SHARED / path, strategy=strategy, seed=1, **choices)
    sizes = {"charge_mw": 300, "discharge_mw": 300, "energy_mwh": 1200}
    system = load_system("rts96")
    battery = Storage(id="battery", bus=system.buses[12].id, initial_charge=1, **sizes)
    system, settings = evolve(system, storages=[battery]), {"system.load_scale": 0.75}
    return load_study(system, strategy=strategy, seed=1, settings=settings, **choices)


def timed(study):
    began = time.process_time()
    return run(study), time.process_time() - began


def to_target(name, strategy):
    result, seconds = timed(study_of(name, strategy))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    assert result.converged, result.warnings
    assert "LOLF" in result.indices
    found = f"EENS {result['EENS']} and PPC {result['PPC'].value:.2g} from {result.samples:,} years"
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    crude_years = result.diagnostics.get("crude_samples", result.samples)
    return seconds, megabytes, result.samples, crude_years, found


def crude_years_per_second(name):
    """Also leaves the kernels compiled for the runs that follow."""
    study = study_of(name, "crude")
    for limit in 0.5, 2:
        result, seconds = timed(evolve(study, stop=evolve(study.stop, cov=0, max_seconds=limit)))
    return result.samples / seconds


def compile_kernels():
    for evaluator in "capacity", "transport", "dc-opf":
        run("rbts", evaluator=evaluator, strategy="anchored", cov=0.2, seed=1)


def apart(work, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def measure():
    if not (SHARED / "data").is_dir():
        yield "anchored: skipped, as ../shared is absent"
        return
    apart(compile_kernels)
    for name, (_, _, strategies, most_seconds) in STUDIES.items():
        speed = apart(crude_years_per_second, name)
        for strategy in strategies:
            seconds, megabytes, years, crude_years, found = apart(to_target, name, strategy)
            work, crude_seconds = f"{strategy}, {name}", crude_years / speed
            yield (
                f"{work}: {found}, in {seconds:.1f} s and {megabytes:.0f} MB; crude needs "
                f"{crude_seconds:.3g} s at {speed:,.0f}/s: gain {crude_seconds / seconds:,.0f}"
            )
            ours = years / seconds * (megabytes < MOST_MB)
            limits = f"needed for {most_seconds} s, under {MOST_MB} MB"
            yield Row(f"{work}, years", ours, limits, years / most_seconds, 1)
