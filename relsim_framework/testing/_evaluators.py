"""Checks of evaluators, on the kit's system and on random grids."""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import numpy as np
from attrs import evolve
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from relsim_framework._common.errors import InputError
from relsim_framework._plugins.bases import EvaluatorPlugin
from relsim_framework._plugins.protocols import Following, Graded, Pooled, Solvable
from relsim_framework._results.outcomes import Losses
from relsim_framework._system.samples import Spells
from relsim_framework._system.system import System
from relsim_framework.restarting import Carrying
from relsim_framework.testing._assertions import require, require_close
from relsim_framework.testing._examples import paths, states, systems
from relsim_framework.testing._joint_chain import JointChain
from relsim_framework.testing._scenarios import plain, variants

_QUICK = settings(
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    report_multiple_bugs=False,
    suppress_health_check=list(HealthCheck),
)


def _on_random_grids(body: Callable[[Any, System, Any], None]) -> Callable[[Any, System], None]:
    """Turn a property of a built evaluator into a check. It may refuse any grid but the kit's."""

    @wraps(body)
    def check(plugin: EvaluatorPlugin, system: System) -> None:
        own = [(plugin.build(system), system)]
        for weather in (each.system for each in variants(system) if each.system is not system):
            with suppress(InputError):
                own.append((plugin.build(weather), weather))

        @_QUICK
        @given(st.data())
        def holds(data: st.DataObject) -> None:
            for evaluator, built_for in own:
                body(evaluator, built_for, data.draw)
            with suppress(InputError):
                grid = data.draw(systems())
                body(plugin.build(grid), grid, data.draw)

        holds()

    return check


def _close(one: Any, other: Any, tolerance: float) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, 1e-6, 10 * tolerance)


@_on_random_grids
def sheds_for_each_state_by_itself(evaluator: Any, system: System, draw: Any) -> None:
    """The shed has the right shape and range, and does not depend on the rest of the batch."""
    batch = draw(states(system))
    before, outcome = batch.values.copy(), evaluator.evaluate(batch)
    shed, shape = outcome.shed_mw, (len(batch), len(system.buses))
    require(shed.shape == shape, f"shed_mw has shape {shed.shape}, not {shape}")
    require(np.array_equal(before, batch.values), "it changes the states that it is given")
    require(np.isfinite(shed).all() and (shed >= 0).all(), "shed_mw is negative or not finite")
    require(len(evaluator.evaluate(batch[:0]).shed_mw) == 0, "an empty batch gives rows")
    alone = [evaluator.evaluate(batch[row : row + 1]).shed_mw[0] for row in range(len(batch))]
    require(_close(alone, shed, outcome.tolerance_mw), "a state's shed depends on its batch")


@_on_random_grids
def stress_exceeds_one_exactly_on_a_loss(evaluator: Any, system: System, draw: Any) -> None:
    """`grade` sheds what `evaluate` does, and its stress tells the losses."""
    batch = draw(states(system))
    usual, graded = evaluator.evaluate(batch), evaluator.grade(batch)
    require(_close(graded.shed_mw, usual.shed_mw, usual.tolerance_mw), "grade sheds differently")
    require(np.shape(graded.stress) == (len(batch),), "stress needs one number for each state")
    require(not np.isnan(graded.stress).any(), "a stress is not a number")
    require(np.array_equal(graded.stress > 1, graded.loss), "stress > 1 does not mark the losses")


@_on_random_grids
def sheds_the_total_deficit(evaluator: Any, system: System, draw: Any) -> None:
    """The network plays no part."""
    batch = draw(states(system))
    deficit = system.load_mw(batch).sum(axis=1) - system.capacity_mw(batch).sum(axis=1)
    require(_close(evaluator.evaluate(batch).total_mw, deficit.clip(0), 1e-7), "it is not Pooled")


@_on_random_grids
def follows_paths_spell_by_spell(evaluator: Any, system: System, draw: Any) -> None:
    """Each piece holds whole paths. Without memory, it has the losses of every spell by itself."""
    batch = draw(paths(system))
    batch = evolve(batch, year=np.arange(len(batch)) % system.timeline.years)
    lots = list(evaluator.follow(batch))
    require(lots, "follow must yield once even when there is no loss")
    owners = [sample for lot in lots for sample in np.unique(lot.sample)]
    require(owners == sorted(set(owners)), "a path is split between pieces, or out of order")
    if not evaluator.has_memory:
        spells = batch.spells(system.timeline, system.columns.width)
        singly = Losses.joined([Losses.among(s, evaluator.evaluate(s.states)) for s in spells])
        found, expected = (_totals(each, len(batch)) for each in (Losses.joined(lots), singly))
        require(_close(found, expected, 1e-4), "follow and evaluate find different losses")


def _totals(losses: Losses, count: int) -> list[Any]:
    amounts = losses.duration_h, losses.entries, *(losses.shed_mw.T * losses.duration_h)
    return [np.bincount(losses.sample, each, count) for each in amounts]


@_on_random_grids
def resumes_from_its_carry(evaluator: Any, system: System, draw: Any) -> None:
    """A path evaluated in two legs ends with the carry that it has after one.

    An outcome does not depend on when its spell ends, since a restart draws that anew.
    """
    [spells] = draw(paths(system, 1)).spells(system.timeline, system.columns.width)
    carry, hours = evaluator.first_carry(1), float(spells.end_h[-1])
    whole, middle = evaluator.resume(spells, carry.copy(), hours), len(spells.sample) // 2
    for rows in (slice(middle), slice(middle, None)) if middle else (slice(None),):
        leg = Spells(spells.sample[rows], spells.states[rows], spells.end_h[rows])
        carry = evaluator.resume(leg, carry, hours).after
    require(np.allclose(carry, whole.after, equal_nan=True), "the carry misses some of its memory")
    end_h = np.append(spells.end_h[:-1], (spells.states.time_h[-1] + hours) / 2)
    sooner = evaluator.resume(evolve(spells, end_h=end_h), evaluator.first_carry(1), hours).outcome
    same = np.allclose(sooner.stress, whole.outcome.stress[: len(sooner.stress)])
    require(same, "the stress of a spell depends on when it ends")


def solves_as_a_sum_over_states(plugin: EvaluatorPlugin, system: System) -> None:
    """The exact indices are those of its own curtailment in every state."""
    for number, scenario in enumerate([plain(system), *variants(system)]):
        name, joint = scenario.name, JointChain(*scenario[1:])
        with suppress(*[InputError] * bool(number)):
            evaluator: Any = plugin.build(joint.system)
            solved, exact = evaluator.solve(joint.chains, joint.horizon), joint.indices(evaluator)
            for index in {"LOLE", "EENS"} | (solved.keys() & exact):
                low, high = solved[index].ci95
                within = float(np.clip(exact[index], low, high))
                require_close(f"{index}{name}", within, 1e-5 * within, exact[index])


CHECKS = {
    sheds_for_each_state_by_itself: None,
    stress_exceeds_one_exactly_on_a_loss: Graded,
    sheds_the_total_deficit: Pooled,
    follows_paths_spell_by_spell: Following,
    resumes_from_its_carry: Carrying,
    solves_as_a_sum_over_states: Solvable,
}
