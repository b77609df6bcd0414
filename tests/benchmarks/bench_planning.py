"""The planning commands on RTS-GMLC: ranking against one run, and the credit of a battery."""

import time

from attrs import evolve
from relsim_planning import elcc, upgrades

from relsim_framework import load_study, run
from tests.benchmarks.harness import Row
from tests.support import SHARED

GMLC = SHARED / "data/rts-gmlc"
MOST_RUNS, MOST_SECONDS = 5, 30
BATTERY = {"id": "new", "bus": "313", "charge_mw": 200, "discharge_mw": 200, "energy_mwh": 800}


def timed(work, *arguments, **options):
    began = time.process_time()
    return work(*arguments, **options), time.process_time() - began


def ranking(evaluator, years):
    """Rank every component and branch, and make a plain run of as many years."""
    settings = {"system.load_scale": 1.13, "stop.max_samples": years}
    study = load_study(GMLC, evaluator=evaluator, cov=0, seed=1, settings=settings)
    upgrades(evolve(study, stop=evolve(study.stop, max_samples=years // 10)))
    (plain, plain_s), (found, seconds) = timed(run, study), timed(upgrades, study)
    work = f"upgrades, {evaluator}, {len(found.components)} components, years"
    return Row(work, found.samples / seconds, "one run", plain.samples / plain_s, 1 / MOST_RUNS)


def credit(strategy):
    """Bring the system to 0.1 days a year, and credit the battery to 2%."""
    settings = {"system.added_storages": [BATTERY], "stop.index": "LOLE_DAYS"}
    study = load_study(GMLC, evaluator="capacity", strategy=strategy, seed=1, settings=settings)
    elcc(evolve(study, stop=evolve(study.stop, cov=0.3)), "new", target=1)
    found, seconds = timed(elcc, study, "new", target=0.1)
    yield f"elcc, {strategy}: {found.credit} from {found.samples:,} years in {seconds:.1f} s"
    ours, needed = found.converged * found.samples / seconds, found.samples / MOST_SECONDS
    yield Row(f"elcc, {strategy}, years", ours, f"needed for 2% in {MOST_SECONDS} s", needed, 1)


def measure():
    if not GMLC.exists():
        yield "planning: skipped, as ../shared is absent"
        return
    yield ranking("capacity", 20_000)
    yield ranking("dc-opf", 3000)
    for strategy in "crude", "auto":
        yield from credit(strategy)
