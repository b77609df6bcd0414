"""The plugins and their options. Compiled code is loaded only when an evaluator is built."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib.metadata import entry_points
from typing import Any, Literal

from attrs import frozen

from relsim_framework import (
    Chronological,
    Evaluator,
    EvaluatorPlugin,
    Following,
    Graded,
    InputError,
    ModelPlugin,
    Process,
    System,
    option,
)

_OF_FORESIGHT = "lookahead_h", "shortfalls", "extend"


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
    """Dispatch stores by PRAS's rules, or with foresight. Every system with storage has it."""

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
    dispatch: Literal["greedy", "foresight"] | None = option(
        None, "Step by step, which is the default, or so as to leave the least energy unserved."
    )
    lookahead_h: float | None = option(
        None, "With foresight: the length of the rolling window; by default the horizon.", gt=0
    )
    shortfalls: Literal["short", "shallow"] | None = option(
        None, "With foresight: lose load for the fewest hours, the default, or the least deeply."
    )
    extend: Callable[[Any, System], None] | None = option(
        None, "With foresight, from Python: adds linear constraints to a period's Pyomo model."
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
        from relsim_areas._building import storage_evaluator

        routed = self.inner.sharing if isinstance(self.inner, Transport) else None
        foresight = _foresight(system, self.tables)
        return storage_evaluator(system, self.tables, self.inner, routed, foresight)


def _foresight(system: System, tables: Sequence[StorageModel]) -> Callable[..., Any] | None:
    """Return what builds the rule with foresight, or `None` if the tables leave it greedy."""
    dispatch, options, named = "greedy", dict[str, Any](), set[int]()
    for table in tables:
        if table.dispatch == "greedy":
            options, named = {}, set()
        elif table.dispatch:
            named.update(system.select(table.components))
        dispatch = table.dispatch or dispatch
        options |= {key: getattr(table, key) for key in _OF_FORESIGHT if getattr(table, key)}
    if dispatch == "greedy":
        if options:
            raise InputError(
                f'storage: {next(iter(options))} has no effect without dispatch = "foresight". '
                "Set that, or remove it."
            )
        return None
    for column, store in enumerate(system.storages, system.columns.storages.start):
        if column not in named:
            raise InputError(
                f'storage: dispatch = "foresight" plans all the stores together, but its table '
                f"leaves out {store.id}. Set it in a table that has no `components`."
            )
    for entry in entry_points(group="relsim", name="foresight"):
        return partial(entry.load().foresight, **options)
    raise InputError(
        'storage: dispatch = "foresight" needs the package relsim-foresight, which brings the '
        "solver. Install plugins/foresight from relsim's repository."
    )
