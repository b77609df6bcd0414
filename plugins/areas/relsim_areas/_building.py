"""Puts an evaluator with storage together."""

from collections.abc import Callable, Sequence

from relsim_areas._chronology.any_network import AnyNetwork
from relsim_areas._chronology.sweep import Sweep
from relsim_areas._evaluator import StorageEvaluator
from relsim_areas._storage.as_generators import StorageAsGenerators, for_totals
from relsim_areas._storage.fleet import Settings, fleet_of
from relsim_areas.dispatching import Greedy, Rule
from relsim_framework import EvaluatorPlugin, Following, InputError, Pooled, System


def storage_evaluator(
    system: System,
    tables: Sequence[Settings],
    plugin: EvaluatorPlugin,
    transport_sharing: str | None,
    foresight: Callable[[Greedy, EvaluatorPlugin], Rule] | None,
) -> StorageEvaluator:
    """Operate the stores under `plugin`. `transport_sharing` is its rule, if it is `transport`."""
    fleet, bare = fleet_of(system, tables), plugin.build(system)
    if isinstance(bare, Following) and bare.has_memory:
        raise InputError(
            "storage cannot be dispatched under an evaluator that has a memory of its own. "
            "Choose another, such as dc-opf."
        )
    fleet = fleet.unrounded() if foresight else fleet
    stores, pooled = StorageAsGenerators(system, fleet, plugin), Pooled in plugin.provides
    if pooled or transport_sharing:
        by_id = transport_sharing == "nearest"
        greedy = Greedy(stores, Sweep(system, fleet, pooled=pooled, by_id=by_id))
    else:
        greedy = Greedy(stores, AnyNetwork(for_totals(plugin, system, bare), stores))
    return StorageEvaluator(bare, stores, foresight(greedy, plugin) if foresight else greedy)
