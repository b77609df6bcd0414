"""`dc-opf` through `run`, against one warm-started HiGHS program per state and gen-adequacy."""

import gen_adequacy
import highspy
import numpy as np
from attrs import evolve
from scipy import sparse

from relsim_framework import Problem, Streams, load_study, run
from tests.benchmarks.harness import Row, rate
from tests.support import SHARED

PEAK = {"system.load": "peak"}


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


def ours(study, samples):
    study = evolve(study, stop=evolve(study.stop, cov=0, max_samples=samples))
    return rate(lambda: run(study).samples)


def measure():
    study = load_study("rts79", sampler="snapshot", settings=PEAK)
    peer = "warm HiGHS"
    yield Row(
        "dc-opf, RTS-79 peak states",
        ours(study, 1_000_000),
        peer,
        rate(warm_programs(study, 500)),
        50,
    )

    rts, rng = gen_adequacy.ieee_rts(), np.random.default_rng(0)
    years = rate(lambda: (rts.generation_trace(rng=rng) < rts.load_profile).size // 8736)
    yield Row("dc-opf, RTS-79 years", ours(load_study("rts79"), 4000), "gen-adequacy", years, 1)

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
