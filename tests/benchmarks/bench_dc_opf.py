"""`dc-opf` through `run`, against one warm-started HiGHS program per state and gen-adequacy."""

import subprocess
import sys

import highspy
import numpy as np
from attrs import evolve
from scipy import sparse

from relsim_framework import Problem, Streams, load_study, run
from tests.benchmarks.harness import Row, rate, years_beside_gen_adequacy
from tests.small_grids import joined_copies
from tests.support import ROOT, SHARED

PEAK = {"system.load": "peak"}
TEXAS = SHARED / "cases" / "activsg2000.toml"
GMLC = SHARED / "data" / "rts-gmlc"


def warm_programs(study, count):
    """Return work that solves `count` states, each by changing bounds only, for the total alone."""
    system = study.system
    buses, branches, at = len(system.buses), len(system.branches), system.bus_index
    one = sparse.eye_array(buses, format="csc")
    units = one[:, [at[unit.bus] for unit in system.generators]]
    ends = (
        one[:, [at[b.from_bus] for b in system.branches]]
        - one[:, [at[b.to_bus] for b in system.branches]]
    )
    reactance = sparse.diags_array([b.x_pu * b.tap_pu for b in system.branches])
    # Columns: output, shed or spill, flow, angle. Rows: balance, Kirchhoff's voltage law.
    rows = sparse.block_array([[units, one, -ends, None], [None, None, -reactance, ends.T]]).tocsr()
    shift = np.radians([b.shift_deg for b in system.branches]) * system.base_mva
    rating, load = np.array([b.rating_cont_mva or 1e9 for b in system.branches]), system.p_peak_mw
    lower = np.concatenate(
        [0 * system.p_max_mw, np.minimum(load, 0), -rating, np.full(buses, -np.inf)]
    )
    upper = np.concatenate([system.p_max_mw, np.maximum(load, 0), rating, np.full(buses, np.inf)])
    highs, sides = highspy.Highs(), np.concatenate([load, shift])
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(lower), lower, upper)
    highs.addRows(len(sides), sides, sides, rows.nnz, rows.indptr, rows.indices, rows.data)
    first = len(system.generators)
    highs.changeColsCost(buses, first + np.arange(buses), (load > 0).astype(float))
    varying = np.append(np.arange(first), first + buses + np.arange(branches))
    sampler, streams = Problem(study).sampler, Streams(0)

    def work():
        for share in sampler.draw(streams, count).values[:, : first + branches]:
            highs.changeColsBounds(
                len(varying), varying, lower[varying] * share, upper[varying] * share
            )
            for branch in (out := np.flatnonzero(share[first:] == 0)):
                highs.changeRowBounds(buses + branch, -np.inf, np.inf)
            highs.run()
            assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
            for branch in out:
                highs.changeRowBounds(buses + branch, shift[branch], shift[branch])
        return count

    return work


def ours(study, samples, seconds=2.0):
    study = evolve(study, stop=evolve(study.stop, cov=0, max_samples=samples))
    return rate(lambda: run(study).samples, seconds)


def large_grid(copies):
    """Print the snapshots and the states on paths tallied a second, and the peak memory in MB."""
    import resource

    system = joined_copies(load_study(TEXAS).system, copies)
    for sampler in "snapshot", "sequential":
        problem, streams = Problem(load_study(system, sampler=sampler)), Streams(0)

        def work(problem=problem, streams=streams):
            problem.counts.clear()
            problem.tally(problem.sampler.draw(streams, problem.sampler.chunk))
            return problem.counts["evaluations"]

        print(rate(work))
    run(system, cov=0, settings={"stop.max_samples": 4})
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(peak / (1e6 if sys.platform == "darwin" else 1e3))


def large_grids():
    """Each size runs in a process of its own, so that its memory is known."""
    found = {}
    for copies, most_mb in (1, 1000), (5, 4000):
        code = f"from {__name__} import large_grid; large_grid({copies})"
        output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)
        *found[copies], megabytes = map(float, output.split())
        verdict = f"target under {most_mb}{', MISSED' if megabytes >= most_mb else ''}"
        yield f"dc-opf, {2000 * copies:,} buses: {megabytes:.0f} MB ({verdict})"
    for work, large, small in zip(
        ("snapshots", "states on paths"), found[5], found[1], strict=True
    ):
        yield Row(f"dc-opf, {work} at 10,000 buses", large, "at 2,000", small, 0.1)


def measure():
    study = load_study("rts79", sampler="snapshot", settings=PEAK)
    peer = "warm HiGHS"
    theirs = rate(warm_programs(study, 500))
    yield Row("dc-opf, RTS-79 peak states", ours(study, 1_000_000), peer, theirs, 50)
    yield years_beside_gen_adequacy("dc-opf, RTS-79", load_study("rts79"), 20_000, 6)

    if GMLC.exists():
        study = load_study(GMLC, settings={"system.load_scale": 1.13})
        yield years_beside_gen_adequacy("dc-opf, rts-gmlc at 113%,", study, 2000, 0.4)
    else:
        yield f"dc-opf, rts-gmlc: skipped, as {GMLC.name} is not in ../shared"
    if TEXAS.exists():
        yield years_beside_gen_adequacy("dc-opf, ACTIVSg2000", load_study(TEXAS), 100, 0.012)
        yield from large_grids()
    else:
        yield f"dc-opf, 2,000 and 10,000 buses: skipped, as {TEXAS.name} is not in ../shared"

    path = SHARED / "data" / "matpower" / "case2383wp.m"
    if not path.exists():
        yield f"dc-opf, case2383wp: skipped, as {path.name} is not in ../shared"
        return
    system = load_study(path, settings={}).system
    system = evolve(
        system,
        generators=[evolve(unit, mttf_h=950, mttr_h=50) for unit in system.generators],
        branches=[evolve(each, failure_rate_per_yr=0.4, repair_h=10) for each in system.branches],
    )
    study = load_study(system, sampler="snapshot")
    yield Row(
        "dc-opf, case2383wp states", ours(study, 4000), peer, rate(warm_programs(study, 50), 5), 5
    )
