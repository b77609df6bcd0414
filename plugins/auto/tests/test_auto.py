"""What `auto` chooses, what it refuses to choose, and that the choice is repeated."""

from types import SimpleNamespace

import numpy as np
import pytest
from attrs import frozen
from relsim_anchored import Anchored

from relsim_framework import (
    Answer,
    Bus,
    Estimate,
    Generator,
    InputError,
    Plan,
    Problem,
    Registry,
    StrategyPlugin,
    Streams,
    System,
    hookimpl,
    load_study,
    run,
)
from tests.support import assert_agrees

RARE = {"system.load": "peak", "system.load_scale": 0.8}
RARE_EDNS = 0.00216104
"""Of the reinforced RBTS under `dc-opf`, by enumeration."""


def with_strategies(**strategies):
    registry = Registry.installed()
    hook = hookimpl(lambda: strategies)
    registry.add(SimpleNamespace(relsim_strategies=hook), "theirs", "3.0")
    return registry


def rare(**choices):
    return run("rbts-reinforced", **{"strategy": "auto", "settings": RARE, "seed": 1} | choices)


@pytest.mark.parametrize(
    ("case", "choices", "chosen"),
    [
        ("rts79", {"evaluator": "capacity"}, "outage-table"),
        ("rbts", {"evaluator": "capacity", "settings": {"stop.index": "PPC"}}, "anchored"),
        ("rts79", {"evaluator": "capacity", "settings": {"output.by": ["bus"]}}, "anchored"),
        ("rts79", {"settings": {"system.load": "peak"}}, "crude"),
        ("four-bus", {}, "anchored"),
        ("four-bus", {"sampler": "snapshot"}, "cross-entropy"),
    ],
)
def test_it_chooses_by_what_the_study_needs(case, choices, chosen):
    result = run(case, strategy="auto", seed=1, **choices)
    assert result.diagnostics["chosen"] == chosen
    assert chosen in result.diagnostics["reason"]
    assert result.converged
    assert not result.warnings
    assert ("LOLF" in result.indices) == ("sampler" not in choices)


def test_it_changes_the_sampler_for_a_model_that_nothing_else_can_weight():
    result = run("four-bus-ageing", strategy="auto", seed=1)
    assert result.diagnostics["chosen"] == "subspace"
    assert result.diagnostics["chosen_sampler"] == "resampled"
    assert "cannot be anchored" in result.diagnostics["trials"]["anchored"]["rejected"]
    assert_agrees(result["EENS"], 0.07578, cov=0.022)


def test_the_result_is_the_chosen_strategy_s_own_and_its_study_repeats_it():
    result = rare()
    assert_agrees(result["EDNS"], RARE_EDNS, cov=0.022)
    assert result.study["strategy"] == {"name": "auto", "among": ["anchored"]}
    by_hand, again = rare(strategy="anchored"), run(result.study)
    for other in by_hand, again:
        assert other["EENS"].value == pytest.approx(result["EENS"].value, 1e-9)
    assert again.evaluations == by_hand.evaluations < result.evaluations < 2 * by_hand.evaluations


@pytest.mark.slow
def test_a_resumed_run_and_workers_keep_the_choice(tmp_path):
    def ran(samples, **how):
        return rare(settings=RARE | {"stop.max_samples": samples}, **how)

    whole = ran(400)
    ran(64, out=tmp_path)
    for other in ran(400, out=tmp_path, resume=True), ran(400, workers=2):
        assert other["EENS"].value == pytest.approx(whole["EENS"].value, 1e-9)
        assert other.diagnostics["reason"] == whole.diagnostics["reason"]


def test_crude_is_not_fooled_by_a_small_frequent_loss_beside_a_large_rare_one():
    units = [Generator(id=n, bus="A", p_max_mw=900, mttf_h=6e5, mttr_h=60) for n in "GH"]
    units.append(Generator(id="small", bus="B", p_max_mw=20))
    buses = [Bus(id="A", p_peak_mw=700), Bus(id="B", p_peak_mw=20.00001)]
    result = run(System(buses=buses, generators=units), strategy="auto", seed=1)
    assert result.diagnostics["chosen"] != "crude"
    assert_agrees(result["EDNS"], 1e-5 + 700 * (60 / 600_060) ** 2, cov=0.022)


@frozen(kw_only=True)
class Oracle(StrategyPlugin):
    def learn(self, problem, streams):
        return Answer(indices=dict.fromkeys(("LOLE", "EENS", "LOLF"), Estimate.exact(1)))


@frozen
class Spoiled(Plan):
    """Anchored years, with a fault."""

    plan: Plan
    warnings: tuple = ()
    factor: float = 1.0

    def batch(self, problem, streams, size):
        tally = self.plan.batch(problem, streams, size)
        tally.sums["system"].total[:] *= self.factor
        tally.sums["system"].squares[:] *= self.factor**2
        return tally

    def review(self, problem, tally):
        return Answer(warnings=self.warnings)


@frozen(kw_only=True)
class Doubtful(StrategyPlugin):
    def learn(self, problem, streams):
        return Spoiled(Anchored().learn(problem, streams), warnings=("It did not settle.",))


@frozen(kw_only=True)
class Low(StrategyPlugin):
    def learn(self, problem, streams):
        return Spoiled(Anchored().learn(problem, streams), factor=0.1)


@frozen(kw_only=True)
class Endless(StrategyPlugin):
    def learn(self, problem, streams):
        while True:
            problem.costs(problem.sampler.draw(streams, 1000))


@frozen(kw_only=True)
class Broken(StrategyPlugin):
    def learn(self, problem, streams):
        return np.zeros(1)[3]


def test_a_third_party_s_strategy_can_win():
    assert rare(registry=with_strategies(zzz=Oracle)).diagnostics["chosen"] == "zzz"


@pytest.mark.parametrize(
    ("strategy", "fault"),
    [
        (Doubtful, "did not settle"),
        (Low, "far less"),
        (Endless, "too long"),
        (Broken, "IndexError"),
    ],
)
def test_an_unsound_strategy_is_passed_over(strategy, fault):
    result = rare(registry=with_strategies(theirs=strategy))
    assert fault in result.diagnostics["trials"]["theirs"]["rejected"]
    assert result.diagnostics["chosen"] == "anchored"
    assert_agrees(result["EDNS"], RARE_EDNS, cov=0.022)


def test_a_command_that_needs_whole_samples_gets_no_plan_that_tallies_otherwise():
    strategy = {"name": "auto", "among": ["multilevel", "crude"]}
    choices = {"strategy": strategy, "sampler": "snapshot", "cov": 0.005, "seed": 1}
    study = load_study("rts79", settings={"system.load": "peak"}, **choices)

    def chosen(whole):
        problem = Problem(study)
        problem.whole_samples = whole
        return study.strategy.learn(problem, Streams(1)).saved()["account"]["chosen"]

    assert (chosen(False), chosen(True)) == ("multilevel", "crude")


@pytest.mark.parametrize(
    ("among", "message"),
    [(["anchord"], "anchored"), (["auto"], "itself"), (["splitting"], "will not run")],
)
def test_a_wrong_list_is_refused(among, message):
    with pytest.raises(InputError, match=f"strategy.among.*{message}"):
        rare(strategy={"name": "auto", "among": among})
