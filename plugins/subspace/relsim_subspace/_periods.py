"""How long a stretch of a trajectory is resampled as one piece (7.4)."""

from typing import cast

import numpy as np

from relsim_framework import HOURS_PER_YEAR, InputError, Problem, Streams
from relsim_subspace._contributions import pieces_of
from relsim_subspace._sampler import Resampler, Resampling

_MAX_CELLS, _MAX_PIECES = 20_000, 2e7
"""Periods in all weather years, and stored pieces in all pools."""
_MANY_FAILURES = 20
"""With more failures than this in a period, that a component fails in it says little."""
_SPARSE, _OUTAGES = 2, 10
"""A short period holds at most so many failures, and is at most so many outages long."""
_PROBE, _RARE = 400, 0.05
"""Losses are rare if less than this share of so many periods has one."""


def choose_period(
    problem: Problem, given_h: float | None, streams: Streams
) -> tuple[float, list[str]]:
    """Return the length of a period, and what the user should be told of the choice."""
    hours, whole = problem.horizon.hours, _needs_whole_paths(problem)
    year_h = hours if hours <= 366 * 24 else HOURS_PER_YEAR
    sampler = cast("Resampling", problem.sampler).by_period(year_h)
    pooled_h = sampler.size * sampler.events.sum() * sampler.outage_h
    shortest_h = max(hours * problem.system.timeline.years / _MAX_CELLS, pooled_h / _MAX_PIECES)
    if given_h is not None and given_h < hours:
        if whole:
            raise InputError(f"{whole} needs whole paths. Leave out strategy.period_h.")
        if given_h < shortest_h:
            raise InputError(
                f"strategy.period_h = {given_h:g} would cut the pools into too many pieces. Make "
                f"it at least {np.ceil(shortest_h):g}."
            )
    if given_h is not None or whole:
        return min(given_h or hours, hours), []
    failures = sampler.events.sum() / 2 / sampler.periods
    if failures < _MANY_FAILURES or not _rare(problem, sampler, streams):
        return year_h, []
    sparse_h = min(year_h * _SPARSE / failures, _OUTAGES * sampler.outage_h)
    short_h = float(np.ceil(max(sparse_h, shortest_h)))
    if short_h >= year_h:
        return year_h, []
    return short_h, [
        f"Failures are common and losses rare, so periods of {short_h:g} h were resampled by "
        f"themselves, and PPC and LOLE_DAYS are absent. For whole paths, set strategy.period_h = "
        f"{hours:g}."
    ]


def _needs_whole_paths(problem: Problem) -> str | None:
    if problem.has_memory:
        return "an evaluator with memory, as for storage,"
    index = problem.study.stop.index
    return f"stop.index = {index}" if index in ("PPC", "LOLE_DAYS") else None


def _rare(problem: Problem, sampler: Resampler, streams: Streams) -> bool:
    hits = pieces = 0
    while pieces < _PROBE and hits < _RARE * _PROBE:
        paths = sampler.draw(streams, min(sampler.chunk, -(-_PROBE // (8 * sampler.periods))))
        hits += sum(len(set(chunk.piece)) for chunk in pieces_of(problem, paths, sampler.cuts_h))
        pieces += len(paths) * sampler.periods
    return hits < _RARE * pieces
