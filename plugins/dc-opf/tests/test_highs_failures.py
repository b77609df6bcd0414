"""Living with other users of HiGHS, and with its failures."""

import highspy
import numpy as np
import pytest
from relsim_dc_opf import DcOpf
from relsim_dc_opf._lp import highs as our_highs
from relsim_dc_opf._lp import program

from relsim_framework import (
    Branch,
    Bus,
    Generator,
    Losses,
    Paths,
    RunError,
    States,
    System,
    load_study,
)


@pytest.fixture
def congested():
    settings = {"system.load": "peak", "system.rating_scale": 0.6}
    system = load_study("rts79", settings=settings).system
    values, failing = np.ones((30, system.columns.width)), len(system.components)
    values[:, :failing] = np.random.default_rng(0).random((30, failing)) > 0.1
    batch = States.of(values)
    return system, batch, DcOpf().build(system).evaluate(batch)


def solves_with(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVars(1, np.zeros(1), np.ones(1))
    highs.addRow(0, 1, 1, np.zeros(1, np.int32), np.ones(1))
    return highs.run() == highspy.HighsStatus.kOk


def test_solves_with_other_thread_counts_work_before_between_and_after_ours(congested):
    system, batch, expected = congested
    evaluator = DcOpf(screens=False).build(system)
    highspy.Highs.resetGlobalScheduler(True)
    try:
        for row, threads in enumerate([2, 3, 1, 2]):
            assert solves_with(threads)
            outcome = evaluator.evaluate(batch[row : row + 1])
            assert not outcome.failed.any()
            assert outcome.shed_mw[0] == pytest.approx(expected.shed_mw[row], abs=1e-5)
        assert solves_with(2)
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def test_a_long_solve_returns_to_python_and_resumes(congested, monkeypatch):
    system, batch, expected = congested
    monkeypatch.setitem(our_highs._OPTIONS, "simplex_iteration_limit", 10)
    monkeypatch.setattr(our_highs, "_ITERATIONS_PER_RUN", 10)
    monkeypatch.setattr(our_highs, "_RETRIES", ())
    outcome = DcOpf(screens=False).build(system).evaluate(batch)
    assert outcome.shed_mw == pytest.approx(expected.shed_mw, abs=1e-5)


def test_an_error_is_retried_and_then_reported_whatever_the_old_status(congested, monkeypatch):
    system, batch, expected = congested
    run, refusals = highspy.Highs.run, iter(range(2))

    def flaky(highs):
        return run(highs) if next(refusals, None) is None else highspy.HighsStatus.kError

    monkeypatch.setattr(highspy.Highs, "run", flaky)
    evaluator = DcOpf(screens=False).build(system)
    retried = evaluator.evaluate(batch[:3])
    assert retried.shed_mw == pytest.approx(expected.shed_mw[:3], abs=1e-5)
    assert not retried.failed.any()

    refusals = iter(range(1000))
    failed = evaluator.evaluate(batch[3:6])
    assert failed.failed.all()
    assert failed.cause == "HiGHS: error in the solver"
    assert failed.total_mw == pytest.approx(2850)


def test_a_solver_that_never_works_stops_the_run_though_the_screens_do(congested, monkeypatch):
    system, batch, _ = congested
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    with pytest.raises(RunError, match="HiGHS: error in the solver"):
        DcOpf(sharing="proportional").build(system).evaluate(batch)


@pytest.mark.parametrize("sharing", ["priority", "proportional"])
def test_a_failed_tie_break_keeps_the_total(congested, sharing, monkeypatch):
    system, batch, expected = congested
    minimise, refused = program.Program.minimise, []

    def total_only(self, columns, cost=1.0):
        if columns is not self.columns["shed"]:
            refused.append(columns)
            raise our_highs.UnsolvedError("HiGHS: unknown")
        return minimise(self, columns, cost)

    monkeypatch.setattr(program.Program, "minimise", total_only)
    outcome = DcOpf(sharing=sharing, screens=False).build(system).evaluate(batch)
    assert refused
    assert not outcome.failed.any()
    assert outcome.total_mw == pytest.approx(expected.total_mw, abs=1e-5)


def test_states_with_no_dispatch_are_marked_along_paths_and_do_not_stop_the_run():
    line = {"from_bus": "a", "to_bus": "b", "x_pu": 0.1, "rating_cont_mva": 60}
    system = System(
        buses=[Bus(id="a"), Bus(id="b", p_peak_mw=100)],
        generators=[Generator(id="g", bus="a", p_max_mw=200)],
        branches=[Branch(id="plain", **line), Branch(id="shifter", shift_deg=30, **line)],
        series={"load": np.linspace(0.7, 1, 24)},
    )
    shifter_out = np.array([0, 1]), np.array([20.0]), np.array([2]), np.zeros(1)
    paths = Paths(*shifter_out, np.zeros(1, np.int64), 24.0)
    losses = Losses.joined(list(DcOpf().build(system).follow(paths)))
    assert losses.failed.tolist() == [True] * 20 + [False] * 4
    assert (losses.failures, losses.cause) == (20, "HiGHS: infeasible")
