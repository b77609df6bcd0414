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
    breakdowns = _breakdowns(problem, answer.breakdowns)
    notes = [note for note in system.notes if note not in system.warnings]
    outputs: dict[str, Any] = {}
    warnings = [*system.warnings, *notes, *answer.warnings]
    for recorder in study.recorders.values():
        outputs |= recorder.report(problem, tally)
        warnings += outputs.pop("warnings", ())
    tables = study.to_dict()
    tables["strategy"] |= answer.options
    return Result(
        study=tables,
        seed=study.seed,
        versions=dict(study.registry.versions),
        hours=problem.horizon.hours,
        indices=completed(answer.indices, problem.horizon.hours, problem.overview["energy_mwh"]),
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
        overview=problem.overview,
        outputs=outputs,
    )


def _breakdowns(problem: Problem, tables: Mapping[str, Breakdown]) -> dict[str, Breakdown]:
    system, done = problem.system, {name: dict(table) for name, table in tables.items()}
    areas = np.array([bus.area for bus in system.buses], object)
    for area, row in done.get("area", {}).items():
        if "EENS" in row and (demand := float(problem.demand_mwh[areas == area].sum())) > 0:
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
