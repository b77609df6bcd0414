"""Sequential years under `capacity`, end to end, beside gen-adequacy; and how the cost grows."""

import time
import tracemalloc

from attrs import evolve

from relsim_framework import load_study, run
from tests.benchmarks.harness import rate, years_beside_gen_adequacy


def study_of(source, samples, hours=None):
    settings = {"stop.max_samples": samples, "sampler.hours": hours}
    return load_study(source, evaluator="capacity", cov=0, seed=1, settings=settings)


def years_per_second(source, samples, hours=None):
    study = study_of(source, samples, hours)
    return rate(lambda: run(study).samples)


def larger(system, times, load):
    """Repeat the units. A larger system needs less reserve for the same risk."""
    units = [evolve(u, id=f"{u.id}/{n}") for n in range(times) for u in system.generators]
    buses = [evolve(bus, p_peak_mw=bus.p_peak_mw * times * load) for bus in system.buses]
    return evolve(system, generators=units, buses=buses)


def peak_mb(samples):
    tracemalloc.start()
    run(study_of("rts79", samples))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure():
    row = years_beside_gen_adequacy("capacity, RTS-79", study_of("rts79", 1), 100_000, 60)
    yield row

    ours = row.ours
    system = load_study("rts79", evaluator="capacity").system
    wide = years_per_second(larger(system, 10, 1.12), 10_000)
    yield f"capacity: ten times the units take {ours / wide:.1f} times as long"
    long = years_per_second("rts79", 10_000, 10 * system.hours)
    yield f"capacity: ten times the hours take {ours / long:.1f} times as long"
    for years in 20_000, 200_000:
        yield f"capacity: {years:,} years allocate at most {peak_mb(years):.0f} MB"

    for name, source in ("RTS-79", system), ("1,216 units", larger(system, 38, 1.14)):
        study, began = (
            load_study(source, evaluator="capacity", strategy="outage-table"),
            time.process_time(),
        )
        run(study)
        yield f"outage-table: {time.process_time() - began:.2f} s for a year of the {name} system"
