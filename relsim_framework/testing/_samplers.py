"""Checks of samplers, against exact answers for small sets of processes."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from attrs import evolve, frozen

from relsim_framework._common.arrays import Floats, Ints
from relsim_framework._common.errors import InputError
from relsim_framework._plugins.bases import SamplerPlugin
from relsim_framework._plugins.protocols import Chronological, Instantaneous
from relsim_framework._random.processes import Events, Horizon, Normal
from relsim_framework._random.streams import Streams
from relsim_framework._system.samples import Paths, States
from relsim_framework._system.system import System
from relsim_framework.restarting import Restartable
from relsim_framework.testing._assertions import (
    require,
    require_independent,
    require_mean,
    require_unbiased,
    require_well_formed,
    same,
    time_averages,
)
from relsim_framework.testing._joint_chain import JointChain
from relsim_framework.testing._scenarios import Scenario, plain, tails, two_state_chains, variants
from relsim_framework.tilting import Tiltable

_BATCHES, _SIZE = 60, 1500


def _built(plugin: SamplerPlugin, system: System, skip: int = 0) -> Any:
    return plugin.build(system, two_state_chains(system)[skip:], Horizon(system.hours))


def _down(samples: Any, system: System, *columns: int) -> Floats:
    return np.array(time_averages(samples, system, partial(_all_down, columns))[0])


def _all_down(columns: tuple[int, ...], states: States) -> Floats:
    return np.array((states.values[:, columns] == 0).all(axis=1), float)


def _measures(scenario: Scenario) -> dict[str, Callable[[States], Floats]]:
    """Return functions of the state whose means tell whether a scenario is drawn rightly."""
    system, chains = scenario.system, scenario.chains
    single = [chain for chain in chains if len(chain.columns) == 1]
    groups = [*([chain] for chain in single), single[:2], single[:3]]
    measures: dict[str, Callable[[States], Floats]] = {
        f"the share of time with {' and '.join(chain.id for chain in group)} down": partial(
            _all_down, tuple(chain.columns[0] for chain in group)
        )
        for group in groups
    }
    return measures | {
        "the mean capacity": lambda states: system.capacity_mw(states).sum(axis=1),
        "the mean load": lambda states: system.load_mw(states).sum(axis=1),
        "the mean square of the load": lambda states: system.load_mw(states).sum(axis=1) ** 2,
        "the share of time with five down": lambda states: 1.0 * ((states.values == 0).sum(1) > 4),
        "the load times the capacity": lambda states: (
            system.load_mw(states).sum(axis=1) * system.capacity_mw(states).sum(axis=1)
        ),
    }


def _failures(paths: Paths, column: int) -> float:
    """Return how often a path's column goes to 0 after the start, on average."""
    own = paths.column == column
    sample, time_h, down = paths.sample[own], paths.time_h[own], paths.value[own] == 0
    lasts = (np.diff(sample, append=-1) != 0) | (np.diff(time_h, append=-1) != 0)
    sample, time_h, down = sample[lasts], time_h[lasts], down[lasts]
    was_down = np.roll(down, 1) & (np.diff(sample, prepend=-1) == 0)
    return float((down & ~was_down & (time_h > 0)).sum() / len(paths))


def _require_its_distribution(plugin: SamplerPlugin, scenario: Scenario, batches: int) -> None:
    sampler, system = evolve(plugin, **scenario.options).build(*scenario[1:]), scenario.system
    joint, measures = JointChain(*scenario[1:]), _measures(scenario)
    exact = {what: joint.average(of) for what, of in measures.items()}
    first, size = scenario.chains[0], _SIZE * (1 if Chronological in plugin.provides else 4)
    if Chronological in plugin.provides:
        exact[f"the failures of {first.id}"] = joint.frequency(partial(_all_down, first.columns))

    def measure(attempt: int) -> dict[str, tuple[float, float, float]]:
        means = []
        for number in range(batches * (1 + 3 * attempt)):
            samples = sampler.draw(Streams(number).child(attempt), size)
            means.append([*time_averages(samples, system, *measures.values()).mean(axis=1)])
            if isinstance(samples, Paths):
                require(samples.hours == scenario.horizon.hours, "it ignores the horizon's hours")
                means[-1].append(_failures(samples, first.columns[0]))
        values, errors = np.mean(means, axis=0), np.std(means, axis=0, ddof=1) / len(means) ** 0.5
        # What is too rare to have been met has the error of a count.
        errors = np.where(
            errors > 0, errors, np.sqrt(np.minimum([*exact.values()], 1) / size / len(means))
        )
        found = zip(values, errors, exact.values(), strict=True)
        return dict(zip((f"{what}{scenario.name}" for what in exact), found, strict=True))

    require_unbiased(measure)


def draws_well_formed_samples_from_its_streams(plugin: SamplerPlugin, system: System) -> None:
    """The streams decide the samples: nothing else does, and drawing again continues them."""
    sampler, streams = _built(plugin, system), Streams(1)
    first, second = sampler.draw(streams, 200), sampler.draw(streams, 200)
    require(sampler.chunk >= 1, "chunk must be at least 1")
    kind = Chronological if isinstance(first, Paths) else Instantaneous
    require(isinstance(first, Paths | States), "draw must return States or Paths")
    require(kind in plugin.provides, f"it must declare that it provides {kind.__name__}")
    require_well_formed(first, system, 200)
    require_well_formed(sampler.draw(streams, 1), system, 1)
    require(same(first, sampler.draw(Streams(1), 200)), "it has randomness outside its streams")
    require(not same(first, second), "drawing again repeats the samples")
    require(not same(first, sampler.draw(Streams(2), 200)), "it ignores the seed")


def follows_the_law_of_independent_components(plugin: SamplerPlugin, system: System) -> None:
    """Components fail as often, and are down as long, as they should be: singly and together."""
    _require_its_distribution(plugin, plain(system), 3 * _BATCHES)


def heeds_every_feature_or_refuses_it(plugin: SamplerPlugin, system: System) -> None:
    """Derating, common modes, uncertain load, the start, the horizon, weather years and tails."""
    for scenario in *variants(system), *tails():
        with suppress(InputError):
            _require_its_distribution(plugin, scenario, _BATCHES // 2)


@frozen
class _Halving:
    """A process that is no Markov chain: in three samples of ten, half the capacity is lost."""

    id: str
    columns: tuple[int, ...]

    def observe(self, rng: np.random.Generator, year: Ints, time_h: Floats) -> Floats:
        return np.where(rng.random((len(year), 1)) < 0.3, 0.5, 1.0)

    def simulate(self, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
        start, column = np.zeros(len(year)), np.full(len(year), self.columns[0])
        return Events(np.arange(len(year)), start, column, self.observe(rng, year, start)[:, 0])


def draws_other_processes_or_refuses_them(plugin: SamplerPlugin, system: System) -> None:
    """No Gaussian, nor any process that simulates itself, is passed over or drawn wrongly."""
    *chains, last = two_state_chains(system)
    # The upper half of a Gaussian has this mean.
    normal, mean = Normal("factor", (system.columns.width - 1,), 1, 0.25, low=1), 1.19947114
    others: list[tuple[Any, float]] = [(normal, mean), (_Halving(last.id, last.columns), 0.85)]
    for process, exact in others:
        with suppress(InputError):
            sampler = plugin.build(system, [*chains, process], Horizon(system.hours))
            drawn = (sampler.draw(Streams(number), _SIZE // 4) for number in range(_BATCHES))
            column = partial(lambda column, states: states.values[:, column], process.columns[0])
            means = [time_averages(samples, system, column).mean() for samples in drawn]
            require_mean(f"the mean value of a {type(process).__name__.strip('_')}", means, exact)


def samples_are_as_independent_as_it_says(plugin: SamplerPlugin, system: System) -> None:
    """The samples of a batch are no more alike than those of different batches."""
    for scenario in (plain(system), *list(variants(system))[-1:]) if plugin.independent else ():
        with suppress(InputError):
            sampler, measures = plugin.build(*scenario[1:]), _measures(scenario)
            drawn = (sampler.draw(Streams(number), 200) for number in range(500))
            terms = np.array([time_averages(s, scenario.system, *measures.values()) for s in drawn])
            for what, batches in zip(measures, terms.swapaxes(0, 1), strict=True):
                if np.count_nonzero(batches) > 2000:
                    require_independent(batches, what)


def gives_each_component_a_stream_of_its_own(plugin: SamplerPlugin, system: System) -> None:
    """Taking one component away leaves the outages of the last as they were."""
    column = two_state_chains(system)[-1].columns[0]
    down = [_down(_built(plugin, system, n).draw(Streams(1), 500), system, column) for n in (0, 1)]
    require(np.allclose(down[0], down[1]), "components share a random stream")


def weights_undo_a_tilt(plugin: SamplerPlugin, system: System) -> None:
    """Under a tilt the weights average 1, and weighted samples have the nominal distribution."""
    sampler, chain = _built(plugin, system), two_state_chains(system)[0]
    weights, down = [], []
    for number in range(_BATCHES):
        law = sampler.law.moved(0.5 * sampler.law.parameters.outage)
        samples, statistics, log_weight = sampler.draw_tilted(Streams(number), _SIZE, law)
        require(statistics.shape == (_SIZE, law.parameters.width), "statistics are misshapen")
        weights.append(np.exp(log_weight).mean())
        down.append(np.exp(log_weight) @ _down(samples, system, *chain.columns) / _SIZE)
    require_mean("the mean weight", weights, 1)
    require_mean(f"the weighted share of time with {chain.id} down", down, chain.steady[1])


def restarted_paths_follow_the_law(plugin: SamplerPlugin, system: System) -> None:
    """Paths that are advanced a few spells at a time cover the horizon, and are unbiased."""
    sampler, streams, chain = _built(plugin, system), Streams(1), two_state_chains(system)[0]
    saved, path = sampler.begin(streams, 8000), np.arange(8000)
    covered, down = np.zeros((2, len(path)))
    while len(path):
        leg = sampler.advance(streams, saved, 3)
        share = (leg.spells.end_h - leg.spells.states.time_h) / system.hours
        out = leg.spells.states.values[:, chain.columns[0]] == 0
        np.add.at(covered, path[leg.spells.sample], share)
        np.add.at(down, path[leg.spells.sample], share * out)
        require((leg.ends.time_h > saved.time_h).all(), "a path did not advance")
        unfinished = leg.ends.time_h < system.hours
        saved, path = leg.ends[unfinished], path[unfinished]
    require(np.allclose(covered, 1), "the spells do not cover the horizon once")
    require_mean(f"the share of time with {chain.id} down", down, chain.steady[1])


CHECKS = {
    draws_well_formed_samples_from_its_streams: None,
    follows_the_law_of_independent_components: None,
    heeds_every_feature_or_refuses_it: None,
    draws_other_processes_or_refuses_them: None,
    samples_are_as_independent_as_it_says: None,
    gives_each_component_a_stream_of_its_own: None,
    weights_undo_a_tilt: Tiltable,
    restarted_paths_follow_the_law: Restartable,
}
