"""The histories of single processes, and paths made from them: for samplers to build on."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from relsim_framework import (
    Chain,
    Events,
    Floats,
    Horizon,
    InputError,
    Ints,
    Normal,
    Paths,
    Process,
    Simulable,
    Streams,
)
from relsim_montecarlo._markov.chains import Chains

__all__ = ["draw_weather_years", "merge", "require_history", "simulate"]


def draw_weather_years(streams: Streams, years: int, count: int) -> Ints:
    """Draw the weather year of each of `count` samples, all `years` being equally likely."""
    return streams.rng("weather year").integers(0, years, count)


def require_history(process: Process) -> None:
    """Refuse a process that `simulate` cannot draw."""
    if not isinstance(process, Chain | Normal | Simulable):
        raise InputError(
            f"the model of {process.id} has no history in continuous time. Choose another "
            "sampler, such as --sampler stepped."
        )


def simulate(process: Process, rng: np.random.Generator, year: Ints, horizon: Horizon) -> Events:
    """Draw one history of `process` for each weather year in `year`."""
    if isinstance(process, Normal):
        return held(process.columns, gaussian(process, rng, len(year)))
    if isinstance(process, Chain):
        chains = Chains([process], horizon)
        return chains.events(chains.jump(rng, len(year), horizon.hours))[0]
    if not hasattr(process, "simulate"):  # far quicker than asking the protocol
        require_history(process)
    return cast("Simulable", process).simulate(rng, year, horizon)


def merge(parts: Sequence[Events], year: Ints, hours: float) -> Paths:
    """Interleave the histories of independent processes. Values for one column multiply."""
    return interleaved(parts, [np.full(len(p.sample), i) for i, p in enumerate(parts)], year, hours)


def interleaved(parts: Sequence[Events], owners: Sequence[Ints], year: Ints, hours: float) -> Paths:
    """Do as `merge`, where `owners` numbers the process behind each event."""
    from relsim_montecarlo._markov import path_kernels

    def whole(arrays: Sequence[Ints]) -> Ints:
        return np.concatenate([np.zeros(0, np.int64), *arrays], dtype=np.int64)

    sample, column = whole([p.sample for p in parts]), whole([p.column for p in parts])
    time_h = np.concatenate([np.zeros(0), *(part.time_h for part in parts)])
    value = np.concatenate([np.zeros(0), *(part.value for part in parts)])
    slot, slot_column, next_slot = _slots(column, whole(owners))
    bounds = np.append(0, np.cumsum(np.bincount(sample, minlength=len(year))))
    by_sample = np.argsort(sample, kind="stable")
    found = path_kernels.interleave(
        by_sample, bounds, time_h, slot, value, slot_column, next_slot, float(hours)
    )
    return Paths(*found, year, hours)


def held(columns: Sequence[int], value: Floats) -> Events:
    """Return histories in which `columns` all hold each sample's `value` from the start."""
    sample, column = np.arange(len(value)).repeat(len(columns)), np.tile(columns, len(value))
    return Events(sample, np.zeros(len(sample)), column, value[sample])


def _slots(column: Ints, owner: Ints) -> tuple[Ints, Ints, Ints]:
    """Give each pair of column and process a slot, and link one column's slots in a ring."""
    own = np.zeros(column.max(initial=0) + 1, np.int64)
    own[column] = owner
    if (own[column] == owner).all():
        return column, np.arange(len(own)), np.arange(len(own))
    processes = owner.max() + 1
    pairs, slot = np.unique(column * processes + owner, return_inverse=True)
    slot_column = pairs // processes
    last = np.diff(slot_column, append=-1) != 0
    first = np.searchsorted(slot_column, slot_column)
    return slot, slot_column, np.where(last, first, np.arange(len(pairs)) + 1)


def gaussian(
    normal: Normal, rng: np.random.Generator, count: int, tilted: Floats | None = None
) -> Floats:
    """Draw values of `normal` by inversion, with any `tilted` means and sigmas, (2, count)."""
    from scipy.special import ndtr, ndtri

    mean, sigma = (normal.mean, normal.sigma) if tilted is None else tilted
    sigma = np.where(mean < normal.low, -sigma, sigma)  # the lower tail is the precise one
    low, high = (ndtr((end - mean) / sigma) for end in (normal.low, normal.high))
    drawn: Floats = mean + sigma * ndtri(low + (high - low) * rng.random(count))
    return drawn.clip(normal.low, normal.high)
