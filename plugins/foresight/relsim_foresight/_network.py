"""The evaluator's network, as dc-opf's Pyomo model and the bounds that states put on it."""

from typing import Any

import numpy as np
from attrs import evolve
from relsim_areas import Transport
from relsim_dc_opf import DcOpf

from relsim_framework import Bus, EvaluatorPlugin, Generator, InputError, Pooled, States, System

_POOL = "the whole system"


class Network:
    """Each store is one more generator. Under `capacity` there is one bus with one unit."""

    def __init__(self, system: System, evaluator: EvaluatorPlugin) -> None:
        self._system, self._evaluator = system, evaluator
        self.pooled = Pooled in evaluator.provides
        if not (self.pooled or isinstance(evaluator, Transport | DcOpf)):
            raise InputError(
                'storage: dispatch = "foresight" solves a linear program, so it needs the '
                'evaluator capacity, transport or dc-opf. Choose one, or set dispatch = "greedy".'
            )

    def formulate(self) -> Any:
        """Return the model."""
        system = self._system
        stores = [
            Generator(id=store.id, bus=_POOL if self.pooled else store.bus, p_max_mw=0)
            for store in system.storages
        ]
        if self.pooled:
            pool = Generator(id=_POOL, bus=_POOL, p_max_mw=0)
            system = System(buses=(Bus(id=_POOL),), generators=(pool,))
        model = DcOpf().formulate(
            evolve(system, generators=(*system.generators, *stores), storages=())
        )
        if not isinstance(self._evaluator, DcOpf):
            model.kirchhoff.deactivate()
        elif self._evaluator.extend:
            self._evaluator.extend(model, self._system)
        return model

    def bounds(self, states: States, output_mw: tuple[Any, Any]) -> dict[str, tuple[Any, Any]]:
        """Return each variable's bounds, (states, elements), given those of the stores' output."""
        system = self._system
        demand, capacity = system.load_mw(states), system.capacity_mw(states)
        load = np.maximum(demand, 0)
        if self.pooled:
            capacity = (capacity.sum(axis=1) + (load - demand).sum(axis=1))[:, None]
            demand = load = load.sum(axis=1)[:, None]
        most = np.hstack([capacity, output_mw[1]])
        bounds: dict[str, tuple[Any, Any]] = {
            "demand": (demand, demand),
            "capacity": (most, most),
            "shed": (0, load),
            "spill": (0, load - demand),
            "output": (np.hstack([np.zeros_like(capacity), output_mw[0]]), most),
        }
        if self.pooled:
            return bounds
        share, link = states.values[:, system.columns.branches], system.link_mw(states)
        rating = np.where(share > 0, system.rating_mva(states), 0) * np.maximum(share, 0)
        gap = np.where(share > 0, 0, np.inf)
        return bounds | {
            "flow": (-rating, rating),
            "gap": (-gap, gap),
            "transfer": (-link[..., 1], link[..., 0]),
            "forward": (0, link[..., 0]),
            "backward": (0, link[..., 1]),
        }
