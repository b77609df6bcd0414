"""Checks of component models, by the capabilities of the processes that they build."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.random import default_rng

from relsim_framework._common.errors import InputError
from relsim_framework._plugins.bases import ModelPlugin
from relsim_framework._random.processes import (
    Chain,
    Horizon,
    Normal,
    Observable,
    Process,
    Simulable,
)
from relsim_framework._system.system import System
from relsim_framework.restarting import Steppable
from relsim_framework.testing._assertions import require, require_mean, require_ordered, same
from relsim_framework.tilting import Hastenable

_YEARS = np.zeros(4000, np.int64)


def _built(model: ModelPlugin, system: System) -> tuple[tuple[int, ...], Sequence[Process]]:
    columns = system.select(model.components, buses=model.acts_on == "buses")
    return columns, model.build(system, columns)


def builds_processes_for_its_own_columns(model: ModelPlugin, system: System) -> None:
    """Each process has an id of its own, and is of a kind that some sampler can draw."""
    columns, processes = _built(model, system)
    wraps = type(model).adapt is not ModelPlugin.adapt
    require(processes or wraps, "it builds no process: give the kit a system that it acts on")
    require(len({each.id for each in processes}) == len(processes), "two processes share an id")
    for process in processes:
        require(set(process.columns) <= set(columns), f"{process.id} sets others' columns")
        drawable = isinstance(process, Chain | Normal | Simulable | Observable | Steppable)
        require(drawable, f"no sampler can draw {process.id}")


def chains_are_markov_chains(model: ModelPlugin, system: System) -> None:
    """Shapes agree, rates are rates, and the steady state is steady."""
    for chain in (each for each in _built(model, system)[1] if isinstance(each, Chain)):
        rates, steady = chain.rates_per_h, chain.steady
        shapes = chain.levels.shape, rates.shape
        size = len(steady)
        require(shapes == ((size, len(chain.columns)), (size, size)), f"{chain.id}: wrong shapes")
        require(
            (rates >= 0).all() and not rates.diagonal().any(), f"{chain.id}: these are no rates"
        )
        balanced = np.allclose(steady @ rates, steady * rates.sum(axis=1), rtol=1e-7, atol=0)
        require(balanced and np.isclose(steady.sum(), 1), f"{chain.id}: `steady` is not steady")


def histories_are_well_formed_and_follow_the_stream(model: ModelPlugin, system: System) -> None:
    """A history is in order, and all its randomness comes from the generator that it is given."""
    horizon = Horizon(system.hours)
    for process in (each for each in _built(model, system)[1] if isinstance(each, Simulable)):
        events, again = (process.simulate(default_rng(1), _YEARS, horizon) for _ in range(2))
        require(same(events, again), f"{process.id} has randomness that is not from `rng`")
        require_ordered(events.sample, events.time_h, horizon.hours)
        require(np.isin(events.column, process.columns).all(), f"{process.id} sets others' columns")
        require(np.isfinite(events.value).all(), f"{process.id} has values that are not finite")
        if isinstance(process, Hastenable):
            log_weight = process.simulate_hastened(default_rng(2), _YEARS, horizon, 1.5)[1]
            require_mean(f"the mean weight of {process.id}", np.exp(log_weight), 1)


def histories_heed_the_horizon(model: ModelPlugin, system: System) -> None:
    """A component starts down if it is named so, and not if all start in service."""
    processes = _built(model, system)[1]
    own = not model.overlay and model.acts_on == "components"
    for process in (each for each in processes if own and isinstance(each, Simulable)):
        column = process.columns[0]
        for horizon in (
            Horizon(system.hours / 3, out=(column,)),
            Horizon(system.hours, "in-service"),
        ):
            with suppress(InputError):
                events, first = (
                    process.simulate(default_rng(1), _YEARS, horizon),
                    np.ones(len(_YEARS)),
                )
                require_ordered(events.sample, events.time_h, horizon.hours)
                at_start = (events.time_h == 0) & (events.column == column)
                first[events.sample[at_start]] = events.value[at_start]
                if horizon.out:
                    require(not first.any(), f"{process.id} ignores the horizon's `out`")
                elif np.isin(events.value, (0, 1)).all():
                    require(first.all(), f"{process.id} ignores the horizon's `start`")


def observations_agree_with_histories(model: ModelPlugin, system: System) -> None:
    """A state that is drawn by itself has the distribution of a history's state at that time."""
    horizon, time_h = Horizon(system.hours), np.full(len(_YEARS), 0.6 * system.hours)
    for process in (each for each in _built(model, system)[1] if isinstance(each, Observable)):
        seen, again = (process.observe(default_rng(1), _YEARS, time_h) for _ in range(2))
        require(seen.shape == (len(_YEARS), len(process.columns)), f"{process.id}: wrong shape")
        require(same(seen, again), f"{process.id} has randomness that is not from `rng`")
        if isinstance(process, Simulable):
            events, lived = process.simulate(default_rng(2), _YEARS, horizon), np.ones(len(_YEARS))
            past = (events.time_h <= time_h[0]) & (events.column == process.columns[0])
            lived[events.sample[past]] = events.value[past]
            require_mean(f"1 + observed - simulated for {process.id}", 1 + seen[:, 0] - lived, 1)


def steps_are_well_formed_and_follow_the_stream(model: ModelPlugin, system: System) -> None:
    """Stepping gives a state for each step, from the generator that it is given."""
    for process in (each for each in _built(model, system)[1] if isinstance(each, Steppable)):
        step_h, year = process.step_h or 1.0, _YEARS[:5]
        times = np.tile(step_h * np.arange(3.0), (len(year), 1))
        first = process.begin(default_rng(1), year, Horizon(system.hours))
        later, again = (process.advance(default_rng(2), first, year, times, step_h) for _ in "12")
        require(later.shape == (*times.shape, first.shape[1]), f"{process.id}: wrong shape")
        require(same(later, again), f"{process.id} has randomness that is not from `rng`")
        values = process.values(later[:, -1], year, times[:, -1])
        require(values.shape == (len(year), len(process.columns)), f"{process.id}: wrong shape")


CHECKS = {
    builds_processes_for_its_own_columns: None,
    chains_are_markov_chains: None,
    histories_are_well_formed_and_follow_the_stream: None,
    histories_heed_the_horizon: None,
    observations_agree_with_histories: None,
    steps_are_well_formed_and_follow_the_stream: None,
}
