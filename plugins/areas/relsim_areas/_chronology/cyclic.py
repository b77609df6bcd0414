"""Finds the charge with which cyclic stores start a path: that with which they also end it."""

from itertools import count

import numpy as np

from relsim_areas._chronology.schedule import NOTHING, Engine, Start
from relsim_areas._storage.one_store import ENERGY_MWH
from relsim_framework import Bools, Paths

_BRACKETING, _LOWERING = 8, 40
"""The passes at which those two stages begin."""


def close_cycles(engine: Engine, paths: Paths, start: Start, cyclic: Bools) -> None:
    """Change the energy of the `cyclic` stores in `start`, where they are full.

    Each pass starts with what the last one ended with. A large reservoir would need many, so
    every other pass extrapolates (Steffensen's method), later within a bracket. Where stores swap
    places in the merit order there may be no exact cycle. The start is then lowered until no
    store ends with less than it had.
    """
    energy = start.storage_states[..., ENERGY_MWH]
    full, going = energy[:, cyclic], np.ones(len(paths), bool)
    slack, last_gap = 1e-6 + 1e-12 * full, np.ones_like(full)
    low, high = np.full_like(full, -np.inf), np.full_like(full, np.inf)
    for passes in count():
        only = start._replace(time_h=np.where(going, 0.0, paths.hours))
        list(engine.run(paths, only, NOTHING))
        began, ended = energy[:, cyclic], np.minimum(start.final[:, cyclic, ENERGY_MWH], full)
        gap = np.where(going[:, None], ended - began, 0)
        gap[(np.abs(gap) if passes < _LOWERING else -gap) <= slack] = 0
        going[:] = gap.any(axis=1)
        if not going.any():
            return
        speed = 2.0 ** max(0, passes - _LOWERING)
        if passes < _LOWERING and passes % 2:
            slope = np.divide(gap, last_gap, out=np.zeros_like(gap), where=last_gap != 0)
            speed = 1 / (1 - slope.clip(0, 1 - 1e-12))
        tried = (began + speed * gap).clip(0, full)
        if _BRACKETING <= passes < _LOWERING:
            low, high = np.where(gap > 0, began, low), np.where(gap < 0, began, high)
            beyond = (gap != 0) & ((tried <= low) | (tried >= high))
            tried[beyond] = (low[beyond].clip(0) + np.minimum(high, full)[beyond]) / 2
        energy[:, cyclic], last_gap = tried, gap
