"""What the models that switch between "in service" and "out" by themselves have in common."""

from collections.abc import Sequence

import numpy as np

from relsim_framework import Events, Floats, InputError, Ints

_MAX_SWITCHES = 2e5
"""In one history. It keeps a mistyped rate from running for ever."""


def check_pace(name: str, switches: float) -> None:
    """Refuse a process that is expected to change state too often in one history."""
    if not switches <= _MAX_SWITCHES:
        raise InputError(
            f"{name} would change state about {switches:.2g} times in one history, over the limit "
            f"of {_MAX_SWITCHES:.0f}. Check its times and rates, or shorten sampler.hours."
        )


def switches(found: Sequence[tuple[Ints, Floats]], column: int) -> Events:
    """Make histories from samples and times, at which `column` goes out and back in turn.

    Each sample's times must come in order.
    """
    sample, time_h = (np.concatenate(each) for each in zip(*found, strict=True))
    order = np.argsort(sample, kind="stable")
    sample = sample[order]
    number = np.arange(len(sample)) - np.searchsorted(sample, sample)
    return Events(sample, time_h[order], np.full(len(sample), column), (number % 2) * 1.0)
