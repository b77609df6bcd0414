"""The plugins and their options. Compiled code is loaded only when an evaluator is built."""

from collections.abc import Mapping
from typing import Literal

from attrs import frozen

from relsim_framework import (
    Chronological,
    Evaluator,
    EvaluatorPlugin,
    Following,
    Graded,
    InputError,
    ModelPlugin,
    Pooled,
    Process,
    System,
    option,
)


@frozen(kw_only=True)
class Transport(EvaluatorPlugin):
    """Power takes any route, within the limits of branches and links."""

    provides = (Graded, Following)
    shunts_as_load = True

    sharing: Literal["priority", "proportional", "nearest"] = option(
        "priority",
        "Where load is curtailed: the cheapest first, every load pro rata, or (as in PRAS) at the "
        "buses farthest from spare capacity.",
    )

    def build(self, system: System) -> Evaluator:
        """Return the evaluator."""
        from relsim_areas._transport import TransportEvaluator

        return TransportEvaluator(system, self.sharing)

    def order_free_setting(self) -> str | None:
        """Under `priority`, return the setting under which bus order plays no part."""
        return 'evaluator.sharing = "proportional"' if self.sharing == "priority" else None


@frozen(kw_only=True)
class StorageModel(ModelPlugin):
    """Dispatch stores step by step, by PRAS's rules. Every system with storage has it."""

    overlay = True
    needs = (Chronological,)

    initial_charge: float | None = option(
        None,
        "The share of its energy that a store starts with, in place of its own setting.",
        ge=0,
        le=1,
    )
    profiles: Mapping[str, str] = option(
        {}, 'Series that scale fields of the store, such as { energy_mwh = "level" }.'
    )
    unit_mw: float | None = option(
        None, "Round power to this unit, as PRAS does; 0 for none.", ge=0
    )
    unit_mwh: float | None = option(None, "Round stored energy likewise.", ge=0)
    inflow_efficiency: float | None = option(
        None, "The share of stored inflow that is kept; by default charge_efficiency.", gt=0, le=1
    )
    borrowing: Literal["physical", "pras"] | None = option(
        None, "Whether demand response's efficiencies add to its debt or, as in PRAS, reduce it."
    )

    def build(self, system: System, columns: tuple[int, ...]) -> list[Process]:
        """Check that it names a store. Dispatch has no randomness of its own."""
        stores = system.columns.storages
        if not any(stores.start <= column < stores.stop for column in columns):
            raise InputError("the model storage names no store. Add one, or correct `components`.")
        return []

    def adapt(self, evaluator: EvaluatorPlugin) -> EvaluatorPlugin:
        """Operate the stores around `evaluator`. A later table has adapted it already."""
        if isinstance(evaluator, _WithStorage):
            return _WithStorage(evaluator.inner, (self, *evaluator.tables))
        return _WithStorage(evaluator, (self,))


@frozen
class _WithStorage(EvaluatorPlugin):
    inner: EvaluatorPlugin
    tables: tuple[StorageModel, ...]

    def build(self, system: System) -> Evaluator:
        from relsim_areas._chronology.any_network import AnyNetwork
        from relsim_areas._chronology.sweep import Sweep
        from relsim_areas._evaluator import StorageEvaluator
        from relsim_areas._greedy import Greedy
        from relsim_areas._storage.as_generators import StorageAsGenerators, for_totals
        from relsim_areas._storage.fleet import fleet_of

        inner = self.inner
        fleet, bare = fleet_of(system, self.tables), inner.build(system)
        if isinstance(bare, Following) and bare.has_memory:
            raise InputError(
                "storage cannot be dispatched under an evaluator that has a memory of its own. "
                "Choose another, such as dc-opf."
            )
        stores = StorageAsGenerators(system, fleet, inner)
        if isinstance(inner, Transport):
            by_id = inner.sharing == "nearest"
            greedy = Greedy(stores, Sweep(system, fleet, pooled=False, by_id=by_id))
        elif Pooled in inner.provides:
            greedy = Greedy(stores, Sweep(system, fleet, pooled=True))
        else:
            greedy = Greedy(stores, AnyNetwork(for_totals(inner, system, bare), stores))
        return StorageEvaluator(bare, stores, greedy)
