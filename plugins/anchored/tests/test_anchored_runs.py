"""Anchored years beside crude ones, and in the core's machinery."""

import json
from collections import Counter

import numpy as np
import pytest
from attrs import evolve
from relsim_anchored import Anchored

from relsim_framework import (
    Branch,
    Bus,
    Generator,
    InputError,
    OutOfTime,
    Problem,
    Storage,
    Streams,
    System,
    answer_of,
    load_study,
    run,
)
from tests.support import assert_agrees


def grid(rarity=1.0):
    """Two areas and a spur, with solar, a battery, demand response and two weather years."""
    hour, rng = np.arange(72), np.random.default_rng(0)
    series = {
        "load": 0.75 + 0.2 * np.sin((hour - 12) * np.pi / 12) + rng.uniform(0, 0.05, (2, 72)),
        "sun": np.sin((hour - 6) * np.pi / 12).clip(0) * [[1], [0.5]],
    }
    loads = {"north": 60, "middle": 30, "south": 70, "spur": 6}
    sizes = [("north", 80), ("north", 50), ("middle", 40), ("south", 45), ("south", 25)]
    lines = ("north", "middle", 70), ("middle", "south", 45), ("north", "south", 40)
    return System(
        buses=[Bus(id=b, p_peak_mw=mw, area=str(b[0] == "s")) for b, mw in loads.items()],
        generators=[
            Generator(id="solar", bus="south", p_max_mw=30, profile="sun"),
            *(
                Generator(id=f"G{n}", bus=bus, p_max_mw=mw, mttf_h=400 / rarity, mttr_h=12)
                for n, (bus, mw) in enumerate(sizes)
            ),
        ],
        branches=[
            Branch(
                id=f"L{n}",
                from_bus=one,
                to_bus=other,
                x_pu=0.1,
                rating_cont_mva=mva,
                failure_rate_per_yr=6 * rarity,
                repair_h=6,
            )
            for n, (one, other, mva) in enumerate([*lines, ("south", "spur", 20)])
        ],
        storages=[
            Storage(id="S", bus="south", charge_mw=15, discharge_mw=15, energy_mwh=45),
            Storage(id="DR", bus="north", charge_mw=5, discharge_mw=5, energy_mwh=15, payback_h=8),
        ],
        series=series,
    )


MODELS = [
    {"name": "per-step", "components": "G0"},
    {
        "name": "multi-state",
        "components": "G1",
        "capacity_pu": [1, 0.5, 0],
        "rates_per_yr": [[0, 30, 5], [300, 0, 200], [600, 0, 0]],
    },
    {"name": "common-mode", "components": ["L1", "L2"], "failure_rate_per_yr": 2, "repair_h": 5},
    {"name": "maintenance", "components": "G4", "start_h": 20, "duration_h": 24},
    {
        "name": "weather",
        "components": "L[03]",
        "normal_h": 200,
        "adverse_h": 4,
        "adverse_share": 0.4,
    },
    {"name": "semi-markov", "components": "G3", "up": {"distribution": "weibull", "shape": 2}},
    {"name": "gaussian-load", "sigma": 0.04},
]


def differences(first, second):
    """Yield the gap, in standard errors, of each figure that both results know well."""
    tables = [
        {"system": {"": result.indices}, "bus": result.buses, **result.breakdowns}
        for result in (first, second)
    ]
    assert tables[0].keys() == tables[1].keys()
    for name, table in tables[0].items():
        for label, row in table.items():
            for index, one in row.items():
                other = tables[1][name].get(label, {}).get(index)
                if other and 0 < one.cov < 0.12 and other.cov < 0.12:
                    gap = (one.value - other.value) / np.hypot(one.std_error, other.std_error)
                    yield (name, label, index), gap


@pytest.mark.parametrize(
    ("evaluator", "start"),
    [("capacity", "steady"), ("transport", "in-service"), ("dc-opf", "steady")],
)
@pytest.mark.slow
def test_every_figure_agrees_with_crude(evaluator, start):
    choices = {"evaluator": evaluator, "sampler": {"start": start}, "models": MODELS, "cov": 0}
    crude = run(grid(), seed=1, settings={"stop.max_samples": 20_000}, **choices)
    ours = run(
        grid(), strategy="anchored", seed=2, settings={"stop.max_samples": 10_000}, **choices
    )
    assert ours.indices.keys() == crude.indices.keys()
    gaps = dict(differences(crude, ours))
    kinds = {"system", "bus", "area", "month-hour", "component", "contingency", "quantile"}
    assert {key[0] for key in gaps} == kinds
    assert not {key: gap for key, gap in gaps.items() if abs(gap) > 4.2}
    assert ours["EENS"].cov < 0.6 * crude["EENS"].cov


def test_holds_leave_every_kind_of_chain_unbiased():
    study = load_study(grid(), evaluator="capacity", models=MODELS, seed=1, cov=0.015)
    crude, problem = run(study), Problem(study)
    plan = Anchored().learn(problem, Streams(1))
    shares = np.tile([0.1, 0.4, 0.3, 0.2], (len(plan.proposal.level_share), 1))
    plan = evolve(plan, proposal=evolve(plan.proposal, hold_share=shares, jump_h=0.1))
    ours = answer_of(problem, plan, plan.batch(problem, Streams(2), 15_000)).indices
    for index in "EENS", "LOLE", "LOLF", "PPC":
        assert_agrees(ours[index], crude[index].value, cov=0.03, uncertainty=crude[index].std_error)


@pytest.mark.slow
def test_it_agrees_with_crude_under_ac():
    choices = {"evaluator": "ac-opf", "sampler": {"hours": 24}, "cov": 0}
    crude = run(grid(3), seed=1, settings={"stop.max_samples": 1500}, **choices)
    ours = run(grid(3), strategy="anchored", seed=2, settings={"stop.max_samples": 1500}, **choices)
    for index in "EENS", "LOLE", "PPC":
        assert_agrees(ours[index], crude[index].value, cov=0.12, uncertainty=crude[index].std_error)


def test_a_rare_loss_from_the_network_is_found_beside_storage():
    """Nothing can help the spur, so its load is lost whenever its line is out."""
    system = grid(1e-4)
    result = run(system, evaluator="dc-opf", strategy="anchored", seed=1, cov=0.01)
    out = 6e-4 * 6 / 8760
    assert result.converged
    assert_agrees(result.buses["spur"]["LOLE"], out * 72, cov=0.05)
    exact = out * 6 * system.series["load"].sum() / 2
    assert_agrees(result.breakdowns["contingency"]["L3"]["EENS"], exact, cov=0.05)


@pytest.mark.parametrize(
    ("study", "exact"),
    [
        ("battery.toml", (0.054781, 4.367e-4, 9.7676e-5, 8.114e-5, 9.1578e-5)),
        ("solar/study.toml", (6.29, 0.020208, 6.5356e-3, 5.2467e-3, 6.3319e-3)),
    ],
)
def test_the_reference_studies_with_storage(shared, study, exact):
    result = run(shared / "cases" / study, strategy="anchored", seed=1)
    assert result.converged
    assert result.samples < 5000
    for index, value in zip(("EENS", "LOLE", "LOLF", "PPC", "LOLE_DAYS"), exact, strict=True):
        assert_agrees(result[index], value, cov=0.045, uncertainty=0.002 * value)


def test_a_restored_plan_repeats_its_batches():
    study = load_study(grid(0.01), evaluator="dc-opf", strategy="anchored", models=MODELS, seed=1)
    plan = study.strategy.learn(Problem(study), Streams(1))
    saved = json.loads(json.dumps(plan.saved(), default=lambda array: array.tolist()))
    problem = Problem(study)
    again = study.strategy.restore(problem, saved)
    assert not problem.counts["evaluations"]
    one, other = (each.batch(problem, Streams(2), 200).sums["bus"].total for each in (plan, again))
    assert one.any()
    np.testing.assert_allclose(one, other, 1e-9)
    smaller = evolve(study, models=study.models[:-1])
    assert study.strategy.restore(Problem(smaller), saved) is None


def test_resuming_and_workers_change_nothing(tmp_path):
    def ran(samples, **how):
        choices = {"evaluator": "capacity", "seed": 1, "settings": {"stop.max_samples": samples}}
        return run(grid(0.01), strategy="anchored", cov=0, **choices, **how)

    whole = ran(400)
    ran(64, out=tmp_path)
    for other in ran(400, out=tmp_path, resume=True), ran(400, workers=2):
        assert other["EENS"].value == pytest.approx(whole["EENS"].value, 1e-9)


def test_a_system_that_cannot_lose_load_is_sampled_plainly():
    units = [
        Generator(id="firm", bus="A", p_max_mw=10),
        Generator(id="G", bus="A", p_max_mw=10, mttf_h=100, mttr_h=10),
    ]
    system, limit = System(buses=[Bus(id="A", p_peak_mw=5)], generators=units), 100
    result = run(
        system, evaluator="capacity", strategy="anchored", settings={"stop.max_samples": limit}
    )
    assert not result.converged
    assert result["PPC"].ci95[1] == pytest.approx(3 / limit, 0.05)
    assert any("no year is anchored" in each for each in result.warnings)


def test_it_warns_only_of_unanchored_models_that_can_shed_load():
    def warned(evaluator):
        choices = {"evaluator": evaluator, "models": [MODELS[5] | {"components": "L3"}], "seed": 1}
        result = run(grid(1e-3), strategy="anchored", settings={"stop.max_samples": 200}, **choices)
        return any("cannot be anchored" in each for each in result.warnings)

    assert warned("transport")
    assert not warned("capacity")


@pytest.mark.parametrize(("mttf_h", "warns"), [(1e5, True), (100, False)])
def test_it_warns_of_a_seldom_unanchored_outage_that_sheds_load_only_beside_others(mttf_h, warns):
    """Nearly all the risk is in B's being out with A. Without B, the pilot sees only A with C."""
    units = [
        Generator(id="A", bus="1", p_max_mw=100, mttf_h=1e4, mttr_h=10),
        Generator(id="B", bus="1", p_max_mw=100, mttf_h=mttf_h, mttr_h=10),
        Generator(id="C", bus="1", p_max_mw=10, mttf_h=1e6, mttr_h=10),
    ]
    system = System(buses=[Bus(id="1", p_peak_mw=101)], generators=units)
    settings = {"stop.max_samples": 200, "sampler.hours": 24}
    choices = {"evaluator": "capacity", "models": [MODELS[5] | {"components": "B"}], "seed": 1}
    result = run(system, strategy="anchored", settings=settings, **choices)
    assert any("cannot be anchored" in each for each in result.warnings) == warns


def test_a_pilot_that_runs_out_of_time_keeps_what_it_has():
    study = load_study(grid(1e-3), evaluator="transport", seed=1)
    whole = Problem(study)
    Anchored().learn(whole, Streams(1))

    class Counts(Counter):
        def __setitem__(self, name, count):
            if 3000 < count < 20_000:
                super().__setitem__(name, 20_000)
                raise OutOfTime
            super().__setitem__(name, count)

    problem = Problem(study)
    problem.counts = Counts()
    plan = Anchored().learn(problem, Streams(1))
    assert problem.counts["evaluations"] == 20_000 < whole.counts["evaluations"]
    assert plan.batch(problem, Streams(2), 200).hits("EENS") > 50


def test_samplers_of_other_questions_are_refused():
    for sampler in "snapshot", "stepped":
        with pytest.raises(InputError, match="'anchored' needs"):
            load_study("rts79", strategy="anchored", sampler=sampler)
