"""Every built-in passes the conformance kit, and plugins with a known fault fail it."""

import numpy as np
import pytest
from attrs import evolve, frozen

from relsim_framework import (
    Chain,
    EvaluatorPlugin,
    Events,
    Graded,
    Outcome,
    Registry,
    Solvable,
    Storage,
    Streams,
)
from relsim_framework._commands.templates import evaluator, model, sampler, strategy
from relsim_framework.restarting import Carried, Carrying
from relsim_framework.testing import checks, small_system

OPTIONS = {
    "ageing": {"health_index": 0.001, "repair_h": 10},
    "common-mode": {"components": "L*", "failure_rate_per_yr": 20, "repair_h": 8},
    "gaussian-load": {"sigma": 0.1},
    "maintenance": {"components": "G*", "start_h": 20, "duration_h": 12},
    "multi-state": {"capacity_pu": [1, 0.5], "rates_per_yr": [[0, 9], [90, 0]]},
    "ou-wind": {"components": "G*", "mean": 0.5, "volatility": 0.1, "reversion_per_h": 0.2},
    "semi-markov": {"up": {"distribution": "weibull", "shape": 2}},
    "weather": {"normal_h": 200, "adverse_h": 4, "adverse_share": 0.4},
}
STORE = Storage(id="S", bus="south", charge_mw=10, discharge_mw=10, energy_mwh=40)
SYSTEMS = {"storage": evolve(small_system(), storages=[STORE])}
KINDS = "model", "evaluator", "sampler", "strategy"
LONG = (
    "has_no_small_bias",
    "heeds_every_feature_or_refuses_it",
    "follows_storage_or_refuses_it",
    "samples_are_as_independent_as_it_says",
)


def every_check():
    registry = Registry.installed()
    for kind in KINDS:
        for name, plugin in registry.of_kind(kind).items():
            for check in checks(plugin(**OPTIONS.get(name, {})), SYSTEMS.get(name)):
                marks = [pytest.mark.slow] if check.__name__ in LONG else []
                yield pytest.param(check, id=f"{name}-{check.__name__}", marks=marks)


@pytest.mark.parametrize("check", list(every_check()))
def test_a_built_in_conforms(check):
    check()


def failures(plugin, only=""):
    """Yield each check that fails, with its message. A broken plugin may also break a check."""
    for check in (each for each in checks(plugin) if each.__name__.startswith(only)):
        try:
            check()
        except AssertionError as error:
            yield check.__name__, str(error)
        except Exception as error:
            yield check.__name__, type(error).__name__


@pytest.mark.parametrize("template", [model, evaluator, sampler, strategy])
def test_a_template_conforms(template):
    assert dict(failures(template.Example())) == {}


class Altered:
    """Stands in for an object, but for the methods that it is given."""

    def __init__(self, original, **methods):
        self.__dict__.update(methods, original=original)

    def __getattr__(self, name):
        return getattr(self.__dict__["original"], name)


def broken(template, method, fault, **declared):
    """Return the template's plugin, with what `method` returns passed through `fault`."""

    def faulty(self, *arguments):
        return fault(getattr(template, method)(self, *arguments))

    body = {"__doc__": "Broken.", method: faulty, **declared}
    return frozen(kw_only=True)(type("Broken", (template,), body))()


def with_batch(batch):
    def replan(plan):
        return frozen(type("Replanned", (type(plan),), {"batch": batch}))(plan.share)

    return broken(strategy.Example, "learn", replan)


def biased(plan, problem, streams, size):
    return problem.tally(problem.sampler.draw(streams, size), np.full(size, 1.02))


def unseeded(plan, problem, streams, size):
    return problem.tally(problem.sampler.draw(Streams(np.random.default_rng().integers(1e9)), size))


def repeated(plan, problem, streams, size):
    return problem.tally(problem.sampler.draw(streams, size)[np.arange(size) // 2])


def with_draw(draw):
    def redraw(built):
        return Altered(built, draw=lambda streams, count: draw(built, streams, count))

    return broken(sampler.Example, "build", redraw)


def misreading(template, change):
    """Return a template's plugin, which first changes the arguments that it builds from."""

    def build(self, *arguments):
        return template.build(self, *change(*arguments))

    return frozen(kw_only=True)(
        type("Broken", (template,), {"__doc__": "Broken.", "build": build})
    )()


def with_chains(change):
    def changed(system, processes, horizon):
        each = (change(p) if isinstance(p, Chain) else p for p in processes)
        return system, list(filter(None, each)), horizon

    return misreading(sampler.Example, changed)


def with_horizon(change):
    return misreading(sampler.Example, lambda system, chains, h: (system, chains, change(h)))


def first_year(built, streams, count):
    states = built.draw(streams, count)
    return evolve(states, step=states.step % built.system.timeline.steps)


def in_pairs(built, streams, count):
    return built.draw(streams, count)[np.arange(count) // 2]


def at_most_four_out(built, streams, count):
    states = built.draw(streams, count)
    states.values[(states.values == 0).sum(axis=1) > 4] = 1
    return states


def clipped(plan, problem, streams, size):
    """Drop the samples that shed the most, as outliers."""
    samples = problem.sampler.draw(streams, size)
    costs = problem.costs(samples)
    outlier = costs["EENS"] > 200 * costs["LOLE"]
    return problem.tally(samples, 1.0 * ~outlier)


def first_year_paths(plan, problem, streams, size):
    paths = problem.sampler.draw(streams, size)
    return problem.tally(evolve(paths, year=0 * paths.year))


def with_states(change):
    def rejudge(built):
        def grade(states):
            return built.grade(change(states))

        return Altered(built, grade=grade, evaluate=grade)

    return broken(evaluator.Example, "build", rejudge)


def one_stream(built, streams, count):
    return built.draw(Altered(streams, rng=lambda _: streams.rng("all")), count)


def same_numbers(built, streams, count):
    seed = streams.rng("seed").integers(1e9)
    return built.draw(Altered(streams, rng=lambda _: np.random.default_rng(seed)), count)


def too_narrow(built, streams, count):
    states = built.draw(streams, count)
    return evolve(states, values=states.values[:, :-1])


def with_outcome(method, change):
    def rejudge(built):
        return Altered(built, **{method: lambda states: change(built.grade(states))})

    return broken(evaluator.Example, "build", rejudge)


@frozen
class Backwards:
    id: str = "G1"
    columns: tuple = (0,)

    def simulate(self, rng, year, horizon):
        return Events(np.zeros(2, int), np.array([2.0, 1.0]), np.zeros(2, int), np.zeros(2))


UNSTEADY = Chain("G1", (0,), np.array([[1.0], [0]]), 1 - np.eye(2), np.array([0.9, 0.1]))
FAULTS = {
    "it is biased": with_batch(biased),
    "randomness outside its streams": with_batch(unseeded),
    "its samples are not independent": with_batch(repeated),
    "EENS with a rare, large loss is": with_batch(clipped),
    "EENS with three weather years is": with_batch(first_year_paths),
    "with a derated state is": with_chains(lambda c: evolve(c, levels=np.floor(c.levels))),
    "with a common-mode outage is": with_chains(lambda c: None if c.overlay else c),
    "with a rare, large loss is": with_chains(lambda c: c if c.steady[1] > 1e-3 else None),
    "share of time with G1 down is": with_chains(
        lambda c: (
            Chain(c.id, c.columns, c.levels, c.rates_per_h + 0.03 * np.triu(c.rates_per_h))
            if c.rates_per_h.any()
            else c
        )
    ),
    "from a start in service is": with_horizon(lambda h: evolve(h, start="steady")),
    "with an outage at the start is": with_horizon(lambda h: evolve(h, out=())),
    "over a longer horizon is": with_horizon(lambda h: evolve(h, hours=min(h.hours, 48))),
    "the mean value of a Normal": misreading(
        sampler.Example, lambda s, every, h: (s, [p for p in every if isinstance(p, Chain)], h)
    ),
    "load with three weather years is": with_draw(first_year),
    "five or more outages shed load is": with_draw(at_most_four_out),
    "not independent in": with_draw(in_pairs),
    "a derated unit": with_states(lambda s: evolve(s, values=np.floor(s.values))),
    "a load's profile": with_states(lambda s: evolve(s, step=s.step % 2)),
    "components share a random stream": with_draw(one_stream),
    "with G1 and G2 down is": with_draw(same_numbers),
    "values have shape": with_draw(too_narrow),
    "shed_mw has shape": with_outcome("evaluate", lambda found: Outcome(found.shed_mw.sum(axis=1))),
    "does not mark the losses": with_outcome(
        "grade", lambda found: evolve(found, stress=found.stress / 2)
    ),
    "lacks solve": broken(
        evaluator.Example, "build", lambda same: same, provides=(Graded, Solvable)
    ),
    "events are unsorted": broken(model.Example, "build", lambda _: [Backwards()]),
    "is not steady": broken(model.Example, "build", lambda _: [UNSTEADY]),
}
CAUGHT_BY = {
    "randomness outside its streams": "batches_depend",
    "its samples are not independent": "samples_are",
    "not independent in": "samples_are",
    "EENS with a rare, large loss is": "heeds",
    "EENS with three weather years is": "heeds",
    "components share a random stream": "gives_each",
}
"""For these faults, the checks that come earlier are long."""


@pytest.mark.parametrize("words", FAULTS)
def test_a_broken_plugin_fails(words):
    found = failures(FAULTS[words], CAUGHT_BY.get(words, ""))
    assert any(words in message for _, message in found)


@frozen(kw_only=True)
class Foreseeing(EvaluatorPlugin):
    """Grades a spell by its length, which a restart would draw anew."""

    provides = (Carrying,)

    def build(self, system):
        class Built:
            def evaluate(self, states):
                return Outcome(np.zeros((len(states), len(system.buses))))

            def first_carry(self, count):
                return np.zeros((count, 1))

            def resume(self, spells, carry, hours):
                start, source = spells.states.time_h, np.arange(len(spells.sample))
                outcome = self.evaluate(spells.states).graded((spells.end_h - start) / hours)
                return Carried(source, start, outcome, carry[spells.sample], carry)

        return Built()


def test_a_stress_that_foresees_the_end_of_its_spell_fails():
    assert "depends on when it ends" in dict(failures(Foreseeing()))["resumes_from_its_carry"]
