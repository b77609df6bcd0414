"""Puts a run's result together: all its indices, and what must be said of them."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
from attrs import evolve

from relsim_framework._plugins.bases import Answer
from relsim_framework._results.estimates import Breakdown, Estimate, capped, completed, with_units
from relsim_framework._results.result import Result
from relsim_framework._simulation.batches import Progress
from relsim_framework._simulation.failures import with_failures
from relsim_framework._study.problem import Problem
from relsim_framework._system.elements import TABLES
from relsim_framework._system.system import System


def result_of(problem: Problem, answer: Answer, state: Progress) -> Result:
    """Return the result of a run that has come as far as `state`."""
    study, system, tally = problem.study, problem.system, state.tally
    answer = with_failures(answer, tally)
    diagnostics: dict[str, Any] = {"solver_failures": 0}
    diagnostics |= {name: count for name, count in tally.counts.items() if not name.startswith("_")}
    evaluations = int(diagnostics.pop("evaluations", 0))
    if state.batches:
        diagnostics |= {"batches": state.batches, "convergence": list(map(list, state.history))}
    demand_mwh = _demand_mwh(problem)
    breakdowns = _breakdowns(problem, answer.breakdowns, demand_mwh)
    notes = [note for note in system.notes if note not in system.warnings]
    outputs: dict[str, Any] = {}
    warnings = [*system.warnings, *notes, *answer.warnings]
    for recorder in study.recorders.values():
        outputs |= recorder.report(problem, tally)
        warnings += outputs.pop("warnings", ())
    return Result(
        study=study.to_dict(),
        seed=study.seed,
        versions=dict(study.registry.versions),
        hours=problem.horizon.hours,
        indices=completed(answer.indices, problem.horizon.hours, float(demand_mwh.sum())),
        buses=breakdowns.pop("bus", {}),
        breakdowns=breakdowns,
        samples=tally.samples,
        evaluations=evaluations,
        seconds=state.seconds,
        converged=answer.converged,
        diagnostics={**diagnostics, **answer.diagnostics},
        warnings=tuple(warnings),
        network={each.id: (each.from_bus, each.to_bus) for each in system.branches + system.links},
        notes=tuple(notes),
        date=date.today().isoformat(),
        overview=_overview(system, float(demand_mwh.sum())),
        outputs=outputs,
    )


def _overview(system: System, demand_mwh: float) -> dict[str, Any]:
    capacity: dict[str, float] = {}
    for unit in system.generators:
        capacity[unit.unit_type] = capacity.get(unit.unit_type, 0.0) + unit.p_max_mw
    return {
        "name": system.name,
        **{name: len(getattr(system, name)) for name in TABLES},
        "areas": len({bus.area for bus in system.buses}),
        "weather_years": system.timeline.years,
        "peak_load_mw": float(system.total_load_mw.max()),
        "energy_mwh": demand_mwh,
        "capacity_mw": capacity,
        "storage_mw": sum(store.discharge_mw for store in system.storages),
        "storage_mwh": sum(store.energy_mwh for store in system.storages),
    }


def _demand_mwh(problem: Problem) -> Any:
    """Return each bus's energy demand over the horizon, as the mean of the weather years."""
    timeline, hours, peak = problem.system.timeline, problem.horizon.hours, problem.system.p_peak_mw
    start = timeline.changes(hours)
    steps = timeline.step_at(start, np.zeros(1, np.int64))
    within = np.bincount(steps, np.diff(start, append=hours), timeline.steps)
    lasts = np.tile(within, timeline.years) / timeline.years
    up, down = (lasts @ np.maximum(sign * timeline.table, 0) for sign in (1, -1))
    return np.where(peak > 0, up[timeline.load_profile], -down[timeline.load_profile]) * peak


def _breakdowns(
    problem: Problem, tables: Mapping[str, Breakdown], demand_mwh: Any
) -> dict[str, Breakdown]:
    system, done = problem.system, {name: dict(table) for name, table in tables.items()}
    areas = np.array([bus.area for bus in system.buses], object)
    for area, row in done.get("area", {}).items():
        if "EENS" in row and (demand := float(demand_mwh[areas == area].sum())) > 0:
            done["area"][area] = {**row, "NEUE": row["EENS"].scaled(1e6 / demand)}
    if setting := problem.study.evaluator.order_free_setting():
        note = f"bus order breaks ties; {setting} avoids that"
        for name, labels in _tied(system).items():
            for label in labels & done.get(name, {}).keys():
                done[name][label] = {k: _noted(e, note) for k, e in done[name][label].items()}
    return {
        name: {
            label: with_units(capped(row, problem.horizon.hours)) for label, row in table.items()
        }
        for name, table in done.items()
    }


def _tied(system: System) -> dict[str, set[str]]:
    """Return the buses and areas whose load costs as much to shed as another's."""
    groups: dict[float | None, list[Any]] = {}
    for bus in system.buses:
        if bus.p_peak_mw > 0:
            groups.setdefault(bus.curtailment_cost, []).append(bus)
    return {
        name: {
            label
            for labels in ({getattr(bus, key) for bus in group} for group in groups.values())
            for label in labels
            if len(labels) > 1
        }
        for name, key in (("bus", "id"), ("area", "area"))
    }


def _noted(estimate: Estimate, note: str) -> Estimate:
    return evolve(estimate, note=f"{estimate.note}; {note}" if estimate.note else note)
