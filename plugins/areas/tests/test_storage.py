import numpy as np
import pytest
from attrs import evolve, frozen
from hypothesis import given, settings
from hypothesis import strategies as st

from plugins.areas.tests.towns import (
    EVALUATORS,
    Stranger,
    shuffled,
    store,
    town,
    unserved,
    with_losses,
)
from relsim_framework import (
    Branch,
    Bus,
    EvaluatorPlugin,
    Generator,
    InputError,
    Link,
    Losses,
    Outcome,
    Problem,
    States,
    Streams,
    System,
    load_study,
    run,
)
from tests.small_grids import grid, losses, totals
from tests.support import assert_agrees

FULL = {"initial_charge": 1}
WORKED = {
    "starts empty": (town([105, 92, 105, 105], store()), {}, [5, 0, 0, 2]),
    "starts as told": (town([112, 108, 108], store()), {"initial_charge": 0.75}, [2, 3, 8]),
    "starts as its own field says": (town([112, 108], store(initial_charge=0.75)), {}, [2, 3]),
    "a table overrides that field": (
        town([110, 110], store(initial_charge=1, cyclic=True)),
        {"initial_charge": 0.25},
        [5, 10],
    ),
    "cyclic, and full at the end": (
        town([110, 110, 110, 90, 90], store(cyclic=True)),
        {},
        [0, 0, 10, 0, 0],
    ),
    "cyclic, and partly full": (town([110, 110, 94], store(cyclic=True)), {}, [4, 10, 0]),
    "cyclic, with self-discharge": (
        town([100, 110, 92], store(cyclic=True, carryover_per_h=0.5)),
        {},
        [0, 8, 0],
    ),
    "a large cyclic reservoir gives only its inflow": (
        town([105, 105, 100], store(cyclic=True, energy_mwh=1e7, inflow_mw=3, withdrawal_mw=0)),
        {},
        [0, 1, 0],
    ),
    "a unit with an energy limit": (
        town(
            [108, 50, 108, 108],
            store(charge_mw=0, energy_mwh=15, initial_charge=1),
            up=[1, 1, 0.5, 1],
        ),
        {"profiles": {"discharge_mw": "up"}},
        [0, 0, 3, 6],
    ),
    "inflow has an efficiency of its own": (
        town([94, 130], store(inflow_mw=4, charge_efficiency=0.5, profile="rain"), rain=[1, 0]),
        {"inflow_efficiency": 1},
        [0, 23],
    ),
    "and so fills the store sooner": (
        town(
            [90, 130],
            store(energy_mwh=6, inflow_mw=4, charge_efficiency=0.5, profile="rain"),
            store("T", energy_mwh=99, initial_charge=0.01),
            rain=[1, 0],
        ),
        {"inflow_efficiency": 1},
        [0, 17.01],
    ),
    "losses add to a debt": (
        town([104, 95], store(payback_h=5, discharge_efficiency=0.5, charge_efficiency=0.8)),
        {},
        [0, 4],
    ),
    "but in PRAS they reduce it": (
        town([110, 98], store(payback_h=5, discharge_efficiency=0.5, charge_efficiency=0.8)),
        {"borrowing": "pras"},
        [0, 2.5],
    ),
    "power limits": (town([50, 130, 130], store(charge_mw=7, discharge_mw=4)), {}, [0, 26, 27]),
    "efficiencies": (
        town([90, 110], store(charge_efficiency=0.9, discharge_efficiency=0.5)),
        {},
        [0, 5.5],
    ),
    "whole units": (
        town([95, 101, 110], store(charge_efficiency=0.9, discharge_efficiency=0.9)),
        {"unit_mw": 1, "unit_mwh": 1},
        [0, 0, 8],  # 4.5 MWh is kept as 5; giving 1 takes 2; the 3 left give 2
    ),
    "self-discharge": (town([100, 110], store(carryover_per_h=0.5)), FULL, [0, 5]),
    "tops itself up": (
        town([50] * 9 + [120], store(carryover_per_h=0.5, discharge_mw=20)),
        {},
        [0] * 9 + [10.01953125],
    ),
    "half-hour steps": (town([90, 100, 110, 110], store(), step_h=0.5), {}, [0, 5]),
    "the longest discharges first": (
        town([110, 120], store("short", energy_mwh=10), store("long")),
        FULL,
        [0, 0],
    ),
    "the shortest charges first": (
        town([90, 120], store("charged"), store("empty")),
        {"components": ["charged"], "initial_charge": 0.5},
        [0, 0],
    ),
    "no store charges another": (
        town([100, 120], store("charged"), store("empty")),
        {"components": ["charged"], **FULL},
        [0, 10],
    ),
    "inflow is kept, but not the grid's surplus": (
        town([50, 120], store(inflow_mw=4, withdrawal_mw=0)),
        {},
        [0, 12],
    ),
    "inflow beyond the injection limit is kept": (
        town([120] * 3, store(inflow_mw=9, injection_mw=6, profile="rain"), rain=[1, 0, 0]),
        {},
        [14, 17, 20],
    ),
    "a shrinking reservoir spills": (
        town([100, 100, 110], store(), level=[1, 0.2, 1]),
        {"profiles": {"energy_mwh": "level"}, **FULL},
        [0, 0, 6],
    ),
    "load is borrowed and paid back": (town([108, 95, 95, 100], store(payback_h=2)), {}, [0] * 4),
    "a debt falls due": (town([108, 97, 98, 50], store(payback_h=2)), {}, [0, 0, 3, 0]),
    "a debt is lost at the end": (town([100, 108, 97], store(payback_h=9)), {}, [0, 0, 5]),
    "a debt bears interest": (
        town([104, 100, 100], store(payback_h=1, carryover_per_h=1.5)),
        {},
        [0, 6, 0],
    ),
    "stores give before loans, and are refilled after them": (
        town([112, 95, 110, 100], store(energy_mwh=10), store("loan", payback_h=1)),
        FULL,
        [0, 0, 0, 7],
    ),
}


@EVALUATORS
@pytest.mark.parametrize("name", WORKED)
def test_worked_examples(name, evaluator):
    system, table, expected = WORKED[name]
    assert expected == unserved(system, evaluator, table)


def test_a_later_table_overrides_only_what_it_sets():
    system = town([130, 130], store("S", discharge_mw=30), store("T", discharge_mw=30))
    tables = FULL, {"components": ["T"], "initial_charge": 0.25}, {"unit_mw": 1}
    assert unserved(system, "capacity", *tables) == [5, 30]


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 4), st.booleans(), st.booleans())
def test_probing_an_evaluator_gives_the_compiled_dispatch(seed, stores, routed, lossy):
    system = grid(seed, stores=stores)
    system = with_losses(system, seed) if lossy else system
    models = [{"name": "storage", "initial_charge": 0.37}]
    fast = "transport" if routed else {"name": "capacity", "sharing": "proportional"}
    found = [totals(losses(system, evaluator=e, models=models)) for e in (fast, Stranger(routed))]
    assert found[0] == pytest.approx(found[1], abs=1e-4)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(["transport", Stranger()]))
def test_a_cyclic_store_ends_each_history_as_it_starts_it(seed, stores, evaluator):
    system = grid(seed, stores=stores)
    cyclic = [
        evolve(s, cyclic=True, energy_mwh=s.energy_mwh * (1 + seed % 3 * 9))
        for s in system.storages
    ]
    study = load_study(evolve(system, storages=cyclic), evaluator=evaluator)
    problem = Problem(study)
    path = problem.sampler.draw(Streams(seed), 1)
    first = problem.evaluator.dispatch(path)[1][0]
    # Started there, and given one more step, the stores begin that step as they began the first.
    given = [
        evolve(s, cyclic=False, initial_charge=min(1, mwh / s.energy_mwh))
        for s, mwh in zip(cyclic, first, strict=True)
    ]
    again = Problem(load_study(evolve(system, storages=given), evaluator=evaluator))
    time_h, stored_mwh, _ = again.evaluator.dispatch(evolve(path, hours=path.hours + 1))
    gain = stored_mwh[time_h == path.hours][0].clip(0) - first  # a debt is not cyclic
    assert gain.min() > -1e-4
    assert gain.max() < 1e-4 or stores > 1  # a change of merit order may leave no exact cycle


@EVALUATORS
def test_the_dispatch_of_one_path_can_be_replayed(evaluator):
    system = town([90, 95, 50, 50, 104, 100], store(energy_mwh=15))
    problem = Problem(load_study(system, evaluator=evaluator))
    time_h, stored_mwh, output_mw = problem.evaluator.dispatch(problem.sampler.draw(Streams(0), 1))
    assert time_h.tolist() == [0, 1, 2, 3, 4, 5]
    assert stored_mwh[:, 0] == pytest.approx([0, 10, 15, 15, 15, 11], abs=1e-5)
    assert output_mw[:, 0] == pytest.approx([-10, -5, 0, 0, 4, 0], abs=1e-5)


@pytest.mark.parametrize("evaluator", ["transport", "dc-opf"])
def test_a_store_behind_a_lossy_link_and_a_line_whose_rating_varies(evaluator):
    system = System(
        buses=[Bus(id="plant"), Bus(id="town", p_peak_mw=1), Bus(id="lake")],
        generators=[Generator(id="G", bus="plant", p_max_mw=500)],
        branches=[
            Branch(
                id="L",
                from_bus="plant",
                to_bus="town",
                x_pu=0.1,
                rating_cont_mva=100,
                rating_profile="cold",
            )
        ],
        links=[
            Link(
                id="K",
                from_bus="town",
                to_bus="lake",
                forward_mw=99,
                backward_mw=99,
                efficiency=0.8,
            )
        ],
        storages=[store(bus="lake")],
        series={"load": [90, 53, 53], "cold": [1, 0.5, 0]},
    )
    # Of the 10 MWh that is spare, 8 reaches the store, and 6.4 comes back.
    assert unserved(system, evaluator) == [0, 0, 49.6]


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_under_nearest_no_order_of_rows_changes_any_bus(seed, lossy):
    system = grid(seed, buses=5, stores=3)
    alike = [evolve(s, energy_mwh=20, discharge_mw=10) for s in system.storages]  # so ranks tie
    system = evolve(with_losses(system, seed) if lossy else system, storages=alike)
    found = []
    for each in system, shuffled(system, seed):
        lost = losses(each, evaluator={"name": "transport", "sharing": "nearest"})
        by_id = [each.bus_index[bus.id] for bus in system.buses]
        found.append(totals(evolve(lost, shed_mw=lost.shed_mw[:, by_id])))
    assert found[0] == pytest.approx(found[1], abs=1e-6)


@frozen
class FailsOnCharging(EvaluatorPlugin):
    def build(self, system):
        def evaluate(_, states):
            failed = states.values[:, -1] > 1
            shed = Stranger().build(system).evaluate(states).shed_mw + 50 * failed[:, None]
            return Outcome(shed, failed=failed, cause="no answer" * bool(failed.any()))

        return type("Plain", (), {"evaluate": evaluate})()


def test_a_loss_that_follows_from_a_failed_solve_is_reported_as_one():
    problem = Problem(load_study(town([104, 50, 104], store()), evaluator=FailsOnCharging()))
    found = Losses.joined(list(problem.losses(problem.sampler.draw(Streams(0), 1))))
    assert (found.failed.tolist(), found.cause) == ([True, True], "no answer")
    problem = Problem(load_study(town([104, 104], store(charge_mw=0)), evaluator=FailsOnCharging()))
    assert not Losses.joined(list(problem.losses(problem.sampler.draw(Streams(0), 1)))).failures


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_a_store_never_adds_to_the_shedding_of_a_dc_network(seed):
    system = grid(4 * seed, stores=2, links=False)
    having, lacking = (
        np.atleast_2d(totals(losses(each, evaluator="dc-opf")))[:, 1:].sum(axis=1)
        for each in (system, evolve(system, storages=()))
    )
    assert (having <= lacking + 1e-6).all()


def test_a_store_relieves_a_meshed_network_with_no_more_than_it_must():
    """Line AB carries 2/3 of what A sends to B, and 1/3 of what it sends to C."""
    ratings = {"AB": 20, "AC": None, "BC": None}
    system = System(
        buses=[Bus(id="A"), Bus(id="B"), Bus(id="C", p_peak_mw=1)],
        generators=[Generator(id="G", bus="A", p_max_mw=500)],
        branches=[
            Branch(id=ends, from_bus=ends[0], to_bus=ends[1], x_pu=0.1, rating_cont_mva=mva)
            for ends, mva in ratings.items()
        ],
        storages=[store(bus="B")],
        series={"load": [48, 66, 66, 66]},
    )
    # It can take 6 MW in the first hour. Each MW that it gives then serves 2 MW at C.
    assert unserved(system, "dc-opf") == [0, 0, 0, 6]


@EVALUATORS
def test_an_outage_in_continuous_time_outlasts_a_battery_as_theory_says(evaluator):
    """With instant recharging, each outage sheds what lies beyond the battery's 5 hours."""
    system = System(
        buses=[Bus(id="A", p_peak_mw=1)],
        generators=[Generator(id="G", bus="A", p_max_mw=1e6, mttf_h=1e9, mttr_h=20)],
        storages=[store(energy_mwh=5)],
    )
    choices = {"sampler.out": ["G"], "sampler.hours": 200, "stop.max_samples": 2000}
    result = run(
        system,
        evaluator=evaluator,
        models=[{"name": "storage", **FULL}],
        settings=choices,
        cov=0,
        seed=1,
    )
    assert_agrees(result["EENS"], 20 * np.exp(-5 / 20), cov=0.035)


def test_an_event_that_changes_nothing_changes_no_dispatch():
    system = town([90, 108, 108, 95, 112], store(carryover_per_h=0.9), store("loan", payback_h=1))
    flicker = Generator(id="nothing", bus="A", p_max_mw=0, mttf_h=0.2, mttr_h=0.2)
    noisy = evolve(system, generators=(*system.generators, flicker))
    plain, cut = (totals(losses(each, evaluator="capacity")) for each in (system, noisy))
    assert plain.min() > 0
    assert cut == pytest.approx(plain)


@pytest.mark.parametrize(
    "choice",
    [
        {"sampler": "snapshot"},
        *({"strategy": name} for name in ("outage-table", "enumeration", "multilevel")),
    ],
    ids=str,
)
def test_a_method_that_would_overlook_the_storage_is_refused(choice):
    with pytest.raises(InputError):
        run(grid(0, stores=1), evaluator="capacity", settings={"stop.max_samples": 9}, **choice)


def test_a_single_state_is_refused():
    problem = Problem(load_study(town([90, 110], store()), evaluator="capacity"))
    with pytest.raises(InputError, match="depends on the past"):
        problem.evaluate(States.of(np.ones((1, 3))))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"components": ["G"]}, "names no store"),
        ({"initial_charge": 50}, "at most 1"),
        ({"profiles": {"energy": "load"}}, "Did you mean 'energy_mwh'"),
        ({"profiles": {"energy_mwh": "lod"}}, "Did you mean 'load'"),
        ({"profiles": {"payback_h": "load"}}, "has no payback_h"),
        ({"profiles": {"charge_efficiency": "load"}}, "out of its range"),
    ],
)
def test_bad_settings_are_named(table, message):
    with pytest.raises(InputError, match=message):
        unserved(town([90, 110], store()), "capacity", table)
