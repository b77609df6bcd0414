"""Each shortcut against the linear program, on grids that are roomy enough for it to be taken."""

import numpy as np
import pytest
from attrs import evolve
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from relsim_dc_opf import DcOpf
from relsim_dc_opf._chronology.envelopes import envelopes_of
from relsim_dc_opf._lanes import compensation, lanes
from relsim_dc_opf._network.deviations import deviations_of
from relsim_dc_opf._simplex import sweeps
from scipy.optimize import nnls

from relsim_framework import (
    Branch,
    Bus,
    Generator,
    Link,
    Losses,
    Paths,
    Problem,
    States,
    Streams,
    System,
    load_study,
)
from tests.small_grids import joined_copies

STEPS, YEARS = 37, 2
LOADS = "one shape", "three shapes", "with constant parts", "flat", "changing sign"


def roomy(seed, loads, shifters):
    """A ring with chords, radial spurs and perhaps an island, which serves most of its states."""
    rng = np.random.default_rng(seed)
    core, count = rng.integers(3, 7), rng.integers(7, 11)
    day = 0.65 + 0.3 * np.sin(np.arange(STEPS) / 5 + rng.random((YEARS, 1)) * 6)
    series = {name: day * rng.uniform(0.8, 1.1, day.shape) for name in ("load", "b", "c")}
    series |= {"wind": rng.uniform(-0.1, 1, day.shape), "line": rng.uniform(0.7, 1.1, day.shape)}
    series["net"] = series["b"] - 0.4
    shapes = {"three shapes": ["b", "c", None], "changing sign": ["net", None]}.get(loads, [None])
    buses = [
        Bus(
            id=str(n),
            p_peak_mw=rng.choice([0, 20, 35, 50, -10], p=[0.25, 0.25, 0.2, 0.2, 0.1]),
            profile=rng.choice(shapes),
            curtailment_cost=rng.integers(4),
        )
        for n in range(count)
    ]
    units = [
        Generator(id=f"G{n}", bus=str(rng.integers(count)), p_max_mw=rng.uniform(20, 90), profile=p)
        for n, p in enumerate([None] * 7 + ["wind"] * 2)
    ]
    pairs = [(n, (n + 1) % core) for n in range(core)]
    pairs += [rng.choice(core, 2, replace=False) for _ in range(2)]
    pairs += [(rng.integers(n), n) for n in range(core, count - (rng.random() < 0.2))]
    strength = rng.uniform(50, 200)
    branches = [
        Branch(
            id=f"L{n}",
            from_bus=str(one),
            to_bus=str(other),
            x_pu=rng.uniform(0.05, 0.4) * (-0.1 if rng.random() < 0.03 else 1),
            shift_deg=shifters * rng.choice([0, 0, 2, -3]),
            rating_cont_mva=None if rng.random() < 0.1 else strength * rng.uniform(0.5, 1),
            rating_profile=rng.choice([None, None, None, "line"]),
        )
        for n, (one, other) in enumerate(pairs)
    ]
    limits = {"forward_mw": 30, "backward_mw": 20, "forward_profile": "wind", "efficiency": 0.9}
    links = [Link(id="K", from_bus="0", to_bus=str(count - 1), **limits)][: rng.integers(2)]
    if loads == "flat":
        del series["load"]
    system = System(
        buses=buses, generators=units, branches=branches, links=links, series=series, step_h=0.5
    )
    if loads == "with constant parts":
        return system.with_added_load({"0": 5, "1": 3, "2": 8, "3": 1})
    return system


def some_states(system, seed, count=60):
    rng = np.random.default_rng(seed)
    values = rng.choice([1, 0, 0.6, 1.2], (count, system.columns.width), p=[0.84, 0.1, 0.05, 0.01])
    values[:, system.columns.buses] = rng.choice([1, 1, 1, 1.3, 0], (count, len(system.buses)))
    return States.of(values, rng.integers(len(system.timeline.table), size=count))


def some_paths(system, seed, count=2, events=16, hours=23.2):
    """Paths that outlast the series. Most events are on units, and some coincide with steps."""
    rng, width = np.random.default_rng(seed), system.columns.width
    times = rng.uniform(0, hours - 1, (count, events // 2))
    times = np.where(rng.random(times.shape) < 0.3, times.round(), times)
    times = np.hstack([times, np.minimum(times + rng.exponential(3, times.shape), hours - 0.1)])
    column = rng.integers(np.where(rng.random((count, events // 2)) < 0.6, 9, width))
    value = np.hstack([rng.choice([0, 0, 0.6, 1.2], column.shape), np.ones(column.shape)])
    order = np.argsort(times, axis=1, kind="stable")
    flat = (
        np.take_along_axis(each, order, 1).ravel() for each in (times, np.tile(column, 2), value)
    )
    return Paths(np.arange(count + 1) * events, *flat, rng.integers(YEARS, size=count), hours)


def spell_by_spell(evaluator, paths):
    spells = paths.spells(evaluator.system.timeline, evaluator.system.columns.width)
    return Losses.joined([Losses.among(each, evaluator.evaluate(each.states)) for each in spells])


def assert_same(found, expected):
    assert found.sample.tolist() == expected.sample.tolist()
    assert found.states.step.tolist() == expected.states.step.tolist()
    assert np.array_equal(found.states.values, expected.states.values)
    assert np.array_equal(found.states.time_h, expected.states.time_h)
    assert np.array_equal(found.entries, expected.entries)
    np.testing.assert_allclose(found.duration_h, expected.duration_h, atol=1e-12)
    np.testing.assert_allclose(found.shed_mw, expected.shed_mw, atol=1e-5)


seeds = st.integers(0, 1 << 30)
systems = st.builds(roomy, seeds, st.sampled_from(LOADS), st.booleans())


@settings(max_examples=60)
@given(systems, seeds, st.sampled_from(["priority", "proportional"]))
def test_states_match_the_linear_program(system, seed, sharing):
    states = some_states(system, seed, 40)
    screened, solved = (
        DcOpf(sharing=sharing, screens=screens).build(system).evaluate(states)
        for screens in (True, False)
    )
    np.testing.assert_allclose(screened.shed_mw, solved.shed_mw, atol=1e-5)


@settings(max_examples=30)
@given(st.builds(roomy, seeds, st.sampled_from(LOADS), st.just(value=False)), seeds)
def test_branches_of_zero_reactance_match_the_linear_program(system, seed):
    tied = np.random.default_rng(seed).random(len(system.branches)) < 0.3
    branches = [
        evolve(b, x_pu=0) if tie else b for b, tie in zip(system.branches, tied, strict=True)
    ]
    system, states = evolve(system, branches=branches), some_states(system, seed, 40)
    evaluator = DcOpf().build(system)
    assert evaluator.screens
    solved = evaluator.solver.solve(states)
    np.testing.assert_allclose(evaluator.evaluate(states).shed_mw, solved.shed_mw, atol=1e-5)


@settings(max_examples=50)
@given(systems, seeds)
def test_paths_match_the_linear_program(system, seed):
    paths = some_paths(system, seed)
    found = Losses.joined(list(DcOpf().build(system).follow(paths)))
    assert_same(found, spell_by_spell(DcOpf(screens=False).build(system), paths))


@settings(max_examples=200)
@given(systems, seeds)
@pytest.mark.slow
def test_many_more_paths_match_their_spells_evaluated_singly(system, seed):
    paths, evaluator = some_paths(system, seed, 20), DcOpf().build(system)
    assert_same(Losses.joined(list(evaluator.follow(paths))), spell_by_spell(evaluator, paths))


@pytest.mark.parametrize("shifters", [False, True])
@pytest.mark.parametrize("loads", LOADS[:-1])
def test_windows_do_clear_those_paths_and_lanes_do_prove_those_states(loads, shifters):
    cleared, proved = [], []
    for seed in range(10):
        system = roomy(seed, loads, shifters)
        evaluator, states = DcOpf().build(system), some_states(system, seed)
        screen, serve = evaluator.screen, evaluator.screen.lanes.serve

        def counted(windows, dispatch, profiles, *rest, serve=serve, table=screen.table):
            served = serve(windows, dispatch, profiles, *rest)
            cleared.extend(served if profiles is not table else [])
            return served

        screen.lanes.serve = counted
        list(evaluator.follow(some_paths(system, seed, 10)))
        given = deviations_of(states.values, states.step), screen.trial_dispatch
        proved.extend(screen.lanes.prove(*given, np.zeros((len(states), len(system.buses)))))
    assert 0.1 < np.mean(cleared) < 0.9
    assert 0.4 < np.mean(proved) < 0.95


@settings(max_examples=40)
@given(seeds, st.sampled_from(LOADS[:-1]), st.booleans())
def test_every_steps_load_is_a_mixture_of_its_blocks_vertices(seed, loads, shifters):
    system = roomy(seed, loads, shifters)
    envelopes, timeline, peak = envelopes_of(system), system.timeline, system.p_peak_mw.clip(0)
    assume(envelopes)  # a constant part may turn a negative load positive at times
    may_be_less = not any(branch.shift_deg for branch in system.branches)
    for level in envelopes.lowest_level, 8:
        for row in range(0, YEARS * STEPS, 3):
            year, step = divmod(row, STEPS)
            block = envelopes.first_block[level] + year * -(-STEPS >> level) + (step >> level)
            rows = envelopes.profiles[block * envelopes.vertices :][: envelopes.vertices]
            assert (rows[:, : timeline.table.shape[1]] <= timeline.table[row]).all()
            points = [*rows[:, envelopes.load_profile] * peak, *[0 * peak] * may_be_less]
            load = timeline.table[row, timeline.load_profile] * peak
            assert (
                nnls(np.vstack([np.transpose(points), np.ones(len(points))]), [*load, 1])[1] < 1e-9
            )


@settings(max_examples=400)
@given(systems, seeds)
def test_curtailment_and_stress_are_the_same_in_lanes_as_singly(system, seed):
    evaluator, states = DcOpf().build(system), some_states(system, seed)
    in_lanes = evaluator.grade(states)
    evaluator.screen.lanes.sound = False
    singly = evaluator.grade(states)
    np.testing.assert_allclose(in_lanes.shed_mw, singly.shed_mw, atol=1e-6)
    np.testing.assert_allclose(in_lanes.stress, singly.stress, atol=1e-8)


def test_small_budgets_of_work_and_memory_change_nothing(monkeypatch):
    system = roomy(3, "three shapes", shifters=True)
    states = some_states(system, 0, 300)
    expected = DcOpf().build(system).grade(states)
    monkeypatch.setattr(lanes, "_STEPS_PER_CALL", 1000)
    evaluator, settle, calls = DcOpf().build(system), sweeps.settle, []

    def two_at_a_time(*given):
        calls.append(settle(*given[:-3], given[-3][:2], *given[-2:]))
        return calls[-1]

    monkeypatch.setattr(sweeps, "settle", two_at_a_time)
    for _ in range(2):
        found = evaluator.grade(states)
        evaluator.screen.lanes.kept.span[-1, 1] = compensation._KEPT + 1
        np.testing.assert_allclose(found.shed_mw, expected.shed_mw, atol=1e-9)
        np.testing.assert_allclose(found.stress, expected.stress, atol=1e-8)
    assert len(calls) > 10


def assert_large_states_match(system, count, outage_factor):
    """Take states at high load with many outages, some that the lanes prove and some not."""
    rng, evaluator = np.random.default_rng(0), DcOpf().build(system)
    chance = np.zeros(system.columns.width)
    chance[system.columns.generators], chance[system.columns.branches] = 0.06, outage_factor
    peaks = np.argsort(system.total_load_mw)[-200:]
    states = States.of(rng.random((400, len(chance))) >= chance, rng.choice(peaks, 400))
    outcome, screen = evaluator.evaluate(states), evaluator.screen
    given = deviations_of(states.values, states.step), screen.trial_dispatch
    kind = 2 * screen.lanes.prove(*given, 0 * outcome.shed_mw) + outcome.loss
    rows = np.concatenate([np.flatnonzero(kind == each)[:count] for each in range(4)])
    assert len(set(kind)) >= 3
    solved = DcOpf(screens=False).build(system).evaluate(states[rows])
    np.testing.assert_allclose(outcome.shed_mw[rows], solved.shed_mw, atol=1e-4)


def test_rts_gmlc_matches_the_linear_program(shared):
    system = load_study(shared / "data" / "rts-gmlc", settings={"system.load_scale": 1.2}).system
    system = evolve(system, storages=(), models=())
    assert_large_states_match(system, 15, 0.02)
    paths, evaluator = (
        Problem(load_study(system)).sampler.draw(Streams(0), 2),
        DcOpf().build(system),
    )
    assert_same(Losses.joined(list(evaluator.follow(paths))), spell_by_spell(evaluator, paths))


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 2])
def test_thousands_of_buses_match_the_linear_program(shared, copies):
    system = joined_copies(load_study(shared / "cases" / "activsg2000.toml").system, copies)
    assert_large_states_match(system, 6 // copies, 0.003 / copies)
    problem = Problem(load_study(system, settings={"sampler.hours": 2000}))
    paths, evaluator = problem.sampler.draw(Streams(0), 4 // copies), problem.evaluator
    assert_same(Losses.joined(list(evaluator.follow(paths))), spell_by_spell(evaluator, paths))
