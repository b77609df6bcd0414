"""The problem of one period, in Pyomo. The program repeats it, with each period's data.

A period's `energy_before` is the `energy` of the one before it. The objective is the sum of
`hours` times `unserved`. Demand response is a store whose energy is minus what it owes.
"""

from collections.abc import Sequence
from typing import Any

from pyomo.core import Any as Anything
from pyomo.core import Binary, Constraint, Param, Var

from relsim_framework import Storage


def add_stores(model: Any, storages: Sequence[Storage]) -> None:
    """Add the stores to dc-opf's model, in which each has an `output` as a generator has."""
    stores = [store.id for store in storages]
    loans = [store.id for store in storages if store.payback_h]
    fed = [store.id for store in storages if store.inflow_mw]

    def data(*index: list[str]) -> Any:
        return Param(*index, mutable=True, within=Anything, initialize=1.0)

    model.hours = data()
    model.deficit = data()  # the MW that would be shed with no storage
    model.inflow = data(stores)
    model.charge_efficiency = data(stores)
    model.inflow_efficiency = data(stores)
    model.discharge_efficiency = data(stores)
    model.carryover = data(stores)  # the share of `energy_before` that is left
    model.refill = data(stores)  # what is stored in any hours of plenty since the last period
    model.debt_limit = data(loans)

    model.charge = Var(stores)  # from 0 to charge_mw
    model.stored_inflow = Var(stores)  # from 0 to the inflow
    model.discharge = Var(stores)  # from 0 to discharge_mw
    model.energy_before = Var(stores)  # MWh
    model.energy_at_start = Var(stores)  # at most energy_mwh
    model.energy = Var(stores)  # at the period's end, from 0 to energy_mwh
    model.overdue = Var(loans)  # MW of borrowed load that is given up
    model.cleared = Var(loans, within=Binary)  # 1 at least once in every payback_h
    model.unserved = Var()
    model.excess = Var()  # by how much `unserved` exceeds the deficit

    def power(m: Any, store: str) -> Any:
        return m.output[store] <= m.inflow[store] + m.discharge[store] - m.charge[store]

    def carried(m: Any, store: str) -> Any:
        return (
            m.energy_at_start[store]
            <= m.carryover[store] * m.energy_before[store] + m.refill[store]
        )

    def state_of_charge(m: Any, store: str) -> Any:
        gain = m.charge_efficiency[store] * m.charge[store]
        if store in fed:
            gain += (m.inflow_efficiency[store] - m.charge_efficiency[store]) * m.stored_inflow[
                store
            ]
        gain += m.overdue[store] if store in loans else 0
        drain = m.discharge[store] / m.discharge_efficiency[store]
        return m.energy[store] <= m.energy_at_start[store] + m.hours * (gain - drain)

    def part_of_charge(m: Any, store: str) -> Any:
        return m.stored_inflow[store] <= m.charge[store]

    def nothing_owed(m: Any, loan: str) -> Any:
        return m.energy[loan] >= m.debt_limit[loan] * (m.cleared[loan] - 1)

    model.power = Constraint(stores, rule=power)
    model.carried = Constraint(stores, rule=carried)
    model.state_of_charge = Constraint(stores, rule=state_of_charge)
    model.part_of_charge = Constraint(fed, rule=part_of_charge)
    model.nothing_owed = Constraint(loans, rule=nothing_owed)
    lost = sum(model.shed.values()) + sum(model.overdue.values())
    model.total = Constraint(expr=model.unserved == lost)
    model.beyond_deficit = Constraint(expr=model.unserved <= model.deficit + model.excess)
