"""Strategies with an exact part: on shunts, lossy links and ratings, and when a solver fails."""

import itertools
import time

import numpy as np
import pytest
from attrs import evolve, frozen
from relsim_cross_entropy import find_dangerous

from relsim_framework import (
    Branch,
    Bus,
    EvaluatorPlugin,
    Generator,
    Link,
    Outcome,
    System,
    load_study,
    run,
)
from tests.support import assert_agrees

LOAD, RATING, OUT = np.array([1, 0.6, 0.8]), np.array([1, 1, 0.25]), np.array([0.1] * 3 + [0.2])
SYSTEM = System(
    buses=[Bus(id="A", p_peak_mw=10, g_shunt_mw=2), Bus(id="B", p_peak_mw=20, g_shunt_mw=1)],
    generators=[
        Generator(id=f"G{n}", bus="A", p_max_mw=15, mttf_h=90, mttr_h=10) for n in range(3)
    ],
    branches=[
        Branch(
            id="L",
            from_bus="A",
            to_bus="B",
            x_pu=0.1,
            rating_cont_mva=16,
            rating_profile="rating",
            failure_rate_per_yr=219,
            repair_h=10,
        )
    ],
    links=[Link(id="K", from_bus="A", to_bus="B", forward_mw=10, backward_mw=10, efficiency=0.8)],
    series={"load": LOAD, "rating": RATING},
)


def by_hand(network, only=lambda up: True):
    """Return LOLE and EENS. What bus A spares goes by the line first, and then by the link."""
    found = np.zeros(2)
    for up in filter(only, itertools.product([0, 1], repeat=4)):
        spare, needed = 15 * sum(up[:3]) - (10 * LOAD + 2), 20 * LOAD + 1
        by_line = np.minimum(spare.clip(0), 16 * RATING * up[3])
        arrives = by_line + 0.8 * (spare - by_line).clip(0, 10)
        shed = (-spare).clip(0) + (needed - arrives).clip(0) if network else needed - spare
        found += np.where(up, 1 - OUT, OUT).prod() * np.array([shed > 0, shed.clip(0)]).sum(axis=1)
    return dict(zip(("LOLE", "EENS"), found, strict=True))


@pytest.mark.parametrize(
    ("evaluator", "strategy"),
    [
        ("capacity", "outage-table"),
        ("capacity", "enumeration"),
        ("capacity", "crude"),
        ("dc-opf", "enumeration"),
        ("dc-opf", "multilevel"),
        ("transport", "multilevel"),
    ],
)
def test_shunts_lossy_links_and_varying_ratings(evaluator, strategy):
    found = run(SYSTEM, evaluator=evaluator, strategy=strategy, cov=0.005, seed=1)
    for index, exact in by_hand(evaluator != "capacity").items():
        assert_agrees(found[index], exact, cov=0.01)
    for index, levels in found.diagnostics.get("levels", {}).items():
        assert levels["exact"] == pytest.approx(by_hand(False)[index])


@frozen(kw_only=True)
class Unsteady(EvaluatorPlugin):
    """Generation against load, with a pause for each state, or a failure when the line is out."""

    shunts_as_load = True
    pause_s: float = 0.0

    def build(self, system):
        pause_s = self.pause_s

        class Built:
            def evaluate(self, states):
                time.sleep(pause_s * len(states))
                load = system.load_mw(states)
                short = (1 - system.capacity_mw(states).sum(axis=1) / load.sum(axis=1)).clip(0)
                failed = (states.values[:, system.columns.branches.start] == 0) & (not pause_s)
                shed = load * np.where(failed, 1, short)[:, None]
                return Outcome(shed, failed=failed, cause="no line")

        return Built()


def with_evaluator(source, evaluator, **choices):
    study = load_study(source, evaluator="capacity", seed=1, **choices)
    return evolve(study, evaluator=evaluator)


@pytest.mark.parametrize("strategy", ["enumeration", "multilevel"])
def test_the_share_that_rests_on_failed_solves_is_reported(strategy):
    found = run(with_evaluator(SYSTEM, Unsteady(), strategy=strategy, cov=0.01))
    solved = by_hand(False, lambda up: up[3])
    for index, blackout in ("LOLE", 3), ("EENS", (30 * LOAD + 3).sum()):
        total = solved[index] + 0.2 * blackout
        # Under multilevel, the generation deficit is known without the solver.
        known = solved[index] if strategy == "enumeration" else by_hand(False)[index]
        share = found.diagnostics["solver_failure_share"][index]
        assert share == pytest.approx(1 - known / total, rel=0.03)
    assert not found.converged
    assert any("no line" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    "strategy", ["cross-entropy", "gp-vm", "tssis", "multilevel", "enumeration"]
)
def test_a_slow_evaluator_gets_no_more_states_than_the_time_limit_allows(strategy):
    settings = {"stop.max_seconds": 1, "system.load": "peak", "sampler.hours": 10}
    found = run(
        with_evaluator("rts79", Unsteady(pause_s=1e-3), strategy=strategy, settings=settings)
    )
    assert 0 < found.evaluations <= 1200
    assert found.samples or found.diagnostics["states"]
    assert not found.converged


def test_dangerous_lists_what_it_has_when_time_runs_out():
    settings = {"stop.max_seconds": 1}
    found = find_dangerous(with_evaluator("rts79", Unsteady(pause_s=2e-4), settings=settings))
    assert found.evaluations <= 6000
    assert "stop.max_seconds" in found.warnings[-1]
