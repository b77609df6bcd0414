"""Fills the gaps in a series, and says how."""

from collections.abc import Mapping

import numpy as np

from relsim_formats._draft._time_index.periods import LONGEST_GAP_H, Period
from relsim_formats._draft.draft import Draft
from relsim_framework import Floats, InputError

_STRAIGHT_H = 3
"""A straight line over a longer gap could cut off the day's peak."""


def filled(
    draft: Draft, name: str, period: Period, values: Floats, others: Mapping[str, Floats]
) -> Floats:
    """Fill NaNs from `others`, by title; then by a straight line, or from the days on either side.

    A longer gap at the end, such as the part of this year that is still to come, is cut off.
    """
    name = f"{name} in {period.label}" if period.label else name
    lengths_h = np.ones(len(values)) if period.lengths_h is None else period.lengths_h
    values = values.copy()
    for title, other in others.items():
        found = np.isnan(values) & ~np.isnan(other)
        values[found] = other[found]
        _warn(draft, f"are filled from the column '{title}'", name, lengths_h[found].sum())
    if not (known := np.flatnonzero(~np.isnan(values))).size:
        raise InputError("every value is missing.")
    times_h = np.cumsum(lengths_h) - lengths_h
    if lengths_h[known[-1] + 1 :].sum() > _STRAIGHT_H:
        _warn(draft, "at its end are left out", name, lengths_h[known[-1] + 1 :].sum())
        values = values[: known[-1] + 1]
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False)).reshape(-1, 2)
    given, straight_h, daily_h = values.copy(), 0.0, 0.0
    line = np.interp(times_h, times_h[known], values[known])
    for first, end in edges.tolist():
        if (hours := lengths_h[first:end].sum()) <= _STRAIGHT_H:
            values[first:end] = line[first:end]
            straight_h += hours
            continue
        if hours <= LONGEST_GAP_H:
            values[first:end] = _from_other_days(times_h[: len(given)], given, times_h[first:end])
        if np.isnan(values[first:end]).any():
            raise InputError(f"{hours:g} h are missing from step {first + 1} on, too long to fill.")
        daily_h += hours
    _warn(draft, "are filled by a straight line", name, straight_h)
    _warn(draft, "are filled from the same hours of the nearest days", name, daily_h)
    return values


def _from_other_days(times_h: Floats, values: Floats, wanted_h: Floats) -> Floats:
    result = np.full(len(wanted_h), np.nan)
    for days in range(1, LONGEST_GAP_H // 24 + 2):
        sides = np.array([wanted_h - 24 * days, wanted_h + 24 * days])
        rows = np.searchsorted(times_h, sides + 1e-6, side="right") - 1
        found = np.where((rows >= 0) & (sides <= times_h[-1] + 1e-6), values[rows], np.nan)
        count = (~np.isnan(found)).sum(axis=0)
        new = np.isnan(result) & (count > 0)
        result[new] = np.nansum(found, axis=0)[new] / count[new]
    return result


def _warn(draft: Draft, how: str, name: str, hours: float) -> None:
    if hours:
        remark = f"Gaps in a series (missing rows, empty cells or N/A) {how}"
        draft.warn(remark, f"{hours:g} h of {name}", risk="either")
