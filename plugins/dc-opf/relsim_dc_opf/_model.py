"""The problem, in Pyomo. A state changes nothing but the bounds of its variables."""

import math
from collections import defaultdict
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Objective, Var

from relsim_framework import System


def formulate(system: System) -> Any:
    """Return the model. Variables are indexed by id, and are in MW but for `angle` and `gap`."""
    buses, units, branches, links = (
        [element.id for element in kind]
        for kind in (system.buses, system.generators, system.branches, system.links)
    )
    model = ConcreteModel()
    model.demand = Var(buses)  # held at the state's load
    model.capacity = Var(units)  # held at what the unit can give
    model.shed = Var(buses)  # from 0 to the load
    model.spill = Var(buses)  # from 0 to what a negative load injects
    model.output = Var(units)  # from 0 to the capacity
    model.flow = Var(branches)  # within the rating; 0 if the branch is out
    model.transfer = Var(links)  # likewise: what is sent forward, less what is sent back
    model.forward = Var(links)  # what a link with losses sends each way, from 0 to its limit
    model.backward = Var(links)
    model.angle = Var(buses)  # in radians times the base MVA
    model.gap = Var(branches)  # 0 if the branch is in service, else free

    inflows = defaultdict(list)
    for unit in system.generators:
        inflows[unit.bus].append(model.output[unit.id])
    lossy = {link.id: link for link in system.links if link.efficiency < 1}
    lossless = [link for link in system.links if link.id not in lossy]
    for name, link in lossy.items():
        inflows[link.from_bus].append(link.efficiency * model.backward[name] - model.forward[name])
        inflows[link.to_bus].append(link.efficiency * model.forward[name] - model.backward[name])
    for connections, flow in (system.branches, model.flow), (lossless, model.transfer):
        for each in connections:
            inflows[each.from_bus].append(-flow[each.id])
            inflows[each.to_bus].append(flow[each.id])

    def balance(m: Any, bus: str) -> Any:
        return sum(inflows[bus]) == m.demand[bus] - m.shed[bus] + m.spill[bus]

    by_id = dict(zip(branches, system.branches, strict=True))

    def kirchhoff(m: Any, name: str) -> Any:
        branch = by_id[name]
        shift = math.radians(branch.shift_deg) * system.base_mva
        drop = m.angle[branch.from_bus] - m.angle[branch.to_bus] - shift
        return branch.x_pu * branch.tap_pu * m.flow[name] == drop + m.gap[name]

    def sending(m: Any, link: str) -> Any:
        return m.transfer[link] == m.forward[link] - m.backward[link]

    model.sending = Constraint(list(lossy), rule=sending)
    model.balance = Constraint(buses, rule=balance)
    model.kirchhoff = Constraint(branches, rule=kirchhoff)
    model.total_shed = Objective(expr=sum(model.shed.values()))
    return model
