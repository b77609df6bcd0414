"""Decides which model each component follows, and builds the processes."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from relsim_framework._common.errors import InputError, listing, located
from relsim_framework._plugins.bases import ModelPlugin
from relsim_framework._random.processes import Chain, Horizon, Process
from relsim_framework._system.system import System


def processes_of(
    system: System, models: Sequence[ModelPlugin], horizon: Horizon
) -> tuple[Process, ...]:
    """Give each component the last model that names it, and every overlay that does."""
    processes: list[Process] = []
    claimed: set[int] = set()
    modelled: set[int] = set()
    for model in reversed(models):
        with located(f"[[model]] for {listing(model.components, 3)}"):
            columns = system.select(model.components, buses=model.acts_on == "buses")
            if not model.overlay:
                columns = tuple(column for column in columns if column not in claimed)
                claimed.update(columns)
            built = model.build(system, columns) if columns else ()
        processes += built
        if not model.overlay:
            modelled.update(column for process in built for column in process.columns)
    # What starts down and has no model is never repaired.
    processes += [
        Chain(system.elements[column].id, (column,), np.array([[1.0], [0.0]]), np.zeros((2, 2)))
        for column in horizon.out
        if column not in modelled
    ]
    if twice := [name for name, count in Counter(p.id for p in processes).items() if count > 1]:
        raise InputError(
            f"two [[model]] tables would share the random stream of {listing(twice)}. Merge them."
        )
    return tuple(sorted(processes, key=lambda process: (process.columns, process.id)))
