"""Anchored years against exact answers: sums over all paths, and joint Markov chains."""

from itertools import pairwise, product

import numpy as np
import pytest
from attrs import evolve
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from relsim_framework import (
    Branch,
    Bus,
    Estimate,
    Generator,
    Link,
    Paths,
    Problem,
    Storage,
    Streams,
    System,
    load_study,
    run,
)
from tests.calibration.exact import of_storage
from tests.joint_chain import exact_indices, random_study
from tests.support import assert_agrees

EVERY_TABLE = ["bus", "area", "hour", "component", "contingency"]


@st.composite
def tiny_studies(draw):
    """Two areas, three components that fail step by step, stores, and up to two weather years."""
    steps, years = draw(st.integers(2, 4)), draw(st.integers(1, 2))
    rarity = draw(st.sampled_from([1, 1e-2, 1e-4]))

    def series(values):
        row = st.lists(st.sampled_from(values), min_size=steps, max_size=steps)
        return np.array(draw(st.lists(row, min_size=years, max_size=years)))

    def chance(name, values):
        return name if draw(st.booleans()) else draw(st.sampled_from(values))

    def store(name, **more):
        power, hours = draw(st.integers(1, 3)), draw(st.integers(1, 12))
        sizes = {"charge_mw": power, "discharge_mw": power, "energy_mwh": power * hours}
        return Storage(id=name, bus=draw(st.sampled_from("AB")), **sizes, **more)

    stores = [store("battery", charge_efficiency=0.8, initial_charge=1), store("DR", payback_h=12)]
    system = System(
        buses=[Bus(id="A", p_peak_mw=5, area="1"), Bus(id="B", p_peak_mw=4, area="2")],
        generators=[
            Generator(id="GA", bus="A", p_max_mw=draw(st.integers(5, 10))),
            Generator(id="GB", bus="B", p_max_mw=draw(st.integers(4, 9))),
        ],
        links=[Link(id="tie", from_bus="A", to_bus="B", forward_mw=4, backward_mw=3)],
        storages=[each for each in stores if draw(st.booleans())],
        series={
            "load": series([0.8, 1.0, 0.5]),
            "fails": series([0.05, 0.2, 0.01]) * rarity,
            "mends": series([0.3, 0.1, 0.6, 1.0]),
        },
        step_h=12,
    )
    models = [
        {
            "name": "per-step",
            "components": name,
            "failure_probability": chance("fails", [0.1 * rarity, 0.02 * rarity]),
            "repair_probability": chance("mends", [0.2, 0.7]),
        }
        for name in ("GA", "GB", "tie")
    ]
    sampler = {
        "hours": 12 * draw(st.sampled_from([3, 3.5, 4])),
        "start": draw(st.sampled_from(["steady", "in-service"])),
        "out": draw(st.sampled_from([[], [], ["tie"]])),
    }
    evaluator = draw(st.sampled_from(["transport", "capacity"]))
    limits = {"stop.max_samples": 6000, "output.by": EVERY_TABLE}
    choices = {"evaluator": evaluator, "sampler": sampler, "models": models, "settings": limits}
    return load_study(system, strategy="anchored", cov=0, seed=draw(st.integers(0, 99)), **choices)


def over_all_paths(study):
    """Return the tally of every path there is, each weighted by its probability."""
    problem = Problem(study)
    horizon, years = problem.horizon, study.system.timeline.years
    steps = int(np.ceil(horizon.hours / 12))
    down = np.array(list(product([0, 1], repeat=3 * steps))).reshape(-1, steps, 3)
    down, year = np.tile(down, (years, 1, 1)), np.arange(years).repeat(len(down))
    chance = np.full(len(down), 1 / years)
    for column, process in enumerate(problem.processes):
        leaves = process.probability[:, year % process.probability.shape[1]]
        start = leaves[0, :, 0] / leaves[:, :, 0].sum(axis=0) * (horizon.start == "steady")
        start = np.maximum(start, column in horizon.out)
        own = down[:, :, column]
        chance *= np.where(own[:, 0], start, 1 - start)
        for step in range(1, steps):
            change = leaves[own[:, step - 1], np.arange(len(own)), step % leaves.shape[2]]
            chance *= np.where(own[:, step] != own[:, step - 1], change, 1 - change)
    count = len(down)
    time_h, column = np.tile(12.0 * np.arange(steps).repeat(3), count), np.arange(down.size) % 3
    offsets = np.arange(count + 1) * 3 * steps
    paths = Paths(offsets, time_h, column, 1.0 - down.ravel(), year, horizon.hours)
    return problem.tally(paths, chance)


@given(tiny_studies())
def test_every_index_and_breakdown_is_the_sum_over_all_paths(study):
    result, exact = run(study), over_all_paths(study).sums
    if result["PPC"].cov > 0.03:  # it is the slowest index where stores cover most events
        result = run(evolve(study, stop=evolve(study.stop, max_samples=60_000)))
    totals = dict(zip(exact["system"].indices, exact["system"].total[:, 0], strict=True))
    for index in "LOLE", "EENS", "LOLF", "PPC", "LOLE_DAYS":
        assert_agrees(result[index], totals[index], cov=0.15 if index == "LOLF" else 0.04)
    components = [each.id for each in study.system.components]
    labels = {"bus": "AB", "area": "12", "component": components, "hour": range(1, 49)}
    for name, label in labels.items():
        table = result.buses if name == "bus" else result.breakdowns.get(name, {})
        for index, row in zip(exact[name].indices, exact[name].total, strict=True):
            for key, value in zip(exact[name].keys, row, strict=True):
                if value > 0.05 * totals[index]:
                    assert_agrees(table[str(label[key])][index], value, cov=0.25)


@given(st.integers(0, 10_000))
def test_chains_in_continuous_time_agree_with_their_joint_chain(seed):
    """Derated units, chains that are not reversible, common causes, and any start."""
    study = random_study(seed, strategy="anchored", cov=0, settings={"stop.max_samples": 8000})
    result, exact = run(study), exact_indices(study)
    for index in "LOLE", "EENS":
        assert_agrees(result[index], exact[index], cov=0.02)
    if exact["LOLF"] > 0.05 * result["PPC"].value:
        assert_agrees(result["LOLF"], exact["LOLF"], cov=0.1)
    for bus, energy in zip("AB", exact["buses"][1], strict=True):
        if energy > 0.01 * exact["EENS"]:
            assert_agrees(result.buses[bus]["EENS"], energy, cov=0.1)


@pytest.mark.parametrize("start", ["steady", "in-service"])
def test_short_events_are_counted_rightly(start):
    """Two of two units out: the frequency and the chance of any event have closed forms."""
    units = [Generator(id=name, bus="A", p_max_mw=10, mttf_h=1e6, mttr_h=2) for name in "GH"]
    system = System(buses=[Bus(id="A", p_peak_mw=10)], generators=units)
    choices = {"evaluator": "capacity", "sampler": {"start": start}, "seed": 1, "cov": 0.005}
    result = run(system, strategy="anchored", settings={"stop.index": "LOLF"}, **choices)
    events = 2 * 2e-6 * 1e-6 * 8760
    assert_agrees(result["LOLF"], events, cov=0.006)
    assert_agrees(result["PPC"], events, cov=0.006)
    assert result.diagnostics["largest_weight_share"] < 20 / result.samples


def test_a_long_store_that_runs_out_is_not_hidden_by_losses_that_exceed_its_power():
    """Most of the energy is lost in outages that last several times their mean."""
    sizes = (4, 11, 0.001), (7, 23, 0.004), (17, 12, 0.005), (8, 15, 0.003)
    units = [
        Generator(id=f"G{mw}", bus="A", p_max_mw=mw, mttf_h=repair_h / out, mttr_h=repair_h)
        for mw, repair_h, out in sizes
    ]
    store = Storage(
        id="S", bus="A", charge_mw=17, discharge_mw=17, energy_mwh=425, initial_charge=1
    )
    load = np.round(20 + 5 * np.sin(np.arange(240) * np.pi / 12))[None] / 25
    buses = [Bus(id="A", p_peak_mw=25)]
    system = System(buses=buses, generators=units, storages=[store], series={"load": load})
    choices = {"evaluator": "capacity", "models": [{"name": "per-step", "components": "G*"}]}
    limit = {"stop.max_samples": 20_000}
    result = run(system, strategy="anchored", seed=1, cov=0, settings=limit, **choices)
    for index, exact in of_storage(system).items():
        assert_agrees(result[index], exact, cov=0.06)


def test_a_loss_far_in_the_tail_of_the_load_forecast():
    unit = Generator(id="G", bus="A", p_max_mw=170)
    system = System(buses=[Bus(id="A", p_peak_mw=100)], generators=[unit])
    models = [{"name": "gaussian-load", "sigma": 0.1}]
    result = run(system, evaluator="capacity", strategy="anchored", models=models, seed=1)
    assert_agrees(result["LOLP"], norm.sf(7), cov=0.04)
    assert_agrees(result["EDNS"], 10 * (norm.pdf(7) - 7 * norm.sf(7)), cov=0.025)


@pytest.mark.parametrize(
    ("case", "scale", "evaluator", "lolp", "edns"),
    [
        ("rts96", 0.7, "capacity", 3.772053e-11, 3.209829e-09),  # by the outage table
        ("rts79", 0.6, "dc-opf", 4.826e-06, 3.117e-04),  # by enumeration: mostly the network
    ],
)
def test_rare_losses_of_the_test_systems(case, scale, evaluator, lolp, edns):
    settings = {"system.load": "peak", "system.load_scale": scale}
    result = run(case, evaluator=evaluator, strategy="anchored", settings=settings, seed=1)
    assert result.converged
    assert_agrees(result["LOLP"], lolp, cov=0.04)
    assert_agrees(result["EDNS"], edns, cov=0.022)


def test_every_pair_that_islands_load_is_anchored_at_all_hours():
    """Each of these 210 pairs is too rare for a pilot to meet, and most share no bus."""
    rings, length, outage = 10, 6, {"failure_rate_per_yr": 0.1, "repair_h": 8.76}
    names = [[f"{ring}-{place}" for place in range(length)] for ring in range(rings)]
    load = 0.8 + 0.2 * np.sin(np.arange(500) / 4)[None]
    system = System(
        buses=[Bus(id="hub"), *(Bus(id=bus, p_peak_mw=5) for ring in names for bus in ring)],
        generators=[
            Generator(id=f"G{n}", bus="hub", p_max_mw=99, mttf_h=1e5, mttr_h=9) for n in range(9)
        ],
        branches=[
            Branch(id=f"{a} {b}", from_bus=a, to_bus=b, x_pu=0.1, **outage)
            for ring in names
            for a, b in pairwise(["hub", *ring, "hub"])
        ],
        series={"load": load},
    )
    result = run(system, evaluator="dc-opf", strategy="anchored", seed=1)
    up, left = 1 / (1 + 1e-4), np.arange(1, length + 1)
    cut_off = (1 - up**left) @ (1 - up ** left[::-1])
    assert_agrees(result["EENS"], rings * 5 * cut_off * load.sum(), cov=0.022)
    assert result.diagnostics["cut_sets"] == rings * length * (length + 1) // 2
    assert result.diagnostics["largest_weight_share"] < 50 / result.samples


def test_years_aimed_at_a_variant_also_estimate_it():
    study = load_study("rts79", evaluator="capacity", settings={"system.load_scale": 0.6}, seed=1)
    heavier = evolve(study, system=study.system.with_added_load({"13": 500}))
    exact = run(evolve(heavier, strategy=study.registry.get("strategy", "outage-table")()))

    class Shifted(Problem):
        def tally(self, samples, weight=None):
            return Problem(heavier).tally(samples, weight)

    problem, strategy = Shifted(study), study.registry.get("strategy", "anchored")()
    problem.variants, problem.whole_samples = (heavier,), True
    tally = strategy.learn(problem, Streams(1)).batch(problem, Streams(2), 3000)
    mean, variance = tally.moments("system")["EENS"]
    assert_agrees(Estimate.sampled(mean[0], variance[0], 3000), exact["EENS"].value, cov=0.04)
