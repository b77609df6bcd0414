"""Checks of samplers, against the steady state of two-state chains."""

from typing import Any

import numpy as np

from relsim_framework._common.arrays import Floats
from relsim_framework._plugins.bases import SamplerPlugin
from relsim_framework._plugins.protocols import Chronological, Instantaneous
from relsim_framework._random.processes import Horizon
from relsim_framework._random.streams import Streams
from relsim_framework._system.samples import Paths, States
from relsim_framework._system.system import System
from relsim_framework.restarting import Restartable
from relsim_framework.testing._bench import (
    require,
    require_mean,
    require_well_formed,
    same,
    time_averages,
    two_state_chains,
)
from relsim_framework.tilting import Tiltable

_BATCHES, _SIZE = 60, 1500


def _built(plugin: SamplerPlugin, system: System, skip: int = 0) -> Any:
    return plugin.build(system, two_state_chains(system)[skip:], Horizon(system.hours))


def _down(samples: Any, system: System, *columns: int) -> Floats:
    return time_averages(samples, system, lambda values: (1 - values[:, columns]).prod(axis=1))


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
    """Each component is down as often as it should be, and so are the first two together."""
    sampler, chains = _built(plugin, system), two_state_chains(system)
    batches = [sampler.draw(Streams(number), _SIZE) for number in range(_BATCHES)]
    for group in [*([chain] for chain in chains), chains[:2]]:
        down = [_down(each, system, *(c.columns[0] for c in group)) for each in batches]
        what = f"the share of time with {' and '.join(chain.id for chain in group)} down"
        require_mean(what, np.mean(down, axis=1), float(np.prod([c.steady[1] for c in group])))
        spread = np.mean(down, axis=1).var(ddof=1) * _SIZE / np.var(down)
        require(spread < 2 or not plugin.independent, "a batch's samples are not independent")


def gives_each_component_a_stream_of_its_own(plugin: SamplerPlugin, system: System) -> None:
    """Taking one component away leaves the outages of the last as they were."""
    column = two_state_chains(system)[-1].columns[0]
    down = [_down(_built(plugin, system, n).draw(Streams(1), 500), system, column) for n in (0, 1)]
    require(np.allclose(down[0], down[1]), "components share a random stream")


def weights_undo_a_tilt(plugin: SamplerPlugin, system: System) -> None:
    """Under a tilted law the weights average 1, and weighted samples follow the nominal law."""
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
    """Paths that are advanced a few spells at a time cover the horizon, with the right law."""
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
    gives_each_component_a_stream_of_its_own: None,
    weights_undo_a_tilt: Tiltable,
    restarted_paths_follow_the_law: Restartable,
}
