"""Steps of unequal length or weight, brought to one common step by repeating rows."""

import numpy as np

from relsim_formats._cells.limits import MAX_CELLS
from relsim_formats._draft.draft import Draft
from relsim_framework import Floats, InputError, Ints

MAX_STEPS = 120_000
"""That repeating may make: a year of five-minute steps fits."""
_EXACT = 2e-6
"""So that 0.333333 h counts as 20 minutes."""
_CLOSE = 1e-3


def set_step_lengths(draft: Draft, lengths_h: Floats) -> None:
    """Say how many hours each row of the series stands for. A row of 0 h is dropped.

    This replaces `step_h`. Series keep one value for each row until the draft is completed.
    """
    lengths_h = np.where(np.abs(lengths_h) < 1e-9, 0.0, lengths_h)
    if not (((lengths_h >= 0) & (lengths_h < 1e12)).all() and lengths_h.any()):
        raise InputError("the steps' lengths must be finite and at least 0, and one above 0.")
    is_even = np.ptp(lengths_h) <= 1e-9 * lengths_h.max()
    draft.step_lengths_h = None if is_even else lengths_h
    draft.settings.pop("step_h", None)
    if is_even:
        draft.settings["step_h"] = float(lengths_h[0])


def to_common_step(draft: Draft) -> None:
    """Repeat the rows of every series, so that all steps are equally long."""
    if (lengths_h := draft.step_lengths_h) is None:
        return
    for name, values in draft.series.items():
        if values.shape[1] != len(lengths_h):
            raise InputError(
                f"the series '{name}' has {values.shape[1]} steps, but {len(lengths_h)} steps have "
                "a length. Give them the same rows."
            )
    width = sum(map(len, draft.series.values()))
    counts = _repeats(lengths_h, max(len(lengths_h), min(MAX_STEPS, MAX_CELLS // max(width, 1))))
    step_h = float(f"{lengths_h.sum() / counts.sum():.12g}")
    draft.series = {name: np.repeat(each, counts, axis=1) for name, each in draft.series.items()}
    draft.settings["step_h"], draft.step_lengths_h = step_h, None
    draft.note(f"Steps of unequal length are repeated, as {counts.sum():,} steps of {step_h:g} h")
    errors_h = np.abs(counts * step_h - lengths_h)[counts > 0]
    if (worst := (errors_h / lengths_h[counts > 0]).max()) > 2 * _EXACT:
        draft.warn(
            f"The steps' lengths have no common measure, and are rounded to multiples of "
            f"{step_h:.4g} h. None changes by more than {errors_h.max():.2g} h or "
            f"{100 * worst:.2g}%",
            risk="either",
        )


def _repeats(lengths_h: Floats, most: int) -> Ints:
    """Return how often to repeat each row: exactly if about `most` rows allow, or else closely.

    No row of any length is lost, since the shortest may hold the peak.
    """
    distinct = np.unique(lengths_h[lengths_h > 0])
    shortest, total = distinct[0], lengths_h.sum()
    step_h = total / most
    if finest := min(int(shortest / step_h * (1 + 1e-9)), MAX_CELLS // len(distinct)):
        parts = np.arange(1, finest + 1)[:, None] * (distinct / shortest)
        errors = np.abs(np.round(parts) / parts - 1).max(axis=1)
        bound = _EXACT if errors.min() <= _EXACT else max(_CLOSE, errors.min())
        step_h = shortest / (1 + np.argmax(errors <= bound))
    counts: Ints = np.maximum(np.round(lengths_h / step_h), lengths_h > 0).astype(np.int64)
    return counts
