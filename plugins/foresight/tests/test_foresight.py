"""Worked examples, options, refusals and failures."""

import highspy
import pytest
from attrs import evolve
from pyomo.core import Constraint
from relsim_areas import StorageModel
from relsim_dc_opf import DcOpf
from relsim_foresight._lp import highs, program

from plugins.areas.tests.towns import Stranger, store, town, unserved
from relsim_framework import (
    Bus,
    Generator,
    InputError,
    Link,
    OutOfTime,
    Problem,
    RunError,
    Streams,
    load_study,
    run,
)

AHEAD = {"dispatch": "foresight", "initial_charge": 1}
SHALLOW = AHEAD | {"shortfalls": "shallow"}
DAM = store("dam", charge_mw=0, discharge_mw=20, energy_mwh=200)
VALLEY = town([130, 130, 100, 100, 135, 135], DAM, store(charge_mw=20, discharge_mw=20))
PEAK = town([104, 110, 106, 100], store(energy_mwh=12))
WORKED = {
    "the greedy rule": (VALLEY, {"initial_charge": 1}, [0, 0, 0, 0, 15, 15]),
    "a reservoir refills a battery": (VALLEY, AHEAD, [0, 0, 0, 0, 0, 10]),
    "and spreads what is left": (VALLEY, SHALLOW, [0, 0, 0, 0, 5, 5]),
    "one step ahead is greedy": (VALLEY, AHEAD | {"lookahead_h": 1}, [0, 0, 0, 0, 15, 15]),
    "two steps see the first hour": (VALLEY, AHEAD | {"lookahead_h": 2}, [0, 0, 0, 0, 0, 15]),
    "three see both": (VALLEY, AHEAD | {"lookahead_h": 3}, [0, 0, 0, 0, 0, 10]),
    "short": (PEAK, AHEAD, [0, 8, 0, 0]),
    "shallow": (PEAK, SHALLOW, [8 / 3, 8 / 3, 8 / 3, 0]),
    "shallow, level by level": (town([130, 108, 101], store(energy_mwh=14)), SHALLOW, [20, 4, 1]),
    "hours that are short anyway go first": (
        town([111, 109, 109], store(energy_mwh=20)),
        AHEAD,
        [9, 0, 0],
    ),
    "no load is shed to charge for nothing": (
        town([100, 100, 109], store()),
        SHALLOW | {"initial_charge": 0},
        [0, 0, 9],
    ),
    "a leaking store is used first": (
        town([110, 100, 110], store(carryover_per_h=0.5), store("T", energy_mwh=12)),
        AHEAD,
        [0, 0, 0],
    ),
    "a debt cannot be rolled over": (
        town([108, 97, 98, 50], store(payback_h=2)),
        AHEAD,
        [3, 0, 0, 0],
    ),
    "a store pays back a debt": (
        town([118, 100, 100], store(), store("loan", payback_h=1)),
        AHEAD,
        [0, 0, 0],
    ),
    "a debt falls due within the window": (
        town([108, 97, 98, 50], store(payback_h=2)),
        AHEAD | {"lookahead_h": 1},
        [0, 0, 3, 0],
    ),
    "a cyclic store carries energy round the year": (
        town([110, 100, 94], store(cyclic=True, charge_efficiency=0.5)),
        {"dispatch": "foresight"},
        [7, 0, 0],
    ),
}


@pytest.mark.parametrize("evaluator", ["capacity", "transport", "dc-opf"])
@pytest.mark.parametrize("name", WORKED)
def test_worked_examples(name, evaluator):
    system, table, expected = WORKED[name]
    assert expected == unserved(system, evaluator, table)


def test_energy_is_moved_out_of_a_reservoir_that_is_about_to_shrink():
    system = town([100, 100, 115], store(initial_charge=1), store("T"), level=[1, 0.1, 1])
    shrinks = {"components": ["S"], "profiles": {"energy_mwh": "level"}}
    assert unserved(system, "capacity", shrinks) == [0, 0, 13]
    assert unserved(system, "capacity", shrinks, {"dispatch": "foresight"}) == [0, 0, 3]


def test_a_later_table_keeps_or_undoes_foresight():
    rolling = AHEAD | {"lookahead_h": 2}
    assert unserved(VALLEY, "capacity", rolling, {"unit_mw": 0}) == [0, 0, 0, 0, 0, 15]
    assert unserved(VALLEY, "capacity", rolling, {"dispatch": "greedy"}) == [0, 0, 0, 0, 15, 15]


@pytest.mark.parametrize(
    ("evaluator", "expected"),
    [
        ("capacity", {"A": 0, "B": 8}),
        ({"name": "capacity", "sharing": "proportional"}, {"A": 6, "B": 2}),
        ({"name": "transport", "sharing": "proportional"}, {"A": 6, "B": 2}),
        ("dc-opf", {"A": 0, "B": 8}),
    ],
    ids=str,
)
def test_the_evaluators_own_rule_shares_the_loss_among_buses(evaluator, expected):
    buses = [Bus(id="A", p_peak_mw=0.75), Bus(id="B", p_peak_mw=0.25, curtailment_cost=1)]
    link = Link(id="K", from_bus="A", to_bus="B", forward_mw=99, backward_mw=99)
    result = run(
        evolve(PEAK, buses=buses, links=[link]),
        evaluator=evaluator,
        models=[{"name": "storage", **AHEAD}],
        settings={"stop.max_samples": 2},
    )
    found = {bus: own["EENS"].value for bus, own in result.buses.items()}
    assert {"A": 0} | found == pytest.approx(expected)


def test_a_third_party_can_add_constraints():
    def keep_a_reserve(model, system):
        model.reserve = Constraint(expr=model.energy["S"] >= 5)

    def derate(model, system):
        model.output["G"].setub(99)

    served = town([104, 104, 100], store(energy_mwh=10))
    assert unserved(served, "capacity", AHEAD) == [0, 0, 0]
    assert unserved(served, "capacity", AHEAD | {"extend": keep_a_reserve}) == [0, 3, 0]
    assert unserved(served, DcOpf(extend=derate), AHEAD) == [0, 1, 0]
    with pytest.raises(RunError, match="infeasible"):
        unserved(
            town([104, 104], store(energy_mwh=4)), "capacity", AHEAD | {"extend": keep_a_reserve}
        )


def test_a_history_without_a_greedy_loss_needs_no_program(monkeypatch):
    monkeypatch.setattr(program, "new_highs", None)
    assert unserved(town([104, 104], store()), "capacity", AHEAD) == [0, 0]


def test_only_the_stretch_that_matters_is_solved(monkeypatch):
    sizes, original = [], program.Program.__init__

    def counting(self, matrix):
        sizes.append(len(matrix.integer))
        original(self, matrix)

    monkeypatch.setattr(program.Program, "__init__", counting)
    calm = [50, 104, 95] * 100
    unserved(PEAK, "capacity", AHEAD)
    unserved(
        town([*calm, 50, 104, 110, 106, 100, 50, 50, *calm], *PEAK.storages), "capacity", AHEAD
    )
    assert sizes[-1] == sizes[0]


def failing(monkeypatch, when):
    calls, original = [], highs._run_alone

    def run_alone(model):
        calls.append(model)
        return highspy.HighsModelStatus.kSolveError if when(len(calls)) else original(model)

    monkeypatch.setattr(highs, "_run_alone", run_alone)
    problem = Problem(
        load_study(VALLEY, evaluator="capacity", models=[{"name": "storage", **AHEAD}])
    )
    [losses] = problem.losses(problem.sampler.draw(Streams(0), 1))
    assert losses.failed.all()
    assert losses.cause == "HiGHS: solve error"
    return losses.shed_mw.sum()


def test_a_failed_solve_leaves_the_greedy_rules_losses_and_says_so(monkeypatch):
    assert failing(monkeypatch, lambda call: True) == pytest.approx(30)


def test_a_failed_tie_break_keeps_the_least_energy(monkeypatch):
    assert failing(monkeypatch, lambda call: call in (2, 3)) == pytest.approx(10)


def test_it_lives_with_other_users_of_highs():
    def theirs():
        model = highspy.Highs()
        model.setOptionValue("output_flag", False)
        model.setOptionValue("threads", 2)
        model.addVar(0, 1)
        return model.run()

    highspy.Highs.resetGlobalScheduler(False)
    assert theirs() == highspy.HighsStatus.kOk
    assert unserved(VALLEY, "capacity", AHEAD) == [0, 0, 0, 0, 0, 10]
    assert theirs() == highspy.HighsStatus.kOk
    highspy.Highs.resetGlobalScheduler(False)


def test_a_long_solve_is_cut_short_by_the_time_limit(monkeypatch):
    load = [100 + (7 * hour) % 23 - 9 for hour in range(8760)]
    system = town(
        load, *(store(str(n), energy_mwh=10 + 30 * n, charge_efficiency=0.9) for n in range(6))
    )
    problem = Problem(
        load_study(system, evaluator="capacity", models=[{"name": "storage", **AHEAD}])
    )
    path, statuses, original = problem.sampler.draw(Streams(0), 1), [], highs._run_alone

    def run_alone(model):
        statuses.append(None)
        statuses.append(original(model))

    def check_time():
        if statuses:
            raise OutOfTime

    monkeypatch.setattr(highs, "_run_alone", run_alone)
    monkeypatch.setattr(highs, "check_time", check_time)
    with pytest.raises(OutOfTime):
        list(problem.losses(path))
    assert statuses == [None, highspy.HighsModelStatus.kInterrupt]


@pytest.mark.parametrize(
    ("system", "evaluator", "table", "message"),
    [
        (VALLEY, "ac-opf", AHEAD, "needs the evaluator capacity, transport or dc-opf"),
        (VALLEY, "ac-pf", AHEAD, "evaluator"),
        (VALLEY, Stranger(), AHEAD, "needs the evaluator"),
        (VALLEY, "capacity", {"lookahead_h": 24}, "lookahead_h has no effect"),
        (VALLEY, "capacity", {"dispatch": "greedy", "shortfalls": "short"}, "shortfalls has no"),
        (VALLEY, "capacity", AHEAD | {"lookahead_h": 0}, "above 0"),
        (VALLEY, "capacity", AHEAD | {"components": ["dam"]}, "leaves out S"),
        (
            town([1, 2, 3], store(cyclic=True)),
            "capacity",
            {"dispatch": "foresight", "lookahead_h": 2},
            "S is cyclic",
        ),
        (
            town([1, 2], store(payback_h=1, charge_efficiency=0.9)),
            "capacity",
            AHEAD | {"borrowing": "pras"},
            "owes less",
        ),
    ],
)
def test_what_cannot_be_planned_is_refused(system, evaluator, table, message):
    with pytest.raises(InputError, match=message):
        unserved(system, evaluator, table)


def test_splitting_is_refused():
    system = evolve(
        VALLEY, generators=[Generator(id="G", bus="A", p_max_mw=100, mttf_h=9, mttr_h=1)]
    )
    with pytest.raises(InputError, match="depends on what comes later"):
        run(system, evaluator="capacity", strategy="splitting", models=[StorageModel(**AHEAD)])


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setattr("relsim_areas._plugins.entry_points", lambda **_: ())
    with pytest.raises(InputError, match="needs the package relsim-foresight"):
        unserved(VALLEY, "capacity", AHEAD)
