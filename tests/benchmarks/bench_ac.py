"""`ac-pf` against lightsim2grid, splitting on it, and `ac-opf` against PYPOWER's OPF."""

import time
import warnings
from itertools import cycle

import numpy as np
import pandapower.networks
from attrs import evolve
from lightsim2grid.network import init_from_pandapower
from lightsim2grid.timeSerie import TimeSeriesCPP
from relsim_ac import AcOpf, AcPf

from relsim_framework import States, load_study, run
from tests import ac_peer
from tests.benchmarks.harness import Row, gen_adequacy_years, rate
from tests.support import SHARED


def system_of(**table):
    return load_study({"system": table, "evaluator": {"name": "ac-pf"}}).system


def our_flows(name, factors):
    """Return work that solves, checks and grades a power flow for each row of load factors."""
    system = system_of(path=str(SHARED / "data" / "matpower" / f"{name}.m"))
    # The peer cures no violation, so the limits are checked but are too wide to bind.
    system = evolve(
        system,
        buses=[evolve(bus, v_min_pu=0.5, v_max_pu=1.5) for bus in system.buses],
        branches=[evolve(branch, rating_cont_mva=1e5) for branch in system.branches],
    )
    evaluator = AcPf(dispatch="slack").build(system)
    values = np.ones((len(factors), system.columns.width))
    values[:, system.columns.buses] = factors[:, : len(system.buses)]
    return lambda: int((~evaluator.grade(States.of(values)).loss).sum())


def their_flows(name, factors):
    """Return work that only solves them, by lightsim2grid's fastest solver."""
    with warnings.catch_warnings(action="ignore"):
        net = getattr(pandapower.networks, name)()
        grid = init_from_pandapower(net)
    grid.change_algorithm("NRSing_KLU")
    start = grid.ac_pf(grid.dc_pf(np.ones(len(net.bus), complex), 1, 1e-8), 20, 1e-8)
    series, count = TimeSeriesCPP(grid), len(factors)
    series.change_algorithm("NRSing_KLU")
    units, static = (
        np.tile([each.target_p_mw for each in kind], (count, 1))
        for kind in (grid.get_generators(), grid.get_static_generators())
    )
    p, q = (net.load[part].to_numpy() * factors[:, net.load.bus] for part in ("p_mw", "q_mvar"))

    def work():
        assert series.compute_Vs(units, static, p, q, start, 20, 1e-8) == 1
        return count

    return work


def splitting(seeds=(1, 2, 3)):
    """A run may take as long as 20,000 of gen-adequacy's years: 20 s at 1,000 a second."""
    study = load_study("three-node-wind", strategy="splitting", cov=0.05)
    began = time.process_time()
    assert all(run(evolve(study, seed=seed), workers=1).converged for seed in seeds)
    seconds = (time.process_time() - began) / len(seeds)
    work = f"splitting, three-node-wind to 5% in {seconds:.1f} s, 20,000 times the runs"
    return Row(work, 20_000 / seconds, "gen-adequacy, RTS-79 years", gen_adequacy_years(), 1)


def measure():
    rng = np.random.default_rng(0)
    if SHARED.is_dir():
        for name in "case24_ieee_rts", "case118", "case300":
            factors = rng.normal(1, 0.01, (1000, 300))
            ours, theirs = (rate(flows(name, factors)) for flows in (our_flows, their_flows))
            yield Row(f"ac-pf, {name}", ours, "lightsim2grid time series", theirs, 1)
    else:
        yield "ac-pf: skipped, since the MATPOWER cases in ../shared are absent"

    wind = system_of(case="three-node-wind")
    values = np.ones((100_000, wind.columns.width))
    values[:, wind.select(["wind"])[0]] = rng.normal(1, 0.17, len(values))
    flows = AcPf().build(wind)
    speed = rate(lambda: len(flows.grade(States.of(values)).shed_mw))
    yield f"ac-pf, three-node-wind: {speed:,.0f}/s"
    yield splitting()

    rts = system_of(case="rts79", load="peak")
    states = ac_peer.snapshots(rts, 5000, rng)
    distinct = cycle(rng.permutation(np.unique(states.values, axis=0)))
    theirs = rate(lambda: [ac_peer.least_shed_mw(ac_peer.case_of(rts, next(distinct)))] and 1, 6)

    def solving():
        """Solve 20 states. Each has loads of its own, so that none is remembered."""
        values = np.array([next(distinct) for _ in range(20)])
        values[:, rts.columns.buses] = rng.normal(1, 1e-6, (20, 1))
        return len(every.evaluate(States.of(values)).shed_mw)

    every = AcOpf(screens=False).build(rts)
    yield Row("ac-opf, RTS-79 states, each solved", rate(solving), "PYPOWER", theirs, 60)
    screened = rate(lambda: len(AcOpf().build(rts).evaluate(states).shed_mw))
    yield Row("ac-opf, 5,000 RTS-79 peak snapshots from cold", screened, "PYPOWER", theirs, 200)
