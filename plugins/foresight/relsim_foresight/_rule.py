"""Dispatch with foresight: from paths to their losses of load."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from attrs import evolve
from relsim_areas.dispatching import Greedy

from relsim_foresight._lp.highs import UnsolvedError
from relsim_foresight._lp.template import Template
from relsim_foresight._model import add_stores
from relsim_foresight._network import Network
from relsim_foresight._periods import SLACK_H
from relsim_foresight._replay import replay
from relsim_foresight._stretch import Plan, Setting
from relsim_foresight._windows import Kept, Planner
from relsim_framework import (
    CELLS,
    TOLERANCE_MW,
    EvaluatorPlugin,
    Floats,
    InputError,
    Losses,
    Outcome,
    Paths,
    RunError,
    Spells,
    States,
    System,
)


class Foresight:
    """Follows the greedy rule wherever that is optimal, and the program's plans elsewhere."""

    def __init__(
        self,
        greedy: Greedy,
        evaluator: EvaluatorPlugin,
        lookahead_h: float | None,
        shortfalls: str,
        extend: Callable[[Any, System], None] | None,
    ) -> None:
        self._greedy, self._system, self._lookahead_h = greedy, greedy.system, lookahead_h
        self._network, self._screening = Network(greedy.system, evaluator), extend is None
        _refuse_free_energy(greedy)
        model = self._network.formulate()
        add_stores(model, greedy.system.storages)
        if extend:
            extend(model, greedy.system)
        setting = Setting(greedy, self._network, Template(model))
        self._planner = Planner(setting, shortfalls, screening=self._screening)
        self._bus = [greedy.system.bus_index[store.bus] for store in greedy.system.storages]

    def follow(self, paths: Paths) -> Iterator[Losses]:
        """Yield the paths' losses of load."""
        self._window_h(paths)
        parts, cells = [self._nothing()], 0
        for sample in self._greedy.at_risk(paths) if self._screening else range(len(paths)):
            for losses in self._along(paths[sample : sample + 1]):
                parts.append(evolve(losses, sample=losses.sample + sample))
                cells += losses.states.values.size
            if cells > CELLS:
                yield Losses.joined(parts)
                parts, cells = parts[:1], 0
        yield Losses.joined(parts)

    def dispatch(self, paths: Paths) -> tuple[Floats, Floats, Floats]:
        """Return the times of one path's spells, and each store's energy then and output in it."""
        with suppress(UnsolvedError):
            return replay(self._greedy, paths, self._plans(paths) or ())
        return self._greedy.dispatch(paths)

    def _window_h(self, paths: Paths) -> float | None:
        if not self._lookahead_h or self._lookahead_h >= paths.hours:
            return None
        if self._greedy.cyclic.any():
            store = self._system.storages[self._greedy.cyclic.argmax()]
            raise InputError(
                f"storage {store.id} is cyclic, which takes knowledge of the whole horizon. "
                "Remove lookahead_h, or set initial_charge in the storage [[model]]."
            )
        return self._lookahead_h

    def _plans(self, path: Paths) -> list[Kept] | None:
        """Return the plans, or `None` where a rolling window does worse than the greedy rule."""
        if not (window_h := self._window_h(path)):
            return self._planner.knowing_all(path)
        plans = list(self._planner.rolling(path, window_h))
        planned_mwh = _unserved_mwh(self._losses(plan, left.time_h) for plan, left in plans)
        worse = self._screening and planned_mwh > _unserved_mwh(self._greedy.follow(path)) + 1e-5
        return None if worse else plans

    def _along(self, path: Paths) -> list[Losses]:
        """Return one path's losses. If the solver fails, mark the greedy rule's as failed."""
        try:
            plans = self._plans(path)
        except UnsolvedError as error:
            if not self._screening:  # the greedy rule knows nothing of the added constraints
                raise RunError(f"Foresight's extended program was not solved ({error}).") from None
            return [
                evolve(each, failures=len(each), failed=np.ones(len(each), bool), cause=str(error))
                for each in self._greedy.follow(path)
            ]
        if plans is None:
            return list(self._greedy.follow(path))
        return [self._losses(plan, left.time_h) for plan, left in plans]

    def _losses(self, plan: Plan, until_h: float) -> Losses:
        unserved_mw = plan.shed_mw.sum(axis=1) + plan.overdue_mw.sum(axis=1)
        rows = np.flatnonzero(
            (unserved_mw > TOLERANCE_MW) & (plan.states.time_h < until_h - SLACK_H)
        )
        if not len(rows):
            return self._nothing()
        states, end_h = plan.states[rows], plan.periods.end_h[plan.periods.planned][rows]
        shed_mw = self._by_bus(states, plan.output_mw[rows], plan.shed_mw[rows])
        np.add.at(shed_mw.T, self._bus, plan.overdue_mw[rows].T)
        outcome = Outcome(shed_mw, failed=np.full(len(rows), bool(plan.cause)), cause=plan.cause)
        return Losses.among(Spells(np.zeros(len(rows), np.int64), states, end_h), outcome)

    def _by_bus(self, states: States, output_mw: Floats, planned_mw: Floats) -> Floats:
        """Share the planned curtailment among the buses by the evaluator's own rule.

        The evaluator takes charging for load. Where it would shed that, the program's shares stand.
        """
        total_mw = planned_mw.sum(axis=1, keepdims=True)
        if self._network.pooled:
            net_mw = np.zeros_like(output_mw)
            given_mw = output_mw.clip(0).sum(axis=1, keepdims=True)
            np.divide(
                output_mw.clip(0) * output_mw.sum(axis=1, keepdims=True),
                given_mw,
                net_mw,
                where=given_mw > 0,
            )
            output_mw, planned_mw = net_mw, self._system.load_mw(states).clip(0)
            planned_mw *= total_mw / planned_mw.sum(axis=1, keepdims=True).clip(TOLERANCE_MW)
        shed_mw = self._greedy.evaluate(states, output_mw).shed_mw
        shed_mw = np.minimum(shed_mw, self._system.load_mw(states).clip(0))
        found_mw = shed_mw.sum(axis=1, keepdims=True)
        fits = (found_mw > 0) & (np.abs(found_mw - total_mw) < 10 * TOLERANCE_MW)
        return np.where(fits, shed_mw * total_mw / np.where(fits, found_mw, 1), planned_mw)

    def _nothing(self) -> Losses:
        states = States.of(np.zeros((0, self._system.columns.width)))
        return Losses(
            states.step, states, states.time_h, np.zeros((0, len(self._system.buses))), None
        )


def _unserved_mwh(parts: Iterable[Losses]) -> float:
    return sum(float(part.duration_h @ part.shed_mw.sum(axis=1)) for part in parts)


def _refuse_free_energy(greedy: Greedy) -> None:
    """Refuse demand response that, borrowing and paying back at once, would make energy."""
    if not greedy.borrows.any():
        return
    system, rows = greedy.system, np.arange(len(greedy.system.timeline.table))
    its = greedy.fields(States.of(np.broadcast_to(1.0, (len(rows), system.columns.width)), rows))
    lossy = its["charge_efficiency"] * its["discharge_efficiency"] < 1
    for store in np.flatnonzero(greedy.borrows & (lossy * its["borrowing"]).any(axis=0)):
        raise InputError(
            f'storage {system.storages[store].id}: with borrowing = "pras" it owes less than it '
            'borrows, which foresight would exploit. Set borrowing = "physical".'
        )
