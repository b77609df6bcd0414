"""Storage and the transport model, against assetra and gen-adequacy.

The row for rts-gmlc, with its two stores, is in `bench_dc_opf`.
"""

import numpy as np

from relsim_framework import load_study, run
from tests.benchmarks.harness import Row, gen_adequacy_years, rate, years_beside_gen_adequacy
from tests.support import ROOT, SHARED

BATTERY = {"id": "battery", "bus": "13", "charge_mw": 100, "discharge_mw": 100, "energy_mwh": 400}
PRAS = SHARED / "data/pras/rts.pras"


def years(source, count, settings, **choices):
    """Return work that makes a whole run of `count` years, with every default breakdown."""
    settings = settings | {"stop.max_samples": count}
    study = load_study(source, settings=settings, cov=0, seed=1, **choices)
    return lambda: run(study).samples


def assetra_years(count=200):
    import xarray
    from assetra.metrics import ExpectedUnservedEnergy
    from assetra.simulation import ProbabilisticSimulation
    from assetra.system import EnergySystemBuilder
    from assetra.units import DemandUnit, StochasticUnit, StorageUnit

    system = load_study("rts79", evaluator="capacity").system
    time = xarray.date_range("2001-01-01", periods=len(system.total_load_mw), freq="h")

    def hourly(values):
        return xarray.DataArray(np.broadcast_to(values, len(time)).copy(), coords={"time": time})

    builder = EnergySystemBuilder()
    builder.add_unit(DemandUnit(0, hourly(system.total_load_mw)))
    builder.add_unit(StorageUnit(1, 100.0, 100.0, 100.0, 400.0, 1.0))
    for id, unit in enumerate((unit for unit in system.generators if unit.mttf_h), 2):
        outage = hourly(unit.mttr_h / (unit.mttf_h + unit.mttr_h))
        builder.add_unit(StochasticUnit(id, unit.p_max_mw, hourly(unit.p_max_mw), outage))
    built = builder.build()

    def work():
        simulation = ProbabilisticSimulation(time[0], time[-1], count)
        simulation.assign_energy_system(built)
        simulation.run()
        ExpectedUnservedEnergy(simulation).evaluate()
        return count

    return work


def measure():
    battery = {"system.added_storages": [BATTERY]}
    ours = rate(years("rts79", 30_000, battery, evaluator="capacity"))
    yield Row("RTS-79 years with a battery", ours, "assetra", rate(assetra_years()), 30)
    ours = rate(years("rts79", 500, battery, evaluator="transport"))
    yield f"RTS-79 years with a battery, transport: {ours:,.0f}/s"
    study = load_study(ROOT / "docs/examples/battery.toml", evaluator="dc-opf")
    yield years_beside_gen_adequacy("dc-opf, battery.toml", study, 10_000, 2.5)
    if not PRAS.exists():
        yield "rts.pras: skipped, as ../shared is absent"
        return
    ours = rate(years(PRAS, 5_000, {"system.added_load_mw": 700}))
    peer = gen_adequacy_years()
    yield Row("rts.pras years, 700 MW added", ours, "gen-adequacy on the RTS-79", peer, 1)
