"""Whole runs against exact answers."""

from types import SimpleNamespace

import numpy as np
import pytest
from attrs import frozen
from relsim_splitting import Splitting
from scipy.linalg import expm

from relsim_framework import (
    Branch,
    Bus,
    EvaluatorPlugin,
    Generator,
    Graded,
    InputError,
    Outcome,
    System,
    load_study,
    run,
)
from relsim_framework.restarting import Carried
from tests.joint_chain import exact_indices
from tests.support import assert_agrees
from tests.wind_quadrature import band_indices, three_node_band

MTTF, MTTR, HOURS = 50.0, 4.0, 30.0


def units(sizes, load_mw, mttr_h=MTTR):
    generators = [
        Generator(id=f"G{n}", bus="A", p_max_mw=mw, mttf_h=MTTF, mttr_h=mttr_h)
        for n, mw in enumerate(sizes)
    ]
    return System(buses=[Bus(id="A", p_peak_mw=load_mw)], generators=generators)


def study(system, *, cov=0.04, evaluator="capacity", start="in-service", seed=1, models=(), **own):
    settings = {"sampler.hours": HOURS, "sampler.start": start, "output.by": ["bus"]}
    settings |= {"stop.max_samples": own.pop("max_samples", 10**8)}
    strategy = {"name": "splitting", **own}
    choices = {"evaluator": evaluator, "models": models, "cov": cov, "seed": seed}
    return load_study(system, strategy=strategy, settings=settings, **choices)


def chance_of_reaching(down, count):
    """Return the chance that `down` of `count` like units are ever out together."""
    rates = np.zeros((down + 1, down + 1))
    for out in range(down):
        rates[out, out + 1], rates[out, out - 1] = (count - out) / MTTF, out / MTTR
    return expm((rates - np.diag(rates.sum(axis=1))) * HOURS)[0, -1]


@pytest.mark.parametrize(
    ("successes", "samples", "cov"),
    [
        (3, 50_000, 0.08),
        pytest.param(2, 1_000_000, 0.025, marks=pytest.mark.slow),
        pytest.param(3, 1_000_000, 0.02, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_it_is_unbiased_with_very_few_successes(successes, samples, cov):
    """The paper's r/N would be more than twice too high here."""
    chosen = study(units([10] * 5, 15), cov=0, successes=successes, max_samples=samples)
    result, exact = run(chosen), exact_indices(chosen) | {"PPC": chance_of_reaching(4, 5)}
    assert len(result.diagnostics["levels"]) >= 3
    for index in "PPC", "LOLF":
        assert_agrees(result.indices[index], exact[index], cov=cov)
    for index in "LOLE", "EENS":
        assert_agrees(result.indices[index], exact[index], cov=1.5 * cov)


@pytest.mark.parametrize("start", ["steady", "in-service"])
@pytest.mark.slow
def test_unlike_units_whose_outages_jump_over_levels(start):
    chosen = study(units([5, 10, 10, 20, 40], 14), start=start, successes=100)
    result, exact = run(chosen), exact_indices(chosen)
    assert result.converged
    for index in "LOLE", "EENS", "LOLF":
        assert_agrees(result.indices[index], exact[index], cov=0.05)
    assert_agrees(result.buses["A"]["EENS"], exact["EENS"], cov=0.05)


def test_line_outages_under_dc_opf():
    line = {"from_bus": "A", "to_bus": "B", "x_pu": 0.1, "rating_cont_mva": 10}
    line |= {"failure_rate_per_yr": 8760 / MTTF, "repair_h": MTTR}
    system = System(
        buses=[Bus(id="A"), Bus(id="B", p_peak_mw=15)],
        generators=[Generator(id="G", bus="A", p_max_mw=100)],
        branches=[Branch(id=n, **line) for n in range(5)],
    )
    chosen = study(system, evaluator="dc-opf", successes=100)
    assert chosen.to_dict()["sampler"]["name"] == "stepped"
    assert_agrees(run(chosen).indices["PPC"], chance_of_reaching(4, 5), cov=0.05)


def test_the_three_node_grid_with_the_last_feasible_rule():
    settings = {"sampler.hours": 24, "sampler.step_hours": 0.25, "strategy.successes": 50}
    settings |= {"system.rating_scale": 0.95}
    result = run("three-node-wind", strategy="splitting", settings=settings, cov=0.08, seed=1)
    for index, exact in band_indices(*three_node_band(0.95 * 14.9), 24, 0.25).items():
        assert_agrees(result.indices[index], exact, cov=0.1)


@pytest.mark.slow
def test_the_three_node_grid_over_a_week():
    result = run("three-node-wind", strategy="splitting", cov=0.05, seed=1)
    for index, exact in band_indices(*three_node_band(), 168, 0.1).items():
        assert_agrees(result.indices[index], exact, cov=0.06)
    assert not result.warnings


@frozen(kw_only=True)
class Reserve(EvaluatorPlugin):
    """Rides through the first 27 h of the only unit's outages. Its stress is the share used."""

    provides = (Graded,)
    lasts_h = 27.0

    def build(self, system):
        return self

    def evaluate(self, states):
        raise AssertionError("its memory would be lost")

    def first_carry(self, count):
        return np.zeros((count, 1))

    def resume(self, spells, carry, hours):
        pieces, after = [], carry.copy()
        for spell, (path, now) in enumerate(zip(spells.sample, spells.states.time_h, strict=True)):
            down, end = spells.states.values[spell, 0] == 0, spells.end_h[spell]
            while now < end:
                used = after[path, 0]
                pieces.append((spell, now, used, down and used >= self.lasts_h))
                mark = 9 * (used // 9 + 1)
                after[path] = min(mark, used + down * (end - now))
                now = now + mark - used if after[path, 0] == mark else end
        source, time_h, before, loss = map(np.array, zip(*pieces, strict=True))
        outcome = Outcome(loss[:, None] * 1.0).graded(before / self.lasts_h)
        return Carried(source, time_h, outcome, before[:, None], after)


def test_an_evaluator_that_remembers_and_cuts_spells():
    system = units([10], 5, mttr_h=1e15)
    result = run(study(system, evaluator=Reserve(), successes=30, levels=[0.3, 0.6]))
    chance = -np.expm1(-(HOURS - 27) / MTTF)
    assert_agrees(result.indices["PPC"], chance, cov=0.04)
    assert_agrees(result.indices["LOLE"], HOURS - 27 - MTTF * chance, cov=0.05)


@frozen(kw_only=True)
class Secretive(EvaluatorPlugin):
    provides = (Graded,)
    has_memory, evaluate, follow = True, print, print

    def build(self, system):
        return self


def test_a_memory_that_cannot_be_saved_is_refused():
    with pytest.raises(InputError, match="cannot save what this evaluator remembers"):
        run(study(units([10], 5), evaluator=Secretive()))


def test_a_model_that_is_not_markov_is_refused():
    model = {"name": "semi-markov", "up": {"distribution": "weibull", "shape": 2}}
    with pytest.raises(InputError, match="G0 is not Markov"):
        run(study(units([10], 5), models=[model]))


@pytest.mark.parametrize("levels", [[], [0.4]])
def test_a_stage_that_cannot_succeed_stops_at_its_budget(levels):
    system = units([10, 10], 5)
    firm = Generator(id="firm", bus="A", p_max_mw=6)
    system = System(buses=system.buses, generators=[*system.generators, firm])
    result = run(study(system, budget=20_000, levels=levels))
    assert not result.converged
    assert result.indices["PPC"].ci95 == (0, None)
    assert "budget of 20,000 evaluations" in result.warnings[0]
    assert 20_000 <= result.evaluations < 50_000


def test_it_warns_when_restarts_cannot_help():
    """The load is drawn once, so every trial from one entrance repeats it."""
    load = {"name": "gaussian-load", "sigma": 0.1}
    firm = System(
        buses=[Bus(id="A", p_peak_mw=10)], generators=[Generator(id="G", bus="A", p_max_mw=12)]
    )
    result = run(study(firm, models=[load], successes=10, levels=[0.7], max_samples=2_000_000))
    assert "A few runs make most" in str(result.warnings)
    assert any("gave up short of 10" in warning for warning in result.warnings)
    assert_agrees(result.indices["PPC"], 0.0227501, cov=0.4)


def test_it_warns_of_steps_that_jump_over_levels():
    def jumps(step_h):
        settings = {"sampler.hours": 12, "sampler.step_hours": step_h, "stop.max_samples": 1}
        strategy = {"name": "splitting", "successes": 100}
        result = run("three-node-wind", strategy=strategy, settings=settings, seed=1)
        return any("jumped over" in warning for warning in result.warnings)

    assert jumps(2)
    assert not jumps(0.1)


def test_the_bounds_are_the_papers():
    result = run(study(units([10] * 5, 15), successes=40, levels=[0.4, 0.6]))
    found = result.diagnostics
    assert found["levels"] == [0.4, 0.6, 1.0]
    assert found["sre_bound"]["PPC"] == pytest.approx((39 / 38) ** 3 - 1)
    assert found["sre_bound"]["EENS"] > found["sre_bound"]["PPC"]
    assert np.prod(found["stage_probabilities"]) == pytest.approx(result.indices["PPC"].value)


def test_the_pilot_asks_for_more_successes_when_runs_vary_widely():
    def successes(system):
        return run(study(system, max_samples=1)).diagnostics["successes"]

    assert successes(units([10] * 3, 15)) == 100
    assert successes(units([1, 2, 3, 5, 8, 13, 21, 34, 55], 4)) > 100


def test_levels_must_rise(relsim):
    done = relsim("run", "rbts", "--strategy", "splitting", "--set", "strategy.levels=[0.9, 0.8]")
    assert done.status == 2
    assert "levels must rise" in done.err


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [[10] * 5, [5, 10, 10, 20, 40]])
def test_its_intervals_cover_the_truth(sizes):
    studies = [study(units(sizes, 14), cov=0.1, seed=seed) for seed in range(200)]
    exact, found = exact_indices(studies[0])["EENS"], [run(s).indices["EENS"] for s in studies]
    values = np.array([each.value for each in found])
    covered = np.mean([each.ci95[0] <= exact <= each.ci95[1] for each in found])
    print(covered, values.mean() / exact, values.std() / 200**0.5 / exact)
    assert covered >= 0.91
    assert abs(values.mean() - exact) < 3 * values.std() / 200**0.5


def test_the_samples_that_crude_would_need_follow_from_the_chance_of_a_loss():
    settings = {"system.load": "peak", "sampler.start": "in-service", "sampler.hours": 24}
    settings["stop.index"] = "PPC"
    result = run("rbts", evaluator="capacity", strategy="splitting", settings=settings, seed=1)
    chance = result["PPC"]
    needed = chance.value * (1 - chance.value) / chance.std_error**2
    assert result.diagnostics["crude_samples"] == pytest.approx(needed, rel=0.05)


def test_roulette_and_unequal_stages_are_unbiased_and_save_work():
    settings = {"sampler.hours": 72, "sampler.step_hours": 0.5, "system.rating_scale": 0.95}
    choices = {"strategy": "splitting", "cov": 0.04, "seed": 1}
    tuned = run("three-node-wind", settings=settings, **choices)
    for index, exact in band_indices(*three_node_band(0.95 * 14.9), 72, 0.5).items():
        assert_agrees(tuned.indices[index], exact, cov=0.045)
    assert len(set(tuned.diagnostics["stage_successes"])) > 2
    settings |= {"strategy.successes": 100, "stop.max_samples": tuned.samples // 10}
    plain = run("three-node-wind", settings=settings, **choices)
    assert set(plain.diagnostics["stage_successes"]) == {100}
    assert tuned.evaluations / tuned.samples < 0.5 * plain.evaluations / plain.samples


def test_a_resumed_run_keeps_its_levels_and_learns_nothing(tmp_path, monkeypatch):
    settings = {"sampler.hours": 48, "sampler.step_hours": 1, "system.rating_scale": 0.9}

    def until(samples, **more):
        limited = settings | {"stop.max_samples": samples}
        return run("three-node-wind", strategy="splitting", settings=limited, seed=1, **more)

    whole, _ = until(30_000), until(1, out=tmp_path)
    monkeypatch.setattr(Splitting, "learn", None)
    resumed = until(30_000, out=tmp_path, resume=True)
    assert resumed.diagnostics["batches"] > 1
    assert (resumed.indices, resumed.evaluations) == (whole.indices, whole.evaluations)


@frozen(kw_only=True)
class Frail(EvaluatorPlugin):
    """Sheds 1 MW with two of three units out, and fails with all three. It may have a memory."""

    provides = (Graded,)
    remembers: bool

    def build(self, system):
        members = {"evaluate": self.grade, "grade": self.grade}
        if self.remembers:
            members |= {"first_carry": lambda count: np.zeros((count, 0)), "resume": self.resume}
        return SimpleNamespace(**members)

    def grade(self, states):
        out = 3 - states.values[:, :3].sum(axis=1)
        outcome = Outcome(1.0 * (out[:, None] >= 2), failed=out == 3, cause="toy: gave up")
        return outcome.graded(out / 2)

    def resume(self, spells, carry, hours):
        spell, outcome = np.arange(len(spells.sample)), self.grade(spells.states)
        return Carried(spell, spells.states.time_h, outcome, np.zeros((len(spell), 0)), carry)


@pytest.mark.parametrize("remembers", [False, True])
def test_solver_failures_are_reported_with_their_cause_and_share(remembers):
    system = units([10] * 3, 15, mttr_h=20)
    result = run(study(system, evaluator=Frail(remembers=remembers), successes=100, cov=0.02))
    all_out, lost = (exact_indices(study(units([10] * 3, mw, 20)))["LOLE"] for mw in (5, 15))
    share = result.diagnostics["solver_failure_share"]["LOLE"]
    assert share == pytest.approx(all_out / lost, rel=0.15)
    assert "toy: gave up" in str(result.warnings)
    assert not result.converged
